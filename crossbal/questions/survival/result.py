"""The result of `survival`."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.tables.columns import DAY, NUMBER
from crossbal.data.tables.labels import given_labels
from crossbal.diagnostics.benchmarks import e_values
from crossbal.errors import (
    OptionError,
    check_choice,
    check_flag,
    collect_warnings,
    in_words,
    is_number,
    warn,
)
from crossbal.inference.estimates import Estimates, tail_of
from crossbal.inference.intervals import Row
from crossbal.inference.means import Means
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.limits import listed_times
from crossbal.numerics.parallel import one_thread
from crossbal.options import Labels, Ties
from crossbal.questions.common.comparison import quantities, treatment_of
from crossbal.questions.common.request import told
from crossbal.questions.sensitivity import e_value_sentence
from crossbal.questions.survival.analysis import WeightedFollowUp, band
from crossbal.questions.survival.follow_up import CENSORED, COMPETING, EVENT, follow_up_of
from crossbal.reports.answers import change, doubt, with_interval
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Framing
from crossbal.reports.names import LIMITS, Names, Phrase, effect_terms, overriding
from crossbal.reports.page import Picture
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted
from crossbal.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The times, and each group's cumulative incidence and its variance at them; the controls first.
Curves = list[tuple[Floats, Floats, Floats]]
Quantity = Callable[[WeightedFollowUp], Means]
Time = float | datetime.timedelta | np.timedelta64
STILL_AT_RISK = 0.25  # of the less followed group, at the time that the summary reports


def _horizon(at: Any) -> float:
    if isinstance(at, datetime.timedelta | np.timedelta64):
        at = pd.Timedelta(at) / DAY
    if not is_number(at) or not 0 < at < np.inf:
        raise OptionError(
            f"at= must be a time after the start, in the time's units, not {at!r:.60}"
        )
    return float(at)


class SurvivalTables:
    """The tables and the plot, of one result or of pooled ones."""

    _design: Design
    _labelled: Any  # as `Result` has it
    _at: float | None

    @property
    def _designs(self) -> list[Design]:
        return [self._design]

    @property
    def _names(self) -> Names:
        study = self._design.study
        own = follow_up_of(study)
        names = replace(Names.of(study), axes={"time": own.time_label})
        ratio = Phrase("Cause-specific hazard ratio", kind="ratio")
        return names.with_terms({"hazard_ratio": ratio} if own.competes else {})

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

    def _terms(self, risks: bool, time: float | None) -> dict[str, Phrase]:
        """For the rows of risks or of restricted means, at a horizon or under one."""
        when = "" if time is None else f" {'by' if risks else 'to'} time {time:g}"
        effect, mean = "Risk difference", "Risk"
        if not risks:
            # Time after a competing death counts too, so it is not survival.
            competes = follow_up_of(self._design.study).competes
            mean = f"Restricted mean {'time not lost to the event' if competes else 'survival'}"
            effect = f"Difference in {mean.lower()}"
        return effect_terms(effect + when, mean + when)

    def _when(self, time: float) -> str:
        """With the time's label, which has its unit."""
        unit = self._names.labels.get(follow_up_of(self._design.study).time_label)
        return f"time {time:g}" + (f" ({unit})" if unit else "")

    def _worked_out(self, analysis: Quantity) -> Means:
        raise NotImplementedError

    def _curves(self) -> Curves:
        raise NotImplementedError

    def _at_times(self, at: Any, level: float, risks: bool) -> pd.DataFrame:
        if isinstance(at, Iterable) and not isinstance(at, str) and (times := listed_times(at)):
            tables = {time: self._at_times(_horizon(time), level, risks) for time in times}
            names = self._names.with_terms(self._terms(risks, None))
            return names.on(pd.concat(tables, names=["time", "term"]), level)
        time = _horizon(at)

        def analysis(found: WeightedFollowUp) -> Means:
            own = found.follow_up.as_recorded(time)
            found.check_horizon(own)
            return found.risks(own) if risks else found.restricted_means(own)

        with told():
            means = self._worked_out(analysis)
        found = quantities(means, self._design.study.grouping, risks)
        names = self._names.with_terms(self._terms(risks, time))
        return names.on(found.tidy(level).drop("odds_ratio", errors="ignore"), level)

    def risk(self, at: Time | Iterable[Time], level: float = 0.95) -> pd.DataFrame:
        """The chance of the event by a time: rows `effect`, `mean_y1`, `mean_y0` and `risk_ratio`.

        Parameters
        ----------
        at : number, timedelta, or a list of these
            In the units of the time; days, if that came from dates or durations. A list gives one
            table, indexed by time and term.
        level : float
            Of the intervals.
        """
        return self._at_times(at, level, risks=True)

    def rmst(self, at: Time | Iterable[Time], level: float = 0.95) -> pd.DataFrame:
        """The restricted mean survival time up to `at`: rows `effect`, `mean_y1` and `mean_y0`.

        With competing events it is `at` less the mean time lost to the event of interest.
        """
        return self._at_times(at, level, risks=False)

    def hazard_ratio(self, level: float = 0.95, *, ties: Ties = "efron") -> pd.DataFrame:
        """The marginal hazard ratio, whose `std_error` and `statistic` are on the log scale.

        With competing events it is cause-specific. `ties` is `"efron"` or `"breslow"`.
        """
        check_choice("ties", ties, get_args(Ties))
        logs = Estimates.of(self._worked_out(lambda found: found.log_hazard_ratio(ties)))
        table = logs.linear({"hazard_ratio": [1]}, logged=True).tidy(level)
        if table["estimate"].isna().all():
            table["std_error"] = np.nan
            warn(
                "the hazard ratio is undefined (NaN): one group has no event while the other is at "
                "risk; use risk() instead"
            )
        return self._names.on(table, level)

    def curves(self, level: float = 0.95) -> pd.DataFrame:
        """The weighted Kaplan-Meier curves, with pointwise limits.

        The columns are `group`, `time`, `survival`, `conf_low` and `conf_high`. With competing
        events, `survival` is 1 less the cumulative incidence of the event of interest.
        """
        study, tail, tables = self._design.study, tail_of(level), []
        for name, (times, incidence, variance) in zip(
            study.grouping.names, self._curves(), strict=True
        ):
            low, high = band(incidence, variance, variance_of(study).degrees, tail)
            columns = {"time": times, "survival": 1 - incidence, "conf_low": low, "conf_high": high}
            tables.append(pd.DataFrame({"group": name, **columns}))
        names = self._names.with_terms(
            LIMITS | {k: Phrase(k.title()) for k in ("group", "survival")}
        )
        return names.on(pd.concat(tables[::-1], ignore_index=True), level)

    def at_risk(self, at: Time | Iterable[Time], *, weighted: bool = False) -> pd.DataFrame:
        """How many rows of each group are still followed at each of these times.

        With `weighted`, the sum of their weights, which sum to each group's rows as in Table 1.
        """
        check_flag("weighted", weighted)
        times = listed_times(at if np.iterable(at) else [at])

        def counts(design: Design) -> pd.DataFrame:
            study, own = design.study, follow_up_of(design.study)
            count = design.row_weights.dot if weighted else study.sampling.count_rows
            followed = [own.times >= (own.as_recorded(_horizon(x)) if x else 0) for x in times]
            table = {
                k: [count(rows & x) for x in followed] for k, rows in study.informative.items()
            }
            return pd.DataFrame(table, pd.Index(times, name="time"))

        copies = list(map(counts, self._designs if weighted else [self._design]))
        table: pd.DataFrame = sum(copies) / len(copies) if weighted else copies[0]
        headings = {group: Phrase("{}", [("", group)], "count") for group in table}
        return self._names.with_terms(headings).on(table)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        level: float = 0.95,
        incidence: bool | None = None,
        until: Time | None = None,
        labels: Labels | None = None,
    ) -> "Figure":
        """The curves and their bands, with the weighted numbers at risk beneath.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        level : float
            Of the bands.
        incidence : bool, optional
            Draw the cumulative incidence instead; by default, if there are competing events.
        until : number or timedelta, optional
            Where the time axis ends.
        labels : dict, optional
            As for `cross_balance`. Here `"treated"`, `"control"` and `"time"` name the curves and
            the axis, even if a column has one of those names.
        """
        from crossbal.questions.survival.plot import plot_survival

        follow_up = follow_up_of(self._design.study)
        rising = follow_up.competes if incidence is None else incidence
        with self._labelled(labels):
            names = self._names
        words = {group: names.group(group, group.capitalize()) for group in names.groups}
        words["time"] = names.variable(follow_up.time_label)
        if "time" in names.labels and "time" not in names.variables:
            words["time"] = names.labels["time"]
        words |= {key: x for key, x in given_labels(labels).items() if key in words}
        until = None if until is None else _horizon(until)
        at_risk = partial(self.at_risk, weighted=True)
        return plot_survival(self.curves(level), at_risk, rising, until, words, ax)

    def report(
        self, path: PathLike, *, labels: Labels | None = None, at: Time | None = None
    ) -> Path:
        """As `Fit.report`, with the risks and the restricted mean at the time `at`.

        By default that is a round time at which a quarter of each group are still followed.
        """
        result: Any = self
        if at is not None:
            result = replace(result, _at=_horizon(at))
        return Balanced.report(result, path, labels=labels)

    def e_value(self, at: Time, level: float = 0.95) -> tuple[float, float]:
        """The E-values of the risk ratio at a time, and of its confidence limit nearer to 1."""
        with np.errstate(divide="ignore"):
            row = self.risk(_horizon(at), level).loc["risk_ratio"]
            return e_values(Row(*np.log(row.clip(lower=0))))

    def _answer(self) -> str:
        table, time = self._table(), self._usual_time()
        kind = "cause-specific " if follow_up_of(self._design.study).competes else ""
        ratio = f"The {kind}hazard ratio is {with_interval(table.iloc[0], ratio=True)}."
        if not time:
            return ratio
        row = table.loc[f"risk difference by {time:g}"]
        what = change(row, f"{self._event or 'the event'} by {self._when(time)}", binary=True)
        opening, treatment = self._framing.opening, treatment_of(self._design)
        return f"{opening} {treatment} changes {what}.{doubt(row)} {ratio}"

    def _pictures(self) -> list[Picture]:
        return [Picture("Weighted curves, with pointwise 95% intervals", self.plot)]

    def _confounding(self) -> list[Any]:
        if not (time := self._usual_time()):
            return []
        with collect_warnings():
            return [
                f"For the risk ratio at {self._when(time)}. {e_value_sentence(*self.e_value(time))}"
            ]

    def _title(self) -> str:
        study, names = self._design.study, self._names
        own = follow_up_of(study)
        effect = f"{treatment_of(self._design)} on {self._outcome_in_words}"
        unit = f"; time: {names.labels[own.time_label]}" if own.time_label in names.labels else ""
        return f"Cross-balanced effect of {effect}, {self._framing.population}{unit}"

    def _usual_time(self) -> float:
        """A round time by which most rows have ended, but enough are left."""
        if self._at is not None:
            return self._at
        design, study = self._design, self._design.study
        followed = (
            follow_up_of(study).times[x & (design.weights > 0)] for x in study.members.values()
        )
        time = min(np.quantile(times, 1 - STILL_AT_RISK) for times in followed)
        unit = 10.0 ** np.floor(np.log10(time)) if time > 0 else 1
        return float(np.floor(time / unit) * unit)

    def _table(self) -> pd.DataFrame:
        with collect_warnings():  # each table warns when it is asked for
            tables, terms = [self.hazard_ratio()], {}
            if time := self._usual_time():
                risk, mean = self._terms(True, time), self._terms(False, time)
                terms = {
                    f"risk by {time:g}, treated": risk["mean_y1"],
                    f"risk by {time:g}, control": risk["mean_y0"],
                    f"risk difference by {time:g}": risk["effect"],
                    f"RMST difference to {time:g}": mean["effect"],
                }
                risks = self.risk(time).loc[["mean_y1", "mean_y0", "effect"]]
                tables.append(pd.concat([risks, self.rmst(time).iloc[:1]]).set_axis(list(terms)))
        return self._names.with_terms(terms).on(pd.concat(tables), 0.95)

    def _named_summary(self) -> Summary:
        """With the warnings about a time that the user chose."""
        summary = super()._named_summary()  # type: ignore[misc]
        with told() as messages:
            if self._at is not None:
                self.risk(self._at)
        return replace(summary, warnings=[*summary.warnings, *messages])


