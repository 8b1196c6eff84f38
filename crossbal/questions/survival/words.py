"""What a survival analysis says of itself, in its summary and its report."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.groups import Arms
from crossbal.data.tables.columns import NUMBER
from crossbal.errors import collect_warnings, in_words
from crossbal.options import Labels
from crossbal.questions.common.comparison import treatment_of
from crossbal.questions.common.request import told
from crossbal.questions.sensitivity import e_value_sentence
from crossbal.questions.survival.estimators.quantities import (
    Time,
    at_time,
    compared,
    differences,
    horizon,
)
from crossbal.questions.survival.follow_up import follow_up_of
from crossbal.questions.survival.tables import SurvivalTables
from crossbal.reports.answers import change, doubt, verdict, with_interval
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Framing
from crossbal.reports.names import Phrase, overriding
from crossbal.reports.page import Picture
from crossbal.reports.summary import Summary
from crossbal.storage.files import PathLike

STILL_AT_RISK = 0.25  # of the least followed group, at the time that the summary reports


class SurvivalWords(SurvivalTables):
    """Of one result, or of pooled ones."""

    _at: float | None

    @property
    def _event(self) -> str:
        """Its name, if it has one. With competing events that is a level's, not the column's."""
        names, own = self._names, follow_up_of(self._design.study)
        levels = [names.level(own.status_label, level) for level in own.event_levels]
        if not (own.competes and levels):
            return names.labels.get(own.status_label, "")
        text, coded = " or ".join(levels), all(map(NUMBER.fullmatch, levels))
        return f"{names.variable(own.status_label)} = {text}" if coded else text

    @property
    def _outcome_in_words(self) -> str:
        label = follow_up_of(self._design.study).label
        return self._names.labels.get(label) or self._event or label

    @property
    def _framing(self) -> Framing:
        with overriding({follow_up_of(self._design.study).label: self._outcome_in_words}):
            return super()._framing  # type: ignore[misc]

    def _when(self, time: float) -> str:
        """With the time's label, which has its unit."""
        unit = self._names.labels.get(follow_up_of(self._design.study).time_label)
        return f"time {time:g}" + (f" ({unit})" if unit else "")

    def report(
        self, path: PathLike, *, labels: Labels | None = None, at: Time | None = None
    ) -> Path:
        """As `Fit.report`, with the risks and the restricted mean at the time `at`.

        By default that is a round time at which a quarter of each group are still followed.
        """
        result: Any = self
        if at is not None:
            result = replace(result, _at=horizon(at))
        return Balanced.report(result, path, labels=labels)

    @property
    def _reference(self) -> Any:
        """The arm that a summary compares the others with; None for two groups."""
        grouping = self._grouping
        return grouping.levels[grouping.focal] if isinstance(grouping, Arms) else None

    def _of_arms(self, time: float, event: str) -> str:
        if not time:
            return verdict(self.joint_test().p_value, "the arms' hazards differ")
        with collect_warnings():
            risks = self._worked_out(at_time(time, True))
        test = differences(risks, self._grouping, True).joint_test()
        arms = zip(risks.values, self._grouping.names, strict=True)
        each = in_words([f"{risk:.1%} in arm {self._names.group(k, k)}" for risk, k in arms])
        found = f"{self._framing.opening} the risk of {event} would be an estimated {each}."
        return f"{found} {verdict(test.p_value, 'these differ')}"

    def _answer(self) -> str:
        time, opening = self._usual_time(), self._framing.opening
        event = f"{self._event or 'the event'} by {self._when(time)}"
        if self._reference is not None:
            return self._of_arms(time, event)
        table = self._table(0.95, time)
        kind = "cause-specific " if follow_up_of(self._design.study).competes else ""
        ratio = f"The {kind}hazard ratio is {with_interval(table.iloc[0], ratio=True)}."
        if not time:
            return ratio
        row = table.loc[f"risk difference by {time:g}"]
        what = change(row, event, binary=True)
        return f"{opening} {treatment_of(self._design)} changes {what}.{doubt(row)} {ratio}"

    def _pictures(self) -> list[Picture]:
        return [Picture("Weighted curves, with pointwise 95% intervals", self.plot)]

    def _confounding(self) -> list[Any]:
        if not (time := self._usual_time()):
            return []
        words, reference = f"For the risk ratio at {self._when(time)}", self._reference
        with collect_warnings():
            if reference is None:
                return [f"{words}. {e_value_sentence(*self.e_value(time))}"]
            return [
                f"{words}, of {self._names.group(str(arm))} to "
                f"{self._names.group(str(reference))}. "
                + e_value_sentence(*self.e_value(time, arms=(arm, reference)))
                for arm in self._grouping.labels
                if arm != reference
            ]

    def _title(self) -> str:
        study, names = self._design.study, self._names
        own = follow_up_of(study)
        effect = f"{treatment_of(self._design)} on {self._outcome_in_words}"
        unit = f"; time: {names.labels[own.time_label]}" if own.time_label in names.labels else ""
        return f"Cross-balanced effect of {effect}, {self._framing.population}{unit}"

    def _usual_time(self) -> float:
        """A round time by which most rows have ended, but enough are left; 0 if there is none."""
        if self._at is not None:
            return self._at
        design, own = self._design, follow_up_of(self._design.study)
        followed = (own.times[x & (design.weights > 0)] for x in design.study.members.values())
        time = min(np.quantile(times, 1 - STILL_AT_RISK) for times in followed)
        span = (
            (time - own.start) / 2 if own.start else time
        )  # so that rounding stays after the start
        unit = 10.0 ** np.floor(np.log10(span)) if span > 0 else 1
        return float(np.floor(time / unit) * unit)

    def _table(self, level: float, time: float, *, chosen: bool = False) -> pd.DataFrame:
        """It warns about the time only if the user has `chosen` that."""
        grouping, reference = self._grouping, self._reference
        with collect_warnings():  # each table warns when it is asked for
            tables, terms = [self.hazard_ratio(level, reference=reference)], dict[str, Phrase]()
            if not time:
                return tables[0]
            means = self.rmst(time, level, reference=reference)
        with nullcontext() if chosen else collect_warnings():
            risks = self.risk(time, level, reference=reference)
        groups = zip(grouping.means, self._design.study.members, strict=True)
        pairs = [
            (x, "" if reference is None else f", {x}")
            for x in compared(grouping, reference, "effect", "-")
        ]
        for table, stem, rows in (
            (risks, "risk by", [(term, f", {group}") for term, group in groups]),
            (risks, "risk difference by", pairs),
            (means, "RMST difference to", pairs),
        ):
            named = {term: f"{stem} {time:g}{end}" for term, end in rows}
            words = self._terms(table is risks, time)
            tables.append(table.loc[list(named)].rename(index=named))
            terms |= {name: words[term] for term, name in named.items()}
        return self._names.with_terms(terms).on(pd.concat(tables), level)

    def tidy(self, level: float = 0.95, *, at: Time | None = None) -> pd.DataFrame:
        """The summary's table: the hazard ratio, and the risks and restricted means at `at`.

        By default that time is chosen as in `report`.
        """
        if at is None:
            return self._table(level, self._usual_time())
        return self._table(level, horizon(at), chosen=True)

    def _findings(self) -> list[str]:
        own, lines = follow_up_of(self._design.study), []
        if self._reference is not None:
            lines.append(f"All hazards equal: {self.joint_test()}")
        if own.entries is not None:
            lines.append(
                f"Delayed entry: risks are for those without an event by time {own.start:g}"
            )
        return lines

    def _named_summary(self) -> Summary:
        """With the warnings about a time that the user chose."""
        summary = super()._named_summary()  # type: ignore[misc]
        with told() as messages:
            if self._at is not None:
                self.risk(self._at)
        return replace(summary, warnings=[*summary.warnings, *messages])
