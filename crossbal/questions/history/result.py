"""The result of `over_time`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.data.groups import position
from crossbal.errors import OptionError, counted, in_words
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats
from crossbal.options import EffectScale, Labels
from crossbal.questions.common.pairs import pair_contrasts
from crossbal.questions.common.staged import HEADINGS, Staged
from crossbal.questions.history.strategies import Strategy, in_a_sentence
from crossbal.reports.answers import verdict
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import features_in_words, kind_of_weights
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture, Section
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.result import Headline
from crossbal.reports.rounding import digits_for, fixed
from crossbal.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WORDS = {"strategy": "Strategy", "step": "Step"}
ORDER = "Each row's covariates are taken to come before its treatment, and its outcome after"


@dataclass(frozen=True, eq=False)
class Course:
    """What was asked."""

    outcome: str
    treatment: str
    strategies: Mapping[str, Strategy]
    periods: pd.Index
    events: bool
    binary: bool
    history: int


@dataclass(frozen=True, eq=False, repr=False)
class OverTime(Headline, Staged):
    """The mean outcome if everyone followed each strategy, with its weights and diagnostics.

    For an event, `at` is a period, and by default the last.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    fits : tuple
        After `pool`, each imputed copy's result.

    Examples
    --------
    >>> first = data.assign(visit=1, x1=data.x3, treat=data.x6)
    >>> long = pd.concat([first, data.assign(visit=2)]).reset_index()
    >>> fit = cb.over_time("y ~ x1 | treat", long, "index", "visit", strategies={"late": [0, 1]})
    >>> fit.followers()["following"].tolist(), fit.weights.shape
    ([153, 58], (300, 1))
    """

    AXES, UNIT = ("strategy", "step"), "person"

    _course: Course
    _weights: Floats  # of shape (strategies, persons)
    _followers: pd.DataFrame

    @property
    def strategies(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self._course.strategies)

    @property
    def _names(self) -> Names:
        names, time = super()._names, str(self._course.periods.name)
        return replace(names, labels={**WORDS, **names.labels}, axes={"time": time})

    @property
    def _identity(self) -> dict[str, Any]:
        return vars(self._course) | {"periods": list(map(str, self._course.periods))}

    def _need_events(self, member: str) -> None:
        if not self._course.events:
            raise OptionError(
                f"{member} needs outcome='event'; see means() for an outcome at the end"
            )

    def _at(self, at: Any) -> tuple[Means, str]:
        """The strategies' means, and what they are."""
        course, places = self._course, np.arange(len(self._means.values))
        if at is not None:
            self._need_events("at=")
        if isinstance(at, str) and isinstance(course.periods, pd.DatetimeIndex | pd.PeriodIndex):
            at = next(iter(course.periods[course.periods == at]), at)
        period = -1 if at is None else position("at", at, list(course.periods))
        when = f" by {self._names.variable(str(course.periods.name))} {course.periods[period]}"
        what = "Risk" + when * course.events if course.binary else "Mean"
        return self._means.take(places.reshape(len(self.strategies), -1)[:, period]), what

    def _each(self, means: Means) -> Estimates:
        units = np.eye(len(means.values))
        return Estimates.of(means).linear(dict(enumerate(units)), risks=self._course.binary)

    def means(self, level: float = 0.95, *, at: Any = None) -> pd.DataFrame:
        """The mean outcome, or the risk, under each strategy."""
        means, what = self._at(at)
        table = self._each(means).tidy(level).set_axis(pd.Index(self.strategies, name="strategy"))
        return self._names.on(table, level, kind="mean", measure=what)

    def tidy(
        self,
        level: float = 0.95,
        *,
        reference: str | None = None,
        simultaneous: bool = False,
        scale: EffectScale = "difference",
        at: Any = None,
    ) -> pd.DataFrame:
        """A row for each pair of strategies, as in `MultiArm.tidy`; for one strategy, its mean."""
        if len(self.strategies) == 1:
            if reference is not None or scale != "difference":
                raise OptionError("there is only one strategy; leave out reference= and scale=")
            return self.means(level, at=at)
        (means, what), binary = self._at(at), self._course.binary
        found, ratio = pair_contrasts(means, self.strategies, binary, reference, scale)
        measure = f"{ratio or 'Risk difference'}{what.removeprefix('Risk')}" if binary else ""
        table = found.tidy(level, simultaneous)
        return self._names.on(table, level, measure=measure, kind="ratio" if ratio else "")

    def _table(self, level: float, at: Any, reference: str | None = None) -> pd.DataFrame:
        what, means = self._at(at)[1], self.means(level, at=at)
        rows = {
            name: f"{'risk' if self._course.binary else 'mean'} of {name}" for name in means.index
        }
        tables = [means.rename(index=rows)]
        if len(self.strategies) > 1:
            tables.insert(0, self.tidy(level, reference=reference, at=at))
        terms = {row: Phrase(f"{what}, {{}}", [("strategy", k)], "mean") for k, row in rows.items()}
        return self._names.with_terms(terms).on(pd.concat(tables).rename_axis("term"), level)

    def risk(
        self, at: Any = None, level: float = 0.95, *, reference: str | None = None
    ) -> pd.DataFrame:
        """The differences in the risk of the event by the period `at`, and each strategy's risk."""
        self._need_events("risk()")
        return self._table(level, at, reference)

    def curves(self, level: float = 0.95) -> pd.DataFrame:
        """Each strategy's risk by each period. The band holds for all rows at once."""
        self._need_events("curves()")
        table = self._each(self._means).with_band(level).set_axis(self._followers.index)
        limits = ["conf_low", "conf_high", "band_low", "band_high"]
        table[limits] = table[limits].clip(0, 1)
        return self._names.on(table, level, kind="mean", measure="Risk")

    def joint_test(self) -> JointTest:
        """Whether the strategies' last means differ at all."""
        if len(self.strategies) == 1:
            raise OptionError("there is only one strategy, so there is nothing to compare")
        means, binary = self._at(None)[0], self._course.binary
        return pair_contrasts(means, self.strategies, binary, None, "difference")[0].joint_test()

    @property
    def weights(self) -> pd.DataFrame:
        """For each person, a column of mean 1 for each strategy; 0 for those who left it."""
        self._refuse_if_pooled("weights")
        persons = self._sample.origin.index[self._sample.rows]
        return pd.DataFrame(self._weights.T * len(persons), persons, list(self.strategies))

    @property
    def steps(self) -> dict[tuple[str, str], Balanced]:
        """The weights of each strategy at each step that anybody left, with `Fit`'s diagnostics."""
        return dict(self._stages)

    def followers(self) -> pd.DataFrame:
        """By strategy and period: how many still follow it, their effective number and balance."""
        names = self._names.with_terms(HEADINGS | {"following": Phrase("Still following")})
        return names.on(self._followers.copy())

    _support = followers

    def plot(
        self, ax: "Axes | None" = None, *, level: float = 0.95, labels: Labels | None = None
    ) -> "Figure":
        """The curves of risk; or for an outcome at the end, the strategies' differences."""
        from crossbal.questions.history.plot import plot_risks

        with self._labelled(labels):
            names, course = self._names, self._course
            if not course.events:
                return plot_estimates(self.tidy(level), ax=ax)
            titles = (
                names.variable(str(course.periods.name)),
                f"Risk of {names.quantity(course.outcome)}",
            )
            return plot_risks(self.curves(level), titles, ax)

    @property
    def _framing(self) -> Framing:
        names, course, whom = self._names, self._course, "among everyone at the start"
        aim = (
            f"We estimated the {'risk' if course.binary else 'mean'} of "
            f"{names.quantity(course.outcome)} under strategies for "
            f"{names.variable(course.treatment)}"
        )
        assumed = (
            "that the measured history explains each period's treatment and loss, and that every "
            "kind of person could have followed each strategy"
        )
        return Framing(aim, whom, whom, assumed)

    @property
    def _defined(self) -> list[str]:
        return [
            f"“{name}” ({in_a_sentence(own).format(self._names.variable(str(own)))})"
            for name, own in self._course.strategies.items()
        ]

    def _summary(self) -> Summary:
        course, names, followers = self._course, self._names, self._followers
        findings = (
            [f"All strategies equal: {self.joint_test()}"] if len(self.strategies) > 2 else []
        )
        findings += [
            f"Largest standardised difference left: {followers['smd_after'].max():.3f}",
            ORDER,
        ]
        title = (
            f"Strategies for {names.variable(course.treatment)} over "
            f"{counted(len(course.periods), 'period')}: {names.quantity(course.outcome)}"
        )
        sizes = followers[["following", "effective_size"]].rename(
            columns=lambda x: x.replace("_", " ")
        )
        return replace(self._summarised(title, self._table(0.95, None), findings), sizes=sizes)

    def _answer(self) -> str:
        table, what = self.means(), self._at(None)[1]
        digits = digits_for(table["std_error"].max())
        each = in_words([f"{fixed(x, digits)} under “{k}”" for k, x in table["estimate"].items()])
        noun, _, when = what.partition(" ")
        several = len(self.strategies) > 1
        test = f" {verdict(self.joint_test().p_value, 'these differ')}" if several else ""
        outcome = f"{self._names.quantity(self._course.outcome)} {when}".strip()
        return f"The {noun.lower()} of {outcome} would be an estimated {each}.{test}"

    def _pictures(self) -> list[Picture]:
        what = "The risk under each strategy" if self._course.events else "The strategies compared"
        return [Picture(what, self.plot)]

    def _reported_table1(self) -> pd.DataFrame:
        """Of each strategy's first step; all of them would fill pages."""
        first = {key[0]: key for key in reversed(list(self._stages))}.values()
        return self._by_stage({k: x.table1() for k, x in self._stages.items() if k in first})

    def _details(self) -> list[Section]:
        return [Section("Risk by period", [self.curves()])] if self._course.events else []

    def _methods(self) -> tuple[list[str], list[str]]:
        course, plan, followers = self._course, self._first._design.plan, self._followers
        last = followers.groupby(level=0, sort=False).last()
        learned = ", with models fitted backwards in time on other folds" * (plan.fold_count > 1)
        averaged = ", the earliest as their mean" * (len(course.periods) > course.history + 2)
        return [
            f"We followed {counted(len(self._sample), 'person')} for up to "
            f"{counted(len(course.periods), 'period')}, and considered {in_words(self._defined)}.",
            f"We adjusted for {self._covariates()}, measured before each period's treatment, and "
            f"for earlier covariates and treatments{averaged}."
            if plan.study.dictionary.width
            else f"We adjusted only for earlier treatments{averaged}.",
            "In each period, those who still followed a strategy and were still observed were "
            "weighted to the previous period's weighted persons, by "
            f"{kind_of_weights(plan.settings)} that balanced "
            f"{features_in_words(plan, 'leaving the strategy')}{learned}.",
            f"The largest standardised difference was {followers['smd_before'].max():.2f} before "
            f"weighting and {followers['smd_after'].max():.3f} after, and the last effective sizes "
            f"were {in_words([f'{x:,.0f} (“{k}”)' for k, x in last['effective_size'].items()])}.",
        ], []
