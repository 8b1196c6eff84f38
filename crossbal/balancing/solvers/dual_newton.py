"""The native weight solver: Newton's method on the dual, which has one unknown per feature.

With `z_i = [1, (X_i - target) / unit]`, the multipliers are `w_i = link(duals'z_i)`, where the link
is the identity, its positive part, or `exp` for the entropy. The duals minimise

    Σ share_i Link(duals'z_i) - duals_0 + Σ_j (tolerance_j |duals_j| + slack_j duals_j² / 2),

`Link` being the link's integral. A price caps `|duals_j|`.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.solvers.problem import BalanceProblem, Solution
from crossbal.balancing.solvers.row_loops import dual_pass, gather
from crossbal.errors import SolverError
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.kernel import minimise_many, penalty_value
from crossbal.numerics.limits import check_pairs
from crossbal.numerics.matrices import SMALL_CELLS, Matrix, gram, is_sparse, side_by_side, submatrix

GOAL = 2e-11  # the optimality conditions are pursued to this,
ACCEPTABLE = 5e-9  # and an answer that rounding keeps from it is accepted up to this
MAX_STEPS = 300
# Signed weights with a larger mean square only exploit rounding error: that counts as infeasible.
MAX_MEAN_SQUARE = 1e10
GRAM_ROWS = 1024
SINGLE_PRECISION_ROWS = 10_000
WELL_CONDITIONED = 1e-3  # the least eigenvalue at which single precision serves
PILOT_ROWS_PER_FEATURE = 200  # a pilot on every 16th row needs this many to be a useful start


class _Infeasible(Exception):
    """The duals prove that no weights meet the constraints."""


@dataclass(frozen=True, eq=False)
class _Point:
    duals: Floats
    multipliers: Floats
    value: float
    cost: float  # the penalty's part of that
    gradient: Floats


class _Dual:
    """The dual objective and its derivatives."""

    def __init__(self, problem: BalanceProblem) -> None:
        self.problem = problem
        self.entropy = problem.dispersion == "entropy"
        self.penalty = np.append(0.0, problem.bound / problem.unit)
        self.cap = np.full(len(self.penalty), np.inf)
        if problem.price is not None:
            self.cap[1:] = problem.price * problem.unit
        self.slack = np.zeros(len(self.penalty))
        if problem.slack is not None:
            self.slack[1:] = problem.slack / problem.unit**2
        check_pairs(len(self.penalty))
        self._active = np.zeros(len(problem.X), dtype=bool)
        self._hessian: Floats = np.zeros((len(self.penalty),) * 2)
        self._Z: Matrix | None = None  # the z_i, unless compiled loops make them as they go
        if is_sparse(problem.X) or problem.X.size <= SMALL_CELLS:
            Z = (problem.X - problem.target) / problem.unit
            self._Z = side_by_side([np.ones((len(Z), 1)), Z])
        self._single = len(problem.X) >= SINGLE_PRECISION_ROWS and self._Z is None

    def _pass(self, duals: Floats) -> tuple[Floats, Floats, float, float, float]:
        """The multipliers and their imbalance, and then what `dual_pass` returns."""
        problem, slopes = self.problem, duals[1:] / self.problem.unit
        floor = 0.0 if problem.nonnegative else -np.inf
        if self._Z is not None:
            score = self._Z @ duals
            w = np.exp(score) if self.entropy else np.maximum(score, floor)
            sums = (weights := problem.share * w) @ self._Z
            return w, sums[1:] * problem.unit, sums[0], weights @ w, score.max() - duals[0]
        multipliers, gap = np.empty(len(problem.X)), np.zeros(len(problem.target))
        return multipliers, gap, *dual_pass(
            problem.X, problem.target, problem.share, duals[0], slopes, floor, self.entropy,
            multipliers, gap, np.empty(4),
        )  # fmt: skip

    def evaluate(self, duals: Floats) -> _Point:
        problem, (multipliers, gap, total, squares, top) = self.problem, self._pass(duals)
        cost = penalty_value(self.penalty, duals)
        if problem.price is None:
            # Any feasible w has Σ share w slopes'(X - target) ≥ -cost. That is impossible if every
            # row's term is lower (Farkas), and bounds the size of w from below (Cauchy-Schwarz).
            if problem.nonnegative and top + cost < -GOAL * np.abs(duals[1:]).sum():
                raise _Infeasible
            if not self.entropy and max(duals[0] - cost, 0) ** 2 > MAX_MEAN_SQUARE * squares:
                raise _Infeasible
        give = self.slack * duals
        value = (total if self.entropy else squares / 2) - duals[0] + cost + give @ duals / 2
        gradient = np.append(total - 1, gap / problem.unit) + give
        return _Point(duals, multipliers, value, cost, gradient)

    def gram(self, rows: Ints, weights: Floats) -> Floats:
        """Σ weights_i z_i z_i' over `rows`."""
        if self._Z is not None:
            if is_sparse(self._Z):
                return gram(self._Z[rows], weights[rows])
            block = self._Z.take(rows, axis=0)
            return (block.T * weights[rows]) @ block
        total = np.zeros_like(self._hessian)
        shape = min(GRAM_ROWS, len(rows)), len(total)
        buffer, factor = (
            np.empty(shape, np.float32 if self._single else float),
            1 / self.problem.unit,
        )
        for start in range(0, len(rows), GRAM_ROWS):
            some = rows[start : start + GRAM_ROWS]
            block = buffer[: len(some)]
            gather(self.problem.X, self.problem.target, factor, some, weights, block)
            total += block.T @ block
        return total

    def hessian(self, point: _Point) -> Floats:
        """In single precision while that is harmless: the gradient decides where the steps end."""
        hessian = self._updated_hessian(point)
        if self._single:
            try:
                np.linalg.cholesky(hessian - WELL_CONDITIONED * np.eye(len(hessian)))
            except np.linalg.LinAlgError:
                self._single, self._active = False, np.zeros_like(self._active)
                return self._updated_hessian(point)
        return hessian

    def _updated_hessian(self, point: _Point) -> Floats:
        share = self.problem.share
        if self.entropy:
            return self.gram(np.arange(len(share)), share * point.multipliers)
        active = point.multipliers > 0 if self.problem.nonnegative else np.ones(len(share), bool)
        changed = np.flatnonzero(active != self._active)
        if len(changed) >= np.count_nonzero(active):
            self._hessian = self.gram(np.flatnonzero(active), share)
        else:
            for rows, sign in ((changed[active[changed]], 1), (changed[~active[changed]], -1)):
                if len(rows):
                    self._hessian += sign * self.gram(rows, share)
        self._active = active
        return self._hessian

    def violation(self, point: _Point) -> float:
        """The largest failure of an optimality condition."""
        duals, gradient = point.duals, point.gradient
        zero = duals == 0
        outward = np.where(zero, np.abs(gradient), -np.sign(duals) * gradient) - self.penalty
        worst = outward.max(where=np.abs(duals) < self.cap, initial=0)
        return float(np.maximum(worst, -outward.min(where=~zero, initial=0)))


