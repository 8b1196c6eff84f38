"""A censored outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from crossbal.data.outcomes import Outcomes
from crossbal.data.reading.coding import plain
from crossbal.data.study import Study
from crossbal.data.tables.columns import Column
from crossbal.models.hazards import martingale_residuals
from crossbal.numerics.arrays import Floats, Ints, Mask

CENSORED, EVENT, COMPETING = 0, 1, 2  # how follow-up can end
ROUNDING = 1.5e-8  # times that are this close, relative to their mean, are one time


@dataclass(frozen=True, eq=False)
class FollowUp(Outcomes):
    """Its one outcome says whether the event was seen."""

    times: Floats  # NaN for a row without an outcome
    status: Ints
    time_label: str
    status_label: str
    recorded: Column | None  # the status column as the data had it
    entries: Floats | None = None  # the time after which each row is at risk, if that is delayed
    entry_label: str = ""

    @property
    def columns(self) -> Mapping[str, Any]:
        codes = np.where(np.isnan(self.times), np.nan, self.status)
        return {
            **self.numbers,
            self.status_label: codes if self.recorded is None else self.recorded,
        }

    @property
    def numbers(self) -> Mapping[str, Floats]:
        entries = {} if self.entries is None else {self.entry_label: self.entries}
        return entries | {self.time_label: self.times}

    @property
    def competes(self) -> bool:
        return bool((self.status == COMPETING).any())

    @property
    def start(self) -> float:
        """The time from which anybody is at risk."""
        return 0.0 if self.entries is None else float(np.nanmin(self.entries))

    def followed(self, time: float) -> Mask:
        """The rows that are at risk at this time; at the start, those that enter then."""
        if self.entries is None:
            return self.times >= time
        return (self.times >= time) & (
            (self.entries < time) | (self.entries == self.start) & (time == self.start)
        )

    @property
    def event_levels(self) -> list[str]:
        """Those of the status column that are the event of interest, if it is a plain column."""
        seen = [] if self.recorded is None else self.recorded[self.status == EVENT]
        return [str(plain(level)) for level in sorted(pd.Series(seen).unique().tolist())]

    def take(self, rows: Ints) -> Self:
        recorded = None if self.recorded is None else self.recorded[rows]
        entries = None if self.entries is None else self.entries[rows]
        own = replace(super().take(rows), recorded=recorded, entries=entries)
        return replace(own, times=self.times[rows], status=self.status[rows])

    def guides(self, rows: Mask, weights: Floats) -> Mapping[str, Floats]:
        kinds = {"the event": EVENT}
        if self.competes:
            kinds["competing events"] = COMPETING
        own = self.take(np.flatnonzero(rows))
        return {
            name: martingale_residuals(own.times, own.status == code, weights[rows], own.entries)
            for name, code in kinds.items()
        }

    def as_recorded(self, time: float) -> float:
        """The recorded time that differs from this one only by rounding, or else this one."""
        times = np.concatenate(list(self.numbers.values()))
        nearest = float(times[np.nanargmin(np.abs(times - time))])
        same = abs(nearest - time) <= ROUNDING * np.nanmean(self.times)
        return nearest if same or nearest == np.float32(time).item() else time


def follow_up_of(study: Study) -> FollowUp:
    assert isinstance(study.outcomes, FollowUp)
    return study.outcomes
