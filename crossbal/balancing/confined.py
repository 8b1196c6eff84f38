"""Columns that the other folds cannot judge, such as site effects when a fold holds whole sites.

A column that is constant outside a fold can be neither selected nor learned for it. Dropping it
would leave its confounding in the estimate, so it is balanced.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from crossbal.data.study import Study
from crossbal.numerics.arrays import Ints
from crossbal.numerics.matrices import (
    Matrix,
    dense,
    indicator_columns,
    nonzero_rows,
    pieces,
    ranges,
    values_other_than,
)

LEAST_ROWS = 5  # fewer fall in one fold by chance, and no builder would have chosen their column
LEAST_TAIL_ROWS = 20  # the same for a spline's tail or the like, if the rows are dealt singly
WHOLE_FACTOR_FROM = 0.1  # the share of rows in unjudged levels, from which all levels are balanced
MANY_LEVELS = 20  # each has too few rows to be judged alone, though together they may confound
IMBALANCED = 3.0  # the normal score beyond which such a factor is related to the groups
GLIMPSE = 2000  # rows, which rule out most columns quickly


def _candidates(X: Matrix, labels: Ints) -> Ints:
    """The columns that are not seen to vary under two labels."""
    step = max(1, len(X) // GLIMPSE)
    glimpse, order = X[::step], np.argsort(labels[::step], kind="stable")
    starts, varied = np.unique(labels[::step][order], return_index=True)[1], np.zeros(X.shape[1])
    for columns in pieces(X.shape[1], len(glimpse)):
        values = dense(glimpse[:, columns])[order]
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        varied[columns] = (high > low).sum(axis=0)
    return np.flatnonzero(varied < 2)


def _indicator_sets(study: Study, columns: Ints) -> Iterator[Ints]:
    """The 0/1 columns of each term that has several; then the lone ones, as hand-made dummies."""
    terms = pd.Series(study.dictionary.terms)
    columns = columns[indicator_columns(study.dictionary.X[:, columns])]
    lone = ~terms.duplicated(keep=False).to_numpy()[columns]
    for _, members in pd.Series(columns[~lone]).groupby(terms.to_numpy()[columns[~lone]]):
        yield members.to_numpy()
    yield columns[lone]


def _cells(X: Matrix, columns: Ints, blocks: Ints) -> Ints | None:
    """Each row's column, or -1 for none, if that divides the rows into cells within blocks."""
    cells, members = np.full(len(X), -1), {j: nonzero_rows(X, j) for j in columns}
    for column, rows in sorted(members.items(), key=lambda item: len(item[1])):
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


def _confined(study: Study, labels: Ints) -> dict[int, float]:
    """Each column that is constant outside one fold, with the share of rows where it differs."""
    columns, found = _candidates(study.dictionary.X, labels), {}
    X, singly = (
        study.dictionary.X[:, columns],
        study.folds is None and study.sampling.clusters is None,
    )
    low, high = np.swapaxes([ranges(X, labels == fold) for fold in np.unique(labels)], 0, 1)
    for fold in range(len(low)):
        outside, top = np.delete(low, fold, 0).min(axis=0), np.delete(high, fold, 0).max(axis=0)
        for j in np.flatnonzero(outside == top):
            others = values_other_than(X, int(j), outside[j])
            tail = singly and len(np.unique(others)) > 1
            if len(others) >= (LEAST_TAIL_ROWS if tail else LEAST_ROWS):
                found[int(columns[j])] = len(others) / len(X)
    for column in columns[(low == high).all(axis=0) & (np.ptp(low, axis=0) > 0)]:
        found[int(column)] = 1.0  # the folds are its levels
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
        whole = sum(confined.get(j, 0) for j in levels) >= WHOLE_FACTOR_FROM
        if not whole and thin_levels and len(levels) >= MANY_LEVELS:
            whole = _relation_to_groups(study, study.dictionary.levels(reference)) > IMBALANCED
        if whole:
            columns.update(levels)
    aliased = study.origin.aliased
    return np.array(sorted(j for j in columns if j >= 0 and terms[j] not in aliased), np.intp)
