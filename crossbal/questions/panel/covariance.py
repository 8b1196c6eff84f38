"""All the cohorts' effects and sizes as one set of means, which covary through the shared units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crossbal.data.sampling import Sampling, totals_by
from crossbal.data.study import Study
from crossbal.inference.means import AMPLE_DEGREES, Means
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, Ints, Mask, share, sums_by
from crossbal.questions.panel.cohorts import Cell, Task, Weighed

MOST_DESCRIBED = 4_000_000  # numbers, in all the cohorts' parts of the covariance


def _by_cluster(sampling: Sampling, found: Weighed) -> Floats:
    """The cohort's influence values were scaled up for its few units; do so for its few clusters.

    Deviations from a mean with shares `c` have `1 - Σc²` of the variance.
    """
    treated, weights = found.design.study.groups == 1, found.design.weights
    clusters = np.bincount(sampling.units[found.units[treated]], weights[treated])
    left = 1 - clusters @ clusters
    factor = np.sqrt((1 - weights[treated] @ weights[treated]) / left) if left > 1e-9 else 1
    return found.influence * np.where(treated, factor, 1)


def _borrowed(sampling: Sampling, found: Weighed) -> Floats:
    """For a cohort of one unit or cluster, which shows no noise: it is as noisy as those compared.

    The result times its transpose is the weighted covariance of their mean residuals.
    """
    compared, count = found.design.study.groups == 0, sampling.units.max() + 1
    units = sampling.units[found.units[compared]]
    mass = sums_by(units, found.design.weights[compared], count)
    return share(totals_by(found.influence[:, compared], units, count), np.sqrt(np.abs(mass)))


def _degrees(sampling: Sampling, rows: Mask, found: Weighed) -> float:
    """Of the variance that these of the sample's `rows` bring to one set of weights' effects."""
    used = np.zeros(len(rows), bool)
    used[found.units] = rows[found.units]
    if not used.any():
        return np.inf
    treated = found.design.study.groups == 1
    if found.sizes[1] == 1 and used[found.units[treated]].any():
        return found.design.study.sampling.count_units(~treated)
    return max(sampling.variance_degrees(sampling.weights * used), 1)


def _with_parts(
    means: Means, sampling: Sampling, values: Floats, members: Mask, degrees: Floats,
    borrowed: Mapping[int, Floats],
) -> Means:  # fmt: skip
    """`values` are the influence values and the signed weights. `degrees` go by cohort and mean.

    A cohort may have far fewer units in some periods. So it is a group of its own for each set of
    means that it gives about equal degrees, to within a factor of two.
    """
    parts, least = [], []
    for k, (rows, own) in enumerate(zip(members, degrees, strict=True)):
        drawn = sampling.take(np.flatnonzero(rows))
        classes = np.ceil(np.log2(own / AMPLE_DEGREES)).clip(max=1)  # the last has ample degrees
        whole = np.array([drawn.products(x[:, rows]) for x in values])
        whole[0] += borrowed[k] @ borrowed[k].T if k in borrowed else 0
        for alike in classes == np.unique(classes[np.isfinite(own)])[:, None]:
            parts.append(whole * np.outer(alike, alike))
            least.append(own[alike].min())
    return replace(means, parts=np.stack(parts, axis=1), group_degrees=np.array(least))


def joint_means(
    sample: Study, cohorts: Ints, cells: Sequence[Cell], weighed: Sequence[tuple[Task, Weighed]]
) -> Means:
    """The cells' effects, and then each cohort's share. The last of `cohorts` stands for none."""
    sampling, count = sample.sampling, cohorts.max()
    members = cohorts == np.arange(count + 1)[:, None]
    place, values = {cell: j for j, cell in enumerate(cells)}, np.zeros(len(cells) + count)
    influence, loadings = both = np.zeros((2, len(values), len(sample)))
    degrees, borrowed = np.full((count + 1, len(values)), np.inf), dict[int, Floats]()
    for task, found in weighed:
        own, cohort = np.array([place[cell] for cell in task.cells]), task.cells[0].cohort
        values[own], at = found.effects, np.ix_(own, found.units)
        influence[at] = _by_cluster(sampling, found)
        loadings[at] = found.design.weights * (2 * found.design.study.groups - 1)
        degrees[:, own] = [[_degrees(sampling, rows, found)] for rows in members]
        if found.sizes[1] == 1:
            empty = np.zeros((len(values), sampling.units.max() + 1))
            borrowed.setdefault(cohort, empty)[own] = _borrowed(sampling, found)
    mass = sampling.shares(np.ones(len(sample), bool))
    values[len(cells) :] = members[:count] @ mass
    influence[len(cells) :] = mass * (members[:count] - values[len(cells) :, None])
    variance = variance_of(sample)
    covariance = variance.covariance(influence) + sum(x @ x.T for x in borrowed.values())
    means = Means(values, covariance, variance.degrees)
    if len(members) * covariance.size <= MOST_DESCRIBED:
        return _with_parts(means, sampling, both, members, degrees, borrowed)
    fewest = degrees.min()
    return replace(means, degrees=min(means.degrees, fewest)) if fewest < AMPLE_DEGREES else means
