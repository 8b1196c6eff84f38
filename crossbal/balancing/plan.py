"""The first two steps: split the rows, and build each fold's features from the other folds."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crossbal.balancing.confined import unjudged_columns
from crossbal.balancing.fold_features import (
    LOOSE,
    REFERENCE,
    Chosen,
    FoldFeatures,
    choose,
    fold_features,
)
from crossbal.balancing.folds import outer_folds
from crossbal.balancing.reweighting import Pair, Side, pairs, sides
from crossbal.balancing.settings import Settings
from crossbal.balancing.split import Split
from crossbal.balancing.training import training_sets
from crossbal.balancing.weighers.shared_folds import loose_columns
from crossbal.data.study import Study
from crossbal.errors import OptionError, is_number
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.parallel import Workers
from crossbal.recipes.default.auto import Auto
from crossbal.recipes.protocols import Training
from crossbal.storage.codec import stored

# With the default tolerance, a reference level gets a condition only if the other levels'
# conditions could leave it this far out. Otherwise the weights are sbw's on the same dummies.
REFERENCE_SLACK = 0.05

Key = tuple[int, int, int]  # a repeat, a source group and a fold


@stored("plan")
@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before any weights are solved for."""

    study: Study
    settings: Settings
    sides: Mapping[int, Side]  # by source group
    labels: Ints  # (repeats, rows)
    features: Mapping[Key, FoldFeatures]

    @property
    def fold_count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def scale(self) -> Floats:
        """The pooled standard deviation of each dictionary column."""
        return next(iter(self.sides.values())).scale

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return pairs(self.settings.estimand, self.study)

    @property
    def arms(self) -> tuple[int, ...]:
        """The groups whose outcomes give a mean."""
        return tuple(pair.source for pair in self.pairs)

    def trainings(self, repeat: int, arm: int, fold: int) -> dict[str, Training]:
        side, labels = self.sides[arm], self.labels[repeat]
        return training_sets(self.study, self.settings, side, labels, repeat, fold)

    def split(self, repeat: int, arm: int) -> Split:
        side, labels = self.sides[arm], self.labels[repeat]
        features = [self.features[repeat, arm, fold] for fold in range(self.fold_count)]
        return Split(self.study, self.settings, side, repeat, labels, features)


def split_rows(study: Study, settings: Settings) -> Plan:
    """A plan that has folds, but no features yet."""
    settings.column_tolerances(study)  # a misspelt term is refused before the long work
    return Plan(study, settings, sides(study, settings), outer_folds(study, settings), {})


def _with_references(plan: Plan, side: Side, found: FoldFeatures) -> FoldFeatures:
    """Add the reference levels whose fellows are chosen: their imbalances add up in it."""
    study, settings, added = plan.study, plan.settings, []
    chosen = np.concatenate([v for reason, v in found.reasons.items() if reason != LOOSE])
    tolerances, named = settings.column_tolerances(study), settings.named_in_tolerance(study)
    for column, others in study.dictionary.references.items():
        if column not in chosen and np.isin(others, chosen).all():
            worst = tolerances[others] @ side.scale[others] / side.scale[column]
            asked = is_number(settings.tolerance) or named[column]
            if settings.tuned or worst > (tolerances[column] if asked else REFERENCE_SLACK):
                added.append(column)
    return replace(found, reasons=found.reasons | {REFERENCE: np.array(added)}) if added else found


class _Task(NamedTuple):
    repeat: int
    fold: int
    arms: tuple[int, ...]
    outcome: int | None  # by position; None for all


def _tasks(plan: Plan, workers: int) -> list[_Task]:
    """Those that can share a treatment model stay together; outcomes, unless workers would idle."""
    arms = [tuple(plan.sides)] if _mirrored(plan) else [(arm,) for arm in plan.sides]
    places = list(itertools.product(range(len(plan.labels)), range(plan.fold_count), arms))
    count = len(plan.study.outcomes or ())
    outcomes = range(count) if count > 1 and workers > len(places) else [None]
    return [_Task(*place, outcome) for place in places for outcome in outcomes]


def _mirrored(plan: Plan) -> bool:
    """Whether two sources have one treatment model between them."""
    return len(plan.study.group_names) == 2 and bool(plan.study.observed.all())


def _choose(job: tuple[Plan, list[Ints]], task: _Task) -> dict[int, dict[str, list[Chosen]]]:
    """By source and outcome."""
    (plan, unjudged), found, previous = job, dict[int, dict[str, list[Chosen]]](), None
    own = plan.labels[task.repeat] == task.fold
    for arm in task.arms:
        trainings = list(plan.trainings(task.repeat, arm, task.fold).items())
        trainings = trainings if task.outcome is None else [trainings[task.outcome]]
        first, found[arm] = trainings[0][1], {}
        if previous is not None:
            first.mirror(previous)
        for name, training in trainings:
            training.share_treatment_models(first)
            leads = training is first and not task.outcome
            found[arm][name] = choose(
                plan.study, plan.settings, training, own, unjudged[task.repeat], leads
            )
        previous = first
    return found


def with_features(plan: Plan, workers: Workers) -> Plan:
    study, settings, tasks = plan.study, plan.settings, _tasks(plan, workers.count)
    unjudged = [
        unjudged_columns(study, split, Auto() in settings.builders) for split in plan.labels
    ]
    chosen, features = defaultdict[Key, dict[str, list[Chosen]]](dict), {}
    for task, by_arm in zip(
        tasks, workers.run(_choose, (plan, unjudged), tasks, "features"), strict=True
    ):
        for arm, by_outcome in by_arm.items():
            chosen[task.repeat, arm, task.fold] |= by_outcome
    for key in itertools.product(range(len(plan.labels)), plan.sides, range(plan.fold_count)):
        (repeat, _, fold), side = key, plan.sides[key[1]]
        own = plan.labels[repeat] == fold
        found = fold_features(study, settings, chosen.pop(key), own, unjudged[repeat])
        found = _with_references(plan, side, found)
        if found.loose:
            loose = np.setdiff1d(loose_columns(study, side), found.columns)
            found = replace(found, reasons=found.reasons | {LOOSE: loose})
        features[key] = found
    if len({found.loose for found in features.values()}) > 1:
        raise OptionError("a builder must return loose=True for every fold, or for none")
    return replace(plan, features=features)
