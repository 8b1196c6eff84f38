"""What the builders see. It is the only place where outcomes reach them."""

from typing import Any

import numpy as np

from crossbal.balancing.folds import TRAINING, generator, random_folds, to_spread
from crossbal.balancing.reweighting import Reweighting
from crossbal.models.lasso import INNER_FOLDS
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import read_only, submatrix
from crossbal.recipes.protocols import Training

LEAST_LOST = 10  # units of a group without an outcome; fewer are too few to model


def _other_outcomes(
    reweighting: Reweighting, rows: Mask, values: Floats | None
) -> tuple[Floats, ...]:
    """On `rows`, for each group but the source. A guide that is no outcome itself has none."""
    if values is None:
        return ()
    y, groups = values[rows], reweighting.study.groups[rows]
    present = np.flatnonzero(np.bincount(groups[~reweighting.source[rows] & ~np.isnan(y)]))
    return tuple(read_only(np.where(groups == group, y, np.nan)) for group in present)


def _training_rows(reweighting: Reweighting, labels: Ints, fold: int) -> Mask:
    """The other folds' source and target."""
    study, elsewhere = reweighting.study, labels != fold if labels.any() else True
    source, others = reweighting.source & elsewhere, reweighting.others & elsewhere
    only_lost = (study.groups[others] == reweighting.group).all()
    few = only_lost and study.sampling.count_units(others) < LEAST_LOST
    return source if few else source | others


def training_sets(
    reweighting: Reweighting, seed: int, labels: Ints, repeat: int, fold: int
) -> dict[str, Training]:
    """One for each guide, by its name. They differ in nothing else."""
    study, rows = reweighting.study, _training_rows(reweighting, labels, fold)
    rng = generator(seed, TRAINING, repeat, fold)
    source, width = reweighting.source[rows], study.dictionary.width
    arrays: dict[str, Any] = {
        "X": submatrix(study.dictionary.X, rows, np.arange(width)),
        "source": source,
        "sample_weight": study.sampling.weights[rows],
        "inner_folds": random_folds(
            source, study.sampling.units[rows], INNER_FOLDS, rng, to_spread(study, rows)
        ),
    }
    outcomes, seen = {}, reweighting.guides.seen_by(fold)
    guides = seen.guides(rows & reweighting.source, study.sampling.weights)
    for name, values in guides.items():
        outcomes[name] = np.full(len(source), np.nan)
        outcomes[name][source] = values
    for array in (*arrays.values(), *outcomes.values()):
        read_only(array)  # several builders share them
    seed, names = int(rng.integers(2**30)), study.dictionary.names[:width]
    return {
        name: Training(
            outcome=y, names=names, seed=seed, repeat=repeat, fold=fold,
            other_outcomes=_other_outcomes(reweighting, rows, seen.values.get(name)), **arrays,
        )
        for name, y in outcomes.items()
    }  # fmt: skip
