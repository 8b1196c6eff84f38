"""The curves that `dose_response` is measured against."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from crossbal.data.formulas.transforms import ns
from crossbal.extend import Floats

FOLDS, NODES, AVERAGED = 5, 30, 400
MOST_WEIGHT = 20


def boosted(X: Floats, y: Floats, trees: int, leaves: int) -> Callable[[Floats], Floats]:
    import lightgbm

    options = {"learning_rate": 0.1, "num_leaves": leaves, "num_threads": 1, "verbose": -1}
    return lightgbm.train(options, lightgbm.Dataset(X, y), trees).predict


def _density(values: Floats) -> Callable[[Floats], Floats]:
    """A kernel estimate, with Silverman's bandwidth."""
    counts, edges = np.histogram(values.clip(-8, 8), 800, (-9, 9), density=True)
    spread = np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34
    smooth = gaussian_filter1d(counts, 0.9 * spread * len(values) ** -0.2 / (18 / 800))
    return lambda at: np.interp(at, edges[1:] - 9 / 800, smooth) + 1e-9


def _pseudo_outcomes(X: Floats, dose: Floats, y: Floats, own: np.ndarray) -> Floats:
    """`(y - m) f(a) / f(a | x) + mean of m(a, X)` on the `own` rows, from models of the others."""
    mean = boosted(X[~own], dose[~own], 60, 6)(X)
    spread = boosted(X[~own], np.abs(dose - mean)[~own], 20, 4)(X)
    spread = np.maximum(spread, 0.2 * np.median(spread))
    # The training rows' own residuals are too narrow for the density.
    density, a = _density(((dose - mean) / spread)[own]), dose[own, None]
    marginal = (density((a - mean[:AVERAGED]) / spread[:AVERAGED]) / spread[:AVERAGED]).mean(axis=1)
    ratio = marginal / (density(((dose - mean) / spread)[own]) / spread[own])
    ratio = np.minimum(ratio, MOST_WEIGHT)
    outcome = boosted(np.column_stack([dose, X])[~own], y[~own], 200, 12)
    nodes = np.unique(np.quantile(dose, np.linspace(0, 1, NODES)))
    averaged = [outcome(np.column_stack([np.full(own.sum(), x), X[own]])).mean() for x in nodes]
    residuals = y[own] - outcome(np.column_stack([dose, X])[own])
    return residuals * ratio / ratio.mean() + np.interp(dose[own], nodes, averaged)


def doubly_robust(data: pd.DataFrame, at: Floats) -> Floats:
    """Cross-fitted with LightGBM, and smoothed by the natural spline of least leave-one-out error.

    It sees no rows beyond the 99th percentile, where trees cannot follow a long tail.
    """
    X, dose, y = data.filter(regex="^x").to_numpy(), data.dose.to_numpy(), data.y.to_numpy()
    pseudo, fits = np.empty(len(y)), []
    for own in np.arange(len(y)) % FOLDS == np.arange(FOLDS)[:, None]:
        pseudo[own] = _pseudo_outcomes(X, dose, y, own)
    near = dose <= np.quantile(dose, 0.99)
    dose, pseudo = dose[near], pseudo[near]
    for df in range(1, 9):
        knots = np.unique(np.quantile(dose, np.linspace(0, 1, df + 1)))
        B, new = (
            np.column_stack([np.ones(len(x)), ns(x, None, knots[1:-1], False, knots[[0, -1]])])
            for x in (dose, at)
        )
        solver = np.linalg.pinv(B)
        errors = (pseudo - B @ (solver @ pseudo)) / (1 - np.sum(B * solver.T, axis=1))
        fits.append((errors @ errors, new @ (solver @ pseudo)))
    return min(fits, key=lambda fit: fit[0])[1]


def regression(data: pd.DataFrame, curve: str, at: Floats) -> Floats:
    """Least squares on the curve's terms and the covariates, averaged over the rows."""
    from statsmodels.formula.api import ols

    covariates = list(data.filter(regex="^x"))
    fit = ols(f"y ~ {curve.replace('^', '**')} + {' + '.join(covariates)}", data).fit()
    return fit.predict(pd.DataFrame({"dose": at, **data[covariates].mean()})).to_numpy()
