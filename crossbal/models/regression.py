"""What the regressions share: checked inputs, scaled columns and the logistic fit."""

from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from crossbal.errors import DataError, check_choice, listing
from crossbal.numerics.arrays import (
    Floats,
    Ints,
    as_row_weights,
    as_vector,
    blocks,
)
from crossbal.numerics.kernel import ENTRY, minimise, penalty_value
from crossbal.numerics.matrices import Matrix, gram, read_matrix, side_by_side
from crossbal.numerics.moments import mean_and_variance
from crossbal.numerics.sparse import Sparse

FAMILIES = ("gaussian", "binomial")
# The paper's linear model for the density ratio of the rows with y = 1 to those with y = 0.
WEIGHT_FAMILY: Final = "weights"
SATURATED = 15.0  # log odds beyond this are a perfect prediction
NEARLY = 0.9  # a column joins the working set when its gradient is this share of its penalty
FAR = 100.0  # log odds are cut here, because arithmetic on denormal numbers is very slow


def checked_inputs(
    X: Any, y: Any, family: str, sample_weight: Any, families: tuple[str, ...] = FAMILIES
) -> tuple[Matrix, Floats, Floats]:
    check_choice("family", family, families)
    matrix = read_matrix("X", X)
    response = as_vector("y", y, len(matrix))
    weights = as_row_weights(sample_weight, len(matrix))
    if family != "gaussian":
        seen = response[weights > 0]
        if not ((seen == 0) | (seen == 1)).all() or seen.min() == seen.max():
            raise DataError(
                f"family={family!r} needs a y of both 0s and 1s, but its values are "
                f"{listing(np.unique(seen).tolist(), 5)}"
            )
    return matrix, response, weights


def standardised(X: Matrix, weights: Floats, order: Ints) -> tuple[Matrix, Floats, Floats]:
    """The rows `order` of X, scaled and transposed below a row of ones; and the means and scales.

    A constant column becomes zeros.
    """
    mean, variance = mean_and_variance(X, weights)
    scale = np.sqrt(variance)
    scale[scale <= 1e-14 * np.abs(mean)] = np.inf
    if isinstance(X, Sparse):
        return side_by_side([np.ones((len(order), 1)), (X[order] - mean) / scale]).T, mean, scale
    Z = np.empty((X.shape[1] + 1, len(order)))
    Z[0] = 1
    for rows in blocks(len(order)):
        Z[1:, rows] = ((X[order[rows]] - mean) / scale).T
    return Z, mean, scale


def probability(score: Floats) -> Floats:
    return 1 / (1 + np.exp(np.minimum(-score, FAR)))


def log_loss(score: Floats, y: Floats) -> Floats:
    """Half the binomial deviance of each observation."""
    margin = score * (1 - 2 * y)
    return np.maximum(margin, 0) + np.log1p(np.exp(-np.minimum(np.abs(margin), FAR)))


@dataclass(frozen=True, eq=False)
class LogisticFit:
    coef: Floats
    score: Floats  # the log odds of each observation
    objective: float
    hessian: Floats  # where the last step began; with a penalty, only of the working columns
    separated: bool  # some log odds still ran away when the objective had stopped falling

    @property
    def mostly_separated(self) -> bool:
        return bool(np.mean(np.abs(self.score) > SATURATED) > 0.5)


def _newton_step(
    Z: Matrix, curvature: Floats, gradient: Floats, lasso: Floats, ridge: Floats, coef: Floats
) -> tuple[Floats, Floats, Floats]:
    """The step, its change of the log odds, and the Hessian of the working columns.

    Under a lasso few columns move, so the working set grows only until no other would enter.
    """
    held, step = (coef == 0) & (np.abs(gradient) < NEARLY * lasso), np.zeros(len(coef))
    while True:
        working = ~held
        hessian = gram((Z[working] if held.any() else Z).T, curvature) + np.diag(ridge[working])
        end = minimise(hessian, gradient[working], lasso[working], coef[working])
        step[working] = end - coef[working]
        change = step @ Z
        if held.any():
            held &= np.abs(gradient + Z @ (curvature * change)) <= lasso + ENTRY
        if (held | working).all():
            return step, change, hessian


def fit_logistic(
    Z: Matrix,
    y: Floats,
    share: Floats,
    start: Floats,
    *,
    penalty: Floats | None = None,
    ridge: Floats | None = None,
    precision: float = 1e-10,
) -> LogisticFit:
    """Minimise `Σ share_i log_loss_i + Σ penalty_j |b_j| + ½ Σ ridge_j b_j²` by damped Newton."""
    lasso = np.zeros(len(start)) if penalty is None else penalty
    squares = np.zeros(len(start)) if ridge is None else ridge

    def objective(coef: Floats, score: Floats) -> float:
        smooth = share @ log_loss(score, y) + squares @ coef**2 / 2
        return float(smooth) + penalty_value(lasso, coef)

    coef, score = start, start @ Z
    value = objective(coef, score)
    for _ in range(60):
        fitted = probability(score)
        gradient = Z @ (share * (fitted - y)) + squares * coef
        curvature = share * fitted * (1 - fitted)
        step, change, hessian = _newton_step(Z, curvature, gradient, lasso, squares, coef)
        for _ in range(60):
            trial = objective(coef + step, score + change)
            if trial <= value + 1e-15:
                break
            step, change = step / 2, change / 2
        coef, score, gain, value = coef + step, score + change, value - trial, trial
        if gain <= precision:
            break
    return LogisticFit(coef, score, value, hessian, bool(np.abs(change[share > 0]).max() > 0.25))
