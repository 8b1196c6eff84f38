"""The imbalance that the weights leave, and whether it matters to the outcome."""

from statistics import NormalDist

import numpy as np

from crossbal.balancing.reweighting import Side
from crossbal.inference.analysis import Estimate
from crossbal.inference.estimates import comparisons
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, centred, dense, pieces
from crossbal.numerics.moments import mean_and_variance, squares

MUCH_IMBALANCE = 0.1  # in standard deviations: the usual rule of thumb
FALSE_ALARMS = 0.01  # the chance that any of the columns that predict nothing is named
MOST_ADJUSTED = 50  # balanced columns, in the regression that judges the others
NOTICEABLE_BIAS = 0.2  # in standard errors
# A balanced prognostic score lets the columns' imbalances offset each other. That is accepted for
# differences up to this size, if the bias that they leave together is within this many errors.
OFFSET_DIFFERENCE, OFFSET_BIAS = 0.25, 0.5
# A factor of this many levels can confound though no level stands out. It is named if its bias is
# this many of its own standard errors, and this many of the estimate's.
MANY_LEVELS, CLEAR_BIAS, FACTOR_BIAS = 8, 3.0, 1.0


def _group_means(estimate: Estimate) -> Floats:
    """After weighting, of shape (groups, columns); published means count as a group."""
    study = estimate.plan.study
    weighted = (estimate.weights * rows for rows in study.members.values())
    means = [mean_and_variance(study.dictionary.X, weights)[0] for weights in weighted]
    return np.array(means if study.given is None else [study.given.means, *means])


def standardised_differences(estimate: Estimate) -> Floats:
    """Treated minus control after weighting, in pooled standard deviations, for each column.

    With several arms it is the largest difference between any two.
    """
    means, levels = _group_means(estimate), estimate.plan.study.origin.levels
    return (np.ptp(means, axis=0) if levels else means[0] - means[1]) / estimate.plan.scale


def _largest_gaps(estimate: Estimate) -> Floats:
    """Those differences; or a group's from the target, for two can miss it alike."""
    plan, differences = estimate.plan, standardised_differences(estimate)
    if plan.study.observed.all() or plan.settings.estimand == "transport":
        return differences
    target = next(iter(plan.sides.values())).target_means
    gaps = np.vstack([differences, (_group_means(estimate) - target) / plan.scale])
    return gaps[np.abs(gaps).argmax(axis=0), np.arange(gaps.shape[1])]


def _contrasts(estimate: Estimate) -> tuple[Floats, Floats]:
    """Their slopes in the weighted arms' means, of shape (contrasts, sides), and their errors."""
    plan, slopes = estimate.plan, np.array(list(comparisons(estimate).values()))
    variances = np.einsum("ij,jk,ik->i", slopes, estimate.covariance, slopes)
    return slopes[:, [plan.arms.index(arm) for arm in plan.sides]], np.sqrt(np.fmax(variances, 0))


