"""Lasso paths for all cross-validation folds at once.

Observations are the columns of `Z`, sorted by fold; its first row is the intercept. Fit `f` leaves
out fold `f`, and the last fit uses every observation. Each fit minimises its mean loss plus
`Σ penalty_j |b_j|` over a working set of columns, which grows until no other column would enter.
"""

from typing import Protocol

import numpy as np

from crossbal.models.losses import Quadratic
from crossbal.models.regression import FAR, NEARLY, fit_logistic, log_loss
from crossbal.numerics.arrays import Floats, Ints, blocks
from crossbal.numerics.jit import jit
from crossbal.numerics.kernel import minimise
from crossbal.numerics.matrices import Matrix, dense, gram, is_sparse
from crossbal.numerics.moments import squares
from crossbal.numerics.threads import summed

# Quasi-Newton steps end once they are this short in the Hessian's norm. The error that is left is
# well below that of glmnet's default threshold.
STEP_PRECISION = 3e-5
MAX_QUICK_STEPS = 12


class Folds:
    """Which observations each fit uses, and with what weight."""

    def __init__(self, labels: Ints, weights: Floats) -> None:
        self.labels, self.weights = labels, weights
        self.sizes = np.bincount(labels)
        ends = np.cumsum(self.sizes)
        self.rows = [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]
        self.mass = np.bincount(labels, weights)
        self.fit_mass = np.append(self.mass.sum() - self.mass, self.mass.sum())

    def share(self, fit: int) -> Floats:
        """Of each observation in one fit."""
        return self.weights * (self.labels != fit) / self.fit_mass[fit]

    def training_means(self, sums: Floats) -> Floats:
        """From weighted sums over each fold to means over each fit's observations."""
        total = sums.sum(axis=0, keepdims=True)
        means = np.concatenate([total - sums, total])
        means /= self.fit_mass.reshape(-1, *[1] * (sums.ndim - 1))
        return means

    def mean(self, Z: Matrix, values: Floats) -> Floats:
        """Each fit's mean of `Z * values`."""
        weighted = self.weights * values
        return self.training_means(np.array([Z[:, rows] @ weighted[rows] for rows in self.rows]))

    def deviations(self, Z: Matrix, mass: Floats) -> Floats:
        """Each fit's standard deviations, zero where a column is constant."""
        weighted = self.weights * mass
        sums = [
            squares(Z[:, r].T, weighted[r])
            if is_sparse(Z)
            else np.einsum("jn,jn,n->j", Z[:, r], Z[:, r], weighted[r])
            for r in self.rows
        ]
        first, second = self.mean(Z, mass), self.training_means(np.array(sums))
        variance = second / second[:, :1] - (first / first[:, :1]) ** 2
        return np.sqrt(np.where(variance > 1e-12, variance, 0))


class Paths(Protocol):
    coef: Floats  # (fits, columns)
    gradient: Floats
    deviations: Floats

    def advance(self, penalty: Floats) -> Floats:
        """Move every fit to its next penalties, and return the share of deviance it explains."""
        ...

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        """The full fit to machine precision, so that its support is exact."""
        ...


def _joining(gradient: Floats, penalty: Floats, working: Ints) -> Ints:
    if len(working) == gradient.shape[1]:
        return working[:0]
    near = np.any(np.abs(gradient) > NEARLY * penalty, axis=0)
    near[working] = False
    return np.flatnonzero(near)


