"""What the builders see. It is the only place where outcomes reach them."""

from typing import Any

import numpy as np

from crossbal.balancing.folds import TRAINING, generator, random_folds, to_spread
from crossbal.balancing.reweighting import Side
from crossbal.balancing.settings import Settings
from crossbal.data.study import COMPETING, EVENT, Study
from crossbal.models.hazards import martingale_residuals
from crossbal.models.lasso import INNER_FOLDS
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import read_only, submatrix
from crossbal.recipes.protocols import Training

LEAST_LOST = 10  # units of a group without an outcome; fewer are too few to model


def _plain_outcomes(study: Study) -> dict[str, Floats]:
    """By name. A design without an outcome has none, nor has a censored one."""
    if not study.origin.outcome or study.follow_up is not None:
        return {}
    return study.outcomes or {"": study.outcome}


def _guides(study: Study, rows: Mask) -> dict[str, Floats]:
    """The values on `rows` that the features should predict, by name."""
    if outcomes := _plain_outcomes(study):
        return {name: y[rows] for name, y in outcomes.items()}
    if study.follow_up is None:
        return {"": np.full(rows.sum(), np.nan)}
    times, status = study.follow_up.times[rows], study.follow_up.status[rows]
    kinds = {"the event": EVENT}
    if (study.follow_up.status == COMPETING).any():
        kinds["competing events"] = COMPETING
    weights = study.sampling.weights[rows]
    return {k: martingale_residuals(times, status == code, weights) for k, code in kinds.items()}


def _other_outcomes(study: Study, side: Side, rows: Mask, name: str) -> tuple[Floats, ...]:
    """On `rows`, for each group but the source."""
    if not (outcomes := _plain_outcomes(study)):
        return ()
    y, groups = outcomes[name][rows], study.groups[rows]
    present = np.flatnonzero(np.bincount(groups[~side.source[rows] & ~np.isnan(y)]))
    return tuple(read_only(np.where(groups == group, y, np.nan)) for group in present)


def _training_rows(study: Study, side: Side, labels: Ints, fold: int) -> Mask:
    """The other folds' source and target."""
    rows = (side.source | side.target) & (labels != fold if labels.any() else True)
    own_group = study.groups == study.groups[np.argmax(side.source)]
    others = rows & ~side.source
    if own_group[others].all() and study.sampling.count_units(others) < LEAST_LOST:
        return rows & side.source
    return rows


def training_sets(
    study: Study, settings: Settings, side: Side, labels: Ints, repeat: int, fold: int
) -> dict[str, Training]:
    """One for each outcome, by its name. They differ in nothing else."""
    rows, rng = (
        _training_rows(study, side, labels, fold),
        generator(settings.seed, TRAINING, repeat, fold),
    )
    source, width = side.source[rows], study.dictionary.width
    arrays: dict[str, Any] = {
        "X": submatrix(study.dictionary.X, rows, np.arange(width)),
        "source": source,
        "sample_weight": study.sampling.weights[rows],
        "inner_folds": random_folds(
            source, study.sampling.units[rows], INNER_FOLDS, rng, to_spread(study, rows)
        ),
    }
    outcomes = {}
    for name, values in _guides(study, rows & side.source).items():
        outcomes[name] = np.full(len(source), np.nan)
        outcomes[name][source] = values
    for array in (*arrays.values(), *outcomes.values()):
        read_only(array)  # several builders share them
    seed, names = int(rng.integers(2**30)), study.dictionary.names[:width]
    return {
        name: Training(
            outcome=y, names=names, seed=seed, repeat=repeat, fold=fold,
            other_outcomes=_other_outcomes(study, side, rows, name), **arrays,
        )
        for name, y in outcomes.items()
    }  # fmt: skip
