"""Resample rows or clusters, and estimate again on each resample."""

from dataclasses import replace

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import TREATED, Study
from crossbal.errors import CrossbalError, collect_warnings
from crossbal.estimation.estimand import sides
from crossbal.estimation.fold_features import NONE
from crossbal.estimation.folds import BOOTSTRAP, check_fold_sizes, generator
from crossbal.estimation.plan import Plan, split_rows, with_features
from crossbal.estimation.weighted import with_weights
from crossbal.parallel import Workers


def resampled_rows(study: Study, apart: bool, rng: np.random.Generator) -> Ints:
    """Draw whole units with replacement; if `apart`, from each of two samples separately.

    Treated and control rows are not drawn apart: that would fix the share treated, whose
    variation is part of the ATE's.
    """
    units = study.sampling.units
    sizes = np.bincount(units)
    strata = (
        np.sign(2 * np.bincount(units, study.groups == TREATED) / sizes - 1).astype(int) * apart
    )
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
    study = plan.study.take(rows, copies_together=True)
    try:
        with collect_warnings():  # the fit itself has given them
            if refit:
                settings = replace(
                    plan.settings, seed=int(rng.integers(2**62)), folds=plan.fold_count
                )
                drawn = with_features(split_rows(study, settings), Workers())
            else:
                drawn = _same_features(plan, study, rows)
            design = with_weights(drawn, Workers())
    except CrossbalError as error:
        return np.full(len(plan.arms), np.nan), False, str(error)
    relaxed = any(len(found.relaxed) for found in design.constraints.values())
    return design.means(study.outcome).mean(axis=0), relaxed, None
