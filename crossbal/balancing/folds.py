"""Outer and inner folds: stratified by group, and never dividing a cluster."""

import numpy as np
import pandas as pd

from crossbal.balancing.settings import Settings
from crossbal.data.study import Study
from crossbal.errors import DataError, OptionError
from crossbal.numerics.arrays import Ints, Mask, stratified_folds
from crossbal.numerics.limits import check_repeats
from crossbal.recipes.builders import Planner

LEAST_UNITS = 2  # of each group in each fold; with one, its variance cannot be estimated
# One seed drives everything, through a separate stream for each purpose.
SPLIT, TRAINING, TUNING, BOOTSTRAP, PROPENSITY, CENSORING, CURVATURE = range(7)


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=key))


def random_folds(
    groups: Ints | Mask,
    units: Ints,
    count: int,
    rng: np.random.Generator,
    spread: Ints | None = None,
) -> Ints:
    """A fold for each row. The strata are the units of each group, and the mixed ones.

    Within those, the units that share a label in `spread` go evenly to the folds.
    """
    codes, distinct = pd.factorize(units)
    strata, within = np.empty(len(distinct), dtype=np.intp), None
    strata[codes] = groups
    strata[codes[strata[codes] != groups]] = -1
    if spread is not None:
        within = np.empty_like(strata)
        within[codes] = pd.factorize(spread)[0]
    return stratified_folds(strata, count, rng, within)[codes]


def to_spread(study: Study, rows: Mask | slice = slice(None)) -> Ints | None:
    """A survey's strata; and the large pieces of a collapsed row.

    Dealt at random, those pieces would make the folds differ far more than their copies would.
    """
    sampling = study.sampling
    labels = None if sampling.strata is None else sampling.strata.labels[rows]
    if sampling.copies is None or sampling.clusters is not None:
        return labels
    cut = (np.bincount(study.rows)[study.rows] > 1) & (sampling.copies > 1)
    return np.where(cut[rows], -1 - study.rows[rows], 0 if labels is None else labels)


def check_fold_sizes(study: Study, labels: Ints, count: int) -> None:
    unit = "rows" if study.sampling.clusters is None else "clusters"
    groups = {study.called(name): rows for name, rows in study.informative.items()}
    for fold in range(count):
        for group, rows in groups.items():
            if (found := study.sampling.count_units(rows & (labels == fold))) < LEAST_UNITS:
                name = fold if study.folds is None else study.folds.categories.tolist()[fold]
                totals = " and ".join(
                    f"{study.sampling.count_units(x)} {k}" for k, x in groups.items()
                )
                raise DataError(
                    f"each of the {count} folds needs at least {LEAST_UNITS} {group} {unit}, but "
                    f"fold {name!r} has {found}; the data have {totals} {unit}, so use fewer "
                    "folds or more data"
                )


def default_folds(settings: Settings, fewest_units: int, rows: int) -> int:
    """Two, as in the paper, unless a builder wants more."""
    planners = (builder for builder in settings.builders if isinstance(builder, Planner))
    return max((x.fold_count(fewest_units, rows) for x in planners), default=2)


def outer_folds(study: Study, settings: Settings) -> Ints:
    """The fold of each row in each repeat, from 0: an array of shape (repeats, rows)."""
    if settings.repeats > 1 and (study.folds is not None or settings.folds == 1):
        raise OptionError(
            "repeats= draws new random splits, so it needs folds= to be a number above 1"
        )
    check_repeats(settings.repeats, len(study))
    if study.folds is None:
        count = settings.folds or default_folds(settings, study.fewest_units, len(study))
        cells, units = 2 * study.groups + study.observed, study.sampling.units
        streams = (generator(settings.seed, SPLIT, repeat) for repeat in range(settings.repeats))
        labels = np.array(
            [random_folds(cells, units, count, rng, to_spread(study)) for rng in streams]
        )
    else:
        count, labels = len(study.folds.categories), study.folds.codes[None].astype(np.intp)
        homes = np.empty(len(study), dtype=np.intp)
        homes[study.sampling.units] = labels[0]
        if divided := study.sampling.count_units(homes[study.sampling.units] != labels[0]):
            raise DataError(
                f"folds= divides {divided} clusters; give all rows of a cluster the same label"
            )
    for split in labels:
        check_fold_sizes(study, split, count)
    return labels
