"""Balancing weights from any solver: checked, and relaxed when no weights meet the tolerances."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from crossbal.balancing.solvers.conic import Cvxpy
from crossbal.balancing.solvers.dual_newton import DualNewton
from crossbal.balancing.solvers.problem import (
    BalanceProblem,
    Dispersion,
    OnInfeasible,
    Solution,
    SolverName,
    WeightSolver,
)
from crossbal.errors import (
    DataError,
    InfeasibleError,
    OptionError,
    SolverError,
    check_choice,
    check_flag,
    listing,
    warn,
)
from crossbal.numerics.arrays import (
    Floats,
    Ints,
    as_floats,
    as_row_weights,
    as_vector,
    check_finite,
)
from crossbal.numerics.matrices import Matrix, dense, is_sparse, read_matrix
from crossbal.numerics.moments import shifted_moments
from crossbal.storage.archive import Savable

# What relaxation charges for each standard deviation of imbalance beyond the tolerance, against
# half the weights' mean square. docs/simulations.md has the evidence for the value.
RELAXATION_CAP = 10.0
NOTICEABLE = 1e-3  # a coarse solver that misses a tolerance by more is pointed out
ROUNDING = 1e-13  # relative differences below this are rounding error


@dataclass(frozen=True, eq=False)
class BalancingWeights(Savable):
    """The result of `balancing_weights`.

    Attributes
    ----------
    weights : ndarray of shape (n,)
        Of mean 1. They include the sampling weights, so they are the only weights to apply.
    duals : ndarray of shape (k,)
        The slope of the weights (of their logarithm for the entropy) in each scaled column: zero
        for a constraint that costs nothing, and NaN if the solver does not report it.
    imbalance : ndarray of shape (k,)
        `(weighted mean - target mean) / scale`, or the plain difference where the scale is zero.
    relaxed : ndarray of int
        The columns whose tolerance could not be met.

    Examples
    --------
    >>> controls, treated = (part[["x1", "x2"]] for _, part in data.groupby("treat"))
    >>> found = cb.balancing_weights(controls, treated.mean(), tolerance=0.05)
    >>> round(float(found.weights.mean()), 6), len(found.relaxed)
    (1.0, 0)
    """

    weights: Floats
    duals: Floats
    imbalance: Floats
    relaxed: Ints


@dataclass(frozen=True)
class Weighting:
    """The options that shape the weights, whatever the features."""

    nonnegative: bool = True
    dispersion: Dispersion = "variance"
    on_infeasible: OnInfeasible = "raise"
    solver: SolverName | WeightSolver = "native"

    def __post_init__(self) -> None:
        check_flag("nonnegative", self.nonnegative)
        check_choice("dispersion", self.dispersion, get_args(Dispersion))
        check_choice("on_infeasible", self.on_infeasible, get_args(OnInfeasible))
        if isinstance(self.solver, str | type) or not isinstance(self.solver, WeightSolver):
            check_choice("solver", self.solver, get_args(SolverName))
        if self.dispersion == "entropy" and not self.nonnegative:
            raise OptionError(
                "entropy weights are always positive; with nonnegative=False use "
                "dispersion='variance'"
            )


class _Answer(NamedTuple):
    weights: Floats  # they sum to 1
    gap: Floats  # the imbalance, in X's units
    missed: Ints  # the columns beyond their bound
    duals: Floats | None


def _checked(problem: BalanceProblem, solution: Solution) -> _Answer:
    multipliers = np.asarray(solution.multipliers, dtype=np.float64)
    if multipliers.shape != problem.share.shape or not np.isfinite(multipliers).all():
        raise SolverError("the solver did not return one finite weight for each row")
    weights = problem.share * multipliers
    if problem.nonnegative and weights.min() < 0:
        if weights.min() < -solution.accuracy:
            raise SolverError("the solver returned negative weights")
        weights = np.maximum(weights, 0)
    total = weights.sum()
    if abs(total - 1) > solution.accuracy:
        raise SolverError(f"the solver's weights have a mean of {total:.6g}, not 1")
    weights /= total
    gap, _ = shifted_moments(problem.X, problem.target, weights)
    excess = (np.abs(gap) - problem.bound) / problem.unit
    missed = np.flatnonzero(excess > solution.accuracy)
    if len(missed) and problem.price is None:
        raise SolverError(
            f"the solver's weights miss a tolerance by {excess.max():.2g} standard deviations"
        )
    return _Answer(weights, gap, missed, solution.duals)


def _run(problem: BalanceProblem, solver: WeightSolver) -> _Answer | None:
    solution = solver.solve(problem)
    return None if solution is None else _checked(problem, solution)


def _solve(problem: BalanceProblem, solver: SolverName | WeightSolver) -> _Answer | None:
    """A checked answer, or None if the problem is infeasible."""
    if solver == "cvxpy":
        return _run(problem, Cvxpy())
    if isinstance(solver, str) or problem.price is not None:
        try:
            return _run(problem, DualNewton())
        except SolverError:
            return _run(problem, Cvxpy())
    # Outside solvers can be wrong about feasibility either way, so the native one decides.
    return None if _solve(problem, "native") is None else _solve_outside(problem, solver)


def _solve_outside(problem: BalanceProblem, solver: WeightSolver) -> _Answer:
    """A user's solver, on a problem that is known to be feasible."""
    problem = replace(problem, X=dense(problem.X, repr(solver)))
    try:
        if (answer := _run(problem, solver)) is None:
            raise SolverError("it found no solution")
    except SolverError as error:
        raise SolverError(
            f"{solver!r} failed on a feasible problem: {error}; use solver='native'"
        ) from error
    if (np.abs(answer.gap) - problem.bound > NOTICEABLE * problem.unit).any():
        warn(
            f"{solver!r} misses some tolerances by more than {NOTICEABLE} standard deviations; "
            "solver='native' meets them exactly"
        )
    return answer


