"""The first two steps: split the rows, and build each fold's features from the other folds."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crossbal.balancing.confined import unjudged_columns
from crossbal.balancing.curvature import curvature_score
from crossbal.balancing.fold_features import (
    LOOSE,
    REFERENCE,
    Chosen,
    FoldFeatures,
    choose,
    fold_features,
)
from crossbal.balancing.folds import outer_folds
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.balancing.split import Split
from crossbal.balancing.targets import Target
from crossbal.balancing.training import training_sets, without_outcomes
from crossbal.balancing.weighers.separate_folds import SeparateFolds
from crossbal.balancing.weighers.shared_folds import SharedFolds, loose_columns
from crossbal.balancing.weighers.weigher import Weigher
from crossbal.data.outcomes import Outcomes
from crossbal.data.study import Study
from crossbal.errors import OptionError, is_number
from crossbal.numerics.arrays import Ints, Mask
from crossbal.numerics.parallel import Workers
from crossbal.recipes.builders import Planner
from crossbal.recipes.protocols import FeatureBuilder, Training

# With the default tolerance, a reference level gets a condition only if the other levels'
# conditions could leave it this far out. Otherwise the weights are sbw's on the same dummies.
REFERENCE_SLACK = 0.05

Key = tuple[int, int, int]  # a repeat, a source group and a fold
Team = tuple[int, ...]  # source groups that have one treatment model between them


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before any weights are solved for."""

    reweightings: tuple[Reweighting, ...]  # of one study: one for each group that has outcomes
    settings: Settings
    labels: Ints  # (repeats, rows)
    features: Mapping[Key, FoldFeatures]
    weighers: tuple[type[Weigher], ...] = ()  # of each repeat

    @property
    def study(self) -> Study:
        return self.reweightings[0].study

    @property
    def arms(self) -> tuple[int, ...]:
        """The groups whose outcomes give a mean."""
        return tuple(found.group for found in self.reweightings)

    @cached_property
    def weighted(self) -> dict[int, Reweighting]:
        """Those whose source is not its own target, by group."""
        return {found.group: found for found in self.reweightings if found.needs_weights}

    @property
    def target(self) -> Target:
        """The first reweighting's, for what describes them all."""
        return self.reweightings[0].target

    @property
    def fold_count(self) -> int:
        return int(self.labels.max()) + 1

    def trainings(self, repeat: int, arm: int, fold: int) -> dict[str, Training]:
        seed, labels = self.settings.seed, self.labels[repeat]
        return training_sets(self.weighted[arm], seed, labels, repeat, fold)

    def weigher(self, repeat: int, arm: int) -> Weigher:
        features = [self.features[repeat, arm, fold] for fold in range(self.fold_count)]
        split = Split(self.weighted[arm], self.settings, repeat, self.labels[repeat], features)
        return self.weighers[repeat](split)

    def with_outcomes(self, outcomes: Outcomes) -> "Plan":
        """In place of the study's own."""
        study = replace(self.study, outcomes=outcomes)
        changed = (replace(x, study=study, guides=outcomes) for x in self.reweightings)
        return replace(self, reweightings=tuple(changed))


def split_rows(reweightings: Sequence[Reweighting], settings: Settings) -> Plan:
    """A plan that has folds, but no features yet."""
    study = reweightings[0].study
    settings.column_tolerances(study)  # a misspelt term is refused before the long work
    return Plan(tuple(reweightings), settings, outer_folds(study, settings), {})


def _weigher(plan: Plan, unjudged: Ints, loose: bool) -> type[Weigher]:
    """The folds share the work where there are columns that no builder chose."""
    shared = plan.target.rows.any() and (loose or len(unjudged) > 0)
    return plan.settings.weigher or (SharedFolds if shared else SeparateFolds)


def _with_references(plan: Plan, found: FoldFeatures) -> FoldFeatures:
    """Add the reference levels whose fellows are chosen: their imbalances add up in it."""
    study, settings, added = plan.study, plan.settings, []
    chosen = np.concatenate([v for reason, v in found.reasons.items() if reason != LOOSE])
    tolerances, named = settings.column_tolerances(study), settings.named_in_tolerance(study)
    for column, others in study.dictionary.references.items():
        if column not in chosen and np.isin(others, chosen).all():
            worst = tolerances[others] @ study.moments.scale[others] / study.moments.scale[column]
            asked = is_number(settings.tolerance) or named[column]
            if settings.tuned or worst > (tolerances[column] if asked else REFERENCE_SLACK):
                added.append(column)
    return replace(found, reasons=found.reasons | {REFERENCE: np.array(added)}) if added else found


