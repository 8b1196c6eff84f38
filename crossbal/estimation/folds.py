"""Outer and inner folds: stratified by group, and never dividing a cluster."""

import numpy as np
import pandas as pd

from crossbal.arrays import Ints, Mask, stratified_folds
from crossbal.design.study import Study
from crossbal.errors import DataError, OptionError
from crossbal.estimation.settings import Settings
from crossbal.features.auto import Auto

LEAST_UNITS = 2  # of each group in each fold; with one, its variance cannot be estimated
# "auto" learns its scores from three quarters of the rows if each group has this many units,
FOUR_FOLDS_FROM = 40
FOUR_FOLDS_UP_TO = 50_000  # and up to this many rows, beyond which half of them are plenty
# One seed drives everything, through a separate stream for each purpose.
SPLIT, TRAINING, TUNING, BOOTSTRAP, PROPENSITY = range(5)


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=key))


def random_folds(groups: Ints | Mask, units: Ints, count: int, rng: np.random.Generator) -> Ints:
    """A fold for each row. The strata are the units of each group, and the mixed ones."""
    codes, distinct = pd.factorize(units)
    strata = np.empty(len(distinct), dtype=np.intp)
    strata[codes] = groups
    strata[codes[strata[codes] != groups]] = -1
    return stratified_folds(strata, count, rng)[codes]


def check_fold_sizes(study: Study, labels: Ints, count: int) -> None:
    unit = "rows" if study.sampling.clusters is None else "clusters"
    groups = study.members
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


def default_folds(study: Study, settings: Settings) -> int:
    """Two, as in the paper; for "auto", four on samples of ordinary size."""
    ordinary = study.fewest_units >= FOUR_FOLDS_FROM and len(study) <= FOUR_FOLDS_UP_TO
    return 4 if ordinary and Auto() in settings.builders else 2


def outer_folds(study: Study, settings: Settings) -> Ints:
    """The fold of each row in each repeat, from 0: an array of shape (repeats, rows)."""
    if settings.repeats > 1 and (study.folds is not None or settings.folds == 1):
        raise OptionError(
            "repeats= draws new random splits, so it needs folds= to be a number above 1"
        )
    if study.folds is None:
        count = settings.folds or default_folds(study, settings)
        labels = np.array(
            [
                random_folds(
                    study.groups, study.sampling.units, count, generator(settings.seed, SPLIT, r)
                )
                for r in range(settings.repeats)
            ]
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
