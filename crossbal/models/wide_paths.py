"""Lasso paths on a sparse matrix too wide for Gram matrices, one fit at a time.

The fits, the layout of `Z` and the losses are those of `lasso_paths`.
"""

from functools import partial

import numpy as np

from crossbal.models.coordinate_descent import Descent
from crossbal.models.lasso_paths import Folds
from crossbal.models.losses import Logistic, Quadratic
from crossbal.models.regression import NEARLY
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.jit import jit
from crossbal.numerics.kernel import ENTRY, penalty_value
from crossbal.numerics.sparse import Transposed
from crossbal.numerics.threads import each

# The longest step that is left, in the Hessian's norm. glmnet's default is about 3e-4.
PRECISION, FINAL_PRECISION = 3e-5, 1e-11
MOST_STEPS = 60
SAFE_CHANGE = 1.0  # a Newton step that changes no log odds by more cannot raise the loss


@jit
def _step_size(change: Floats, state: Floats) -> tuple[int, float]:
    """How many log odds change by more than is safe, and the error that a Newton step leaves."""
    long, total = 0, 0.0
    for i in range(len(change)):
        square = change[i] * change[i]
        long += square > SAFE_CHANGE**2
        total += state[i, 1] * square * square
    return long, total**0.5 / 2


class WidePaths:
    def __init__(self, Z: Transposed, folds: Folds, loss: Logistic | Quadratic) -> None:
        self.Z, self.folds, self.loss, self.descent = Z, folds, loss, Descent(Z.T)
        self.deviations = folds.deviations(Z, loss.mass)
        ones = np.ones((1, len(folds.labels)))
        mean = folds.mean(ones, loss.response) / folds.mean(ones, loss.mass)
        self.gradient: Floats = mean * folds.mean(Z, loss.mass) - folds.mean(Z, loss.response)
        self.coef: Floats = np.zeros_like(self.gradient)
        self.coef[:, :1] = np.log(mean / (1 - mean)) if isinstance(loss, Logistic) else mean
        starts = enumerate(self.coef[:, 0])
        self.null = np.array([self._value(fit, start * ones[0]) for fit, start in starts])
        self.slopes = np.empty((len(self.coef), len(folds.labels)))  # of each loss, in each score
        self.previous: Floats = self.coef.copy()
        self.losses = self.null.copy()
        self.penalty: Floats = np.full_like(self.coef, np.inf)

    def _state(self, fit: int, score: Floats) -> Floats:
        """The first and second derivatives of a fit's loss in each score."""
        state = self.loss.derivatives(score, self.folds.weights, self.folds.fit_mass[fit])
        if fit < len(self.folds.rows):
            state[self.folds.rows[fit]] = 0
        return state

    def _value(self, fit: int, score: Floats) -> float:
        return float(self.folds.share(fit) @ self.loss.values(score))

    def _damped(
        self, fit: int, step: Floats, score: Floats, change: Floats, penalty: Floats
    ) -> float:
        """The part of a long step that lowers the objective."""

        def objective(part: float) -> float:
            moved = self.coef[fit] + part * step
            return self._value(fit, score + part * change) + penalty_value(penalty, moved)

        part, largest, before = 1.0, np.abs(change).max(), objective(0)
        while part * largest > SAFE_CHANGE and objective(part) > before:
            part /= 2
        return part

    def _newton(self, penalty: Floats, working: Mask, precision: float, fit: int) -> None:
        """Solve one fit on its working columns, and note its slopes."""
        coef, score = self.coef[fit], self.descent.scores(self.coef[fit])
        state = self._state(fit, score)
        for _ in range(MOST_STEPS):
            new, shift = self.descent.minimum(state, penalty[fit], coef, working[fit], precision)
            if isinstance(self.loss, Quadratic):
                coef[:], self.slopes[fit] = new, state @ [1, shift]
                return
            change = self.descent.scores(step := new - coef)
            long, error = _step_size(change, state)
            if long and (part := self._damped(fit, step, score, change, penalty[fit])) < 1:
                step, change, error = part * step, part * change, np.inf
            coef += step
            score += change
            state = self._state(fit, score)
            if error <= precision:
                break
        self.slopes[fit] = state[:, 0]

    def _solve(self, fits: Ints, penalty: Floats, precision: float) -> None:
        """Until no other column would enter. One pass over the matrix gives all the gradients."""
        working = (self.coef != 0) | (penalty == 0) | (np.abs(self.gradient) > NEARLY * penalty)
        rows = len(self.folds.labels)
        while len(fits):
            list(each(partial(self._newton, penalty, working, precision), fits.tolist(), rows))
            slopes = self.slopes if len(fits) == len(self.slopes) else self.slopes[fits]
            self.gradient[fits] = slopes @ self.Z.T
            joining = ~working[fits] & (np.abs(self.gradient[fits]) > penalty[fits] + ENTRY)
            working[fits] |= joining
            fits = fits[joining.any(axis=1)]

    def advance(self, penalty: Floats) -> Floats:
        fits = np.flatnonzero((penalty != self.penalty).any(axis=1))  # some paths have ended
        guess, before = 2 * self.coef - self.previous, self.gradient.copy()
        self.previous, self.penalty = self.coef.copy(), penalty
        self.coef[fits] = np.where(guess * self.coef > 0, guess, 0.0)[fits]
        self._solve(fits, penalty, PRECISION)
        # The trapezoid rule, which is exact for a quadratic; see `LogisticPaths.advance`.
        self.losses += np.vecdot(before + self.gradient, self.coef - self.previous) / 2
        if isinstance(self.loss, Quadratic):
            return 2 * (self.null - self.losses) / self.loss.full
        for fit in np.flatnonzero(self.losses < 0.1 * self.null).tolist():
            self.losses[fit] = self._value(fit, self.descent.scores(self.coef[fit]))
        return 1 - self.losses / self.null

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        self.coef[-1], self.gradient[-1] = coef, 0
        penalties = np.broadcast_to(penalty, self.coef.shape)
        self._solve(np.array([len(self.coef) - 1]), penalties, FINAL_PRECISION)
        return self.coef[-1].copy()
