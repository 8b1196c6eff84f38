"""The second weight solver: the primal problem, through cvxpy and Clarabel."""

import warnings

import numpy as np

from crossbal.balancing.solvers.problem import BalanceProblem, Solution
from crossbal.errors import SolverError
from crossbal.numerics.sparse import Sparse

# Tightest first: Clarabel sometimes cannot certify its answer at the tighter setting.
PRECISIONS = (1e-11, 1e-9, 1e-7)
# The exponential cone often stalls at Clarabel's default of 0.99.
STEP_FRACTION = 0.8


class Cvxpy:
    """The solver behind `solver="cvxpy"`, and the fallback of the native one."""

    def solve(self, problem: BalanceProblem) -> Solution | None:
        import cvxpy as cp

        rows, features = problem.X.shape
        bounded = np.flatnonzero(np.isfinite(problem.bound))
        unit = problem.unit[bounded]
        mass = rows * problem.share  # objective and constraints are sums, of order n
        Z = (problem.X[:, bounded] - problem.target[bounded]) / unit
        w = cp.Variable(rows, nonneg=problem.nonnegative and problem.dispersion != "entropy")
        if problem.dispersion == "entropy":
            objective = -mass @ cp.entr(w)
        else:
            objective = cp.sum_squares(cp.multiply(np.sqrt(mass), w)) / 2
        allowed = rows * problem.bound[bounded] / unit
        if problem.price is not None:
            excess = cp.Variable(len(bounded), nonneg=True)
            price = problem.price[bounded] * unit
            objective = objective + np.where(np.isinf(price), 0, price) @ excess
            allowed = allowed + cp.multiply(np.isfinite(price), excess)
        if problem.slack is not None:
            give = cp.Variable(len(bounded))
            objective = objective + cp.sum_squares(give) / 2
            allowed = allowed + cp.multiply(np.sqrt(rows * problem.slack[bounded]) / unit, give)
        if isinstance(Z, Sparse):  # the weights' sum is known, so the offset is a constant
            gap = Z.stored.T.multiply(mass).tocsr() @ w - rows * Z.offset
        else:
            gap = (Z.T * mass) @ w
        below, above = -gap <= allowed, gap <= allowed
        programme = cp.Problem(cp.Minimize(objective), [mass @ w == rows, below, above])

        for precision in PRECISIONS:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    programme.solve(
                        cp.CLARABEL,
                        tol_gap_abs=precision,
                        tol_gap_rel=precision,
                        tol_feas=precision,
                        max_step_fraction=STEP_FRACTION,
                    )
            except cp.SolverError:
                continue
            if programme.status == cp.INFEASIBLE:
                return None
            if programme.status == cp.OPTIMAL:
                duals = np.zeros(features)
                duals[bounded] = (below.dual_value - above.dual_value) / unit
                return Solution(np.asarray(w.value), duals, accuracy=1e-6)
        raise SolverError(
            "Clarabel could neither solve the balancing problem nor show it to be infeasible; "
            "use a larger tolerance or fewer features"
        )
