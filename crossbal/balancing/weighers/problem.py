"""What one fold's weights must achieve, and solving for them."""

from dataclasses import dataclass

import numpy as np

from crossbal.balancing.folds import TUNING, generator
from crossbal.balancing.settings import Settings
from crossbal.balancing.solvers.weights import BalancingWeights, Weighting, solve_weights
from crossbal.balancing.weighers.tuning import tuned_tolerance
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix


@dataclass(frozen=True, eq=False)
class FoldProblem:
    """The features on one fold's source rows, the means that they must reach, and how nearly."""

    rows: Ints
    X: Matrix
    target: Floats
    scale: Floats  # pooled standard deviations
    unit: Floats  # what a tolerance of 1 allows, in multiples of `scale`
    tolerance: Floats
    share: float  # of the whole estimate
    price: Floats | None = None  # these two let conditions give way, as in `solve_weights`
    slack: Floats | float = 0.0

    @property
    def standardised(self) -> Matrix:
        Z = self.X - self.target
        Z /= self.scale
        return Z

    def allowed(self, tolerance: Floats | float) -> Floats:
        """The tolerances in pooled standard deviations."""
        return np.where(np.isinf(tolerance), 1, self.unit) * tolerance


@dataclass(frozen=True, eq=False)
class Aim:
    """How a fold's targets were made from target rows, which its influence values need."""

    parts: list[tuple[float, Ints]]  # aim(x) = Σ multiple × the mean of x over the rows
    explained: Floats  # B, between standardised columns and scores
    unexplained: Floats  # u on the fold's target rows
    own_target: Matrix | None  # the features on those rows, if they set the aim


@dataclass(frozen=True, eq=False)
class Constraints:
    """One fold's balance conditions, in pooled standard deviations."""

    tolerance: Floats
    imbalance: Floats
    duals: Floats
    relaxed: Ints


def _constraints(problem: FoldProblem, allowed: Floats, found: BalancingWeights) -> Constraints:
    """A soft condition that gave way gets the tolerance that it reached.

    The weights are then the least dispersed ones within the tolerances that are reported.
    """
    if problem.price is not None:
        reached = np.abs(found.imbalance)
        reached[found.relaxed] = 0
        allowed = np.where(reached > allowed + 1e-9, reached, allowed)
    return Constraints(allowed, found.imbalance, found.duals, found.relaxed)


def solve_fold(
    problem: FoldProblem, study: Study, settings: Settings, repeat: int, fold: int
) -> tuple[Floats, Constraints]:
    """The weights of the fold's source rows, which sum to 1."""

    def attempt(tolerance: Floats | float, weighting: Weighting) -> BalancingWeights:
        return solve_weights(
            problem.X, problem.target, problem.allowed(tolerance), problem.scale,
            study.sampling.weights[problem.rows], weighting, problem.price, problem.slack,
        )  # fmt: skip

    tolerance: Floats | float = problem.tolerance
    if settings.tuned and len(problem.target):
        rng, units = (
            generator(settings.seed, TUNING, repeat, fold),
            study.sampling.units[problem.rows],
        )
        tolerance = tuned_tolerance(attempt, settings.weighting, problem.standardised, units, rng)
    found = attempt(tolerance, settings.weighting)
    constraints = _constraints(problem, problem.allowed(tolerance), found)
    return found.weights / len(found.weights), constraints
