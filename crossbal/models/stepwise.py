"""Forward selection by AIC, as R's `step` does it from the empty model."""

import numpy as np
from numpy.typing import ArrayLike

from crossbal.errors import warn
from crossbal.models.least_squares import ALIASED, triangular_factor
from crossbal.models.regression import (
    LogisticFit,
    checked_inputs,
    fit_logistic,
    probability,
    standardised,
)
from crossbal.numerics.arrays import Floats, Ints, blocks
from crossbal.numerics.matrices import dense
from crossbal.options import ModelFamily

COST = 2.0  # of one more coefficient, in deviance
TIE = 1e-7  # gains this close are equal, and the earlier column wins
# The gain in deviance is at most twice the score statistic while the one-step fit keeps every
# probability in [0, 1], by weak duality and because KL divergence is at most chi-squared.
SCORE_BOUND = 2.0


def _warn_if_aliased(norms: Floats, floor: Floats, chosen: list[int]) -> None:
    if np.delete(norms < floor, chosen).any():
        warn("some columns are combinations of those chosen by AIC (aliased), and were passed over")


def _gaussian(Z: Floats, y: Floats, weights: Floats, most: int) -> list[int]:
    # All sums of squares survive in the triangular factor, so the steps do not touch the rows.
    R = triangular_factor(Z, weights, y - np.average(y, weights=weights))[1:, 1:]
    columns, residual = R[:, :-1].copy(), R[:, -1].copy()
    floor = ALIASED**2 * np.einsum("ij,ij->j", columns, columns)
    perfect = 1e-20 * (residual @ residual)
    chosen: list[int] = []
    while len(chosen) < most and np.ptp(y) > 0 and (total := residual @ residual) > perfect:
        norms = np.einsum("ij,ij->j", columns, columns)
        drops = (residual @ columns) ** 2 / np.where(norms > floor, norms, np.inf)
        gains = -len(y) * np.log(np.maximum(1 - drops / total, 1e-300))
        best = int(np.argmax(gains >= gains.max() - TIE))
        if gains[best] <= COST:
            break
        direction = columns[:, best] / np.sqrt(norms[best])
        columns -= np.outer(direction, direction @ columns)
        residual -= direction * (direction @ residual)
        chosen.append(best)
    _warn_if_aliased(np.einsum("ij,ij->j", columns, columns), floor, chosen)
    return chosen


def _possible_gains(
    rest: Floats, basis: Floats, y: Floats, weights: Floats, score: Floats
) -> tuple[Floats, Floats]:
    """How much deviance each candidate could gain: if no row saturates, and if some do."""
    fitted = probability(score)
    curvature = weights * fitted * (1 - fitted)
    weighted = basis * curvature
    projection = np.linalg.solve(
        weighted @ basis.T + 1e-10 * np.eye(len(basis)), weighted @ rest.T
    ).T
    slope, information, lost = np.zeros((3, len(rest)))
    residual = weights * (y - fitted)
    for rows in blocks(len(y)):
        partial = rest[:, rows] - projection @ basis[:, rows]
        slope += partial @ residual[rows]
        information += np.square(partial) @ curvature[rows]
    step = slope / np.maximum(information, 1e-300)
    # Rows that the step would push past 0 or 1 saturate, and stop holding the coefficient back.
    with np.errstate(divide="ignore"):
        lowest, highest = -1 / (1 - fitted), 1 / fitted
    for rows in blocks(len(y)):
        if len(y) > rows.stop - rows.start:
            partial = rest[:, rows] - projection @ basis[:, rows]
        change = partial * step[:, None]
        outside = (change < lowest[rows]) | (change > highest[rows])
        lost += (np.square(partial) * outside) @ curvature[rows]
    gains = SCORE_BOUND * slope * step
    return gains, gains * information / np.maximum(information - lost, 1e-12 * information + 1e-300)


