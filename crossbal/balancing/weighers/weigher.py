"""The one operation: weight a source group to a target, and estimate the target's mean from it."""

from dataclasses import dataclass

import numpy as np

from crossbal.balancing.split import Split
from crossbal.balancing.weighers import aipw
from crossbal.balancing.weighers.linearisation import (
    Linearised,
    linearise_separate,
    linearise_shared,
)
from crossbal.balancing.weighers.problem import Constraints, solve_fold
from crossbal.balancing.weighers.separate_folds import SeparateFolds
from crossbal.balancing.weighers.shared_folds import SharedFolds
from crossbal.numerics.arrays import Floats, weighted_mean
from crossbal.numerics.threads import each


@dataclass(frozen=True, eq=False)
class Weights:
    """Of one source in one split."""

    values: Floats  # on the study's rows: they sum to 1, and are zero outside the source
    constraints: tuple[Constraints, ...] = ()  # of each fold


def fold_design(split: Split) -> SeparateFolds | SharedFolds:
    return SharedFolds(split) if split.features[0].shared else SeparateFolds(split)


def weigh(split: Split) -> Weights:
    """Solve for each fold's weights, and give each fold its share of the whole."""
    if split.settings.aipw:
        return Weights(aipw.weights(split))
    folds, weights = fold_design(split), np.zeros(len(split.study))

    def solve(fold: int) -> Constraints:
        problem = folds.problem(fold)
        own, found = solve_fold(problem, split.study, split.settings, split.repeat, fold)
        weights[problem.rows] = problem.share * own
        return found

    numbers, native = range(len(split.features)), split.settings.weighting.solver == "native"
    constraints = tuple(each(solve, numbers, len(weights)) if native else map(solve, numbers))
    return Weights(weights, constraints)


def target_mean(split: Split, weights: Weights, values: Floats) -> float:
    """The target's mean of any per-row values, from the source's."""
    if split.settings.aipw:
        return aipw.mean(split, weights.values, values)
    return weighted_mean(values, weights.values, split.side.source)


def linearise(split: Split, weights: Weights, values: Floats) -> Linearised:
    """The parts of that mean's influence values."""
    if split.settings.aipw:
        return aipw.linearise(split, weights.values, values)
    if split.features[0].shared:
        return linearise_shared(split, weights.values, values)
    return linearise_separate(SeparateFolds(split), weights.values, weights.constraints, values)
