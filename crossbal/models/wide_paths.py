"""Lasso paths on a sparse matrix too wide for Gram matrices, one fit at a time.

The fits, the layout of `Z` and the losses are those of `lasso_paths`.
"""

from functools import partial

import numpy as np

from crossbal.arrays import Floats, Ints, Mask
from crossbal.models.coordinate_descent import Descent
from crossbal.models.lasso_paths import NEARLY, Folds
from crossbal.models.losses import Logistic, Quadratic
from crossbal.solvers.kernel import ENTRY, penalty_value
from crossbal.sparse import Transposed
from crossbal.threads import each

# The longest step that is left, in the Hessian's norm. glmnet's default is about 3e-4.
PRECISION, FINAL_PRECISION = 3e-5, 1e-11
MOST_STEPS = 60
SAFE_CHANGE = 1.0  # a Newton step that changes no log odds by more cannot raise the loss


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
        self.null = np.array([folds.share(fit) @ loss.values(x * ones[0]) for fit, x in starts])
        self.previous: Floats = self.coef.copy()
        self.losses = self.null.copy()
        self.penalty: Floats = np.full_like(self.coef, np.inf)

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

    def _newton(self, penalty: Floats, working: Mask, precision: float, fit: int) -> Floats:
        """Solve one fit on its working columns, and return the loss's slope in each score."""
        coef: Floats = self.coef[fit]
        share = self.folds.share(fit)
        score = self.descent.scores(coef)
        slopes, curvatures = (share * own for own in self.loss.derivatives(score))
        for _ in range(MOST_STEPS):
            new = self.descent.minimum(
                slopes, curvatures, penalty[fit], coef, working[fit], precision
            )
            change, part, error = self.descent.scores(new - coef), 1.0, 0.0
            if isinstance(self.loss, Logistic):
                part = self._damped(coef, new - coef, score, change, share, penalty[fit])
                error = float(curvatures @ np.square(change**2)) ** 0.5 / 2  # of the quadratic
            coef, score = new if part == 1 else coef + part * (new - coef), score + part * change
            slopes, curvatures = (share * own for own in self.loss.derivatives(score))
            if error <= precision and part == 1:
                break
        self.coef[fit], self.losses[fit] = coef, share @ self.loss.values(score)
        return slopes

    def _solve(self, fits: Ints, penalty: Floats, precision: float) -> None:
        """Until no other column would enter. One pass over the matrix gives all the gradients."""
        working = (self.coef != 0) | (penalty == 0) | (np.abs(self.gradient) > NEARLY * penalty)
        rows = len(self.folds.labels)
        while len(fits):
            slopes = each(partial(self._newton, penalty, working, precision), fits.tolist(), rows)
            self.gradient[fits] = np.array(list(slopes)) @ self.Z.T
            joining = ~working[fits] & (np.abs(self.gradient[fits]) > penalty[fits] + ENTRY)
            working[fits] |= joining
            fits = fits[joining.any(axis=1)]

    def advance(self, penalty: Floats) -> Floats:
        fits = np.flatnonzero((penalty != self.penalty).any(axis=1))  # some paths have ended
        guess = 2 * self.coef - self.previous
        self.previous, self.penalty = self.coef.copy(), penalty
        self.coef[fits] = np.where(guess * self.coef > 0, guess, 0.0)[fits]
        self._solve(fits, penalty, PRECISION)
        full = self.null if isinstance(self.loss, Logistic) else self.loss.full / 2
        return (self.null - self.losses) / full

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        self.coef[-1], self.gradient[-1] = coef, 0
        penalties = np.broadcast_to(penalty, self.coef.shape)
        self._solve(np.array([len(self.coef) - 1]), penalties, FINAL_PRECISION)
        return self.coef[-1].copy()