class _Task(NamedTuple):
    repeat: int
    fold: int
    arms: Team
    outcome: int | None  # by position; None for all


def _teams(plan: Plan) -> list[Team]:
    mirrored = len(plan.study.grouping.names) == 2 and plan.study.observed.all()
    return [tuple(plan.weighted)] if mirrored else [(arm,) for arm in plan.weighted]


def _tasks(plan: Plan, workers: int) -> list[_Task]:
    """A team stays together; and so do outcomes, unless workers would idle."""
    places = list(itertools.product(range(len(plan.labels)), range(plan.fold_count), _teams(plan)))
    count = len(plan.reweightings[0].guides.values)
    outcomes = range(count) if count > 1 and workers > len(places) else [None]
    return [_Task(*place, outcome) for place in places for outcome in outcomes]


def _prepared(plan: Plan, team: Team) -> Settings:
    """With the builders for its folds."""
    if not team:
        return plan.settings

    def ready(builder: FeatureBuilder) -> FeatureBuilder:
        if not isinstance(builder, Planner):
            return builder
        return builder.prepared(without_outcomes(plan.weighted[team[0]], plan.settings.seed))

    return replace(plan.settings, builders=tuple(map(ready, plan.settings.builders)))


def _choose(
    job: tuple[Plan, list[Ints], dict[Team, Settings]], task: _Task
) -> dict[int, dict[str, list[Chosen]]]:
    """By source and outcome."""
    (plan, unjudged, settings), found, previous = job, dict[int, dict[str, list[Chosen]]](), None

    def rows_to_score(loose: bool) -> Mask | None:
        everywhere = _weigher(plan, unjudged[task.repeat], loose).scores_all_rows
        return None if everywhere else plan.labels[task.repeat] == task.fold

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
                plan.weighted[arm], settings[task.arms], training, rows_to_score, leads
            )
        previous = first
    return found


def _is_loose(folds: list[dict[str, list[Chosen]]]) -> bool:
    flags = np.array([[any(x.flags.loose for x in own) for own in f.values()] for f in folds])
    if flags.any() and not flags.all():
        each = "outcome" if (flags[:, 0] != flags.T).any() else "fold"
        raise OptionError(f"a builder must return loose=True for every {each}, or for none")
    return bool(flags.any())


def with_features(plan: Plan, workers: Workers) -> Plan:
    study, tasks = plan.study, _tasks(plan, workers.count)
    planners = [builder for builder in plan.settings.builders if isinstance(builder, Planner)]
    thin = any(planner.balances_thin_levels for planner in planners)
    unjudged = [unjudged_columns(study, split, thin) for split in plan.labels]
    chosen, features = defaultdict[Key, dict[str, list[Chosen]]](dict), {}
    job = plan, unjudged, {team: _prepared(plan, team) for team in _teams(plan)}
    for task, by_arm in zip(tasks, workers.run(_choose, job, tasks, "features"), strict=True):
        for arm, by_outcome in by_arm.items():
            chosen[task.repeat, arm, task.fold] |= by_outcome
    loose = _is_loose(list(chosen.values()))
    if loose and any(planner.balances_curvature for planner in planners):
        shared = {arm: curvature_score(own) for arm, own in plan.weighted.items()}
        for (_, arm, _), by_outcome in chosen.items():
            next(iter(by_outcome.values())).extend(shared[arm])
    for key in itertools.product(range(len(plan.labels)), plan.weighted, range(plan.fold_count)):
        repeat, arm, fold = key
        own = plan.labels[repeat] == fold
        found = _with_references(plan, fold_features(study, chosen.pop(key), own, unjudged[repeat]))
        if loose:
            spare = np.setdiff1d(loose_columns(plan.weighted[arm]), found.columns)
            found = replace(found, reasons=found.reasons | {LOOSE: spare})
        features[key] = found
    weighers = tuple(_weigher(plan, columns, loose) for columns in unjudged)
    return replace(plan, features=features, weighers=weighers)