def _start(problem: BalanceProblem) -> Floats:
    """Equal weights, or on many rows the solution for a sixteenth of them."""
    rows, features = problem.X.shape
    if rows // 16 >= PILOT_ROWS_PER_FEATURE * (features + 1):
        share = problem.share[::16]
        pilot = replace(
            problem, X=submatrix(problem.X, slice(0, rows, 16)), share=share / share.sum()
        )
        try:
            return _descend(pilot).duals
        except (_Infeasible, SolverError):
            pass  # says nothing of the whole problem
    return np.append(0.0 if problem.dispersion == "entropy" else 1.0, np.zeros(features))


def _descend(problem: BalanceProblem) -> _Point:
    dual = _Dual(problem)
    point = dual.evaluate(_start(problem))
    # Levenberg-Marquardt damping by the Gram matrix of all rows, which does not depend on how the
    # features are mixed. It is needed when few rows have positive weight.
    damping, metric = 0.0, None
    violation, stalls = dual.violation(point), 0
    hessian = None
    for _ in range(MAX_STEPS):
        if violation <= GOAL or stalls > 5:
            break
        hessian = dual.hessian(point) + np.diag(dual.slack) if hessian is None else hessian
        curvature = hessian if metric is None else hessian + damping * metric
        duals = minimise_many(curvature, point.gradient, dual.penalty, point.duals, dual.cap)
        trial = dual.evaluate(duals)
        expected = point.gradient @ (duals - point.duals) + (trial.cost - point.cost)
        rounding = 1e-13 * (1 + abs(point.value) + np.abs(point.duals).sum())
        if trial.value <= point.value + 1e-4 * expected + rounding:
            previous, violation = violation, dual.violation(trial)
            stalls += point.value - trial.value <= rounding and violation > previous / 2
            point, hessian, damping = trial, None, damping / 10
        else:
            if metric is None:
                metric = dual.gram(np.arange(len(problem.X)), problem.share)
                damping = 1e-4
            damping = max(10 * damping, 1e-12)
    if not violation <= ACCEPTABLE:
        raise SolverError(f"the native solver stopped {violation:.1e} short of optimality")
    return point


class DualNewton:
    """The solver behind `solver="native"`."""

    def solve(self, problem: BalanceProblem) -> Solution | None:
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow
                point = _descend(problem)
        except _Infeasible:
            return None
        return Solution(point.multipliers, point.duals[1:] / problem.unit)
