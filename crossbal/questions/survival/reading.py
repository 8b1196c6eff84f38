"""`Surv(time, event)`: how long each row was followed, and how that ended."""

import re
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Censored(Response):
    event: Any = None
    censored: Any = None

    @property
    def label(self) -> str:
        return f"Surv({super().label})"

    def code(self, table: Table, columns: list[Column], notes: list[Note]) -> list[Floats]:
        name, labels = self.expressions[1].label, pd.Categorical(columns[1])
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
        return [_durations(table, self.expressions[0], columns[0]), status[labels.codes] * 1.0]

    def outcomes(self, values: Floats, table: Table, rows: Ints) -> FollowUp:
        (times, status), (time, ending), recorded = values, self.expressions, None
        if ending.code is None:
            column = table[ending.columns[0]][rows]
            recorded = column if isinstance(column, np.ndarray) else as_labels(column)
        seen = {self.label: np.where(np.isnan(times), np.nan, status == EVENT)}
        codes = np.nan_to_num(status).astype(np.intp)
        return FollowUp(seen, times, codes, time.label, ending.label, recorded)


def read_follow_up(reader: Reader, text: str, form: str, event: Any, censored: Any) -> Response:
    parts = arguments(text, "Surv") or []
    if len(parts) == 3 and not any("=" in part for part in parts):
        raise FormulaError(
            f"{text!r} has a start time, and delayed entry is not supported; if follow-up begins "
            f"at the start, write Surv({parts[1]} - {parts[0]}, {parts[2]})"
        )
    if len(parts) != 2:
        raise FormulaError(f"the outcome must have the form Surv(time, event), but it is {text!r}")
    named = [re.fullmatch(r"(?s)(?:(time|event)\s*=(?!=))?(.*)", part) for part in parts]
    (first, time), (second, status) = (match.groups() for match in named if match)
    if first == "event" or second == "time":
        time, status = status, time
    return Censored((reader.read(time), reader.read(status)), event=event, censored=censored)
