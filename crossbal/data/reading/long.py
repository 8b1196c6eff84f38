"""Long data, which have a row for each unit and period."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.formula import Covariates
from crossbal.data.reading.assemble import assemble
from crossbal.data.reading.missing import known_rows
from crossbal.data.reading.replicates import replicate_columns
from crossbal.data.reading.responses import Response
from crossbal.data.reading.roles import Roles
from crossbal.data.reading.survey import read_labels
from crossbal.data.study import Note, Study, left_out
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.columns import Column, Text, as_quantity, is_missing
from crossbal.data.tables.labels import carried_labels
from crossbal.data.tables.table import Table
from crossbal.data.variables import Attached, as_labels, holds_dates
from crossbal.errors import DataError, OptionError, listing, warn
from crossbal.numerics.arrays import Floats, Ints, Mask

MOST_EMPTY = 50  # cells of units by periods, for each row
OF_UNITS = ("cluster", "strata", "fpc", "folds")  # options that cannot change within a unit


class Part(Table):
    """Some of another table's rows, in any order."""

    def __init__(self, whole: Table, rows: Ints, index: pd.Index) -> None:
        super().__init__(whole.names, [None] * len(whole.names), index)
        self.whole, self.rows, self.attrs = whole, rows, whole.attrs

    def __contains__(self, name: str) -> bool:
        return name in self.whole or super().__contains__(name)

    def raw(self, name: str) -> Any:
        if name not in self.whole:
            return super().raw(name)
        return pd.Series(self.whole.raw(name)).iloc[self.rows]

    def compact(self, name: str) -> Any:
        if name in self.whole and name not in self._clean:
            self._clean[name] = self.whole[name][self.rows]
        return super().compact(name)


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    units: pd.Index  # these two are sorted, and are named for their columns
    periods: pd.Index
    clock: Floats  # the periods as numbers, if they are; otherwise 0, 1, 2 and so on
    rows: Ints  # of shape (units, periods); -1 where there is none

    def spread(self, values: Floats) -> Floats:
        """From the table's rows to that shape, with NaN where there is none."""
        return np.where(self.rows < 0, np.nan, values[self.rows])

    def place(self, unit: int, period: int | None = None) -> str:
        """For a message."""
        where = f"{self.units.name} {self.units[[unit]].tolist()[0]!r}"
        return where if period is None else f"{where} in {self.periods.name} {self.periods[period]}"

    def first_rows(self, units: Ints) -> Ints:
        return self.rows[units, np.argmax(self.rows[units] >= 0, axis=1)]

    def varying(self, column: Column) -> tuple[int, list[Any]] | None:
        """A unit whose rows differ in this column, with its values. Being missing is a value."""
        codes = pd.factorize(column)[0]
        first = codes[self.first_rows(np.arange(len(self.units)))]
        differs = ((codes[self.rows] != first[:, None]) & (self.rows >= 0)).any(axis=1)
        if not differs.any():
            return None
        own = self.rows[unit := int(np.argmax(differs))]
        return unit, pd.unique(np.asarray(column[own[own >= 0]])).tolist()

    def sample(self, units: Ints, roles: Roles, formula: str, shown: Iterable[str]) -> Study:
        """A study with a row for each of these units, and how they were drawn.

        It has the labels of the `shown` columns, and the roles' options must name columns.
        """
        for option in (*OF_UNITS, "sample_weight"):
            if (name := getattr(roles, option)) and (found := self.varying(self.table[name])):
                where, values = self.place(found[0]), listing(found[1], 3)
                told = f"{option}={name!r} changes within {where}: {values}"
                if option in OF_UNITS:
                    raise DataError(f"{told}; give all of a unit's rows the same value")
                warn(f"{told}. Each unit has the weight of its first row")
        part = Part(self.table, self.first_rows(units), self.units[units])
        text, plain = " ".join(formula.split()), replace(roles, na_values=None)
        study = assemble(part, Response(()), Covariates([]), None, plain, text)
        own = carried_labels(self.table, [*shown, str(self.units.name), str(self.periods.name)])
        return study.with_origin(labels=own | study.origin.labels, data=Attached())


def with_named_columns(table: Table, roles: Roles) -> Roles:
    """Options that were given as arrays become columns of the table."""
    named: Any = {option: table.column_for(option, x) for option, x in roles.by_row.items()}
    return replace(roles, **named, replicate_weights=replicate_columns(table, roles) or None)


