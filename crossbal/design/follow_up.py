"""`Surv(time, event)`: how long each row was followed, and how that ended."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import Floats
from crossbal.design.coding import describe_levels, matching_levels, plain
from crossbal.design.columns import (
    MOST_CODES,
    Column,
    Text,
    as_quantity,
    level_counts,
    meanings,
    warn_of_odd_levels,
)
from crossbal.design.expressions import Expression
from crossbal.design.formula import arguments
from crossbal.design.reader import Reader
from crossbal.design.responses import Response
from crossbal.design.study import CENSORED, COMPETING, EVENT, STATUS, FollowUp, Study
from crossbal.design.table import Table
from crossbal.design.variables import holds_dates
from crossbal.errors import DataError, FormulaError, OptionError, listing

_CENSORED_WORDS = {"censored", "censor", "cens", "alive", "living", "no event", "lost"}
_EVENT_WORDS = {"event", "dead", "death", "died", "deceased"}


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
    if count := np.count_nonzero(days < 0):
        raise DataError(
            f"the time {label!r} is negative in {count} rows, down to {days.min():g}; follow-up "
            "cannot end before it starts, so correct those rows or leave them out"
        )
    return days


def _usual_codes(counts: dict[Any, int]) -> tuple[list[Any], list[Any]]:
    """The levels that mean an event, and censoring, as far as custom says."""
    if (flags := meanings(counts)) is not None:
        return [k for k in counts if flags[k]], [k for k in counts if not flags[k]]
    words = {level: str(level).lower() for level in counts}
    if set(words.values()) == {"1", "2"}:  # as in R
        return [k for k in counts if words[k] == "2"], [k for k in counts if words[k] == "1"]
    censored = [k for k in counts if words[k] == "0" or words[k] in _CENSORED_WORDS]
    others = [level for level in counts if level not in censored]
    plain_event = len(others) == 1 and (words[others[0]] in _EVENT_WORDS or bool(censored))
    return others if plain_event else [], censored


def _endings(name: str, counts: dict[Any, int], event: Any, censored: Any) -> tuple[list, list]:
    """The levels that mean the event, and censoring. Any others are competing events."""
    if len(counts) > MOST_CODES:
        raise DataError(
            f"the event {name!r} has {len(counts)} different values; write Surv(time, event), with "
            "the time first"
        )
    binary, (events, others) = meanings(counts) is not None, _usual_codes(counts)
    if event is not None:
        events = matching_levels("event", event, name, counts, binary)
        rest = [level for level in counts if level not in events]
        others = rest if len(rest) <= 1 else [level for level in others if level in rest]
    if censored is not None:
        others = (
            matching_levels("censored", censored, name, counts, binary) if censored != [] else []
        )
        rest = [level for level in counts if level not in others]
        if event is None:
            events = rest if len(rest) == 1 else []
    if shared := [level for level in events if level in others]:
        raise OptionError(f"event= and censored= both name {listing(shared)}; choose one")
    if not events and (binary or list(counts) == others):
        raise DataError(f"{name!r} marks no event in any row, so there is no risk to compare")
    if not events or (not others and censored is None and len(events) < len(counts)):
        raise DataError(
            f"the event {name!r} has levels {describe_levels(counts)}; name the one of interest "
            "with event=, and any that mean censoring with censored= ([] for none). All others "
            "count as competing events"
        )
    return events, others


@dataclass(frozen=True)
class Censored(Response):
    event: Any = None
    censored: Any = None

    @property
    def label(self) -> str:
        return f"Surv({super().label})"

    def code(self, table: Table, columns: list[Column], notes: list[str]) -> list[Floats]:
        name, labels = self.expressions[1].label, pd.Categorical(columns[1])
        if (missing := labels.codes < 0).any():
            raise DataError(f"the event {name!r} is undefined in {missing.sum()} rows; recode them")
        counts = {plain(level): count for level, count in level_counts(labels).items()}
        if meanings(counts) is None:
            warn_of_odd_levels(name, labels)
        events, censored = _endings(name, counts, self.event, self.censored)
        competing = [level for level in counts if level not in events + censored]
        parts = {"event": events, "censored": censored, "competing": competing}
        notes.append(
            f"{STATUS}{name}: " + "; ".join(f"{k} = {listing(x)}" for k, x in parts.items() if x)
        )
        codes = dict.fromkeys(events, EVENT) | dict.fromkeys(censored, CENSORED)
        status = np.array([codes.get(plain(level), COMPETING) for level in labels.categories])
        return [_durations(table, self.expressions[0], columns[0]), status[labels.codes] * 1.0]

    def attached(self, study: Study, values: Floats) -> Study:
        """Its `outcome` says whether the event was seen."""
        times, status = values
        outcome = np.where(np.isnan(times), np.nan, status == EVENT)
        follow_up = FollowUp(
            times, np.nan_to_num(status).astype(np.intp), self.expressions[0].label
        )
        return replace(study, outcome=outcome, follow_up=follow_up)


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