def reached_bounds(bound: Floats, gap: Floats) -> Floats:
    """The bounds for which weights with these standardised gaps are exactly the solution.

    With nearly collinear features, even a solver's last digits would otherwise move the weights.
    """
    size = np.abs(gap)
    binding = (size > bound - 1e-9) & (size > 1e-9)
    return np.where(binding, size + ROUNDING / 10, bound)


def _solve_priced(
    problem: BalanceProblem, price: Floats, slack: Floats, cap: Floats, weighting: Weighting
) -> _Answer | None:
    """Meet the tolerances that cannot yield, or relax them to `cap`."""
    firm = np.isinf(price) & (slack == 0) & np.isfinite(problem.bound)
    demands = replace(problem, bound=np.where(firm, problem.bound, np.inf))
    if firm.any() and _solve(demands, "native") is None:
        if weighting.on_infeasible == "raise":
            return None
        price = np.where(firm, cap, price)
    answer = _solve(replace(problem, price=price, slack=slack), weighting.solver)
    assert answer is not None
    relaxed = answer.missed[firm[answer.missed]]
    if not isinstance(weighting.solver, str) and not len(relaxed):
        # An outside solver knows no prices. The same weights solve the plain problem whose
        # tolerances are the imbalances that were reached.
        bound = reached_bounds(problem.bound / problem.unit, answer.gap / problem.unit)
        bound *= problem.unit
        answer = _solve_outside(replace(problem, bound=bound), weighting.solver)
    return answer._replace(missed=relaxed)


