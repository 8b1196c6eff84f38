"""Resample rows or clusters, and estimate again on each resample."""

from dataclasses import replace

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import Study
from crossbal.errors import CrossbalError, collect_warnings
from crossbal.estimation.estimate import Plan, make_plan, split_means
from crossbal.estimation.fold_features import NONE
from crossbal.estimation.folds import BOOTSTRAP, check_fold_sizes, generator
from crossbal.estimation.settings import sides
from crossbal.parallel import Workers


def resampled_rows(study: Study, apart: bool, rng: np.random.Generator) -> Ints:
    """Draw whole units with replacement; if `apart`, from each of two samples separately.

    Treated and control rows are not drawn apart: that would fix the share treated, whose
    variation is part of the ATE's.
    """
    units = study.units
    sizes = np.bincount(units)
    strata = np.sign(2 * np.bincount(units, study.treated) / sizes - 1).astype(int) * apart
    copies = np.zeros(len(sizes), dtype=np.intp)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        copies += np.bincount(rng.choice(members, len(members)), minlength=len(sizes))
    return np.repeat(np.arange(len(study)), copies[units])


def _same_features(plan: Plan, study: Study, rows: Ints) -> Plan:
    """The plan's folds and features on resampled rows."""
    labels, features = plan.labels[:, rows], {}
    for split in labels:
        check_fold_sizes(study, split, plan.fold_count)
    for (repeat, arm, fold), found in plan.features.items():
        position = np.cumsum(plan.labels[repeat] == fold) - 1
        scores = found.scores[position[rows[labels[repeat] == fold]]]
        features[repeat, arm, fold] = replace(
            found, scores=scores, all_scores=found.all_scores[rows] if found.shared else NONE
        )
    return Plan(study, plan.settings, sides(study, plan.settings), labels, features)


def one_draw(job: tuple[Plan, bool, int], draw: int) -> tuple[Floats, bool, str | None]:
    """The means of one resample, whether any fold was relaxed, and the reason if it failed."""
    plan, refit, seed = job
    rng = generator(seed, BOOTSTRAP, draw)
    rows = resampled_rows(plan.study, plan.settings.estimand == "transport", rng)
    # The copies of a row form one cluster, which keeps them in one outer and one inner fold.
    study = plan.study.take(rows, plan.study.units)
    try:
        with collect_warnings():  # the fit itself has given them
            if refit:
                settings = replace(
                    plan.settings, seed=int(rng.integers(2**62)), folds=plan.fold_count
                )
                drawn = make_plan(study, settings, Workers())
            else:
                drawn = _same_features(plan, study, rows)
            splits = [split_means(drawn, r, with_influence=False) for r in range(len(plan.labels))]
    except CrossbalError as error:
        return np.full(len(plan.arms), np.nan), False, str(error)
    relaxed = any(len(c.relaxed) for means in splits for mean in means for c in mean.constraints)
    return np.mean([[mean.value for mean in means] for means in splits], axis=0), relaxed, None