def _periods(table: Table, name: str) -> tuple[Ints, pd.Index, bool]:
    """Each row's, their labels in order, and whether those are numbers."""
    column = as_quantity(name, given := table[name])
    if count := np.count_nonzero(is_missing(column)):
        raise DataError(f"time={name!r} is missing in {count} rows; fill it in, or drop them")
    if isinstance(column, pd.Categorical) and column.categories.dtype.kind not in "iuf":
        if not column.ordered:
            raise DataError(
                f"time={name!r} holds labels such as {column[0]!r}, whose order is not known; give "
                "numbers, dates, or ordered categories"
            )
        column = column.remove_unused_categories()
        return column.codes.astype(np.intp), column.categories, False
    codes, values = pd.factorize(np.asarray(column, np.float64), sort=True)
    if isinstance(given, Text):
        return codes, pd.to_datetime(values, unit="D"), False
    if holds_dates(table, name):
        rows = np.empty(len(values), np.intp)
        rows[codes] = np.arange(len(codes))
        return codes, pd.Index(pd.Series(table.raw(name)).iloc[rows]), False
    return codes, as_labels(values).categories, True


def read_layout(table: Table, unit: Any, time: Any) -> Layout:
    for option, name in (("unit", unit), ("time", time)):
        if not isinstance(name, str):
            raise OptionError(f"{option}= takes the name of a column, not {name!r:.60}")
    if unit == time:
        raise OptionError(f"unit= and time= are both {unit!r}; name two columns")
    table.raw(unit)
    labels = read_labels(table, "unit", unit, np.arange(len(table)))
    assert labels is not None
    units, (codes, periods, numeric) = as_labels(labels).categories, _periods(table, time)
    if len(units) * len(periods) > MOST_EMPTY * len(table):
        raise DataError(
            f"time={time!r} has {len(periods):,} values, and a unit has about "
            f"{len(table) / len(units):.0f} of them; give the period of each row, such as its year "
            "or the number of its visit"
        )
    clock = periods.to_numpy(np.float64) if numeric else np.arange(len(periods), dtype=np.float64)
    rows = np.full((len(units), len(periods)), -1)
    rows[labels.codes, codes] = np.arange(len(table))
    layout = Layout(table, units.rename(unit), periods.rename(time), clock, rows)
    if len(repeated := np.flatnonzero(rows[labels.codes, codes] != np.arange(len(table)))):
        where = layout.place(int(labels.codes[repeated[0]]), int(codes[repeated[0]]))
        raise DataError(
            f"{len(repeated):,} rows repeat a unit and period, such as {where}; keep one row for "
            "each, or name a column that tells the units apart"
        )
    return layout


def read_outcomes(layout: Layout, response: Response) -> Floats:
    """Of shape (units, periods), with NaN where they are not known."""
    table = layout.table
    known = known_rows(table, response.expressions)
    if not known.any():
        raise DataError(f"the outcome {response.label!r} is missing in every row")
    for name, column in table.take(response.columns, known).items():
        if isinstance(column, np.ndarray):
            warn_of_codes(name, column)
    return layout.spread(response.evaluate(table, known, [])[0])


class Units:
    """Those that are still in use, with a note on each kind that was left out."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.kept, self.notes = layout, np.ones(len(layout.units), bool), list[Note]()

    def leave_out(self, units: Mask, why: str, advice: str = "") -> None:
        if not (lost := units & self.kept).any():
            return
        told = f"{lost.sum():,} of {len(lost):,} units"
        example = self.layout.place(int(np.argmax(lost)))
        self.kept &= ~lost
        if not self.kept.any():
            raise DataError(f"no unit remains: {told}, such as {example}, {why}{advice}")
        self.notes.append(left_out(f"{told}, which {why}"))
        warn(f"{told}, such as {example}, {why}, and are left out{advice}")


def drawn_as(sample: Study, units: Ints, table: Table, roles: Roles) -> Roles:
    """For a study of these rows of the `sample`, which `table` holds: their weights and clusters.

    Strata and replicates stay behind, since only the whole sample's variance needs them.
    """
    sampling, folds = sample.sampling, sample.folds
    given = {
        "sample_weight": sampling.weights if roles.sample_weight else None,
        "cluster": sampling.clusters,
        "folds": None if folds is None else folds.codes,
    }
    named: Any = {k: None if x is None else table.add(k, x[units]) for k, x in given.items()}
    return replace(roles.undrawn(), labels=None, **named)
