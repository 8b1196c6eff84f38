"""A study's rows as a data frame, for other software."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.study import Rows, Study
from crossbal.data.tables.table import Table
from crossbal.data.variables import Variable, read_variable
from crossbal.numerics.arrays import Ints, Mask


def on_input(study: Study, values: Any, name: Any, total: bool = False) -> pd.Series:
    """On the input's index. The copies of a collapsed row give their `total`, or the first's."""
    index, (rows, first) = study.origin.index, np.unique(study.rows, return_index=True)
    values = np.add.reduceat(values, first) if total else values[first]
    series = pd.Series(values, index=rows, name=name)
    return series.reindex(range(len(index))).set_axis(index.copy())


def own_rows(study: Study, extra: Mapping[str, Variable]) -> Rows:
    """The treatment, the outcomes, the covariates and the rest; copies of a row count once."""
    grouping = study.grouping
    columns = {grouping.treatment or "target": Variable(grouping.as_column(study.groups))}
    columns |= {name: Variable(values) for name, values in study.outcomes.columns.items()}
    variables = study.filled_variables() | dict(extra)
    for name in sorted(variables, key=lambda name: not variables[name].terms):
        columns.setdefault(name, variables[name])
    places, first = np.unique(study.rows, return_index=True)
    return places, {name: variable.take(first) for name, variable in columns.items()}


def as_table(parts: Sequence[Rows]) -> pd.DataFrame:
    """With the first part's columns, by position in the input. A factor has every part's levels."""
    frames = [
        pd.DataFrame({k: own[k].for_frame() for k in parts[0][1] if k in own}).set_axis(places)
        for places, own in parts
    ]
    if len(frames) == 1:
        return frames[0]
    table = pd.concat(frames)
    for name, first in frames[0].items():
        if isinstance(first.dtype, pd.CategoricalDtype):
            levels = list(dict.fromkeys([*first.cat.categories, *table[name].dropna().unique()]))
            table[name] = pd.Categorical(table[name].astype(object), levels, first.cat.ordered)
    return table.sort_index()


def _with_outside(study: Study, more: Rows) -> Study:
    return study.with_origin(outside=(*study.origin.outside, more))


def keeping_design(study: Study, table: Table, rows: Mask, groups: Ints) -> Study:
    """With these rows of the table, which are not analysed but count in the survey's design.

    `groups` has each row's group, or a negative number.
    """
    if not len(places := np.flatnonzero(rows)):
        return study
    (treatment, _), *others = own_rows(study.take(np.arange(1)), {})[1].items()
    columns = {treatment: Variable(study.grouping.as_column(groups[places]))}
    for name, like in ((name, like) for name, like in others if name in table):
        factor = isinstance(like.values, pd.Categorical)
        exact = table.long_integers(name) if factor else None
        column = (table.compact(name) if exact is None else exact)[places]
        found = read_variable(table, name, column, factor)
        if factor or not isinstance(found.values, pd.Categorical):  # not a yes/no outcome's words
            columns[name] = found
    return _with_outside(study, (places, columns))


def with_lost_units(part: Study, whole: Study) -> Study:
    """A part of a survey, with a row for each of the whole's sampling units that it lacks."""
    if whole.sampling.strata is None:
        return part
    units = whole.sampling.units
    lost = np.flatnonzero(~np.isin(units, units[np.isin(whole.rows, part.rows)]))
    first = np.sort(lost[np.unique(units[lost], return_index=True)[1]])
    return _with_outside(part, own_rows(whole.take(first), {})) if len(first) else part
