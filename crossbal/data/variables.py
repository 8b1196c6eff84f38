"""The user's own variables, before any transform: what a Table 1 and a Love plot show."""

import datetime
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.formula import Covariates
from crossbal.data.tables.columns import Column, Text, as_quantity
from crossbal.data.tables.single_precision import as_typed
from crossbal.data.tables.sparse_columns import SparseColumn, as_sparse, held, in_full
from crossbal.data.tables.table import StackedTable, Table
from crossbal.errors import DataError
from crossbal.numerics.arrays import Ints

_AS_FACTOR = re.compile(r"\b(?:factor|ordered|C)\(\s*([^(),]+?)\s*[,)]")  # finds the column


@dataclass(frozen=True, eq=False)
class Variable:
    # None, to save memory, if it is the dictionary's column of that name.
    values: Column | SparseColumn | None
    terms: tuple[str, ...] = ()  # those that use it; none for a column of the sampling design
    dates: bool = False  # whether its numbers are days since 1970, in UTC
    zone: str | None = None  # in which the user had those dates

    def take(self, rows: Ints) -> "Variable":
        return self if self.values is None else replace(self, values=self.values[rows])

    def for_frame(self) -> Any:
        """Its values as pandas holds them. Days in a float keep the milliseconds."""
        assert self.values is not None
        values = in_full(self.values)
        if isinstance(self.values, SparseColumn):
            return pd.arrays.SparseArray(values, fill_value=0.0)
        if not self.dates:
            return values
        stamps = pd.DatetimeIndex(np.round(values * 86_400_000).astype("datetime64[ms]"))
        return stamps.tz_localize("UTC").tz_convert(self.zone) if self.zone else stamps


class Attached:
    """The caller's data, for variables that are named later. It is never saved or pickled."""

    def __init__(self, table: Table | None = None) -> None:
        self.table = table

    def __reduce__(self) -> tuple[Any, ...]:
        return Attached, ()


def holds_dates(table: Table, name: str) -> bool:
    if isinstance(table, StackedTable) and name in table.source:
        table = table.source
    if as_sparse(table.raw(name)):
        return False
    values = pd.Series(table.raw(name))
    if values.dtype == object:
        return any(isinstance(value, datetime.date) for value in values.dropna()[:1])
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _as_given(table: Table, name: str, values: Any) -> Variable:
    source = table.source if isinstance(table, StackedTable) and name in table.source else table
    zone = getattr(getattr(source.raw(name), "dtype", None), "tz", None)
    named = zone and (str(zone) if re.fullmatch(r"[\w/+:-]+", str(zone)) else "UTC")
    return Variable(values, dates=holds_dates(table, name), zone=named)


def as_labels(column: Column) -> pd.Categorical:
    """Of the levels that occur; whole numbers lose their decimal point."""
    labels = pd.Categorical(column).remove_unused_categories()
    levels = labels.categories
    if levels.dtype.kind == "f" and (levels % 1 == 0).all() and (np.abs(levels) < 2**53).all():
        levels = levels.astype(np.int64)
    elif levels.dtype.kind == "f" and (typed := pd.Index(as_typed(levels.to_numpy()))).is_unique:
        levels = typed
    return pd.Categorical.from_codes(labels.codes, levels, ordered=labels.ordered)


def read_variable(table: Table, name: str, column: Any, factor: bool = False) -> Variable:
    """From a column's clean values on the study's rows."""
    if isinstance(column, SparseColumn) and not factor:
        return Variable(replace(column, rows=column.rows.copy(), values=column.values.copy()))
    if isinstance(column, Text) and not factor:
        try:
            if isinstance(days := as_quantity(name, column), np.ndarray):
                return Variable(days, dates=True)
        except DataError:  # numbers as text, which the formula has a use for
            pass
    if factor or isinstance(column, pd.Categorical):
        return Variable(as_labels(in_full(column)))
    return _as_given(table, name, column.copy())


def read_variables(
    table: Table, covariates: Covariates, columns: Mapping[str, Any], plain: Collection[str]
) -> dict[str, Variable]:
    """Those of the covariates. `plain` names the dictionary's columns."""
    terms: dict[str, list[str]] = {name: [] for name in columns}
    for term in covariates.terms:
        for name in {name for factor in term for name in factor.columns} & terms.keys():
            terms[name].append(":".join(factor.label for factor in term))
    wrapped = (_AS_FACTOR.findall(factor.label) for factor in covariates.factors)
    factors = {name for names in wrapped for name in names}
    found = {}
    for name, column in columns.items():
        same = not isinstance(column, pd.Categorical) and name in plain and name not in factors
        if same and not np.isnan(held(column)).any():
            variable = _as_given(table, name, None)
        else:
            variable = read_variable(table, name, column, name in factors)
        found[name] = replace(variable, terms=tuple(terms[name]))
    return found
