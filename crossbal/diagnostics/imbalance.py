"""The imbalance that the weights leave, and whether it matters to the outcome."""

from statistics import NormalDist

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.reweighting import Reweighting
from crossbal.diagnostics.balance import MUCH_IMBALANCE, group_means, standardised_differences
from crossbal.errors import listing, warn
from crossbal.inference.analysis import Analysis
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, centred, dense, gram, pieces
from crossbal.numerics.moments import squares

FALSE_ALARMS = 0.01  # the chance that any of the columns that predict nothing is named
MOST_ADJUSTED = 50  # balanced columns, in the regression that judges the others
NOTICEABLE_BIAS = 0.2  # in standard errors
# A balanced prognostic score lets the columns' imbalances offset each other. That is accepted for
# differences up to this size, if the bias that they leave together is within this many errors.
OFFSET_DIFFERENCE, OFFSET_BIAS = 0.25, 0.5
# A factor of this many levels can confound though no level stands out. It is named if its bias is
# this many of its own standard errors, and this many of the estimate's.
MANY_LEVELS, CLEAR_BIAS, FACTOR_BIAS = 8, 3.0, 1.0


def _largest_gaps(design: Design) -> Floats:
    """The groups' differences; or a group's from the target, for two can miss it alike."""
    differences = standardised_differences(design)
    if not design.study.lost.any():
        return differences
    first = next(iter(design.plan.weighted.values()))
    gaps = np.vstack([differences, (group_means(design) - first.target_means) / first.scale])
    return gaps[np.abs(gaps).argmax(axis=0), np.arange(gaps.shape[1])]


def _contrasts(analysis: Analysis) -> tuple[Floats, Floats]:
    """Their slopes in the weighted arms' means, of shape (contrasts, arms), and their errors."""
    plan, effects = analysis.design.plan, analysis.effects
    return effects.gradients[:, [plan.arms.index(arm) for arm in plan.weighted]], effects.errors


