"""The tables and the plot of a survival analysis, of one result or of pooled ones."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.groups import Arms, Groups, position
from crossbal.data.tables.labels import given_labels
from crossbal.diagnostics.benchmarks import e_values
from crossbal.errors import (
    OptionError,
    check_flag,
    warn,
)
from crossbal.inference.estimates import Estimates, tail_of
from crossbal.inference.intervals import Row
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats
from crossbal.numerics.limits import listed_times
from crossbal.options import Labels, Levels, Ties
from crossbal.questions.common.request import told
from crossbal.questions.survival.estimators.analysis import band
from crossbal.questions.survival.estimators.quantities import (
    Quantity,
    Time,
    at_time,
    compared,
    differences,
    hazard_ratios,
    horizon,
    log_hazard_ratios,
)
from crossbal.questions.survival.follow_up import follow_up_of
from crossbal.reports.names import LIMITS, Kind, Names, Phrase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The times, and a group's cumulative incidence and its variance at them; by the groups' codes.
Curves = list[tuple[Floats, Floats, Floats]]


class SurvivalTables:
    _design: Design
    _labelled: Any  # as `Result` has it

    @property
    def _designs(self) -> list[Design]:
        return [self._design]

    @property
    def _grouping(self) -> Groups:
        return self._design.study.grouping

    @property
    def _names(self) -> Names:
        study = self._design.study
        own = follow_up_of(study)
        names = replace(Names.of(study), axes={"time": own.time_label})
        ratio = "Cause-specific hazard ratio" if own.competes else "Hazard ratio"
        return names.with_terms(self._of_pairs("hazard_ratio", "/", ratio))

    def _of_pairs(self, alone: str, sign: str, words: str) -> dict[str, Phrase]:
        """For the rows that `compared` names."""
        kind: Kind = "ratio" if sign == "/" else ""
        if not isinstance(self._grouping, Arms):
            return {alone: Phrase(words, kind=kind)}
        return {
            f"{a} {sign} {b}": Phrase(
                f"{words}, {{}} {sign.replace('-', '−')} {{}}", [("", a), ("", b)], kind
            )
            for a, b in itertools.permutations(self._grouping.names, 2)
        }

    def _terms(self, risks: bool, time: float | None) -> dict[str, Phrase]:
        """For the rows of risks or of restricted means, at a horizon or under one."""
        when = "" if time is None else f" {'by' if risks else 'to'} time {time:g}"
        effect, mean = "Risk difference", "Risk"
        if not risks:
            # Time after a competing death counts too, so it is not survival.
            competes = follow_up_of(self._design.study).competes
            mean = f"Restricted mean {'time not lost to the event' if competes else 'survival'}"
            effect = f"Difference in {mean.lower()}"
        groups = [self._grouping.names[code] for code in self._grouping.order]
        means = {
            term: Phrase(mean + when + ", {}", [("", group)], "mean")
            for term, group in zip(self._grouping.means, groups, strict=True)
        }
        ratios = self._of_pairs("risk_ratio", "/", "Risk ratio")
        return means | ratios | self._of_pairs("effect", "-", effect + when)

    def _worked_out(self, analysis: Quantity) -> Means:
        raise NotImplementedError

    def _curves(self) -> Curves:
        raise NotImplementedError

    def _at_times(
        self, at: Any, level: float, risks: bool, reference: Any, simultaneous: bool
    ) -> pd.DataFrame:
        if isinstance(at, Iterable) and not isinstance(at, str) and (times := listed_times(at)):
            asked = level, risks, reference, simultaneous
            tables = {time: self._at_times(horizon(time), *asked) for time in times}
            names = self._names.with_terms(self._terms(risks, None))
            return names.on(pd.concat(tables, names=["time", "term"]), level)
        time, grouping = horizon(at), self._grouping
        with told():
            means = self._worked_out(at_time(time, risks))
        kinds = [differences(means, grouping, risks, reference)]
        kinds.append(Estimates.of(means).linear(grouping.means, risks=risks))
        if risks:
            kinds.append(
                Estimates.of(means).ratio(compared(grouping, reference, "risk_ratio", "/"))
            )
        table = pd.concat([kind.tidy(level, simultaneous) for kind in kinds])
        return self._names.with_terms(self._terms(risks, time)).on(table, level)

    def risk(
        self,
        at: Time | Iterable[Time],
        level: float = 0.95,
        *,
        reference: Levels | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The chance of the event by a time: rows `effect`, `mean_y1`, `mean_y0` and `risk_ratio`.

        Several arms have rows such as `"B - A"`, `"mean of A"` and `"B / A"`.

        Parameters
        ----------
        at : number, timedelta, or a list of these
            In the units of the time; days, if that came from dates or durations. A list gives one
            table, indexed by time and term.
        level : float
            Of the intervals.
        reference : level, optional
            Of several arms, compare each other with this one only.
        simultaneous : bool
            Widen the intervals so that those of one kind and time hold together.
        """
        return self._at_times(at, level, True, reference, simultaneous)

    def rmst(
        self,
        at: Time | Iterable[Time],
        level: float = 0.95,
        *,
        reference: Levels | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The restricted mean survival time up to `at`, as in `risk` but without ratios.

        With competing events it is `at` less the mean time lost to the event of interest.
        """
        return self._at_times(at, level, False, reference, simultaneous)

    def hazard_ratio(
        self,
        level: float = 0.95,
        *,
        ties: Ties = "efron",
        reference: Levels | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The marginal hazard ratio, whose `std_error` and `statistic` are on the log scale.

        With competing events it is cause-specific. `ties` is `"efron"` or `"breslow"`. Several
        arms have a row such as `"B / A"` for each pair, and the other options are those of `risk`.
        """
        found = hazard_ratios(self._worked_out(log_hazard_ratios(ties)), self._grouping, reference)
        table = found.tidy(level, simultaneous)
        if table["estimate"].isna().all():
            warn(
                "the hazard ratio is undefined (NaN): one group has no event while the other is at "
                "risk; use risk() instead"
            )
        return self._names.on(table, level)

    def joint_test(self, at: Time | None = None) -> JointTest:
        """Whether the groups' hazards differ at all; or their risks by the time `at`."""
        if at is None:
            return hazard_ratios(
                self._worked_out(log_hazard_ratios("efron")), self._grouping
            ).joint_test()
        with told():
            means = self._worked_out(at_time(horizon(at), True))
        return differences(means, self._grouping, True).joint_test()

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
        return names.on(
            pd.concat([tables[code] for code in study.grouping.order], ignore_index=True), level
        )

    def at_risk(self, at: Time | Iterable[Time], *, weighted: bool = False) -> pd.DataFrame:
        """How many rows of each group are still followed at each of these times.

        With `weighted`, the sum of their weights, which sum to each group's rows as in Table 1.
        """
        check_flag("weighted", weighted)
        times = listed_times(at if np.iterable(at) else [at])

        def counts(design: Design) -> pd.DataFrame:
            study, own = design.study, follow_up_of(design.study)
            count = design.row_weights.dot if weighted else study.sampling.count_rows
            followed = [own.followed(own.as_recorded(horizon(x)) if x else 0) for x in times]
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
        from crossbal.reports.plots.canvas import group_label

        follow_up = follow_up_of(self._design.study)
        rising = follow_up.competes if incidence is None else incidence
        with self._labelled(labels):
            names = self._names
        words = {group: group_label(self._design.study, names, group) for group in names.groups}
        words["time"] = names.variable(follow_up.time_label)
        if "time" in names.labels and "time" not in names.variables:
            words["time"] = names.labels["time"]
        words |= {key: x for key, x in given_labels(labels).items() if key in words}
        until = None if until is None else horizon(until)
        at_risk = partial(self.at_risk, weighted=True)
        return plot_survival(
            self.curves(level), at_risk, rising, (follow_up.start, until), words, ax
        )

    def e_value(
        self, at: Time, level: float = 0.95, *, arms: tuple[Levels, Levels] | None = None
    ) -> tuple[float, float]:
        """The E-values of the risk ratio at a time, and of its confidence limit nearer to 1.

        With several arms, `arms` names the two that are compared.
        """
        term, reference = "risk_ratio", None
        if isinstance(self._grouping, Arms) or arms is not None:
            levels = self._grouping.labels
            pair = [
                levels[position("arms", x, levels)]
                for x in (arms if isinstance(arms, tuple | list) else ())
            ]
            if len(pair) != 2 or pair[0] == pair[1] or len(levels) == 2:
                raise OptionError(
                    "with three or more arms, and only then, name two of them, as in "
                    f"arms=({levels[1]!r}, {levels[0]!r})"
                )
            term, reference = f"{pair[0]} / {pair[1]}", pair[1]
        with np.errstate(divide="ignore"):
            row = self.risk(horizon(at), level, reference=reference).loc[term]
            return e_values(Row(*np.log(row.clip(lower=0))))
