"""The method from start to end."""

from collections.abc import Mapping
from dataclasses import dataclass

from crossbal.arrays import Floats
from crossbal.design.study import Study
from crossbal.estimation.means import Means, describe_means
from crossbal.estimation.plan import Key, Plan, split_rows, with_features
from crossbal.estimation.population import within_cells
from crossbal.estimation.problem import Constraints
from crossbal.estimation.settings import Settings
from crossbal.estimation.weighted import WeightedDesign, with_weights
from crossbal.parallel import Workers
from crossbal.storage.codec import stored


def run_method(study: Study, settings: Settings, workers: Workers) -> "Estimate":
    # 1. Split the rows into folds.
    plan = split_rows(within_cells(study, settings), settings)
    # 2. For each fold, build features from the other folds.
    plan = with_features(plan, workers)
    # 3. Weight each fold's source rows, so that those features match the target's.
    design = with_weights(plan, workers)
    # 4. Average the outcomes with those weights.
    return average(design, plan.study.outcome, workers)


@stored("estimate")
@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean of one column in each of `plan.arms`, averaged over the repeats."""

    plan: Plan
    by_repeat: Floats  # (repeats, arms)
    covariance: Floats  # (arms, arms)
    weights: Floats  # they sum to 1 in each group
    influence: Floats  # (arms, rows)
    constraints: Mapping[Key, Constraints]
    described: Means | None = None  # a stored result that lacks it keeps its plain intervals

    @property
    def means(self) -> Floats:
        return self.by_repeat.mean(axis=0)

    @property
    def arms(self) -> Means:
        return self.described or Means(self.means, self.covariance, self.plan.study.degrees)


def average(design: WeightedDesign, values: Floats, workers: Workers) -> Estimate:
    """The variance between splits is not added: docs/simulations.md shows that it only widens."""
    by_repeat, influence = design.means(values), design.influence(values, workers)
    plan, weights = design.plan, design.weights
    arms = describe_means(plan.study, values, weights, plan.arms, by_repeat.mean(axis=0), influence)
    return Estimate(plan, by_repeat, arms.covariance, weights, influence, design.constraints, arms)
