"""The weighted mean of any per-row values, to first order.

The weights make the source's mean of each balanced feature equal the target's. So for any `m` in
the features' span, with `W` the weighted mean and `T` the target's,

    W(y) = W(y - m) + T(m).

If `m` regresses `y` on the features, weighting each row by how fast its weight responds to the
duals, then errors in the duals do not move the first term. A source row's influence is therefore
`w (y - m)`, and a target row's is its share of `T(m)`.
"""

from collections.abc import Callable

import numpy as np

from crossbal.balancing.fold_features import LOOSE
from crossbal.balancing.split import Split
from crossbal.balancing.weighers.outcome_model import Absorber, mean_influence, outcome_model
from crossbal.balancing.weighers.problem import Aim, Constraints, FoldProblem
from crossbal.balancing.weighers.weigher import Linearised, Weights
from crossbal.models.reproduction import NEGLIGIBLE
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, gram, submatrix
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.protocols import AVOID

# Rows of zero weight count this much in the outcome regression, which keeps it stable when hardly
# more rows have weight than there are features. docs/simulations.md has the evidence.
LEAST_RESPONSE = 0.1
ROWS_PER_COLUMN = 8  # with fewer, loosely balanced columns stay out of the regression
SHRINK_BELOW = 200  # rows for each column; the scores leave the columns little to explain


def _responses(split: Split, rows: Ints, weights: Floats) -> Floats:
    """The regression's weights, from balancing weights on `rows` that sum to 1."""
    base = split.study.sampling.weights[rows]
    response: Floats = weights * base.sum() / base
    if split.settings.weighting.dispersion == "variance":
        response = (np.abs(response) > 1e-6) * 1.0
    return base * np.maximum(response, LEAST_RESPONSE)


def _clusters(split: Split, rows: Ints) -> Ints | None:
    return None if split.study.sampling.clusters is None else split.study.sampling.clusters[rows]


def _target_spread(split: Split, fold: int, problem: FoldProblem, aim: Aim) -> Floats:
    """The features' second moments about their aim, on the target rows that set it."""
    if not aim.parts:  # there are none
        return np.zeros((len(problem.target),) * 2)
    rows, values = split.target_rows(fold), aim.own_target
    if values is None:
        rows = aim.parts[0][1]
        values = submatrix(split.study.dictionary.X, rows, split.features[fold].columns)
    weights = split.reweighting.target_mass[rows]
    return gram((values - problem.target) / problem.scale, weights / weights.sum())


def _linearise_fold(
    split: Split,
    fold: int,
    aimed: tuple[FoldProblem, Aim],
    weights: Floats,
    constraints: Constraints,
    values: Floats,
) -> tuple[Linearised, float, Floats]:
    """With the fold's part of `W(m) - T(m)`, and of `m` without its scores."""
    problem, aim = aimed
    study, rows, columns = split.study, problem.rows, split.features[fold].columns
    weights = weights[rows] / problem.share
    # A feature whose tolerance is wider than chance imbalance, and is not reached, adjusts for
    # nothing, so it must not be credited with explaining the outcome.
    unreached = np.abs(constraints.imbalance) < 0.99 * constraints.tolerance
    held = ~(unreached & (constraints.tolerance**2 > weights @ weights))
    Z, reach = problem.standardised, _target_spread(split, fold, problem, aim)[np.ix_(held, held)]
    Z, responses = Z if held.all() else Z[:, held], _responses(split, rows, weights)
    mass = study.sampling.weights * split.reweighting.target.masses
    copies = study.sampling.sizes
    clusters = _clusters(split, rows)
    model = outcome_model(Z, values[rows], responses, clusters, reach, copies=copies[rows])
    slopes = np.zeros(len(held))
    slopes[held] = model.slopes
    on_columns, on_scores = np.split(slopes, [len(columns)])

    in_dictionary = np.zeros(len(split.reweighting.scale))
    in_dictionary[columns] = on_columns + aim.explained @ on_scores
    fitted = study.dictionary.X @ (in_dictionary / split.reweighting.scale)
    target, residuals = np.zeros((2, len(study)))
    for multiple, part in aim.parts:
        target[part] += multiple * mean_influence(fitted[part], mass[part], copies[part])
    if len(own := split.target_rows(fold)):
        target[own] += mean_influence(aim.unexplained @ on_scores, mass[own], copies[own])
    residuals[rows] = model.residuals
    slack = problem.share * float(constraints.imbalance @ slopes)
    return Linearised(problem.share * target, residuals), slack, problem.share * fitted


def linearise_separate(
    split: Split, aimed: Callable[[int], tuple[FoldProblem, Aim]], solved: Weights, values: Floats
) -> Linearised:
    """Separate folds, each of which has an `m` of its own."""
    weights = solved.values
    (target, residuals, fitted), bias = np.zeros((3, len(weights))), 0.0
    for fold, found in enumerate(solved.constraints):
        part, slack, own = _linearise_fold(split, fold, aimed(fold), weights, found, values)
        fitted += own
        bias += slack
        target += part.target
        residuals += part.residuals
    source = split.reweighting.source
    allowance = split.reweighting.target.further_variance(fitted, weights)
    columns_only = not any(found.own_aim for found in split.features)
    if columns_only and np.var(residuals[source]) < NEGLIGIBLE * np.var(values[source]):
        # With next to no noise, the slack that the tolerances leave would pass for an effect.
        allowance += bias**2
    return Linearised(target, residuals, allowance, fitted)


