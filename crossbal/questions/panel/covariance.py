"""All the cohorts' effects and sizes as one set of means, which covary through the shared units."""

from collections.abc import Sequence

import numpy as np

from crossbal.data.sampling import Sampling, totals_by
from crossbal.data.study import Study
from crossbal.inference.means import Means
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, Ints, share, sums_by
from crossbal.questions.panel.cohorts import Cell, Task, Weighed

MANY_UNITS = 30  # in a cohort, for its interval to be nearly normal
MOST_DESCRIBED = 300  # means; of more, each group's part of the covariance would be too large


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


def joint_means(
    sample: Study, cohorts: Ints, cells: Sequence[Cell], weighed: Sequence[tuple[Task, Weighed]]
) -> Means:
    """The cells' effects, and then each cohort's share. The last of `cohorts` stands for none."""
    sampling, count = sample.sampling, cohorts.max()
    place = {cell: j for j, cell in enumerate(cells)}
    values = np.zeros(len(cells) + count)
    influence, loadings = np.zeros((2, len(values), len(sample)))
    lone = {k for k in range(count) if sampling.count_units(cohorts == k) == 1}
    borrowed = {k: np.zeros((len(values), sampling.units.max() + 1)) for k in lone}
    for task, found in weighed:
        own, cohort = np.array([place[cell] for cell in task.cells]), task.cells[0].cohort
        values[own], at = found.effects, np.ix_(own, found.units)
        influence[at] = _by_cluster(sampling, found)
        loadings[at] = found.design.weights * (2 * found.design.study.groups - 1)
        if cohort in lone:
            borrowed[cohort][own] = _borrowed(sampling, found)
    mass = sampling.shares(np.ones(len(sample), bool))
    members = cohorts == np.arange(count + 1)[:, None]
    values[len(cells) :] = members[:count] @ mass
    influence[len(cells) :] = mass * (members[:count] - values[len(cells) :, None])
    variance = variance_of(sample)
    covariance = variance.covariance(influence) + sum(x @ x.T for x in borrowed.values())
    if len(values) > MOST_DESCRIBED:
        fewest = min(map(sampling.count_units, members))
        degrees_left = max(fewest - 1, 1) if fewest < MANY_UNITS else np.inf
        return Means(values, covariance, min(variance.degrees, degrees_left))
    parts, degrees = np.zeros((2, count + 1, *covariance.shape)), np.empty(count + 1)
    for k, rows in enumerate(members):
        drawn = sampling.take(np.flatnonzero(rows))
        parts[:, k] = drawn.products(influence[:, rows]), drawn.products(loadings[:, rows])
        degrees[k] = drawn.variance_degrees(drawn.weights)
        if k in lone:
            parts[0, k] = borrowed[k] @ borrowed[k].T
            degrees[k] = np.count_nonzero(borrowed[k].any(axis=0))
    return Means(values, covariance, variance.degrees, None, None, parts, np.maximum(degrees, 1))
