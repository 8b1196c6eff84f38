"""`Surv(time, event)` or `Surv(entry, exit, event)`: when a row was followed, and how it ended."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import arguments
from crossbal.data.formulas.reader import Reader
from crossbal.data.reading.coding import plain
from crossbal.data.reading.responses import Response
from crossbal.data.study import Note
from crossbal.data.tables.columns import (
    Column,
    Text,
    as_quantity,
    level_counts,
    meanings,
)
from crossbal.data.tables.slips import warn_of_odd_levels
from crossbal.data.tables.table import Table
from crossbal.data.variables import as_labels, holds_dates
from crossbal.errors import DataError, FormulaError, listing
from crossbal.numerics.arrays import Floats, Ints
from crossbal.questions.survival.follow_up import (
    CENSORED,
    COMPETING,
    EVENT,
    ROUNDING,
    FollowUp,
)
from crossbal.questions.survival.status import endings


def _with_ties(times: Floats) -> Floats:
    """Times that differ only by rounding become the least of them, as in R's survival."""
    distinct, places = np.unique(times, return_inverse=True)
    slack = ROUNDING * np.abs(distinct).mean()
    apart = np.append(True, np.diff(distinct) > slack)
    tied = distinct[apart][np.cumsum(apart) - 1][places]
    return np.where((tied < 0) & (tied >= -slack), 0, tied)


def _durations(table: Table, expression: Expression, column: Column) -> Floats:
    label = expression.label
    days = as_quantity(label, column)
    if isinstance(days, pd.Categorical):
        raise DataError(f"the time {label!r} holds labels, such as {days[0]!r}; give numbers")
    if expression.code is None and (isinstance(column, Text) or holds_dates(table, label)):
        raise DataError(
            f"{label!r} holds dates, but the time must count from each row's start; subtract the "
            f"start, as in Surv({label} - start, event), which gives days"
        )
    days = _with_ties(days) if np.isfinite(days).all() else days
    if count := np.count_nonzero(days < 0):
        raise DataError(
            f"the time {label!r} is negative in {count} rows, down to {days.min():g}; follow-up "
            "cannot end before it starts, so correct those rows or leave them out"
        )
    return days


def _entering_first(names: Sequence[Expression], entries: Floats, exits: Floats) -> list[Floats]:
    if np.isfinite(both := np.append(entries, exits)).all():
        entries, exits = np.split(_with_ties(both), 2)
    if count := np.count_nonzero(exits <= entries):
        raise DataError(
            f"the exit {names[1].label!r} is not after the entry {names[0].label!r} in {count} of "
            f"{len(exits)} rows, so they are never at risk; write Surv(entry, exit, event) with "
            "both on one clock, and correct any such rows or leave them out"
        )
    return [entries, exits]


@dataclass(frozen=True)
class Censored(Response):
    event: Any = None
    censored: Any = None

    @property
    def label(self) -> str:
        return f"Surv({super().label})"

    @property
    def consequences(self) -> tuple[Expression, ...]:
        return self.expressions[-2:]

    def code(self, table: Table, columns: list[Column], notes: list[Note]) -> list[Floats]:
        name, labels = self.expressions[-1].label, pd.Categorical(columns[-1])
        if (missing := labels.codes < 0).any():
            raise DataError(f"the event {name!r} is undefined in {missing.sum()} rows; recode them")
        counts = {plain(level): count for level, count in level_counts(labels).items()}
        if meanings(counts) is None:
            warn_of_odd_levels(name, labels)
        events, censored = endings(name, counts, self.event, self.censored)
        competing = [level for level in counts if level not in events + censored]
        parts = {"event": events, "censored": censored, "competing": competing}
        coding = "; ".join(f"{k} = {listing(x)}" for k, x in parts.items() if x)
        notes.append(Note(f"Status {name}: {coding}", defines="event"))
        codes = dict.fromkeys(events, EVENT) | dict.fromkeys(censored, CENSORED)
        status = np.array([codes.get(plain(level), COMPETING) for level in labels.categories])
        times = [
            _durations(table, *own) for own in zip(self.expressions, columns[:-1], strict=False)
        ]
        if len(times) == 2:
            times = _entering_first(self.expressions, *times)
        return [*times, status[labels.codes] * 1.0]

    def outcomes(self, values: Floats, table: Table, rows: Ints) -> FollowUp:
        (*entries, times, status), (*entry, time, ending) = values, self.expressions
        recorded = None
        if ending.code is None:
            column = table[ending.columns[0]][rows]
            recorded = column if isinstance(column, np.ndarray) else as_labels(column)
        seen = {self.label: np.where(np.isnan(times), np.nan, status == EVENT)}
        codes = np.nan_to_num(status).astype(np.intp)
        found = FollowUp(seen, times, codes, time.label, ending.label, recorded)
        if not entry or not np.nanmax(entries[0]) > 0:
            return found
        return replace(found, entries=entries[0], entry_label=entry[0].label)


def read_follow_up(reader: Reader, text: str, form: str, event: Any, censored: Any) -> Response:
    """The arguments may have R's names."""
    pattern, named, plain = r"(?s)(?:(time2?|event)\s*=(?!=))?(.*)", {}, []
    for match in (re.fullmatch(pattern, part) for part in arguments(text, "Surv") or []):
        assert match is not None
        if match[1] and match[1] not in named:
            named[match[1]] = match[2]
        else:
            plain.append(match[0])
    names = {2: ["time", "event"], 3: ["time", "time2", "event"]}.get(len(named) + len(plain), [])
    options = any(re.match(r"\s*\w+\s*=(?!=)", part) for part in plain)
    if not names or options or named.keys() - set(names):
        raise FormulaError(
            "the outcome must have the form Surv(time, event), or Surv(entry, exit, event) for "
            f"delayed entry, but it is {text!r}"
        )
    parts = [named[name] if name in named else plain.pop(0) for name in names]
    return Censored(tuple(map(reader.read, parts)), event=event, censored=censored)
