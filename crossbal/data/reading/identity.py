"""Tell from their content whether two sets of columns describe the same rows, in the same order.

A column may since have been rescaled, recoded or imputed, and still belongs to its rows. One that
has its old values on other rows has been moved.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from crossbal.data.study import Study
from crossbal.data.tables.columns import Column
from crossbal.data.tables.sparse_columns import in_full
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, listing, warn
from crossbal.numerics.arrays import Ints

MOST_COMPARED = 40  # columns
RELATED = 0.3  # the rank correlation from which a changed column still follows its rows


def known_columns(study: Study) -> Iterator[tuple[str, Column]]:
    """The outcomes and the variables, by name, on the study's rows."""
    yield from study.outcomes.numbers.items()
    position = {name: j for j, name in enumerate(study.dictionary.names)}
    for name, variable in (study.variables or dict.fromkeys(position)).items():
        own = variable and variable.values
        yield name, study.dictionary.X[:, position[name]] if own is None else in_full(own)


def _coded(*columns: Column) -> list[Ints]:
    """Equal values get one number, and missing ones -1."""
    codes = pd.factorize(np.concatenate([np.asarray(column) for column in columns]))[0]
    return np.split(codes, np.cumsum([len(column) for column in columns])[:-1])


def follows(old: Column, new: Column) -> bool:
    """Whether the new values still go with the old ones, row by row."""
    old_codes, new_codes = _coded(old, new)
    known = (old_codes >= 0) & (new_codes >= 0)
    if _is_recoded(old_codes[known], new_codes[known]):
        return True
    ranks = pd.DataFrame(
        np.column_stack([pd.Categorical(x).codes[known] for x in (old, new)])
    ).rank()
    return bool(abs(ranks.corr().iloc[0, 1]) > RELATED)


def _is_recoded(old: Ints, new: Ints) -> bool:
    """Whether each of a few old values became one new one."""
    levels = len(np.unique(old))
    pairs = len(np.unique(old * (new.max(initial=0) + 1) + new))
    return bool((old == new).all() or pairs == levels <= len(old) / 4)


def _is_moved(old: Ints, new: Ints, everywhere: Ints) -> bool:
    """`everywhere` is the new column on all rows, for the old rows may now be any of them."""
    known = old >= 0
    if not (new[known] >= 0).any() or _is_recoded(old[known & (new >= 0)], new[known & (new >= 0)]):
        return False
    size = max(old.max(), everywhere.max()) + 1
    held = np.bincount(everywhere[everywhere >= 0], minlength=size)
    return bool((np.bincount(old[known], minlength=size) <= held).all())


def _shared(study: Study, table: Table) -> Iterator[tuple[str, Column]]:
    """The old values of the table's columns: the study's own, then those of the caller's frame."""
    names = set(table.names) - {study.grouping.treatment}
    for name, values in known_columns(study):
        if name in names:
            names.remove(name)
            yield name, values
    frame = study.origin.data.table
    for name in frame.names if frame and study.origin.target_index is None else ():
        if frame and name in names and (found := _readable(frame, name)) is not None:
            yield name, found[study.rows]


def _readable(table: Table, name: str) -> Column | None:
    try:
        return table[name]
    except DataError:  # such as a column of lists, which nothing may need
        return None


def _pairs(study: Study, table: Table) -> Iterable[tuple[str, Column, Column]]:
    for name, old in itertools.islice(_shared(study, table), MOST_COMPARED):
        if (new := _readable(table, name)) is not None:
            yield name, old, new


def check_same_rows(study: Study, table: Table) -> None:
    """The table has as many rows as the study's input. A second sample's rows are not in it."""
    own = study.rows < len(table)
    rows, people = study.rows[own], len(np.unique(study.rows[own]))
    identity, moved, changed, related = np.zeros(len(rows), np.intp), [], [], False
    for name, old, new in _pairs(study, table):
        before, everywhere = _coded(old[own], new)
        if np.ptp(before) == 0:
            continue
        if (before == everywhere[rows]).all():
            related, identity = True, pd.factorize(identity * (before.max() + 2) + before + 1)[0]
            if identity.max() + 1 == people:
                return  # these columns tell every row from every other
        elif _is_moved(before, everywhere[rows], everywhere):
            moved.append(name)
        else:
            changed.append(name)
            related = related or follows(old[own], new[rows])
    if moved:
        raise DataError(
            "the data's rows are in another order than the weights': the values of "
            f"{listing(moved, 3)} are on other rows; give the data in their first order, or fit "
            "again"
        )
    if changed and not related:
        warn(
            f"the values of {listing(changed, 3)} are not those that the weights were made for; "
            "rows are matched by position, so check that these are the same rows in the same order"
        )
