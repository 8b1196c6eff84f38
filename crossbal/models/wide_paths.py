"""Lasso paths on a sparse matrix too wide for Gram matrices, one fit at a time.

The fits, the layout of `Z` and the losses are those of `lasso_paths`.
"""

from functools import partial

import numpy as np

from crossbal.arrays import Floats
from crossbal.models.coordinate_descent import Descent
from crossbal.models.lasso_paths import NEARLY, Folds
from crossbal.models.losses import Logistic, Quadratic
from crossbal.solvers.kernel import ENTRY, penalty_value
from crossbal.sparse import Transposed
from crossbal.threads import each

# The longest step that is left, in the Hessian's norm. glmnet's default is about 3e-4.
PRECISION, FINAL_PRECISION = 1e-5, 1e-11
MOST_STEPS = 60
SAFE_CHANGE = 1.0  # a Newton step that changes no log odds by more cannot raise the loss


class WidePaths:
    def __init__(self, Z: Transposed, folds: Folds, loss: Logistic | Quadratic) -> None:
        self.folds, self.loss, self.descent = folds, loss, Descent(Z.T)
        fits, logistic = range(len(folds.fit_mass)), isinstance(loss, Logistic)
        self.deviations = folds.deviations(Z, loss.mass)
        self.coef: Floats = np.zeros((len(fits), len(Z)))
        self.gradient: Floats = np.zeros_like(self.coef)
        self.null = np.zeros(len(fits))
        for fit in fits:
            share = folds.share(fit)
            mean = share @ loss.response / (share @ loss.mass)
            self.coef[fit, 0] = np.log(mean / (1 - mean)) if logistic else mean
            self.null[fit] = self._settle(fit, np.full(len(share), self.coef[fit, 0]), share)
        self.previous, self.losses = self.coef.copy(), self.null.copy()
        self.penalty: Floats = np.full_like(self.coef, np.inf)

    def _settle(self, fit: int, score: Floats, share: Floats) -> float:
        """Note a fit's gradient at these scores, and return its loss."""
        self.gradient[fit] = self.descent.products(share * self.loss.derivatives(score)[0])
        return float(share @ self.loss.values(score))

    def _damped(
        self, coef: Floats, step: Floats, score: Floats, change: Floats, share: Floats,
        penalty: Floats,
    ) -> float:  # fmt: skip
        """The part of a step that lowers the objective."""

        def objective(part: float) -> float:
            loss = share @ self.loss.values(score + part * change)
            return float(loss) + penalty_value(penalty, coef + part * step)

        part, largest = 1.0, np.abs(change).max()
        while part * largest > SAFE_CHANGE and objective(part) > objective(0):
            part /= 2
        return part

    def _solved(
        self, fit: int, coef: Floats, penalty: Floats, precision: float
    ) -> tuple[Floats, float]:
        """By Newton's method from `coef`; with the loss."""
        share, score = self.folds.share(fit), self.descent.scores(coef)
        working, loss = (coef != 0) | (penalty == 0), np.nan
        working |= np.abs(self.gradient[fit]) > NEARLY * penalty
        for _ in range(MOST_STEPS):
            slopes, curvatures = (share * own for own in self.loss.derivatives(score))
            new = self.descent.minimum(slopes, curvatures, penalty, coef, working, precision)
            change, part, error = self.descent.scores(new - coef), 1.0, 0.0
            if isinstance(self.loss, Logistic):
                part = self._damped(coef, new - coef, score, change, share, penalty)
                error = (
                    float(curvatures @ np.square(change**2)) ** 0.5 / 2
                )  # of the quadratic model
            coef, score = new if part == 1 else coef + part * (new - coef), score + part * change
            if error <= precision and part == 1:
                loss = self._settle(fit, score, share)
                joining = ~working & (np.abs(self.gradient[fit]) > penalty + ENTRY)
                if not joining.any():
                    return coef, loss
                working |= joining
        return coef, self._settle(fit, score, share)

    def _advance_one(self, penalty: Floats, fit: int) -> None:
        guess, self.previous[fit] = 2 * self.coef[fit] - self.previous[fit], self.coef[fit]
        guess = np.where(guess * self.coef[fit] > 0, guess, 0.0)
        self.coef[fit], self.losses[fit] = self._solved(fit, guess, penalty[fit], PRECISION)

    def advance(self, penalty: Floats) -> Floats:
        moving = np.flatnonzero((penalty != self.penalty).any(axis=1))  # some paths have ended
        list(each(partial(self._advance_one, penalty), moving.tolist(), len(self.folds.labels)))
        self.penalty = penalty
        full = self.null if isinstance(self.loss, Logistic) else self.loss.full / 2
        return (self.null - self.losses) / full

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        return self._solved(len(self.coef) - 1, coef, penalty, FINAL_PRECISION)[0]
