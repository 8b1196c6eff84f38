"""Columns that the other folds cannot judge, such as site effects when a fold holds whole sites.

A column that is constant outside a fold can be neither selected nor learned for it. Dropping it
would leave its confounding in the estimate, so it is balanced.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask
from crossbal.design.study import Study

LEAST_ROWS = 5  # fewer fall in one fold by chance, and no builder would have chosen their column
LEAST_TAIL_ROWS = 20  # the same for a spline's tail or the like, if the rows are dealt singly
WHOLE_FACTOR_FROM = 0.1  # the share of rows in unjudged levels, from which all levels are balanced
MANY_LEVELS = 20  # each has too few rows to be judged alone, though together they may confound
IMBALANCED = 3.0  # the normal score beyond which such a factor is related to the groups
GLIMPSE = 2000  # rows, which rule out most columns quickly


def _ranges(X: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """The least and the greatest value of each column under each label."""
    order = np.argsort(labels, kind="stable")
    starts, ordered = np.unique(labels[order], return_index=True)[1], X[order]
    return np.minimum.reduceat(ordered, starts), np.maximum.reduceat(ordered, starts)


def _candidates(X: Floats, labels: Ints) -> Ints:
    """The columns that are not seen to vary under two labels."""
    step = max(1, len(X) // GLIMPSE)
    low, high = _ranges(X[::step], labels[::step])
    return np.flatnonzero((high > low).sum(axis=0) < 2)


def _indicator_sets(study: Study, columns: Ints) -> Iterator[Ints]:
    """The 0/1 columns of each term that has several; then the lone ones, as hand-made dummies."""
    X, terms = study.dictionary.X, pd.Series(study.dictionary.terms)
    columns = columns[[bool(((X[:, j] == 0) | (X[:, j] == 1)).all()) for j in columns]]
    lone = ~terms.duplicated(keep=False).to_numpy()[columns]
    for _, members in pd.Series(columns[~lone]).groupby(terms.to_numpy()[columns[~lone]]):
        yield members.to_numpy()
    yield columns[lone]


def _cells(X: Floats, columns: Ints, blocks: Ints) -> Ints | None:
    """Each row's column, or -1 for none, if that divides the rows into cells within blocks."""
    cells = np.full(len(X), -1)
    for column in sorted(columns, key=lambda j: X[:, j].sum()):
        rows = np.flatnonzero(X[:, column])
        if len(rows) and (cells[rows] < 0).all() and np.ptp(blocks[rows]) == 0:
            cells[rows] = column
    return cells if len(np.unique(blocks[cells < 0])) <= 1 and cells.max() >= 0 else None


def fixed_effects(study: Study) -> list[Ints]:
    """The cells of each factor whose every level lies in one cluster, or in one given fold."""
    blocks = study.sampling.clusters if study.folds is None else study.folds.codes.astype(np.intp)
    if blocks is None or blocks.max() == 0:
        return []
    X = study.dictionary.X
    sets = _indicator_sets(study, _candidates(X, blocks))
    found = (_cells(X, columns, blocks) for columns in sets if len(columns))
    return [cells for cells in found if cells is not None]


def _confined(study: Study, labels: Ints) -> dict[int, Mask]:
    """Each column that is constant outside one fold, with the rows where it differs."""
    X, found = study.dictionary.X, {}
    columns, singly = (
        _candidates(X, labels),
        study.folds is None and study.sampling.clusters is None,
    )
    low, high = _ranges(X[:, columns], labels)
    for fold in range(len(low)):
        outside, top = np.delete(low, fold, 0).min(axis=0), np.delete(high, fold, 0).max(axis=0)
        for j in np.flatnonzero(outside == top):
            rows = X[:, columns[j]] != outside[j]
            tail = singly and len(np.unique(X[rows, columns[j]])) > 1
            if rows.sum() >= (LEAST_TAIL_ROWS if tail else LEAST_ROWS):
                found[int(columns[j])] = rows
    for column in columns[(low == high).all(axis=0) & (np.ptp(low, axis=0) > 0)]:
        found[int(column)] = np.ones(len(X), bool)  # the folds are its levels
    return found


def _relation_to_groups(study: Study, levels: Ints) -> float:
    """The normal score of `Σ s_u s_v` over pairs of units in one level, `s` being group residuals.

    Its mean is zero if the levels do not differ in their groups, whatever their sizes.
    """
    weights, scores = study.sampling.weights, [0.0]
    parts = pd.factorize(study.sampling.units * (levels.max() + 1) + levels)[0]
    level_of = np.empty(parts.max() + 1, np.intp)
    level_of[parts] = levels
    for rows in study.members.values():
        s = np.bincount(parts, weights * (rows - np.average(rows, weights=weights)))
        first, second, fourth = (np.bincount(level_of, s**power) for power in (1, 2, 4))
        if (variance := 2 * np.sum(second**2 - fourth)) > 0:
            scores.append(np.sum(first**2 - second) / np.sqrt(variance))
    return max(scores)


def unjudged_columns(study: Study, labels: Ints, thin_levels: bool) -> Ints:
    """Those to balance in every fold of this split, whatever the builders choose.

    With `thin_levels` they include each factor of many levels that is related to the groups.
    """
    if not labels.any():
        return np.empty(0, np.intp)
    confined, terms = _confined(study, labels), study.dictionary.terms
    columns = {*confined, *(int(j) for cells in fixed_effects(study) for j in np.unique(cells))}
    for reference, others in study.dictionary.references.items():
        levels = [reference, *others.tolist()]
        whole = sum(confined[j].mean() for j in levels if j in confined) >= WHOLE_FACTOR_FROM
        if not whole and thin_levels and len(levels) >= MANY_LEVELS:
            whole = _relation_to_groups(study, study.dictionary.levels(reference)) > IMBALANCED
        if whole:
            columns.update(levels)
    aliased = study.origin.aliased
    return np.array(sorted(j for j in columns if j >= 0 and terms[j] not in aliased), np.intp)