def _strongest(
    Z: Matrix, y: Floats, share: Floats, columns: Ints, most: int = MOST_ADJUSTED
) -> Ints:
    """Of centred columns, by their correlation with `y`."""
    strength = np.abs((share * y) @ Z)[columns] / (
        np.sqrt(np.abs(squares(Z, share)))[columns] + 1e-9
    )
    return columns[np.argsort(-strength)[: min(most, len(y) // 5)]]


def _whitening(Z: Matrix, share: Floats) -> Floats:
    """What turns centred columns into orthonormal ones. It is far quicker than their SVD.

    Only directions that rounding hides are left out, for the powers of a year are nearly dependent.
    """
    variances, axes = np.linalg.eigh(gram(Z, share))
    clear = variances > 1e-14 * variances.max(initial=0)
    return axes[:, clear] / np.sqrt(variances[clear])


def _slopes(Z: Matrix, y: Floats, share: Floats, tested: Ints, units: Ints) -> Floats:
    """Each tested column's slope beside the untested ones that best predict `y`, and its t.

    The columns are centred. The errors are robust, from residuals under the null.
    """
    root, found = np.sqrt(share)[:, None], np.empty((2, len(tested)))
    others = _strongest(Z, y, share, np.setdiff1d(np.arange(Z.shape[1]), tested))
    known = dense(Z[:, others])
    basis = known @ _whitening(known, share)

    def beside(values: Floats) -> Floats:
        return values - basis @ (basis.T @ (values * share[:, None]))

    rest = beside(beside(y[:, None])) * root  # twice, for rounding must not pass for noise
    for piece in pieces(len(tested), len(y)):
        table = beside(dense(Z[:, tested[piece]])) * root
        products, sizes = table * rest, np.einsum("ij,ij->j", table, table)
        usable = (sizes > 1e-9) & (np.linalg.norm(rest) > 1e-9 * np.sqrt(share @ y**2))
        errors = np.array([np.linalg.norm(np.bincount(units, column)) for column in products.T])
        found[:, piece] = products.sum(axis=0) / np.where(usable, [sizes, errors], np.inf)
    return found


def _biases(
    analysis: Analysis, reweighting: Reweighting, tested: Ints
) -> tuple[Floats, Floats, float]:
    """In one source's mean: each tested column's bias and t, and all columns' bias together.

    A column's bias is its slope times the distance of the source's mean from the target's.
    """
    study, rows = analysis.design.study, reweighting.source
    share = study.sampling.weights[rows] / study.sampling.weights[rows].sum()
    Z, y = (
        (study.dictionary.X[rows] - reweighting.target_means) / reweighting.scale,
        analysis.values[rows],
    )
    gaps, y = analysis.design.weights[rows] @ Z, y - y[0] - share @ (y - y[0])
    Z -= share @ Z
    slopes, statistics = _slopes(Z, y, share, tested, study.sampling.units[rows])
    used = _strongest(Z, y, share, np.arange(Z.shape[1]))
    turn = _whitening(Z[:, used], share)
    together = (gaps[used] @ turn) @ (((share * y) @ Z)[used] @ turn)
    return slopes * gaps[tested], statistics, float(together)


def _factor_bias(
    analysis: Analysis, reweighting: Reweighting, reference: int
) -> tuple[float, float]:
    """`Σ gap × effect` over the levels, and its variance; the effects are net of other columns."""
    study, rows = analysis.design.study, reweighting.source
    dictionary, weights = study.dictionary, study.sampling.weights[rows]
    levels = dictionary.levels(reference)
    columns = [reference, *dictionary.references[reference]]
    gaps = (
        np.bincount(levels, analysis.design.weights * rows, len(columns))
        - reweighting.target_means[columns]
    )
    if np.abs(gaps).sum() < MUCH_IMBALANCE:
        return 0.0, 0.0
    levels = levels[rows]
    mass = np.maximum(np.bincount(levels, weights, len(gaps)), 1e-300)
    others = np.flatnonzero(np.array(dictionary.terms) != dictionary.terms[reference])
    Z = centred(dictionary.X[rows], others, reweighting.target_means, reweighting.scale)
    y, equal = analysis.values[rows], np.ones(len(levels))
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


def harmful_factors(analysis: Analysis) -> dict[str, float]:
    """Factors whose levels' small imbalances add up to a bias, with that bias."""
    plan, dictionary, found = analysis.design.plan, analysis.design.study.dictionary, {}
    slopes, errors = _contrasts(analysis)
    for reference, others in dictionary.references.items():
        if len(others) + 1 >= MANY_LEVELS:
            parts = np.array([_factor_bias(analysis, s, reference) for s in plan.weighted.values()])
            biases, own = slopes @ parts[:, 0], np.sqrt(slopes**2 @ parts[:, 1])
            if (clear := np.abs(biases) > np.maximum(CLEAR_BIAS * own, FACTOR_BIAS * errors)).any():
                found[dictionary.terms[reference]] = float(max(biases[clear], key=abs))
    return found


def harmful_imbalance(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """Imbalanced columns that predict the outcome, worst first: their difference and its bias."""
    plan, differences = analysis.design.plan, _largest_gaps(analysis.design)
    tested = np.flatnonzero(np.abs(differences) > MUCH_IMBALANCE + 1e-9)
    if not len(tested):
        return {}
    slopes, errors = _contrasts(analysis)
    critical = NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * len(tested)))
    by_side = [_biases(analysis, reweighting, tested) for reweighting in plan.weighted.values()]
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


def check_imbalance(analysis: Analysis) -> None:
    for term, bias in harmful_factors(analysis).items():
        warn(
            f"imbalance is left on the levels of {term!r}, which predict the outcome: together "
            f"they would move the estimate by about {bias:.2g}; name it in keep=, or use "
            "features='auto'"
        )
    if not (harmful := harmful_imbalance(analysis)):
        return
    worst, (difference, bias) = next(iter(harmful.items()))
    verb = "predicts" if len(harmful) == 1 else "predict"
    warn(
        f"imbalance is left on {listing(harmful, 5)}, which {verb} the outcome: {worst!r} has a "
        f"standardised difference of {difference:.2f}, which alone would move the estimate by "
        f"about {bias:.2g}; name it in keep=, with a small tolerance, and check overlap"
    )
