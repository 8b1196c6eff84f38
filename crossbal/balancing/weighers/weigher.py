"""What every way of weighing a source in folds must be able to do."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from crossbal.balancing.split import Split
from crossbal.balancing.weighers.problem import Constraints, FoldProblem, solve_fold
from crossbal.numerics.arrays import Floats, Ints, weighted_mean
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.threads import each


@dataclass(frozen=True, eq=False)
class Weights:
    """Of one source in one split."""

    values: Floats  # on the study's rows: they sum to 1, and are zero outside the source
    constraints: tuple[Constraints, ...] = ()  # of each fold


@dataclass(frozen=True, eq=False)
class Linearised:
    """A weighted mean to first order, as in `linearisation.py`: arrays over the study's rows."""

    target: Floats  # the influence values of `T(m)`
    residuals: Floats  # `y - m` on the source rows, each from a fit without it; zero elsewhere
    allowance: float = 0.0  # a variance, for the error that `m` and the tolerances leave
    fitted: Floats | None = None  # `m` up to a constant; in separate folds, without its scores
    biases: tuple[float, float] = (0.0, 0.0)  # two estimates whose squares the allowance includes


class Weigher(Protocol):
    """It is made for one split. The methods with a body serve all that balance each fold."""

    scores_all_rows: ClassVar[bool] = False  # or else a fold's scores only on its own rows
    split: Split

    def __init__(self, split: Split) -> None: ...

    def problem(self, fold: int) -> FoldProblem | None:
        """What the fold's weights solve, if they solve anything."""
        ...

    def linearise(self, weights: Weights, values: Floats) -> Linearised:
        """The parts of the influence values of `mean`."""
        ...

    def weigh(self) -> Weights:
        """Solve for each fold's weights, and give each fold its share of the whole."""
        split, weights = self.split, np.zeros(len(self.split.study))

        def solve(fold: int) -> Constraints:
            problem = self.problem(fold)
            assert problem is not None
            own, found = solve_fold(problem, split.study, split.settings, split.repeat, fold)
            weights[problem.rows] = problem.share * own
            return found

        folds, native = range(len(split.features)), split.settings.weighting.solver == "native"
        constraints = tuple(each(solve, folds, len(weights)) if native else map(solve, folds))
        return Weights(weights, constraints)

    def mean(self, weights: Weights, values: Floats) -> float:
        """The target's mean of any per-row values, from the source's."""
        return weighted_mean(values, weights.values, self.split.reweighting.source)

    def regressors(self, values: Floats) -> Iterator[tuple[Ints, Matrix]]:
        """Sets of rows, each with the features that were to explain `values` on them."""
        for fold, features in enumerate(self.split.features):
            rows = np.flatnonzero(self.split.labels == fold)
            yield rows, features.matrix(self.split.study, rows)
