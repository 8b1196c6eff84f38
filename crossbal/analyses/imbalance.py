"""The imbalance that the weights leave, and whether it matters to the outcome."""

from statistics import NormalDist

import numpy as np

from crossbal.analyses.contrasts import headline
from crossbal.arrays import Floats, Ints
from crossbal.estimation.estimand import Side
from crossbal.estimation.estimate import Estimate
from crossbal.moments import mean_and_variance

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


def standardised_differences(estimate: Estimate) -> Floats:
    """Treated minus control after weighting, in pooled standard deviations, for each column."""
    study = estimate.plan.study
    (one, _), (zero, _) = (
        mean_and_variance(study.dictionary.X, estimate.weights * rows)
        for rows in study.members.values()
    )
    return (one - zero) / next(iter(estimate.plan.sides.values())).scale


def _contrast(estimate: Estimate) -> tuple[Floats, float]:
    contrast = headline(len(estimate.means))
    return contrast, float(np.sqrt(np.fmax(contrast @ estimate.covariance @ contrast, 0)))


def _strongest(Z: Floats, y: Floats, columns: Ints) -> Ints:
    strength = np.abs(y @ Z)[columns] / (np.linalg.norm(Z, axis=0)[columns] + 1e-9)
    return columns[np.argsort(-strength)[: min(MOST_ADJUSTED, len(y) // 5)]]


def _slopes(Z: Floats, y: Floats, tested: Ints, units: Ints) -> tuple[Floats, Floats]:
    """Each tested column's slope beside the untested ones that best predict `y`, and its t.

    The rows are centred and weighted. The errors are robust, from residuals under the null.
    """
    adjusted = Z[:, _strongest(Z, y, np.setdiff1d(np.arange(Z.shape[1]), tested))]
    table = np.column_stack([y, Z[:, tested]])
    table -= adjusted @ np.linalg.lstsq(adjusted, table, rcond=1e-8)[0]
    products = table[:, 1:] * table[:, :1]
    squares = np.einsum("ij,ij->j", table[:, 1:], table[:, 1:])
    usable = (squares > 1e-9) & (np.linalg.norm(table[:, 0]) > 1e-9 * np.linalg.norm(y))
    errors = np.array([np.linalg.norm(np.bincount(units, column)) for column in products.T])
    sums = products.sum(axis=0)
    return sums / np.where(usable, squares, np.inf), sums / np.where(usable, errors, np.inf)


def _biases(estimate: Estimate, side: Side, tested: Ints) -> tuple[Floats, Floats, float]:
    """In one source's mean: each tested column's bias and t, and all columns' bias together.

    A column's bias is its slope times the distance of the source's mean from the target's.
    """
    study, rows = estimate.plan.study, side.source
    share = study.sampling.weights[rows] / study.sampling.weights[rows].sum()
    Z, y = (study.dictionary.X[rows] - side.target_means) / side.scale, study.outcome[rows]
    gaps, root = estimate.weights[rows] @ Z, np.sqrt(share)
    Z -= share @ Z
    Z *= root[:, None]
    y = (y - y[0] - share @ (y - y[0])) * root
    slopes, statistics = _slopes(Z, y, tested, study.sampling.units[rows])
    used = _strongest(Z, y, np.arange(Z.shape[1]))
    together = gaps[used] @ np.linalg.lstsq(Z[:, used], y, rcond=1e-8)[0]
    return slopes * gaps[tested], statistics, float(together)


def _factor_bias(estimate: Estimate, side: Side, reference: int) -> tuple[float, float]:
    """`Σ gap × effect` over the levels, and its variance; the effects are net of other columns."""
    study, rows = estimate.plan.study, side.source
    dictionary, weights = study.dictionary, study.sampling.weights[rows]
    levels = dictionary.levels(reference)
    gaps = np.bincount(levels, estimate.weights * rows - study.sampling.shares(side.target))
    if np.abs(gaps).sum() < MUCH_IMBALANCE:
        return 0.0, 0.0
    levels = levels[rows]
    mass = np.maximum(np.bincount(levels, weights, len(gaps)), 1e-300)
    others = np.flatnonzero(np.array(dictionary.terms) != dictionary.terms[reference])
    Z = (dictionary.X[np.ix_(rows, others)] - side.target_means[others]) / side.scale[others]
    table = np.column_stack([study.outcome[rows], Z])
    table -= np.average(table, 0, weights)
    means = np.array([np.bincount(levels, weights * x, len(gaps)) / mass for x in table.T]).T
    within = table - means[levels]
    used = 1 + _strongest(within[:, 1:], within[:, 0], np.arange(len(others)))
    slopes = np.linalg.lstsq(within[:, used], within[:, 0], rcond=1e-8)[0]
    parts = (gaps / mass)[levels] * weights * (table[:, 0] - table[:, used] @ slopes)
    return parts.sum(), float(np.sum(np.bincount(study.sampling.units[rows], parts) ** 2))


def harmful_factors(estimate: Estimate) -> dict[str, float]:
    """Factors whose levels' small imbalances add up to a bias, with that bias."""
    plan, dictionary, found = estimate.plan, estimate.plan.study.dictionary, {}
    contrast, error = _contrast(estimate)
    for reference, others in dictionary.references.items():
        if len(others) + 1 >= MANY_LEVELS:
            parts = np.array([_factor_bias(estimate, s, reference) for s in plan.sides.values()])
            bias = contrast[[plan.arms.index(arm) for arm in plan.sides]] @ parts[:, 0]
            if abs(bias) > max(CLEAR_BIAS * np.sqrt(parts[:, 1].sum()), FACTOR_BIAS * error):
                found[dictionary.terms[reference]] = float(bias)
    return found


def harmful_imbalance(estimate: Estimate) -> dict[str, tuple[float, float]]:
    """Imbalanced columns that predict the outcome, worst first: their difference and its bias."""
    plan, differences = estimate.plan, standardised_differences(estimate)
    tested = np.flatnonzero(np.abs(differences) > MUCH_IMBALANCE + 1e-9)
    if not len(tested):
        return {}
    contrast, error = _contrast(estimate)
    critical = NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * len(tested)))
    bias, harmful, together = np.zeros(len(tested)), np.zeros(len(tested), bool), 0.0
    for arm, side in plan.sides.items():
        own, statistics, total = _biases(estimate, side, tested)
        sign = contrast[plan.arms.index(arm)]
        bias, together = bias + sign * own, together + sign * total
        harmful |= np.abs(statistics) > critical
    harmful &= np.abs(bias) > NOTICEABLE_BIAS * error
    scored = all(features.prognostic.any() for features in plan.features.values())
    if scored and abs(together) < OFFSET_BIAS * error:
        harmful &= np.abs(differences[tested]) > OFFSET_DIFFERENCE
    return {
        plan.study.dictionary.names[tested[j]]: (float(differences[tested[j]]), float(bias[j]))
        for j in np.argsort(-np.abs(bias))
        if harmful[j]
    }
