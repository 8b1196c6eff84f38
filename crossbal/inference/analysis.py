"""The method from start to end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.design import WeightedDesign, with_weights
from crossbal.balancing.plan import Key, Plan, split_rows, with_features
from crossbal.balancing.settings import Settings
from crossbal.balancing.weighers.problem import Constraints
from crossbal.data.study import Study
from crossbal.inference.means import Means, describe_means
from crossbal.numerics.arrays import Floats
from crossbal.numerics.parallel import Workers
from crossbal.questions.common.population import chosen_population
from crossbal.recipes.builders import NAMED
from crossbal.storage.codec import stored

THREADS_FROM = 200_000  # rows


def run_method(study: Study, settings: Settings, workers: Workers) -> list["Estimate"]:
    """One estimate for each of the study's outcomes, all with the same weights."""
    workers = replace(workers, in_threads=_suits_threads(study, settings))
    # 1. Split the rows into folds.
    plan = split_rows(chosen_population(study, settings), settings)
    # 2. For each fold, build features from the other folds.
    plan = with_features(plan, workers)
    # 3. Weight each fold's source rows, so that those features match the target's.
    design = with_weights(plan, workers)
    # 4. Average the outcomes with those weights.
    outcomes = plan.study.outcomes or {plan.study.origin.outcome: plan.study.outcome}
    designs = [design.for_outcome(*outcome) for outcome in outcomes.items()]
    if len(designs) <= len(plan.labels):
        return [average(own, workers) for own in designs]
    found = workers.run(_influence, design, list(outcomes.items()), "outcomes")
    return [_described(own, influence) for own, influence in zip(designs, found, strict=True)]


def _suits_threads(study: Study, settings: Settings) -> bool:
    """On many rows crossbal's own code runs outside Python's lock, and copies would be dear."""
    own = all(builder in NAMED.values() for builder in settings.builders)
    return own and settings.weighting.solver == "native" and len(study) >= THREADS_FROM


def _influence(design: WeightedDesign, outcome: tuple[str, Floats]) -> Floats:
    return design.for_outcome(*outcome).influence(outcome[1], Workers())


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
    return _described(design, design.influence(design.plan.study.outcome, workers))


def _described(design: WeightedDesign, influence: Floats) -> Estimate:
    """The variance between splits is not added: docs/simulations.md shows that it only widens."""
    plan, values, splits = design.plan, design.plan.study.outcome, design.split_weights
    by_repeat, weights = design.means(values), splits.mean(axis=0)
    arms = describe_means(plan.study, values, weights, plan.arms, by_repeat.mean(axis=0), influence)
    return Estimate(
        plan, by_repeat, arms.covariance, weights, influence, design.constraints, arms,
        splits if len(splits) > 1 else None,
    )  # fmt: skip
