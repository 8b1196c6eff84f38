"""A weighted design: weigh once, then take the mean and the influence values of any column."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.plan import Key, Plan
from crossbal.balancing.weighers.influence import population_influence, sample_influence
from crossbal.balancing.weighers.linearisation import Linearised
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.balancing.weighers.problem import Constraints
from crossbal.balancing.weighers.weigher import Weights, linearise, target_mean, weigh
from crossbal.numerics.arrays import Floats, weighted_mean
from crossbal.numerics.parallel import Workers


@dataclass(frozen=True, eq=False)
class WeightedDesign:
    """The methods take one value for each row of the study, and give one result for each arm."""

    plan: Plan
    splits: list[Mapping[int, Weights]]  # for each repeat, by source group

    def _weights(self, repeat: int, group: int) -> Floats:
        """A group that is not weighted to another keeps its sampling weights."""
        study = self.plan.study
        if group in self.plan.sides:
            return self.splits[repeat][group].values
        return study.sampling.shares(study.groups == group)

    @classmethod
    def of(
        cls, plan: Plan, weights: Floats, constraints: Mapping[Key, Constraints]
    ) -> "WeightedDesign":
        """The design that gave these `split_weights` and `constraints`."""

        def one(repeat: int, arm: int) -> Weights:
            own = tuple(found for key, found in constraints.items() if key[:2] == (repeat, arm))
            return Weights(weights[repeat] * plan.sides[arm].source, own)

        return cls(plan, [{arm: one(r, arm) for arm in plan.sides} for r in range(len(weights))])

    def for_outcome(self, name: str, values: Floats) -> "WeightedDesign":
        """The same weights, in a study of this outcome."""
        study = self.plan.study
        study = replace(study, outcome=values, origin=replace(study.origin, outcome=name))
        return replace(self, plan=replace(self.plan, study=study))

    @property
    def split_weights(self) -> Floats:
        """Of shape (repeats, rows); they sum to 1 in each group."""
        total = np.zeros((len(self.splits), len(self.plan.study)))
        for repeat, row in enumerate(total):
            for group in range(len(self.plan.study.group_names)):
                row += self._weights(repeat, group)
        return total

    @property
    def constraints(self) -> dict[Key, Constraints]:
        return {
            (repeat, arm, fold): constraints
            for repeat, by_arm in enumerate(self.splits)
            for arm, weights in by_arm.items()
            for fold, constraints in enumerate(weights.constraints)
        }

    def _mean(self, repeat: int, arm: int, values: Floats) -> float:
        if arm in self.plan.sides:
            return target_mean(self.plan.split(repeat, arm), self.splits[repeat][arm], values)
        return weighted_mean(values, self._weights(repeat, arm), self.plan.study.groups == arm)

    def means(self, values: Floats) -> Floats:
        """Of shape (repeats, arms)."""
        repeats, arms = range(len(self.splits)), self.plan.arms
        return np.array([[self._mean(repeat, arm, values) for arm in arms] for repeat in repeats])

    def _linearised(self, repeat: int, arm: int, values: Floats) -> Linearised:
        if arm in self.plan.sides:
            return linearise(self.plan.split(repeat, arm), self.splits[repeat][arm], values)
        own = np.where(self.plan.study.groups == arm, values, 0)
        influence = mean_influence(own, self._weights(repeat, arm), self.plan.study.sampling.sizes)
        return Linearised(influence, np.zeros(len(own)))

    def split_influence(self, repeat: int, values: Floats) -> Floats:
        plan, sampling = self.plan, self.plan.study.sampling
        parts = {arm: self._linearised(repeat, arm, values) for arm in plan.arms}
        influence = np.zeros((len(parts), len(values)))
        for row, arm in zip(influence, parts, strict=True):
            weights = self._weights(repeat, arm)
            if plan.settings.inference == "population":
                row[:] = population_influence(sampling, weights, parts[arm])
            elif arm in plan.sides:  # in the rows at hand, a group's own mean has no error
                row[:] = sample_influence(plan.study, plan.sides[arm], weights, parts, arm)
        return influence

    def influence(self, values: Floats, workers: Workers) -> Floats:
        """Of shape (arms, rows). Averaged weights have the averaged influence values."""
        total, repeats = np.zeros((len(self.plan.arms), len(values))), range(len(self.splits))
        for part in workers.run(_split_influence, (self, values), repeats, "influence"):
            total += part
        return total / len(repeats)

    def total_influence(self, values: Floats) -> Floats:
        """Of the mean over all groups, `Σ_g π_g W_g(values)`; `π_g` is a share of the rows."""
        study, arms = self.plan.study, list(self.plan.arms)
        if self.plan.settings.inference == "sample":
            # What cannot be known there is set to be widest for a difference, so write it as one.
            signs = np.array([-1.0, 1.0])
            signed = values * (signs * study.group_shares)[study.groups]
            return signs[arms] @ self.influence(signed, Workers())
        influence = study.group_shares[arms] @ self.influence(values, Workers())
        if len(arms) == 1:
            return influence
        means, sizes = self.means(values).mean(axis=0), study.sampling.sizes
        return influence + (means[study.groups] - study.group_shares @ means) * sizes / sizes.sum()


def _split_influence(job: tuple[WeightedDesign, Floats], repeat: int) -> Floats:
    return job[0].split_influence(repeat, job[1])


def _weigh_split(plan: Plan, task: tuple[int, int]) -> Weights:
    return weigh(plan.split(*task))


def with_weights(plan: Plan, workers: Workers) -> WeightedDesign:
    repeats = range(len(plan.labels))
    tasks = list(itertools.product(repeats, plan.sides))
    found = dict(zip(tasks, workers.run(_weigh_split, plan, tasks, "weights"), strict=True))
    return WeightedDesign(plan, [{arm: found[r, arm] for arm in plan.sides} for r in repeats])