def _binomial(Z: Floats, y: Floats, weights: Floats, most: int) -> list[int]:
    rows, share = len(y), weights / len(y)
    # The model is kept as an orthonormal basis, and the candidates as what is left of them.
    basis, rest = Z[:1].copy(), Z[1:]
    floor = ALIASED**2 * (np.square(rest) @ share)
    rate = share @ y
    fit = fit_logistic(basis, y, share, np.log([rate / (1 - rate)]))
    chosen: list[int] = []
    last_gains = np.full(len(rest), np.inf)
    while len(chosen) < most and not fit.mostly_separated:
        norms = np.einsum("jn,jn,n->j", rest, rest, share)
        plain, possible = _possible_gains(rest, basis, y, weights, fit.score)
        if fit.separated:
            # The AIC has no true minimum any more, and nearly every candidate could win. Trust
            # what each gained when last tried, and stop before the rarer class is memorised.
            possible = np.clip(last_gains + 1, plain, possible)
            if 2 * len(chosen) >= min(y.sum(), rows - y.sum()):
                break
        possible[norms <= floor] = 0
        extended, start = np.vstack([basis, basis[:1]]), np.append(fit.coef, 0)
        gain, tried = COST, dict[int, LogisticFit]()
        for column in np.argsort(-possible, kind="stable"):
            if possible[column] < gain - TIE:
                break
            extended[-1] = rest[column] / np.sqrt(norms[column])
            trial = fit_logistic(extended, y, share, start, precision=1e-6 / rows)
            tried[int(column)], last_gains[column] = (
                trial,
                2 * rows * (fit.objective - trial.objective),
            )
            gain = max(gain, last_gains[column])
        if gain <= COST:
            break
        best = min(column for column in tried if last_gains[column] >= gain - TIE)
        extended[-1] = rest[best] / np.sqrt(norms[best])
        rest -= np.outer(rest @ (share * extended[-1]), extended[-1])
        basis, fit = extended, tried[best]
        chosen.append(best)
    _warn_if_aliased(np.square(rest) @ share, floor, chosen)
    if fit.separated or fit.mostly_separated:
        warn(
            "the logistic model chosen by AIC predicts some rows perfectly (separation), so its "
            "later choices are unreliable; check overlap, or select with 'lasso'"
        )
    return chosen


def forward_aic(
    X: ArrayLike,
    y: ArrayLike,
    *,
    family: ModelFamily = "gaussian",
    sample_weight: ArrayLike | None = None,
) -> Ints:
    """Add the column that lowers the AIC most, until none does.

    Three cases give a warning. A column that the chosen ones span is never added. With enough
    columns to fit `y` exactly the AIC has no minimum, so the search stops at half the number of
    rows. A logistic model that separates the classes stops once it predicts most rows perfectly,
    or has half as many columns as the rarer class has rows.

    Parameters
    ----------
    X : array of shape (n, p)
        Without an intercept.
    y : array of shape (n,)
        The response.
    family : {"gaussian", "binomial"}
        A linear or a logistic model.
    sample_weight : array of shape (n,), optional
        Row weights, rescaled to a mean of 1.

    Returns
    -------
    ndarray of int
        Column numbers in order of entry.

    Examples
    --------
    >>> X = data[["x1", "x2", "x3", "x4"]].to_numpy()
    >>> cb.forward_aic(X, data.y).tolist()
    [3, 1, 0, 2]
    """
    matrix, response, weights = checked_inputs(X, y, family, sample_weight)
    used = np.flatnonzero(weights)
    Z, _, _ = standardised(dense(matrix, "features='aic'"), weights, used)
    most = matrix.shape[1]
    if most >= len(used) - 1:
        most = min(most, len(used) // 2)
        warn(
            "there are enough columns to fit every row exactly, so the AIC overfits; forward "
            "selection is limited to half as many columns as rows, and 'lasso' suits this better"
        )
    select = _gaussian if family == "gaussian" else _binomial
    return np.array(select(Z, response[used], weights[used], most), dtype=np.intp)
