"""The balancing problem, and what a weight solver must do with it."""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from crossbal.numerics.arrays import Floats

Dispersion = Literal["variance", "entropy"]
OnInfeasible = Literal["relax", "raise"]
SolverName = Literal["native", "cvxpy"]


@dataclass(frozen=True, eq=False)
class BalanceProblem:
    """Find the least dispersed multipliers `w` of the source rows.

    Minimise `Σ share_i w_i² / 2`, or `Σ share_i w_i log w_i` for the entropy, subject to
    `Σ share_i w_i = 1` and `|Σ share_i w_i X_ij - target_j| ≤ bound_j`.

    Attributes
    ----------
    X : ndarray of shape (n, k)
        The features on the source rows.
    target : ndarray of shape (k,)
        The means to reach.
    bound : ndarray of shape (k,)
        Tolerances in X's own units; infinite where a feature is unconstrained.
    share : ndarray of shape (n,)
        Positive sampling weights that sum to 1.
    unit : ndarray of shape (k,)
        A positive, typical size of `X - target`, for conditioning.
    nonnegative : bool
        Whether `w` must be zero or more.
    dispersion : str
        `"variance"` or `"entropy"`.
    price : ndarray of shape (k,) or None
        In a relaxed problem, the cost of each of X's units of imbalance beyond the bound:
        infinite where the bound must hold. Only the built-in solvers get relaxed problems.
    slack : ndarray of shape (k,) or None
        Beside a `price`: an imbalance `e` beyond the bound costs `e² / (2 slack)`, until the cost
        of one more unit reaches the price. Where it is zero, the price applies from the start.

    Examples
    --------
    >>> problem = next(fit.each_fold()).problem
    >>> problem.X.shape[1] == len(problem.target) == len(problem.bound)
    True
    """

    X: Floats
    target: Floats
    bound: Floats
    share: Floats
    unit: Floats
    nonnegative: bool
    dispersion: Dispersion
    price: Floats | None = None
    slack: Floats | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. crossbal checks it against the constraints before using it.

    Attributes
    ----------
    multipliers : ndarray of shape (n,)
        The `w` of `BalanceProblem`.
    duals : ndarray of shape (k,) or None
        The slope of `w` (of `log w` for the entropy) in each feature, if the solver knows it.
    accuracy : float
        How far, in multiples of `unit`, the solver's own stopping rule lets a constraint be missed.

    Examples
    --------
    >>> cb.Solution(np.ones(3), accuracy=1e-4).duals is None
    True
    """

    multipliers: Floats
    duals: Floats | None = None
    accuracy: float = 1e-7


@runtime_checkable
class WeightSolver(Protocol):
    """Anything that can be passed as `solver=`.

    Examples
    --------
    >>> class Exact:
    ...     def solve(self, problem):
    ...         found = cb.balancing_weights(problem.X, problem.target, 0)
    ...         return cb.Solution(found.weights)
    >>> fit = cb.cross_balance("y ~ x1 + x2 | treat", data, features="all", solver=Exact())
    >>> round(fit.estimate, 2)
    0.38
    """

    def solve(self, problem: BalanceProblem) -> Solution | None:
        """Return the solution, or None if the problem is infeasible."""
        ...
