"""A result that is made of stages, each with weights of its own: a panel's cohorts, for example."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.study import Study
from crossbal.errors import counted
from crossbal.inference.means import Means
from crossbal.inference.rubin import pool_means
from crossbal.numerics.moments import mean_and_variance
from crossbal.options import Extra, Labels
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Framing
from crossbal.reports.methods import aim_sentence, errors_sentence
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture, Section
from crossbal.reports.result import Result, Text
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted

MOST_NAMED = 12  # covariates
HEADINGS = {  # of the tables that compare stages
    "rows": Phrase("Rows"),
    "effective_size": Phrase("Effective size"),
    "smd_before": Phrase("Largest SMD before", kind="standardised"),
    "smd_after": Phrase("Largest SMD after", kind="standardised"),
}


def stage_sizes(design: Design, source: int) -> dict[str, float]:
    """A row of those tables."""
    own = next(found for found in design.plan.reweightings if found.group == source)
    means = mean_and_variance(design.study.dictionary.X, design.weights * own.source)[0]
    return {
        "rows": design.study.sampling.count_rows(own.source),
        "effective_size": design.effective_size(own.source),
        "smd_before": own.gaps.max(initial=0),
        "smd_after": np.abs((means - own.target_means) / own.scale).max(initial=0),
    }


@dataclass(frozen=True)
class Purpose:
    """What one stage's weights are for."""

    aim: str  # such as "the cohort 2004"

    def framing(self, design: Design) -> Framing:
        return Framing(f"We found weights for {self.aim}", f"for {self.aim}", f"for {self.aim}")


@dataclass(frozen=True, eq=False, repr=False)
class Stage(Weighted):
    """One set of weights, with their diagnostics."""

    _question: Purpose

    def _summary(self) -> Summary:
        return self._summarised(self._answer().rstrip("."), None)

    def _answer(self) -> str:
        return f"The weights {self._framing.whom}."


@dataclass(frozen=True, eq=False, repr=False)
class Staged(Result):
    """Pooled over imputed copies, it is of the same class, and `fits` has the copies' results."""

    AXES: ClassVar[tuple[str, ...]] = ()  # what tells the stages apart, if there are several
    UNIT: ClassVar[str] = "observation"

    _sample: Study  # a row for each unit that was sampled
    _stages: Mapping[Any, Balanced]
    _means: Means
    warnings: tuple[str, ...]
    fits: tuple[Any, ...] = field(default=(), kw_only=True)

    @property
    def _identity(self) -> dict[str, Any]:
        """What copies must agree on to be pooled, by its name in a message."""
        raise NotImplementedError

    def _unlike(self, other: Self) -> str | None:
        """What else differs from another copy's, which an imputed column could explain."""
        return None

    @property
    def _framing(self) -> Framing:
        raise NotImplementedError

    def _methods(self) -> tuple[list[str], list[str]]:
        """The sentences on the data and the weights, and those on what was done with them."""
        raise NotImplementedError

    def _support(self) -> pd.DataFrame:
        """The report's table of overlap."""
        raise NotImplementedError

    def _details(self) -> list[Section]:
        """Its further tables of estimates."""
        return []

    def _reported_table1(self) -> pd.DataFrame:
        return self.table1()

    @property
    def _first(self) -> Balanced:
        return next(iter(self._stages.values()))

    @property
    def _names(self) -> Names:
        labels = {**self._first._names.labels, **self._sample.origin.labels}
        return replace(
            Names.of(self._sample), labels=labels, variables=self._first._names.variables
        )

    def _pooled(self, copies: Sequence[Self], degrees: float) -> Self:
        return replace(self, _means=pool_means([copy._means for copy in copies], degrees))

    def _named_summary(self) -> Summary:
        """A question's own words for its axes do not count as the user's labels."""
        return replace(super()._named_summary(), labelled=bool(Names.of(self._sample).labels))

    def _refuse_if_pooled(self, member: str) -> None:
        if self.fits:
            raise AttributeError(f"each imputed copy has its own {member}; see .fits[0].{member}")

    def _by_stage(self, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
        first = next(iter(tables.values()))
        if not self.AXES:
            return first
        table = pd.concat(tables, names=list(self.AXES))
        table.attrs = dict(first.attrs)
        own = Names.carried_by(first)
        return replace(own, labels={**self._names.labels, **own.labels}, axes=self._names.axes).on(
            table
        )

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """As `Fit.balance`, for each set of weights."""
        stages = self._stages.items()
        return self._by_stage({k: stage.balance(all_levels=all_levels) for k, stage in stages})

    def table1(
        self,
        extra: Extra | None = None,
        labels: Labels | None = None,
        *,
        median: str | Sequence[str] | bool | None = None,
        formatted: bool = True,
    ) -> pd.DataFrame:
        """As `Fit.table1`, for each set of weights."""
        return self._by_stage({
            key: stage.table1(extra, labels, median=median, formatted=formatted)
            for key, stage in self._stages.items()
        })  # fmt: skip

    def _covariates(self) -> str:
        used = list(self._first._variables(None, "pooled", False).index.unique(0))
        return self._names.listed(used) if 0 < len(used) <= MOST_NAMED else f"{len(used)} variables"

    def methods(self, labels: Labels | None = None) -> str:
        """A paragraph for a paper's methods section. `labels` go before the fit's own."""
        with self._labelled(labels):
            (before, after), framing, origin = self._methods(), self._framing, self._sample.origin
            notes = [self._names.said(note.sentence, note.mentions) for note in origin.notes]
        if self._first._design.study.origin.filled:
            before.append("Missing covariates were filled, and indicators of that were balanced.")
        if self._means.cumulants is not None and self._means.cumulants[1].any():
            after.append("Intervals were lengthened on one side where an estimate was skewed.")
        if self.fits:
            after.append(
                f"All this was done in each of {len(self.fits)} imputed data sets, and the "
                "estimates were pooled by Rubin's rules; the other figures are those of the first."
            )
        sentences = [aim_sentence(self._first._design.plan, framing), *notes, *before]
        sentences += [errors_sentence(self._sample, self.UNIT), *after]
        return Text(
            " ".join(filter(None, [*sentences, f"The analysis assumes {framing.assumption}."]))
        )

    def _summarised(self, title: str, table: pd.DataFrame, findings: Sequence[str]) -> Summary:
        origin, plan = self._sample.origin, self._first._design.plan
        settings, width = plan.settings, plan.study.dictionary.width
        repeats = f"; {settings.repeats} repeats" if settings.repeats > 1 else ""
        facts = [f"Formula: {origin.formula}", *(note.text for note in origin.notes)]
        if width:
            builders, columns = " + ".join(map(repr, settings.builders)), counted(width, "column")
            facts.append(f"Features: {builders} on {columns}; seed {settings.seed}{repeats}")
        title += f", pooled over {len(self.fits)} imputations" if self.fits else ""
        return Summary(title, table, findings, None, facts, self.warnings)

    def _sections(self, summary: Summary) -> Iterator[Section]:
        yield from super()._sections(summary)
        yield from self._details()
        yield Section("Overlap and balance", [self._support()])
        if self._first._design.study.dictionary.width:
            yield Section("Table 1", [self._reported_table1()])
            if not self.AXES:
                words = "Balance of the covariates, before and after weighting"
                yield Section("Balance", [Picture(words, self._first.plot_balance)])
        settings = Section("Settings", [list(summary.facts)], technical=True)
        yield Section("Methods", [self.methods(), settings])
