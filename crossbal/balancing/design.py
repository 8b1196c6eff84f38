"""A weighted design: weigh once, then take the mean and the influence values of any column."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossbal.balancing.plan import Key, Plan, split_rows, with_features
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.balancing.weighers.influence import Influence, population_influence, sample_influence
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.balancing.weighers.problem import Constraints
from crossbal.balancing.weighers.weigher import Linearised, Weights
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Mask, weighted_mean
from crossbal.numerics.parallel import Workers
from crossbal.recipes.builders import NAMED

THREADS_FROM = 200_000  # rows
HERE = Workers()


def weigh(
    reweightings: Sequence[Reweighting], settings: Settings, workers: Workers = HERE
) -> "Design":
    """The first three steps of the method. The fourth is to average with these weights."""
    workers = suited_workers(workers, reweightings[0].study, settings)
    # 1. Split the rows into folds.
    plan = split_rows(reweightings, settings)
    # 2. For each fold, build features from the other folds.
    plan = with_features(plan, workers)
    # 3. Weight each fold's source rows, so that those features match the target's.
    return with_weights(plan, workers)


def weigh_unsplit(reweightings: Sequence[Reweighting], settings: Settings) -> "Design":
    """In one fold, however few the rows are."""
    labels = np.zeros((1, len(reweightings[0].study)), np.intp)
    plan = Plan(tuple(reweightings), replace(settings, folds=1, repeats=1), labels, {})
    return with_weights(with_features(plan, HERE))


def suited_workers(workers: Workers, study: Study, settings: Settings) -> Workers:
    """On many rows crossbal's own code runs outside Python's lock, and copies would be dear."""
    own = all(builder in NAMED.values() for builder in settings.builders)
    threads = own and settings.weighting.solver == "native" and len(study) >= THREADS_FROM
    return replace(workers, in_threads=threads)


@dataclass(frozen=True, eq=False)
class Design:
    """The methods take one value for each row of the study, and give one result for each arm."""

    plan: Plan
    weights: Floats  # averaged over the repeats; they sum to 1 in each group
    constraints: Mapping[Key, Constraints]
    by_repeat: Floats | None = None  # the weights of each repeat, if there are several

    @property
    def study(self) -> Study:
        return self.plan.study

    @property
    def row_weights(self) -> Floats:
        """Scaled to a mean of 1 in each group."""
        study = self.study
        return self.weights * np.bincount(study.groups, study.sampling.sizes)[study.groups]

    def effective_size(self, rows: Mask) -> float:
        return self.study.sampling.effective_size(self.weights * rows)

    @cached_property
    def splits(self) -> Floats:
        """The weights of each repeat."""
        if self.by_repeat is None and len(self.plan.labels) > 1:  # it was stored without them
            return with_weights(self.plan).splits
        return self.weights[None] if self.by_repeat is None else self.by_repeat

    def _weights(self, repeat: int, arm: int) -> Weights:
        own = tuple(found for key, found in self.constraints.items() if key[:2] == (repeat, arm))
        return Weights(self.splits[repeat] * (self.study.groups == arm), own)

    def _mean(self, repeat: int, arm: int, values: Floats) -> float:
        weights = self._weights(repeat, arm)
        if arm in self.plan.weighted:
            return self.plan.weigher(repeat, arm).mean(weights, values)
        return weighted_mean(values, weights.values, self.study.groups == arm)

    def means(self, values: Floats) -> Floats:
        """Of shape (repeats, arms)."""
        repeats, arms = range(len(self.splits)), self.plan.arms
        return np.array([[self._mean(repeat, arm, values) for arm in arms] for repeat in repeats])

    def linearised(self, repeat: int, arm: int, values: Floats) -> Linearised:
        weights = self._weights(repeat, arm)
        if arm in self.plan.weighted:
            return self.plan.weigher(repeat, arm).linearise(weights, values)
        own = np.where(self.study.groups == arm, values, 0)
        influence = mean_influence(own, weights.values, self.study.sampling.sizes)
        return Linearised(influence, np.zeros(len(own)))

    def _no_influence(self) -> Influence:
        arms, study = len(self.plan.arms), self.study
        return Influence(
            np.zeros((arms, len(study))), np.zeros((arms, len(study.grouping.names), 2))
        )

    def split_influence(self, repeat: int, values: Floats) -> Influence:
        plan, sampling, found = self.plan, self.study.sampling, self._no_influence()
        parts = {arm: self.linearised(repeat, arm, values) for arm in plan.arms}
        for row, biases, arm in zip(*found, parts, strict=True):
            weights = self._weights(repeat, arm).values
            if plan.settings.inference == "population":
                row[:], biases[arm] = population_influence(sampling, weights, parts[arm])
            elif arm in plan.weighted:  # in the rows at hand, a group's own mean has no error
                row[:], biases[arm] = sample_influence(plan.weighted[arm], weights, parts)
        return found

    def first_order(self, values: Floats, workers: Workers = HERE) -> Influence:
        """Of each arm's mean. Averaged weights have the averaged influence values."""
        (total, biases), repeats = self._no_influence(), range(len(self.splits))
        for part in workers.run(_split_influence, (self, values), repeats, "influence"):
            total += part.values
            biases += part.biases
        return Influence(total / len(repeats), biases / len(repeats))

    def influence(self, values: Floats, workers: Workers = HERE) -> Floats:
        """Of shape (arms, rows)."""
        return self.first_order(values, workers).values

    def total_influence(self, values: Floats) -> Influence:
        """Of the mean over all groups, `Σ_g π_g W_g(values)`; `π_g` is a share of the rows."""
        study, arms = self.study, list(self.plan.arms)
        if self.plan.settings.inference == "sample":
            # What cannot be known there is set to be widest for a difference, so write it as one.
            signs = np.array([-1.0, 1.0])
            signed = values * (signs * study.group_shares)[study.groups]
            return self.first_order(signed).combined(signs[arms])
        found = self.first_order(values).combined(study.group_shares[arms])
        if len(arms) == 1:
            return found
        means, sizes = self.means(values).mean(axis=0), study.sampling.sizes
        return found.plus((means[study.groups] - study.group_shares @ means) * sizes / sizes.sum())


def _split_influence(job: tuple[Design, Floats], repeat: int) -> Influence:
    return job[0].split_influence(repeat, job[1])


def _weigh_split(plan: Plan, task: tuple[int, int]) -> Weights:
    return plan.weigher(*task).weigh()


def with_weights(plan: Plan, workers: Workers = HERE) -> Design:
    """A group that is not weighted to another keeps its sampling weights."""
    study, repeats, constraints = plan.study, len(plan.labels), dict[Key, Constraints]()
    splits = np.zeros((repeats, len(study)))
    for group in set(study.grouping.order) - set(plan.weighted):
        splits += study.sampling.shares(study.groups == group)
    tasks = list(itertools.product(range(repeats), plan.weighted))
    for task, found in zip(tasks, workers.run(_weigh_split, plan, tasks, "weights"), strict=True):
        splits[task[0]] += found.values
        constraints |= {(*task, fold): own for fold, own in enumerate(found.constraints)}
    return Design(plan, splits.mean(axis=0), constraints, splits if repeats > 1 else None)
