"""The first two steps: split the rows, and build each fold's features from the other folds."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import Study
from crossbal.errors import OptionError, is_number
from crossbal.estimation.estimand import Pair, Side, pairs, sides
from crossbal.estimation.fold_features import (
    LOOSE,
    REFERENCE,
    FoldFeatures,
    build_features,
)
from crossbal.estimation.folds import outer_folds
from crossbal.estimation.settings import Settings
from crossbal.estimation.shared_folds import loose_columns
from crossbal.estimation.split import Split
from crossbal.estimation.training import training_sets
from crossbal.estimation.unjudged import unjudged_columns
from crossbal.features.auto import Auto
from crossbal.features.protocols import Training
from crossbal.parallel import Workers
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


def _one_fold(plan: Plan, task: tuple[int, int]) -> dict[int, FoldFeatures]:
    """Its features for each source. Two sources have one treatment model between them."""
    (repeat, fold), built, previous = task, {}, None
    labels = plan.labels[repeat]
    unjudged = unjudged_columns(plan.study, labels, Auto() in plan.settings.builders)
    for arm, side in plan.sides.items():
        trainings = plan.trainings(repeat, arm, fold)
        training = next(iter(trainings.values()))
        if previous is not None and len(plan.study.group_names) == 2 and plan.study.observed.all():
            training.mirror(previous)
        found = build_features(plan.study, plan.settings, trainings, labels == fold, unjudged)
        found = _with_references(plan, side, found)
        if found.loose:
            loose = np.setdiff1d(loose_columns(plan.study, side), found.columns)
            found = replace(found, reasons=found.reasons | {LOOSE: loose})
        built[arm], previous = found, training
    return built


def with_features(plan: Plan, workers: Workers) -> Plan:
    repeats, folds = range(len(plan.labels)), range(plan.fold_count)
    tasks = list(itertools.product(repeats, folds))
    built = dict(zip(tasks, workers.run(_one_fold, plan, tasks, "features"), strict=True))
    features = {
        (repeat, arm, fold): built[repeat, fold][arm]
        for repeat, arm, fold in itertools.product(repeats, plan.sides, folds)
    }
    if len({found.loose for found in features.values()}) > 1:
        raise OptionError("a builder must return loose=True for every fold, or for none")
    return replace(plan, features=features)
