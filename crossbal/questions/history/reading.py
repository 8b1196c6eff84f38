"""Each person's covariates, treatments and outcomes, for as long as they were followed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import EFFECT_FORM
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.outcomes import is_binary
from crossbal.data.reading import inputs
from crossbal.data.reading.assemble import assemble, check_roles
from crossbal.data.reading.long import (
    Layout,
    Units,
    read_layout,
    read_outcomes,
    with_named_columns,
)
from crossbal.data.reading.missing import known_rows, lacking_rows, read_codes
from crossbal.data.reading.responses import Response
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Note, Study
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, listing, warn
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.questions.history.strategies import Strategy, assignments

NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Histories:
    """The arrays have a row for each of the sample's persons, and a column for each period."""

    sample: Study
    visits: Study  # a row for each visit that can be used, with its covariates and its treatment
    layout: Layout
    rows: Ints  # of `visits`; -1 from a person's first gap on
    outcome: str
    y: Floats  # events; or one column, for an outcome at the end
    events: bool
    assigned: Mapping[str, Floats]  # by strategy

    @property
    def treated(self) -> Floats:
        return np.where(self.rows < 0, np.nan, self.visits.groups[self.rows])

    @property
    def binary(self) -> bool:
        return self.events or is_binary(self.y.ravel())

    def period(self, number: int) -> str:
        return f"{self.layout.periods.name} {self.layout.periods[number]}"


def _check_events(name: str, y: Floats, usable: Mask, layout: Layout) -> None:
    if not np.isin(y[~np.isnan(y)], (0, 1)).all():
        raise DataError(f"outcome='event' needs {name!r} to be 0 or 1 in each period")
    if (after := np.maximum.accumulate(y == 1, axis=1)[:, :-1] & usable[:, 1:]).any():
        person, period = np.argwhere(after)[0]
        raise DataError(
            f"{after.sum():,} rows come after their person's event, such as "
            f"{layout.place(person, period + 1)}; keep each person's rows up to their first event"
        )


def _check_end(name: str, y: Floats, usable: Mask, layout: Layout) -> None:
    """To take deaths for losses would estimate the risk in a world where none can die early."""
    early, first = (y[:, :-1] == 1).any(axis=1), np.argmax(y == 1, axis=1)
    lost = ~usable[:, -1] | np.isnan(y[:, -1])
    followed_on = (usable & (np.arange(usable.shape[1]) > first[:, None])).any(axis=1)
    repeated = not ((y == 1).any(axis=1) & (y == 0).any(axis=1)).any()
    ended = early & lost & (repeated | ~followed_on)
    if is_binary(y.ravel()) and ended.sum() > (0 if repeated else NEARLY_ALL * early.sum()):
        raise DataError(
            f"{name!r} is 1 in the last row of {ended.sum():,} persons whose rows end early, as an "
            "event is, but they would count as lost; make it 1 only in the period of the event and "
            "use outcome='event', or leave it missing before the last period"
        )
    if np.isnan(y[:, -1]).all():
        raise DataError(f"{name!r} is missing throughout the last period, {layout.periods[-1]}")


def _check_periods(usable: Mask, terms: list[Expression], layout: Layout) -> None:
    for period in np.flatnonzero(~usable.any(axis=0))[:1]:
        rows = layout.rows[:, period]
        lacking = lacking_rows(layout.table, terms).items()
        names = listing(name for name, gaps in lacking if gaps[rows[rows >= 0]].any())
        raise DataError(
            f"every row of {layout.periods.name} {layout.periods[period]} lacks {names}; carry a "
            "baseline covariate forward, as with groupby(unit).ffill(), or leave that period out"
        )


def _cut_at_gaps(usable: Mask, y: Floats, events: bool, layout: Layout, units: Units) -> Mask:
    """Whether each person is still followed in each period."""
    known = usable.copy()
    if events:  # whoever may have had the event cannot be followed further
        known[:, 1:] &= ~np.isnan(y[:, :-1])
    present = np.minimum.accumulate(known, axis=1)
    units.leave_out(~present[:, 0], f"lack the first period, {layout.periods[0]}")
    unused = (layout.rows[:, : present.shape[1]] >= 0) & ~present & units.kept[:, None]
    if events:  # empty rows may follow an event
        unused &= ~(present & (y == 1)).any(axis=1, keepdims=True)
    if count := np.count_nonzero(gaps := unused.any(axis=1)):
        person, lost = int(np.argmax(gaps)), np.count_nonzero(unused & (y == 1)) if events else 0
        where = layout.place(person, int(np.argmin(present[person])))
        told = f"{count:,} persons with a gap count as lost from then on"
        units.notes.append(Note(told, f"The {told}."))
        warn(f"{told}, such as {where}" + f"; that sets aside {lost:,} events" * bool(lost))
    return present


def _losses(present: Mask, y: Floats, events: bool) -> Iterator[Note]:
    seen = present[:, -1] & ~np.isnan(y[:, -1])
    if events:
        seen |= (present & (y == 1)).any(axis=1)
    if lost := np.count_nonzero(~seen):
        told = f"{lost:,} of {len(seen):,} persons were lost before their outcome was known"
        yield Note(told, f"In all, {told}.")


def read_histories(
    formula: str, data: Any, columns: tuple[Any, Any], strategies: Mapping[str, Strategy],
    events: bool, roles: Roles, scope: Scope,
) -> Histories:  # fmt: skip
    """The `columns` name the unit and the time."""
    layout = read_layout(table := Table.of(data), *columns)
    roles = with_named_columns(table, roles)
    response, covariates, treatment = inputs.parse(
        formula, EFFECT_FORM, table, roles, scope, inputs.read_outcome, columns
    )
    assert treatment is not None
    check_roles(covariates, response, treatment)
    read_codes(table, [*response.expressions, *covariates.factors, treatment], roles.na_values)
    y, units, adjusted = read_outcomes(layout, response), Units(layout), covariates.columns

    visits = assemble(table, Response(()), covariates, treatment, roles.undrawn(), None)
    places = np.full(len(table) + 1, -1)
    places[visits.rows] = np.arange(len(visits))
    rows = places[layout.rows]
    if not events:  # a last visit may have the outcome alone
        given = layout.spread(1.0 * known_rows(table, [treatment]))
        rows = rows[:, : np.flatnonzero((given == 1).any(axis=0))[-1] + 1]
    _check_periods(rows >= 0, [treatment, *covariates.factors], layout)
    (_check_events if events else _check_end)(response.label, y, rows >= 0, layout)
    y = y if events else y[:, -1:]
    present, reader = _cut_at_gaps(rows >= 0, y, events, layout, units), Reader(table, scope)
    assigned = {
        k: assignments(k, x, layout, present, reader, adjusted) for k, x in strategies.items()
    }

    shown = [*response.columns, *treatment.columns, *adjusted]
    sample = layout.sample(kept := np.flatnonzero(units.kept), roles, formula, shown)
    notes, kept = (*visits.origin.notes, *units.notes, *sample.origin.notes), kept[sample.rows]
    notes += tuple(_losses(present[kept], y[kept], events))
    return Histories(
        sample.with_origin(notes=notes), visits, layout, np.where(present, rows, -1)[kept],
        response.label, y[kept], events, {k: x[kept] for k, x in assigned.items()},
    )  # fmt: skip