def _strongest(
    Z: Matrix, y: Floats, share: Floats, columns: Ints, most: int = MOST_ADJUSTED
) -> Ints:
    """Of centred columns, by their correlation with `y`."""
    strength = np.abs((share * y) @ Z)[columns] / (
        np.sqrt(np.abs(squares(Z, share)))[columns] + 1e-9
    )
    return columns[np.argsort(-strength)[: min(most, len(y) // 5)]]


def _slopes(Z: Matrix, y: Floats, share: Floats, tested: Ints, units: Ints) -> Floats:
    """Each tested column's slope beside the untested ones that best predict `y`, and its t.

    The columns are centred. The errors are robust, from residuals under the null.
    """
    from scipy.linalg import orth

    root, found = np.sqrt(share)[:, None], np.empty((2, len(tested)))
    others = _strongest(Z, y, share, np.setdiff1d(np.arange(Z.shape[1]), tested))
    basis = orth(dense(Z[:, others]) * root, 1e-8)

    def beside(values: Floats) -> Floats:
        return values * root - basis @ (basis.T @ (values * root))

    rest = beside(y[:, None])
    for piece in pieces(len(tested), len(y)):
        table = beside(dense(Z[:, tested[piece]]))
        products, sizes = table * rest, np.einsum("ij,ij->j", table, table)
        usable = (sizes > 1e-9) & (np.linalg.norm(rest) > 1e-9 * np.sqrt(share @ y**2))
        errors = np.array([np.linalg.norm(np.bincount(units, column)) for column in products.T])
        found[:, piece] = products.sum(axis=0) / np.where(usable, [sizes, errors], np.inf)
    return found


def _biases(estimate: Estimate, side: Side, tested: Ints) -> tuple[Floats, Floats, float]:
    """In one source's mean: each tested column's bias and t, and all columns' bias together.

    A column's bias is its slope times the distance of the source's mean from the target's.
    """
    study, rows = estimate.plan.study, side.source
    share = study.sampling.weights[rows] / study.sampling.weights[rows].sum()
    Z, y = (study.dictionary.X[rows] - side.target_means) / side.scale, study.outcome[rows]
    gaps, y = estimate.weights[rows] @ Z, y - y[0] - share @ (y - y[0])
    Z -= share @ Z
    slopes, statistics = _slopes(Z, y, share, tested, study.sampling.units[rows])
    used = _strongest(Z, y, share, np.arange(Z.shape[1]))
    together = gaps[used] @ least_slopes(Z[:, used], y, share, 1e-8)
    return slopes * gaps[tested], statistics, float(together)


def _factor_bias(estimate: Estimate, side: Side, reference: int) -> tuple[float, float]:
    """`Σ gap × effect` over the levels, and its variance; the effects are net of other columns."""
    study, rows = estimate.plan.study, side.source
    dictionary, weights = study.dictionary, study.sampling.weights[rows]
    levels = dictionary.levels(reference)
    columns = [reference, *dictionary.references[reference]]
    gaps = np.bincount(levels, estimate.weights * rows, len(columns)) - side.target_means[columns]
    if np.abs(gaps).sum() < MUCH_IMBALANCE:
        return 0.0, 0.0
    levels = levels[rows]
    mass = np.maximum(np.bincount(levels, weights, len(gaps)), 1e-300)
    others = np.flatnonzero(np.array(dictionary.terms) != dictionary.terms[reference])
    Z = centred(dictionary.X[rows], others, side.target_means, side.scale)
    y, equal = study.outcome[rows], np.ones(len(levels))
    if len(others) > 2 * MOST_ADJUSTED:
        rest = y - (np.bincount(levels, weights * y, len(gaps)) / mass)[levels]
        Z -= weights @ Z / weights.sum()
        Z = Z[:, _strongest(Z, rest, weights, np.arange(len(others)), 2 * MOST_ADJUSTED)]
    table = np.column_stack([y, dense(Z)])
    table -= np.average(table, 0, weights)
    means = np.array([np.bincount(levels, weights * x, len(gaps)) / mass for x in table.T]).T
    within = table - means[levels]
    used = 1 + _strongest(within[:, 1:], within[:, 0], equal, np.arange(Z.shape[1]))
    slopes = np.linalg.lstsq(within[:, used], within[:, 0], rcond=1e-8)[0]
    parts = (gaps / mass)[levels] * weights * (table[:, 0] - table[:, used] @ slopes)
    return parts.sum(), float(np.sum(np.bincount(study.sampling.units[rows], parts) ** 2))


def harmful_factors(estimate: Estimate) -> dict[str, float]:
    """Factors whose levels' small imbalances add up to a bias, with that bias."""
    plan, dictionary, found = estimate.plan, estimate.plan.study.dictionary, {}
    slopes, errors = _contrasts(estimate)
    for reference, others in dictionary.references.items():
        if len(others) + 1 >= MANY_LEVELS:
            parts = np.array([_factor_bias(estimate, s, reference) for s in plan.sides.values()])
            biases, own = slopes @ parts[:, 0], np.sqrt(slopes**2 @ parts[:, 1])
            if (clear := np.abs(biases) > np.maximum(CLEAR_BIAS * own, FACTOR_BIAS * errors)).any():
                found[dictionary.terms[reference]] = float(max(biases[clear], key=abs))
    return found


def harmful_imbalance(estimate: Estimate) -> dict[str, tuple[float, float]]:
    """Imbalanced columns that predict the outcome, worst first: their difference and its bias."""
    plan, differences = estimate.plan, _largest_gaps(estimate)
    tested = np.flatnonzero(np.abs(differences) > MUCH_IMBALANCE + 1e-9)
    if not len(tested):
        return {}
    slopes, errors = _contrasts(estimate)
    critical = NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * len(tested)))
    by_side = [_biases(estimate, side, tested) for side in plan.sides.values()]
    own, statistics, totals = map(np.array, zip(*by_side, strict=True))
    biases = slopes @ own
    harmful = (np.abs(statistics) > critical).any(axis=0)
    harmful &= (np.abs(biases) > NOTICEABLE_BIAS * errors[:, None]).any(axis=0)
    scored = all(features.prognostic.any() for features in plan.features.values())
    if scored and (np.abs(slopes @ totals) < OFFSET_BIAS * errors).all():
        harmful &= np.abs(differences[tested]) > OFFSET_DIFFERENCE
    bias = biases[np.abs(biases).argmax(axis=0), np.arange(len(tested))]
    return {
        plan.study.dictionary.names[tested[j]]: (float(differences[tested[j]]), float(bias[j]))
        for j in np.argsort(-np.abs(bias))
        if harmful[j]
    }