@dataclass(frozen=True, eq=False, repr=False)
class Survival(SurvivalTables, Weighted):
    """Weights for a censored outcome, and what follows from them.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.

    Examples
    --------
    >>> patients = cb.datasets.rotterdam().query("nodes > 0")
    >>> study = cb.survival("Surv(dtime, death) ~ age + nodes | chemo", patients, estimand="ato")
    >>> list(study.curves().columns)
    ['group', 'time', 'survival', 'conf_low', 'conf_high']
    >>> list(study.rmst(at=1825).index), list(study.hazard_ratio().index)
    (['effect', 'mean_y1', 'mean_y0'], ['hazard_ratio'])
    """

    _strata: Ints | None = None  # of the risk of censoring, if that depends on the covariates
    _at: float | None = None  # the horizon of one report

    def _worked_out(self, analysis: Quantity) -> Means:
        with one_thread():
            return analysis(WeightedFollowUp(self._design, self._strata))

    def _curves(self) -> Curves:
        with one_thread():
            found, curves = WeightedFollowUp(self._design, self._strata), []
            variances = found.variances()
        for sets, incidence, variance in zip(found.sets, found.incidences, variances, strict=True):
            own = np.unique(sets.places[sets.weights > 0])
            table = np.array([found.times, incidence.curve, variance])[:, own]
            times, risk, spread = table if table[0, 0] == 0 else np.insert(table, 0, 0, axis=1)
            curves.append((times, risk, spread))
        return curves

    def _summary(self) -> Summary:
        study, lines = self._design.study, []
        kinds = {"Events": EVENT, "Competing events": COMPETING, "Censored": CENSORED}
        for kind, code in kinds.items():
            rows = follow_up_of(study).status == code
            counts = {k: study.sampling.count_rows(x & rows) for k, x in study.informative.items()}
            if any(counts.values()):
                each = (f"{n} {self._names.group(name)}" for name, n in counts.items())
                lines.append(f"{kind}: {', '.join(each)}")
        how = "within each group" if self._strata is None else "given the covariates"
        lines = ["; ".join(lines), f"Censoring is taken to be independent of the event {how}"]
        return self._summarised(self._title(), self._table(), lines)

    def _methods(self) -> list[str]:
        follow_up = follow_up_of(self._design.study)
        curves = "Kaplan-Meier curves, and the hazard ratio from a weighted Cox model"
        if follow_up.competes:
            curves = (
                "Aalen-Johansen curves of cumulative incidence, and the cause-specific hazard "
                "ratio from a weighted Cox model"
            )
        censoring = "Censoring was assumed independent of the event within each group."
        if self._strata is not None:
            study = self._design.study
            groups = [
                self._names.group(k) for k, x in study.members.items() if self._strata[x].any()
            ]
            censoring = "Censoring was assumed independent of the event given the covariates"
            censoring += (
                f", and was allowed for among the {in_words(groups)} observations by inverse "
                "probability weights within strata of an estimated risk score."
                if groups
                else ", but too few observations were censored to model that."
            )
        times = "times not lost to the event" if follow_up.competes else "survival times"
        return [f"Risks and restricted mean {times} came from weighted {curves}.", censoring]
