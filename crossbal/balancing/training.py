"""What the builders see. It is the only place where outcomes reach them."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossbal.balancing.folds import TRAINING, generator, random_folds, to_spread
from crossbal.balancing.reweighting import Reweighting
from crossbal.data.outcomes import Outcomes
from crossbal.data.study import Study
from crossbal.models.lasso import INNER_FOLDS
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import read_only, submatrix
from crossbal.recipes.protocols import Training

LEAST_LOST = 10  # units of a group without an outcome; fewer are too few to model


def _guides(guides: Outcomes, study: Study, rows: Mask, own: Mask) -> dict[str, Floats]:
    """On `rows`: from their `own` part alone, and NaN outside it."""
    found = {}
    for name, values in guides.guides(rows & own, study.sampling.weights).items():
        found[name] = np.full(np.count_nonzero(rows), np.nan)
        found[name][own[rows]] = values
    return {name: read_only(values) for name, values in found.items()}  # builders share them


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
    if study.sampling.clusters is not None:
        arrays["clusters"] = study.sampling.clusters[rows]
    seen, rest = reweighting.guides.seen_by(fold), rows & ~reweighting.source & study.observed
    outcomes = _guides(seen, study, rows, reweighting.source)
    groups = np.unique(study.groups[rest]) if seen.values else ()
    others = [_guides(seen, study, rows, rest & (study.groups == group)) for group in groups]
    for array in arrays.values():
        read_only(array)
    seed, names = int(rng.integers(2**30)), study.dictionary.names[:width]
    return {
        name: Training(
            outcome=y, names=names, seed=seed, repeat=repeat, fold=fold,
            other_outcomes=tuple(own[name] for own in others if name in own), **arrays,
        )
        for name, y in outcomes.items()
    }  # fmt: skip


def without_outcomes(reweighting: Reweighting, seed: int) -> Training:
    """All rows of the source and the target."""
    blind, unsplit = (
        replace(reweighting, guides=Outcomes({})),
        np.zeros(len(reweighting.study), int),
    )
    (found,) = training_sets(blind, seed, unsplit, 0, 0).values()
    return found