class QuadraticPaths:
    """Through Gram matrices."""

    def __init__(self, Z: Matrix, folds: Folds, loss: Quadratic) -> None:
        self.Z, self.folds, self.full, self.mass = Z, folds, loss.full, loss.mass
        self.deviations = folds.deviations(Z, loss.mass)
        self.linear = folds.mean(Z, loss.response)
        self.working = np.empty(0, dtype=np.intp)
        self.cross = np.empty((len(self.linear), 0, len(Z)))  # the Gram's working rows
        self._grow(np.arange(len(Z) if len(Z) <= 128 else 1))
        self.coef: Floats = np.zeros_like(self.linear)
        self.coef[:, 0] = self.linear[:, 0] / self.cross[:, 0, 0]
        self._update_gradient()
        self.null = self._error()

    def _grow(self, columns: Ints) -> None:
        weighted = self.folds.weights * self.mass
        sums = np.zeros((len(self.folds.rows), len(columns), len(self.Z)))
        for total, fold in zip(sums, self.folds.rows, strict=True):
            for rows in blocks(fold.stop, fold.start):
                total += (dense(self.Z[columns, rows]) * weighted[rows]) @ self.Z[:, rows].T
        self.cross = np.concatenate([self.cross, self.folds.training_means(sums)], axis=1)
        self.working = np.append(self.working, columns)
        self.gram = self.cross.take(self.working, axis=2)

    def _update_gradient(self) -> None:
        self.gradient: Floats = (self.coef[:, None, self.working] @ self.cross)[:, 0] - self.linear

    def _error(self) -> Floats:
        return np.einsum("fj,fj->f", self.coef, self.gradient - self.linear)

    def advance(self, penalty: Floats) -> Floats:
        joining = _joining(self.gradient, penalty, self.working)
        while True:
            if len(joining):
                self._grow(joining)
            working = self.working
            self.coef[:, working] = minimise(
                self.gram, self.gradient[:, working], penalty[:, working], self.coef[:, working]
            )
            self._update_gradient()
            joining = _joining(self.gradient, penalty, working)
            if not len(joining):
                return (self.null - self._error()) / self.full

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        return coef


@jit
def _residuals(odds_against: Floats, y: Floats, weights: Floats, labels: Ints) -> None:
    """Turn exp(-score) into weights (probability - y), and into zero on each fit's own fold."""
    zero, one, huge = np.float32(0), np.float32(1), np.float32(1e20)
    for fit in range(len(odds_against)):
        for i in range(len(y)):
            odds = odds_against[fit, i]
            odds = huge if odds > huge else odds  # denormal numbers are very slow
            residual = weights[i] * (one / (one + odds) - y[i])
            odds_against[fit, i] = residual if labels[i] != fit else zero


@jit
def _bfgs(hessians: Floats, steps: Floats, changes: Floats, images: Floats) -> None:
    """Correct each Hessian so that it maps its step to the change of gradient that followed.

    At present it maps the step to its image.
    """
    fits, count = steps.shape
    for fit in range(fits):
        assumed, seen = 0.0, 0.0
        for j in range(count):
            assumed += images[fit, j] * steps[fit, j]
            seen += changes[fit, j] * steps[fit, j]
        if assumed > 1e-16 and seen > 0.01 * assumed:
            for j in range(count):
                up, down = changes[fit, j] / seen, images[fit, j] / assumed
                for k in range(count):
                    hessians[fit, j, k] += up * changes[fit, k] - down * images[fit, k]