def blended_scores(
    split: Split, rows: Ints, values: Floats, responses: Floats, within: Absorber | None = None
) -> Floats:
    """Each fold's scores on all rows, mixed as best predicts `values` out of sample on `rows`.

    The scores are nearly collinear, and forbidding opposed signs keeps the mixture stable.
    """
    from scipy.optimize import nnls

    first, count = split.features[0], len(split.labels)
    names = [
        name
        for name, reason in zip(first.score_names, first.score_reasons, strict=True)
        if reason not in ("treatment", AVOID)
        and all(name in found.score_names for found in split.features)
    ]
    if not names:
        return np.zeros((len(split.features), count))
    scores = np.array(
        [f.scores[:, [f.score_names.index(name) for name in names]] for f in split.features]
    )
    if within is not None:
        scores -= np.array([within.fitted(own) for own in scores])
    scores -= scores.mean(axis=1, keepdims=True)
    table = np.column_stack([scores[split.labels[rows], rows], values[rows] - values[rows[0]]])
    table = (table - np.average(table, 0, responses)) * np.sqrt(responses)[:, None]
    norms = np.linalg.norm(table, axis=0)
    unit = np.where(norms > 0, norms, np.inf) * np.where(table[:, -1] @ table < 0, -1, 1)
    triangle = np.asarray(np.linalg.qr(table / unit, mode="r"))
    mixture = nnls(triangle[:, :-1], triangle[:, -1], maxiter=100 * len(names))[0]
    return scores @ (mixture * norms[-1] / unit[:-1])


def credited_columns(split: Split, rows: int) -> Ints:
    """The columns for a regression on this many rows: all, or those most folds chose."""
    judged = [np.setdiff1d(found.columns, found.unjudged) for found in split.features]
    columns = np.unique(np.concatenate(judged))
    if ROWS_PER_COLUMN * len(columns) <= rows:
        return columns
    loose = [found.reasons.get(LOOSE, ()) for found in split.features]
    chosen = [np.setdiff1d(own, spare) for own, spare in zip(judged, loose, strict=True)]
    columns, folds = np.unique(np.concatenate(chosen), return_counts=True)
    return columns[2 * folds > len(chosen)]


def _absorber(split: Split, rows: Ints, responses: Floats) -> Absorber | None:
    if not len(columns := split.features[0].unjudged):
        return None
    Z = split.reweighting.centred(columns)
    return Absorber(Z, rows, responses, _clusters(split, rows))


def missed_curvature(blends: Floats, Z: Matrix, source: Floats, target: Floats) -> float:
    """The bias from curves that the scores have only partly learned. The masses each sum to 1.

    Take what the columns `Z` leave of the scores, and let `Δ` be the gap between its means. A curve
    that is learned with noise is shrunk by its reliability, `v / (v + u)`, where `v` is its
    variance and `u` the jackknife's for its values. So the true curve's gap is `Δ (v + u) / v`, and
    the prognostic scores leave `Δ u / v` of that. The scores of the treatment close a part of it.
    """
    both, others = (source + target) / 2, len(blends) - 1
    centre, blends = both @ Z, blends - (blends @ both)[:, None]
    spread = gram(Z, both, centre) + 1e-8 * np.eye(Z.shape[1])
    slopes = np.linalg.solve(spread, ((blends * both) @ Z).T)
    curves = blends - (Z @ slopes - centre @ slopes).T
    curve, noise = curves.mean(axis=0), others * both @ curves.var(axis=0)
    if not noise > 0:
        return 0.0
    # Noise alone would give the curve about this much variance.
    left = (target - source) @ curve * noise / max(both @ curve**2, noise / others)
    return float(RECIPE.left_by_selection * left)


def linearise_shared(split: Split, weights: Floats, values: Floats) -> Linearised:
    """Shared folds, which have one `m`: a blend of the scores, plus a linear fit to what is left.

    Unjudged columns are partialled out of that fit first, since no shrinkage may touch them.

    Two errors do not show in the residuals, and make up the allowance. The imbalance left in `m`,
    `W(m) - T(m)`, is a bias. And an error of the scores is common to many rows, so it does not
    average out. Each fold's blend `m_k` omits one fold, so the jackknife measures its noise:

        (K - 1) / K Σ_k (D_k - mean D)²,        D_k = T(m_k) - W(m_k).

    The square of `missed_curvature` measures the same error by its bias, and the larger counts.
    """
    study, reweighting, mass = split.study, split.reweighting, split.reweighting.target_mass
    rows, target = np.flatnonzero(reweighting.source), reweighting.target.rows
    responses = _responses(split, rows, weights[rows])
    columns = credited_columns(split, len(rows))
    Z = reweighting.centred(columns)
    levels: Floats = np.zeros(len(study))
    stretch = np.ones(len(rows))
    if (within := _absorber(split, rows, responses)) is not None:
        Z = within.removed_from(Z)
        levels, stretch = within.fitted(values), within.stretch
    blends = blended_scores(split, rows, values - levels, responses, within)
    own = blends[split.labels, np.arange(len(study))]
    rest = (values - levels - own)[rows]
    reach, clusters = gram(Z[target], mass[target]), _clusters(split, rows)
    copies = study.sampling.sizes
    model = outcome_model(Z[rows], rest, responses, clusters, reach, SHRINK_BELOW, copies[rows])
    scored = np.where(reweighting.source, own, reweighting.target.predicted(blends, own))
    fitted = levels + scored + Z @ model.slopes
    residuals = np.zeros(len(study))
    residuals[rows] = model.residuals * stretch
    of_scores = (len(blends) - 1) * np.var(blends @ (mass - weights))
    missed, left = 0.0, float((weights - mass) @ fitted)
    if any(found.penalised.any() for found in split.features):  # not the paper's recipes
        missed = missed_curvature(blends, Z, reweighting.source_mass, mass)
    allowance = float(max(of_scores, missed**2) + left**2)
    of_target = mean_influence(fitted, mass, copies)
    return Linearised(of_target, residuals, allowance, fitted, (missed, left))
