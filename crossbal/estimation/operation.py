"""The one operation: weight a source group to a target, and estimate the target's mean from it."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Mask
from crossbal.design.study import Study
from crossbal.estimation.influence import mean_influence
from crossbal.estimation.linearisation import Linearised, linearise_separate, linearise_shared
from crossbal.estimation.problem import Constraints, solve_fold
from crossbal.estimation.separate_folds import SeparateFolds
from crossbal.estimation.shared_folds import SharedFolds
from crossbal.estimation.split import Split


@dataclass(frozen=True, eq=False)
class Mean:
    """An estimated mean outcome. The arrays have one entry for each row of the study."""

    value: float
    weights: Floats  # they sum to 1, and are zero outside the source
    linearised: Linearised
    constraints: tuple[Constraints, ...] = ()


def weighted_mean(values: Floats, weights: Floats, rows: Mask) -> float:
    """For weights that sum to 1; exact when the values are constant."""
    origin = values[rows][0]
    return float(origin + weights[rows] @ (values[rows] - origin))


@dataclass(frozen=True, eq=False)
class Weighted:
    """A source group weighted to its target. It gives the mean of any per-row values."""

    folds: SeparateFolds | SharedFolds
    weights: Floats  # they sum to 1, and are zero outside the source
    constraints: tuple[Constraints, ...]  # of each fold

    def average(self, values: Floats) -> float:
        return weighted_mean(values, self.weights, self.folds.split.side.source)

    def mean(self, values: Floats) -> Mean:
        """With its linearisation. Only the source rows' `values` are read."""
        if isinstance(self.folds, SharedFolds):
            linearised = linearise_shared(self.folds.split, self.weights, values)
        else:
            linearised = linearise_separate(self.folds, self.weights, self.constraints, values)
        return Mean(self.average(values), self.weights, linearised, self.constraints)


def fold_design(split: Split) -> SeparateFolds | SharedFolds:
    return SharedFolds(split) if split.features[0].shared else SeparateFolds(split)


def weigh(split: Split) -> Weighted:
    """Solve for each fold's weights, and give each fold its share of the whole."""
    folds, weights, constraints = fold_design(split), np.zeros(len(split.study)), []
    for fold in range(len(split.features)):
        problem = folds.problem(fold)
        own, found = solve_fold(problem, split.study, split.settings, split.repeat, fold)
        weights[problem.rows] = problem.share * own
        constraints.append(found)
    return Weighted(folds, weights, tuple(constraints))


def own_mean(study: Study, rows: Mask) -> Mean:
    """The mean outcome of a group that is its own target."""
    weights = study.sample_weight * rows / study.sample_weight[rows].sum()
    linearised = Linearised(mean_influence(study.outcome, weights), np.zeros(len(study)))
    return Mean(weighted_mean(study.outcome, weights, rows), weights, linearised)