class LogisticPaths:
    """The logistic loss, by quasi-Newton steps whose gradients are two matrix products in all.

    The folds borrow the full fit's curvature, so that all Hessians cost one Gram matrix. A fit for
    which that fails is redone by the plain, damped Newton method. The quick steps' gradients are in
    single precision, which is far finer than `STEP_PRECISION` and twice as fast.
    """

    def __init__(self, Z: Matrix, folds: Folds, y: Floats) -> None:
        self.Z, self.folds, self.y = Z, folds, y
        self.deviations = folds.deviations(Z, np.ones(len(y)))
        rate = folds.mean(Z[:1], y)[:, 0]
        self.coef: Floats = np.zeros((len(rate), len(Z)))
        self.coef[:, 0] = np.log(rate / (1 - rate))
        self.previous: Floats = self.coef.copy()
        self.null = -rate * np.log(rate) - (1 - rate) * np.log1p(-rate)
        self.loss: Floats = self.null
        self.single = [x if is_sparse(x) else x.astype(np.float32) for x in (Z, y, folds.weights)]
        self.working, self.block = np.zeros(1, dtype=np.intp), self.single[0][:1]
        # In double precision, since it sets the grid.
        self.gradient: Floats = rate[:, None] * folds.mean(Z, np.ones(len(y))) - folds.mean(Z, y)
        self.hessians: Floats | None = None

    def _grow(self, columns: Ints) -> None:
        self.working = np.append(self.working, columns)
        if 2 * len(self.working) > len(self.Z):
            self.working, self.block = np.arange(len(self.Z)), self.single[0]
        else:
            self.block = self.single[0][self.working]
        self.hessians = None

    def _gradient(self, coef: Floats) -> Floats:
        folds, negated = self.folds, -coef[:, self.working].astype(np.float32)
        Z, y, weights = self.single

        def part(span: slice) -> Floats:
            total = np.zeros_like(coef)
            for rows in blocks(span.stop, span.start):
                work = np.ascontiguousarray(negated @ self.block[:, rows], np.float32)
                np.exp(work, out=work)
                _residuals(work, y[rows], weights[rows], folds.labels[rows])
                total += work @ Z[:, rows].T
            return total

        return summed(part, len(y)) / folds.fit_mass[:, None]

    def _shared_hessians(self, coef: Floats) -> Floats:
        odds = np.exp(-np.minimum(np.abs(coef[-1] @ self.Z), FAR))
        curvature = self.folds.weights * odds / (1 + odds) ** 2
        sums = [gram(self.block[:, rows].T, curvature[rows]) for rows in self.folds.rows]
        return self.folds.training_means(np.array(sums))

    def _quick_steps(self, coef: Floats, penalty: Floats) -> Ints:
        """Improve `coef` in place, and return the fits that did not converge."""
        step: Floats = np.empty(0)
        before = image = step
        for iteration in range(MAX_QUICK_STEPS):
            self.gradient = self._gradient(coef)
            joining = _joining(self.gradient, penalty, self.working)
            if len(joining):
                self._grow(joining)
            working = self.working
            gradient = self.gradient.take(working, axis=1)
            if self.hessians is None:
                self.hessians = self._shared_hessians(coef)
            elif iteration > 0:
                _bfgs(self.hessians, step, gradient - before, image)
            start = coef.take(working, axis=1)
            end = minimise(self.hessians, gradient, penalty[:, working], start)
            coef[:, working] = end
            step, before = end - start, gradient
            image = (step[:, None] @ self.hessians)[:, 0]
            length = np.abs(np.vecdot(image, step))  # near separation, rounding can turn its sign
            unfinished = np.flatnonzero(~(length <= STEP_PRECISION**2))
            if iteration == 4:  # slow progress: the curvature has drifted
                self.hessians = None
            if not len(unfinished) or not length.max() < 1:
                break
        return unfinished

    def _exact_block(self) -> Matrix:
        return self.Z if len(self.working) == len(self.Z) else self.Z[self.working]

    def _careful_steps(self, coef: Floats, penalty: Floats, fits: Ints) -> None:
        coef[fits] = self.coef[fits]
        while len(fits):
            working, block = self.working, self._exact_block()
            for fit in fits:
                coef[fit, working] = fit_logistic(
                    block, self.y, self.folds.share(fit), coef[fit, working],
                    penalty=penalty[fit, working],
                ).coef  # fmt: skip
            self.gradient = self._gradient(coef)
            joining = _joining(self.gradient, penalty, working)
            if not len(joining):
                return
            self._grow(joining)

    def advance(self, penalty: Floats) -> Floats:
        guess, slope = 2 * self.coef - self.previous, self.gradient
        coef = np.where(guess * self.coef > 0, guess, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._careful_steps(coef, penalty, self._quick_steps(coef, penalty))
        self.previous, self.coef = self.coef, coef
        # The trapezoid rule gives the fall in loss for nothing, but its error adds up along the
        # path, which matters once the loss is nearly zero.
        change = np.einsum("fj,fj->f", slope + self.gradient, coef - self.previous) / 2
        self.loss = self.loss + change
        if (self.loss < 0.1 * self.null).any():
            self.loss = self._training_loss()
        return 1 - self.loss / self.null

    def _training_loss(self) -> Floats:
        fits, coef = np.arange(len(self.coef))[:, None], self.coef
        total = np.zeros(len(coef))
        for rows in blocks(len(self.y)):
            loss = log_loss(coef @ self.Z[:, rows], self.y[rows])
            loss *= self.folds.labels[rows] != fits
            total += loss @ self.folds.weights[rows]
        return total / self.folds.fit_mass

    def polished(self, coef: Floats, penalty: Floats) -> Floats:
        working, exact = self.working, coef.copy()
        exact[working] = fit_logistic(
            self._exact_block(), self.y, self.folds.share(-1), coef[working],
            penalty=penalty[working], precision=1e-13,
        ).coef  # fmt: skip
        return exact
