"""The method from start to end: split, build features, weight, average."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import Study
from crossbal.errors import OptionError
from crossbal.estimation.aipw import aipw_mean
from crossbal.estimation.fold_features import LOOSE, NONE, FoldFeatures, build_features
from crossbal.estimation.folds import outer_folds
from crossbal.estimation.influence import covariance
from crossbal.estimation.linearisation import Linearised
from crossbal.estimation.operation import Mean, own_mean, weigh
from crossbal.estimation.problem import Constraints
from crossbal.estimation.settings import Settings, Side, sides
from crossbal.estimation.shared_folds import loose_columns
from crossbal.estimation.split import Split
from crossbal.estimation.variance import population_influence, sample_influence
from crossbal.parallel import Workers

Key = tuple[int, bool, int]  # a repeat, whether the source is the treated group, and a fold


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before any weights are solved for."""

    study: Study
    settings: Settings
    sides: Mapping[bool, Side]
    labels: Ints  # (repeats, rows)
    features: Mapping[Key, FoldFeatures]

    @property
    def fold_count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def arms(self) -> tuple[bool, ...]:
        """The groups whose mean outcome is estimated: control, then treated."""
        return (False,) if self.settings.estimand == "transport" else (False, True)

    def split(self, repeat: int, arm: bool) -> Split:
        features = [self.features[repeat, arm, fold] for fold in range(self.fold_count)]
        return Split(
            self.study, self.settings, self.sides[arm], repeat, self.labels[repeat], features
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean outcome of each of `plan.arms`, averaged over the repeats."""

    plan: Plan
    by_repeat: Floats  # (repeats, arms)
    covariance: Floats  # (arms, arms)
    weights: Floats  # they sum to 1 in each group
    influence: Floats  # (arms, rows)
    constraints: Mapping[Key, Constraints]

    @property
    def means(self) -> Floats:
        return self.by_repeat.mean(axis=0)


def _features(plan: Plan, key: Key) -> FoldFeatures:
    repeat, arm, fold = key
    source = plan.sides[arm].source
    found = build_features(plan.study, plan.settings, source, plan.labels[repeat], repeat, fold)
    if not found.shared:
        return found
    loose = np.setdiff1d(loose_columns(plan.study, plan.sides[arm]), found.columns)
    return replace(found, reasons={LOOSE: loose} | found.reasons)


def make_plan(study: Study, settings: Settings, workers: Workers) -> Plan:
    """Split the rows, and build each fold's features from the other folds."""
    settings.column_tolerances(study)  # a misspelt term is refused before the long work
    plan = Plan(study, settings, sides(study, settings), outer_folds(study, settings), {})
    keys = list(itertools.product(range(settings.repeats), plan.sides, range(plan.fold_count)))
    features = workers.run(_features, plan, keys, "features")
    if len({found.shared for found in features}) > 1:
        raise OptionError("a builder must return loose=True for every fold, or for none")
    return replace(plan, features=dict(zip(keys, features, strict=True)))


def split_means(plan: Plan, repeat: int, with_influence: bool = True) -> list[Mean]:
    """The mean outcome of each arm in one split."""
    study, labels, means = plan.study, plan.labels[repeat], []
    for arm in plan.arms:
        if arm not in plan.sides:
            means.append(own_mean(study, study.treated == arm))
            continue
        split = plan.split(repeat, arm)
        if plan.settings.aipw:
            means.append(aipw_mean(study, split.side, labels, split.features))
        elif with_influence:
            means.append(weigh(split).mean(study.outcome))
        else:
            weighted = weigh(split)
            value, none = weighted.average(study.outcome), Linearised(NONE, NONE)
            means.append(Mean(value, weighted.weights, none, weighted.constraints))
    return means


def _influence(plan: Plan, means: list[Mean]) -> Floats:
    study, by_arm = plan.study, dict(zip(plan.arms, means, strict=True))
    if plan.settings.inference == "population":
        return np.array([population_influence(study, mean) for mean in means])
    values = np.zeros((len(means), len(study)))  # a group's own mean is known exactly
    for arm, side in plan.sides.items():
        values[plan.arms.index(arm)] = sample_influence(study, side, by_arm, arm)
    return values


def estimate(plan: Plan, workers: Workers) -> Estimate:
    """Weight every split, and combine them.

    The averaged weights have the averaged influence values. The splits that were drawn add the
    variance of their mean; docs/simulations.md compares the alternatives.
    """
    study, repeats = plan.study, plan.settings.repeats
    by_repeat, constraints = [], dict[Key, Constraints]()
    weights, influence = np.zeros(len(study)), np.zeros((len(plan.arms), len(study)))
    for repeat, means in enumerate(workers.run(split_means, plan, range(repeats), "weights")):
        values = _influence(plan, means)
        by_repeat.append([mean.value for mean in means])
        influence += values / repeats
        for arm, mean in zip(plan.arms, means, strict=True):
            weights += mean.weights / repeats
            constraints |= {(repeat, arm, k): found for k, found in enumerate(mean.constraints)}
    between = np.atleast_2d(np.cov(np.array(by_repeat).T)) if repeats > 1 else 0
    if plan.settings.estimand == "transport":
        weights += study.sample_weight * study.treated / study.sample_weight[study.treated].sum()
    total = covariance(influence, study.clusters) + between / repeats
    return Estimate(plan, np.array(by_repeat), total, weights, influence, constraints)
