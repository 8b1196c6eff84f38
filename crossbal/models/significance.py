"""Selection by the p-values of one regression on all columns."""

import numpy as np
from numpy.typing import ArrayLike

from crossbal.errors import DataError, check_fraction, warn
from crossbal.models.least_squares import orthonormaliser
from crossbal.models.regression import (
    FAMILIES,
    WEIGHT_FAMILY,
    checked_inputs,
    fit_logistic,
    standardised,
)
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import dense, gram
from crossbal.options import ModelFamily, WeightFamily

PRIOR_SCALE = 2.5  # of a standardised coefficient, when separation calls for a prior

# Each test gets an orthonormal basis Q = T Z of the columns and returns their t statistics.


def _statistics(T: Floats, coef: Floats, covariance: Floats) -> Floats:
    return (coef @ T) / np.sqrt(np.maximum(np.einsum("ij,ij->j", T, covariance @ T), 1e-300))


def _linear(Q: Floats, T: Floats, y: Floats, share: Floats) -> Floats:
    if np.ptp(y) == 0:
        return np.zeros(len(Q))
    y = y - share @ y
    coef = Q @ (share * y)
    # In a perfect fit the residuals are rounding error, beside which anything looks significant.
    variance = max(share @ (y - coef @ Q) ** 2, 1e-20 * (share @ y**2)) / (len(y) - len(Q))
    return _statistics(T, coef, variance * np.eye(len(Q)))


def _logistic(Q: Floats, T: Floats, y: Floats, share: Floats) -> Floats:
    rate = share @ y
    null = np.append(np.log(rate / (1 - rate)), np.zeros(len(Q) - 1))
    fit = fit_logistic(Q, y, share, null * Q[0, 0], precision=1e-8 / len(y))
    if fit.mostly_separated:
        warn(
            "the logistic model on all columns predicts most rows perfectly (separation), so its "
            "p-values come from a fit with a weak normal prior; 'lasso' suits this better"
        )
        ridge = np.append(0, np.full(len(Q) - 1, 1 / (PRIOR_SCALE**2 * len(y))))
        fit = fit_logistic(np.linalg.solve(T, Q), y, share, null, ridge=ridge)
        T = np.eye(len(Q))
    elif fit.separated:
        warn(
            "the logistic model on all columns predicts some rows perfectly (separation), and the "
            "columns that do so get large p-values; check overlap, or select with 'lasso'"
        )
    covariance = np.linalg.inv(fit.hessian + 1e-15 * np.eye(len(Q))) / len(y)
    return _statistics(T, fit.coef, covariance)


def _weight_model(Q: Floats, T: Floats, y: Floats, share: Floats) -> Floats:
    """The sandwich test of Σ⁻¹μ, where Σ, the second moment of Q over y = 0, is the identity."""
    source, target = (share * part / (share @ part) for part in (1 - y, y))
    coef = Q @ target
    scores = Q * np.where(y == 0, coef @ Q, 1) - coef[:, None]
    return _statistics(T, coef, gram(scores.T, (source + target) ** 2))


def significant_columns(
    X: ArrayLike,
    y: ArrayLike,
    *,
    family: ModelFamily | WeightFamily = "gaussian",
    alpha: float = 0.05,
    sample_weight: ArrayLike | None = None,
) -> Ints:
    """Regress `y` on all columns and keep those with `p < alpha`, as in R's `summary(lm)`.

    A column that earlier ones span is left out, with a warning.

    Parameters
    ----------
    X : array of shape (n, p)
        Without an intercept.
    y : array of shape (n,)
        The response.
    family : {"gaussian", "binomial", "weights"}
        t-tests, Wald tests as in `summary(glm)`, or the paper's sandwich test of a linear model for
        the density ratio of the rows with `y = 1` to those with `y = 0`.
    alpha : float
        The level of each test.
    sample_weight : array of shape (n,), optional
        Row weights, rescaled to a mean of 1.

    Returns
    -------
    ndarray of int
        Column numbers in increasing order.

    Examples
    --------
    >>> X = data[["x1", "x2", "x3", "x4"]].to_numpy()
    >>> cb.significant_columns(X, data.y, alpha=0.01).tolist()
    [0, 1, 2, 3]
    """
    from scipy.special import ndtri, stdtrit

    check_fraction("alpha", alpha)
    matrix, response, weights = checked_inputs(
        X, y, family, sample_weight, (*FAMILIES, WEIGHT_FAMILY)
    )
    used = np.flatnonzero(weights)
    Z, _, _ = standardised(dense(matrix, "features='lm'"), weights, used)
    response, share = response[used], weights[used] / len(used)
    mass = share * (1 - response) if family == WEIGHT_FAMILY else share
    kept, T = orthonormaliser(Z, mass / mass.sum())
    if len(kept) >= np.count_nonzero(mass):
        raise DataError(
            f"selection by p-values needs more rows than columns, but it has "
            f"{np.count_nonzero(mass)} rows for {matrix.shape[1]} columns; select with 'lasso'"
        )
    if len(kept) < len(Z):
        warn(
            "some columns are constant, or combinations of earlier ones, in the rows used for "
            "selection (aliased); they have no p-value and are not selected"
        )
    test = {"gaussian": _linear, "binomial": _logistic, WEIGHT_FAMILY: _weight_model}[family]
    statistics = test(T @ (Z if len(kept) == len(Z) else Z[kept]), T, response, share)
    critical = (
        -stdtrit(len(used) - len(kept), alpha / 2) if family == "gaussian" else -ndtri(alpha / 2)
    )
    return kept[1:][np.abs(statistics[1:]) > critical] - 1
