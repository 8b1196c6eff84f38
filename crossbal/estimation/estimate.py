"""The method from start to end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats
from crossbal.design.study import Study
from crossbal.estimation.means import Means, describe_means
from crossbal.estimation.plan import Key, Plan, split_rows, with_features
from crossbal.estimation.population import chosen_population
from crossbal.estimation.problem import Constraints
from crossbal.estimation.settings import Settings
from crossbal.estimation.weighted import WeightedDesign, with_weights
from crossbal.parallel import Workers
from crossbal.storage.codec import stored


def run_method(study: Study, settings: Settings, workers: Workers) -> list["Estimate"]:
    """One estimate for each of the study's outcomes, all with the same weights."""
    # 1. Split the rows into folds.
    plan = split_rows(chosen_population(study, settings), settings)
    # 2. For each fold, build features from the other folds.
    plan = with_features(plan, workers)
    # 3. Weight each fold's source rows, so that those features match the target's.
    design = with_weights(plan, workers)
    # 4. Average the outcomes with those weights.
    outcomes = plan.study.outcomes or {plan.study.origin.outcome: plan.study.outcome}
    return [average(design.for_outcome(*outcome), workers) for outcome in outcomes.items()]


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
    split_weights: Floats | None = None  # (repeats, rows), if there are several

    @property
    def design(self) -> WeightedDesign:
        """To analyse other values with these weights."""
        if self.split_weights is None and len(self.by_repeat) > 1:  # stored without them
            return with_weights(self.plan, Workers())
        weights = self.weights[None] if self.split_weights is None else self.split_weights
        return WeightedDesign.of(self.plan, weights, self.constraints)

    @property
    def row_weights(self) -> Floats:
        """Scaled to a mean of 1 in each group."""
        study = self.plan.study
        return self.weights * np.bincount(study.groups, study.sampling.sizes)[study.groups]

    @property
    def means(self) -> Floats:
        return self.by_repeat.mean(axis=0)

    @property
    def arms(self) -> Means:
        return self.described or Means(self.means, self.covariance, self.plan.study.degrees)


def average(design: WeightedDesign, workers: Workers) -> Estimate:
    """The variance between splits is not added: docs/simulations.md shows that it only widens."""
    plan, values, splits = design.plan, design.plan.study.outcome, design.split_weights
    by_repeat, influence = design.means(values), design.influence(values, workers)
    weights = splits.mean(axis=0)
    arms = describe_means(plan.study, values, weights, plan.arms, by_repeat.mean(axis=0), influence)
    return Estimate(
        plan, by_repeat, arms.covariance, weights, influence, design.constraints, arms,
        splits if len(splits) > 1 else None,
    )  # fmt: skip
