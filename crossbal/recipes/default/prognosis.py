"""The default's models of the outcome. They predict it, less a constant, in standard units."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from crossbal.models.lasso import LassoFit
from crossbal.models.least_squares import ridge_slopes
from crossbal.numerics.arrays import Floats, Predictor, effective_size
from crossbal.numerics.matrices import Matrix, rounded
from crossbal.recipes.default.prepared import Prepared
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.splines import Splines, fit_splines


def _line(sample: Prepared, lasso: LassoFit) -> Predictor:
    used = np.flatnonzero(lasso.coef_min)
    origin, slopes = sample.X[0, used], lasso.coef_min[used] / sample.spread
    return lambda X: (X[:, used] - origin) @ slopes


def _quadratic(sample: Prepared, splines: Splines) -> Predictor:
    """Ridge regression on the most important inputs and all their products.

    It finds smooth curves in too few rows for the splines, which must choose their terms.
    """
    X, Z, y, weights = (x[sample.source] for x in (sample.X, sample.Z, sample.y, sample.weights))
    # A slope counts with its standard error, so that no input is ruled out.
    importance = splines.importance + np.abs((weights * y) @ Z) / len(y) + len(y) ** -0.5
    inputs = np.argsort(-importance.round(6), kind="stable")[: RECIPE.most_squared]
    (left, right), count = np.triu_indices(len(inputs)), len(inputs)
    scale = np.sqrt(importance[inputs] / importance[inputs].sum())
    Z = sample.units.standardised(X, inputs) * scale
    terms = np.hstack([Z * np.sqrt(count), Z[:, left] * Z[:, right]])
    slopes = ridge_slopes(terms, y, weights, len(y) * np.logspace(-7, 2, 19))
    form = np.zeros((count, count))
    line, form[left, right] = slopes[:count] * np.sqrt(count), slopes[count:]

    def predict(X: Matrix) -> Floats:
        Z = sample.units.standardised(X, inputs) * scale
        return np.einsum("ij,ij->i", Z, line + Z @ form)

    return predict


def _pooled(
    sample: Prepared, own: Splines, propensity: Predictor, others: Sequence[Floats]
) -> Predictor:
    """Splines that also learn from other groups' outcomes, which lie where the source has few rows.

    They fit `y = m(x, propensity) + Σ_g [row is in g] τ_g(x)`, and predict `m`. The search pays for
    each term of a `τ_g`, so it takes a pattern to be common until the data say otherwise.
    """
    y, weights, predicted = sample.y.copy(), sample.weights.copy(), own(sample.Z.T, len(sample.Z))
    noise, groups = np.nanvar(y - predicted) + 1e-9, [~np.isnan(other) for other in others]
    for other, rows in zip(others, groups, strict=True):
        # With the shift, adding a constant to one group's outcomes changes no score.
        y[rows] = other[rows] - np.median(effects := (other - predicted)[rows])
        weights[rows] *= noise / max(noise, min(effects.var(), other[rows].var()))
    Z, known = np.column_stack([sample.Z, propensity(sample.X), *groups]), ~np.isnan(y)
    y, weights = rounded(y[known]), rounded(weights[known])
    clusters = sample.clusters_of(known)
    splines = fit_splines(Z[known], y, weights, RECIPE.rounds // 2, own.slopes, clusters)
    return lambda X: sample.units.predict(
        splines, X, [propensity(X), *np.zeros((len(groups), len(X)))]
    )


def fit_models(
    sample: Prepared, lasso: LassoFit | None, propensity: Predictor, others: Sequence[Floats]
) -> dict[str, Predictor]:
    """Functions of dictionary rows, by name. `others` holds each other group's outcomes."""
    found = {} if lasso is None else {"lasso": _line(sample, lasso)}
    if effective_size(sample.weights[sample.source]) < 2 * RECIPE.least_rows:  # too few for a knot
        return found
    splines = sample.splines(RECIPE.rounds, sample.source)
    found["splines"] = partial(sample.units.predict, splines)
    found["quadratic"] = _quadratic(sample, splines)
    if others:
        found["pooled splines"] = _pooled(sample, splines, propensity, others)
    return found
