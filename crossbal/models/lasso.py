"""The cross-validated lasso, with glmnet's scaling, grid and one-standard-error rule."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crossbal.errors import DataError, check_count
from crossbal.models.lasso_paths import Folds, LogisticPaths, Paths, QuadraticPaths
from crossbal.models.losses import Logistic, Quadratic
from crossbal.models.regression import (
    FAMILIES,
    WEIGHT_FAMILY,
    checked_inputs,
    probability,
    standardised,
)
from crossbal.models.wide_paths import WidePaths
from crossbal.numerics.arrays import Floats, Ints, stratified_folds
from crossbal.numerics.matrices import Matrix, is_sparse, read_matrix
from crossbal.options import ModelFamily, WeightFamily
from crossbal.storage.archive import Savable

INNER_FOLDS = 10
GRID_SIZE = 100
# glmnet ends a path, after its first five penalties, when the share of deviance explained gains
# less than MIN_GAIN or passes MAX_EXPLAINED.
MIN_STEPS, MIN_GAIN, MAX_EXPLAINED = 5, 1e-5, 0.999
PATIENCE = 10  # steps past the least cross-validated error before the search ends
WIDE = 400  # columns; beyond this a sparse matrix is fitted without Gram matrices


@dataclass(frozen=True, eq=False)
class LassoFit(Savable):
    """The result of `cv_lasso`.

    Attributes
    ----------
    support : ndarray of int
        The columns with a non-zero coefficient at `lambda_1se`.
    lambda_1se, lambda_min : float
        The largest penalty within one standard error of the least error, and the best penalty.
    coef : ndarray of shape (p,)
        At `lambda_1se`, in the units of `X`.
    intercept : float
        At `lambda_1se`.
    coef_min, intercept_min : ndarray of shape (p,), float
        The same at `lambda_min`.
    lambdas, cv_error, cv_std_error : ndarray
        The cross-validation curve, as far as it was followed.
    family : str
        As given.

    Examples
    --------
    >>> X = data[["x1", "x2", "x3", "x4"]].to_numpy()
    >>> lasso = cb.cv_lasso(X, data.treat, family="binomial")
    >>> lasso.coef.shape, bool(lasso.lambda_min <= lasso.lambda_1se)
    ((4,), True)
    """

    support: Ints
    lambda_1se: float
    lambda_min: float
    coef: Floats
    intercept: float
    coef_min: Floats
    intercept_min: float
    lambdas: Floats
    cv_error: Floats
    cv_std_error: Floats
    family: str

    def predict(self, X: ArrayLike) -> Floats:
        """Fitted means at `lambda_1se`: probabilities for the binomial family."""
        score = self.intercept + read_matrix("X", X) @ self.coef
        return probability(score) if self.family == "binomial" else score


def _fold_labels(fold_ids: ArrayLike | None, y: Floats, used: Ints, family: str, seed: int) -> Ints:
    """Folds numbered from 0, for the rows `used`."""
    if fold_ids is None:
        seed = check_count("seed", seed, 0)
        strata = (y[used] * (family != "gaussian")).astype(np.intp)
        labels = stratified_folds(strata, INNER_FOLDS, np.random.default_rng(seed))
    else:
        given = np.asarray(fold_ids)
        given = np.array(given.tolist()) if given.dtype == object else given
        if given.shape != y.shape or given.dtype.kind not in "iufUb" or (given != given).any():
            raise DataError(f"fold_ids must hold one label for each of the {len(y)} rows")
        labels = np.unique(given[used], return_inverse=True)[1]
    if labels.max() < 2:
        raise DataError(
            f"the lasso's cross-validation needs at least 3 folds, but has {labels.max() + 1}: "
            "each takes a row, or with clusters a whole cluster, of the training part of the "
            "group; supply more rows or clusters, or use features='all'"
        )
    for value in (0, 1) if family != "gaussian" else ():
        holding = labels[y[used] == value]
        if holding.min() == holding.max():
            raise DataError(
                f"the lasso cannot cross-validate: all {len(holding)} rows of one class fall in "
                "one fold; supply more rows or clusters, or use features='all'"
            )
    return labels


def _loss(Z: Matrix, folds: Folds, y: Floats, family: str) -> Logistic | Quadratic:
    if family == "binomial":
        return Logistic(y)
    if family == "gaussian":
        variance = folds.mean(y[None], y)[:, 0] - folds.mean(Z[:1], y)[:, 0] ** 2
        return Quadratic(np.ones(len(y)), y, y**2, np.maximum(variance, 1e-12))
    # The weight function is 1 + score, and its loss is E[w² | y = 0] - 2 E[w | y = 1]. Non-negative
    # weights have a mean square of at most n, so a path that gains more is running away.
    rate = np.average(y, weights=folds.weights)
    source, target = (1 - y) / (1 - rate), y / rate
    full = np.full(len(folds.fit_mass), np.sum(y == 0), dtype=np.float64)
    return Quadratic(source, target - source, -np.ones(len(y)), full)


def _paths(Z: Matrix, folds: Folds, loss: Logistic | Quadratic) -> Paths:
    if is_sparse(Z) and len(Z) > WIDE:
        return WidePaths(Z, folds, loss)
    if isinstance(loss, Logistic):
        return LogisticPaths(Z, folds, loss.response)
    return QuadraticPaths(Z, folds, loss)


def _held_out_error(
    loss: Logistic | Quadratic,
    Z: Matrix,
    folds: Folds,
    grids: Floats,
    coefs: Floats,
    lambdas: Floats,
) -> tuple[Floats, Floats]:
    """The cross-validated error at `lambdas`, and its standard error.

    As in cv.glmnet, each fold has a grid of its own and its coefficients are interpolated.
    """
    # With under three rows a fold, cv.glmnet takes the spread over rows, not over folds.
    by_fold = len(folds.labels) >= 3 * len(folds.rows)
    steps, errors = np.arange(len(coefs)), []
    for fold, rows in enumerate(folds.rows):
        position = np.interp(-lambdas, -grids[: len(coefs), fold], steps)
        mixing = np.maximum(1 - np.abs(position[:, None] - steps), 0)
        own = loss.held_out(mixing @ coefs[:, fold] @ Z[:, rows], rows)
        errors.append(own @ folds.weights[rows] / folds.mass[fold] if by_fold else own.T)
    table = np.vstack(errors)
    share = (folds.mass if by_fold else folds.weights) / folds.mass.sum()
    mean = share @ table
    return mean, np.sqrt(share @ (table - mean) ** 2 / (len(table) - 1))


def _search(
    paths: Paths, loss: Logistic | Quadratic, Z: Matrix, folds: Folds
) -> tuple[Floats, Floats, Floats, Floats]:
    """Follow the paths until the error has turned: penalties, errors, their spread, full fits."""
    unit = np.where(paths.deviations > 0, paths.deviations, np.inf)
    top = np.maximum((np.abs(paths.gradient) / unit).max(axis=1), 1e-10)
    unit[:, 0] = 0
    sizes = len(folds.labels) - np.append(folds.sizes, 0)
    ratio = np.where(sizes < len(Z) - 1, 1e-2, 1e-4)
    grids = top * ratio ** np.linspace(0, 1, GRID_SIZE)[:, None]
    grid = grids[:, -1]

    coefs = np.empty((GRID_SIZE, *paths.coef.shape))
    coefs[0] = paths.coef
    last = np.where(top > 1e-10, GRID_SIZE - 1, 0)  # the step at which each path ends
    explained: Floats = np.zeros(len(top))
    error, spread = np.empty(0), np.empty(0)
    best = 0
    for step in range(1, GRID_SIZE):
        current = grids[np.minimum(step, last), np.arange(len(top))]
        before, explained = explained, paths.advance(current[:, None] * unit)
        coefs[step] = np.where((step <= last)[:, None], paths.coef, coefs[step - 1])
        ended = explained > MAX_EXPLAINED
        ended |= explained - before < MIN_GAIN * (1 if isinstance(loss, Logistic) else explained)
        if step + 1 >= MIN_STEPS:
            last = np.where(ended, np.minimum(last, step), last)
        running = last > step
        covered = np.count_nonzero(grid[: last[-1] + 1] >= current[running].max(initial=0))
        # The error is worked out only when it could end the search.
        if covered > last[-1] or covered - best > PATIENCE:
            new = _held_out_error(
                loss, Z, folds, grids, coefs[: step + 1], grid[len(error) : covered]
            )
            error, spread = np.append(error, new[0]), np.append(spread, new[1])
            # Before any fold's first column enters the curve is flat, which is not a turn.
            best = len(error) - 1 - int(np.argmin(error[::-1]))
            if covered > last[-1] or covered - best > PATIENCE:
                break
    return grid[: len(error)], error, spread, coefs[: len(error), -1]


def cv_lasso(
    X: ArrayLike,
    y: ArrayLike,
    *,
    family: ModelFamily | WeightFamily = "gaussian",
    fold_ids: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    seed: int = 0,
) -> LassoFit:
    """Fit a lasso and choose its penalty by cross-validation, as R's `cv.glmnet` does.

    The search ends once the error has been past its minimum for ten steps of the grid.

    Parameters
    ----------
    X : array or SciPy sparse matrix of shape (n, p)
        Without an intercept. Columns are standardised for the penalty.
    y : array of shape (n,)
        The response; 0 or 1 unless the family is Gaussian.
    family : {"gaussian", "binomial", "weights"}
        `"weights"` is the paper's linear model for the density ratio of the rows with `y = 1` to
        those with `y = 0`, with the loss `λ'Σλ - 2λ'μ`.
    fold_ids : array of shape (n,), optional
        By default ten random folds, stratified if `y` is 0 or 1.
    sample_weight : array of shape (n,), optional
        Row weights. Rows of weight zero are left out.
    seed : int
        For the default folds.

    Examples
    --------
    >>> X = data[["x1", "x2", "x3", "x4"]].to_numpy()
    >>> cb.cv_lasso(X, data.y).support.tolist()
    [0, 1, 3]
    """
    matrix, response, weights = checked_inputs(
        X, y, family, sample_weight, (*FAMILIES, WEIGHT_FAMILY)
    )
    used = np.flatnonzero(weights)
    labels = _fold_labels(fold_ids, response, used, family, seed)
    by_fold = np.argsort(labels, kind="stable")
    order = used[by_fold]
    Z, mean, scale = standardised(matrix, weights, order)
    folds = Folds(labels[by_fold], weights[order])
    centre, size, scaled = float(family == WEIGHT_FAMILY), 1.0, response[order]
    if family == "gaussian":
        column, (centre,), (size,) = standardised(response[:, None], weights, order)
        scaled, size = column[1], (size if np.isfinite(size) else 0.0)

    loss = _loss(Z, folds, scaled, family)
    paths = _paths(Z, folds, loss)
    lambdas, error, spread, coefs = _search(paths, loss, Z, folds)
    best = int(np.argmin(error))
    chosen = int(np.argmax(error <= error[best] + spread[best]))

    def polished(step: int) -> Floats:
        penalty = np.where(paths.deviations[-1] > 0, lambdas[step] * paths.deviations[-1], np.inf)
        penalty[0] = 0
        return paths.polished(coefs[step], penalty) if step else coefs[step]

    coef = polished(chosen)
    coef_min = coefs[best] if family == "binomial" else coef if best == chosen else polished(best)
    slopes, slopes_min = size * coef[1:] / scale, size * coef_min[1:] / scale
    return LassoFit(
        support=np.flatnonzero(slopes),
        lambda_1se=float(size * lambdas[chosen]),
        lambda_min=float(size * lambdas[best]),
        coef=slopes,
        intercept=float(centre + size * coef[0] - slopes @ mean),
        coef_min=slopes_min,
        intercept_min=float(centre + size * coef_min[0] - slopes_min @ mean),
        lambdas=size * lambdas,
        cv_error=size**2 * error,
        cv_std_error=size**2 * spread,
        family=family,
    )