def solve_weights(
    X: Matrix,
    target: Floats,
    tolerance: Floats,
    scale: Floats | None,
    sample_weight: Floats,
    weighting: Weighting,
    price: Floats | None = None,
    slack: Floats | float = 0.0,
) -> BalancingWeights:
    """`balancing_weights` for checked arrays and positive sampling weights; it gives no warning.

    A column with a finite `price` may pass its tolerance at that cost for each multiple of `scale`,
    and does not count as relaxed. With a `slack`, passing it by `e` multiples costs
    `e² / (2 slack)`, as long as that is cheaper.
    """
    share = sample_weight / sample_weight.sum()
    shift, squares = shifted_moments(X, X[0], share)
    if not np.isfinite(squares).all():
        check_finite("X", X.stored.data if is_sparse(X) else X)
        raise DataError("X has values too large to square; rescale its columns")
    variance = np.maximum(squares - shift**2, 0)
    gap = X[0] - target + shift
    unit = np.sqrt(variance + gap**2)
    if scale is None:
        scale = np.sqrt(variance / max(1 - share @ share, ROUNDING))
    settled = unit <= ROUNDING * np.abs(target)  # constant, and already on target
    unit[settled] = 1
    free = settled | np.isinf(tolerance)
    bound = np.where(free, np.inf, np.where(free, 0, tolerance) * scale)
    problem = BalanceProblem(
        X, np.array(target), bound, share, unit, bool(weighting.nonnegative), weighting.dispersion
    )

    answer: _Answer | None
    per_unit = 1 / np.where(scale > 0, scale, unit)
    if (np.abs(gap) <= bound).all():
        answer = _Answer(share, gap, np.empty(0, np.intp), np.zeros(len(gap)))
    elif price is not None:
        costs = price * per_unit, slack / per_unit**2, RELAXATION_CAP * per_unit
        answer = _solve_priced(problem, *costs, weighting)
    else:
        answer = _solve(problem, weighting.solver)
    if answer is None and weighting.on_infeasible == "relax":
        answer = _solve(replace(problem, price=RELAXATION_CAP * per_unit), weighting.solver)
    if answer is None:
        raise InfeasibleError(
            f"no {'non-negative ' if weighting.nonnegative else ''}weights on {len(X)} rows bring "
            f"{X.shape[1]} features within tolerance of the target; use a larger tolerance, "
            "fewer features, or on_infeasible='relax'"
        )
    weights, gap, relaxed, duals = answer
    scale = np.where(scale > 0, scale, 1)
    duals = np.full(len(gap), np.nan) if duals is None else duals * scale
    return BalancingWeights(weights * len(X), duals, gap / scale, relaxed)


def _per_column(name: str, values: Any, count: int) -> Floats:
    array = as_floats(name, values)
    if array.shape not in ((), (count,)) or not (array >= 0).all():
        raise OptionError(
            f"{name} must be one number, or one for each of the {count} columns, "
            "and neither negative nor missing"
        )
    return np.broadcast_to(array, count)


def balancing_weights(
    X: ArrayLike,
    target_means: ArrayLike,
    tolerance: ArrayLike,
    *,
    scale: ArrayLike | None = None,
    nonnegative: bool = True,
    dispersion: Dispersion = "variance",
    sample_weight: ArrayLike | None = None,
    on_infeasible: OnInfeasible = "raise",
    solver: SolverName | WeightSolver = "native",
) -> BalancingWeights:
    """Find the least dispersed weights that bring the columns of `X` near `target_means`.

    Parameters
    ----------
    X : array or SciPy sparse matrix of shape (n, k)
        The features on the source rows.
    target_means : array of shape (k,)
        The means to reach.
    tolerance : float or array of shape (k,)
        The imbalance allowed, in multiples of `scale`. Zero asks for exact balance.
    scale : float or array of shape (k,), optional
        By default the standard deviations of `X` (`ddof=1`), as in sbw.
    nonnegative : bool
        Whether to forbid negative weights.
    dispersion : {"variance", "entropy"}
        What to minimise.
    sample_weight : array of shape (n,), optional
        Base weights, which the result stays close to and includes.
    on_infeasible : {"raise", "relax"}
        If no weights meet the tolerances: raise `InfeasibleError`, or charge for the excess
        imbalance and warn.
    solver : str or WeightSolver
        `"native"`, `"cvxpy"` or your own. Any answer is checked against the constraints.

    Examples
    --------
    >>> controls, treated = (part[["x1", "x2"]] for _, part in data.groupby("treat"))
    >>> found = cb.balancing_weights(controls, treated.mean(), tolerance=0.05)
    >>> np.abs(found.imbalance).round(2).tolist()
    [0.05, 0.05]
    """
    weighting = Weighting(nonnegative, dispersion, on_infeasible, solver)
    matrix = read_matrix("X", X, finite=False)  # the first pass over X checks that
    rows, count = matrix.shape
    target = as_vector("target_means", target_means, count)
    tolerances = _per_column("tolerance", tolerance, count)
    scales = (
        None if scale is None else as_vector("scale", _per_column("scale", scale, count), count)
    )
    base = as_row_weights(sample_weight, rows)
    if base.all():
        result = solve_weights(matrix, target, tolerances, scales, base, weighting)
    else:
        used = base > 0
        result = solve_weights(matrix[used], target, tolerances, scales, base[used], weighting)
        base[used] = result.weights * (rows / used.sum())
        result = replace(result, weights=base)
    if len(result.relaxed):
        warn(
            f"no weights meet the tolerances; columns {listing(result.relaxed.tolist())} were "
            "relaxed, and `.imbalance` shows by how much"
        )
    return result
