"""The result of `did`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.reading.coding import plain
from crossbal.errors import DataError, counted, in_words
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.numerics.arrays import Floats
from crossbal.options import Labels
from crossbal.questions.common.staged import HEADINGS, Staged
from crossbal.questions.panel.cohorts import Unguided
from crossbal.questions.panel.timing import Timing
from crossbal.reports.answers import change, doubt, verdict
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import features_in_words, kind_of_weights
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture, Section
from crossbal.reports.result import Headline
from crossbal.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS = HEADINGS | {
    "units": Phrase("Units"),
    "compared": Phrase("Compared with"),
    "covariates_from": Phrase("Covariates from"),
}
WORDS = {"cohort": "Cohort", "event_time": "Time since treatment began"}
COMPARED = {"never": "never treated", "not_yet": "not yet treated"}


def _degrees(design: Design) -> float:
    """The cohort's; or Welch's for equally noisy units, if those it is compared with are few."""
    study = design.study
    own = np.array([study.sampling.variance_degrees(design.weights * (study.groups == 0)), 0.0])
    own[1] = study.sampling.count_units(study.groups == 1) - 1
    if not own.min() > 0:
        return 0.0
    return float(min(own[1], np.sum(1 / (own + 1)) ** 2 / np.sum(1 / (own + 1) ** 2 / own)))


@dataclass(frozen=True, eq=False, repr=False)
class Did(Headline, Staged):
    """The effects of a treatment by cohort and period, their averages, and their diagnostics.

    In each table, `band_low` and `band_high` hold for all its rows at once.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    fits : tuple
        After `pool`, each imputed copy's result.

    Examples
    --------
    >>> long = pd.concat([data.assign(year=1, y=data.x1), data.assign(year=2)]).reset_index()
    >>> fit = cb.did("y ~ 1 | I(2 * treat)", long, unit="index", time="year")
    >>> fit.group_time().index.tolist(), fit.weights.shape
    ([(2, 2)], (300, 1))
    """

    AXES, UNIT = ("cohort",), "unit"

    _timing: Timing
    _outcome: str
    _treatment: str
    _weights: Floats  # of shape (units, sets of weights)
    _overlap: pd.DataFrame

    @property
    def _names(self) -> Names:
        names, time = super()._names, str(self._timing.periods.name)
        names = replace(names, labels={**WORDS, **names.labels}, axes={"time": time})
        return names.with_terms({"effect": Phrase("Average effect among the treated")})

    @property
    def _identity(self) -> dict[str, Any]:
        timing = self._timing
        return {
            "outcome": self._outcome,
            "treatment": self._treatment,
            "options": timing.contrast,
            "cohorts and periods": [tuple(map(str, cell)) for cell in timing.index],
        }

    def _table(self, found: Estimates, index: pd.Index, level: float) -> pd.DataFrame:
        return self._names.on(found.with_band(level).set_axis(index), level)

    def _with_bases(self, table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
        """A base period has an effect of zero, and no error."""
        whole = table.reindex(index).fillna({"estimate": 0.0})
        whole.attrs = table.attrs
        return whole

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The row `effect`: each cohort's mean effect, averaged by the cohorts' sizes."""
        return self._names.on(self._timing.overall(self._means).tidy(level), level)

    def group_time(self, level: float = 0.95) -> pd.DataFrame:
        """Each cohort's effect in each period. Before treatment, these show earlier trends."""
        timing = self._timing
        table = self._table(timing.group_time(self._means), timing.index[timing.estimated], level)
        return self._with_bases(table, timing.index)

    def event_study(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect at each time since treatment began, over the cohorts seen then."""
        found = self._timing.event_study(self._means)
        table = self._table(found, pd.Index(list(found.terms)), level)
        times = pd.Index(list(map(plain, np.unique(self._timing.since))), name="event_time")
        return self._names.on(self._with_bases(table, times), level)

    def by_cohort(self, level: float = 0.95) -> pd.DataFrame:
        """Each cohort's mean effect over its periods of treatment."""
        found = self._timing.by_cohort(self._means)
        return self._table(found, self._timing.cohorts[list(found.terms)], level)

    def by_time(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect in each period, over the cohorts that were treated by then."""
        found = self._timing.by_time(self._means)
        return self._table(found, self._timing.periods[list(found.terms)].rename("time"), level)

    def _pretest(self) -> JointTest | None:
        degrees = np.array([_degrees(stage._design) for stage in self._stages.values()])
        return self._timing.pretest(self._means, degrees)

    def pretest(self) -> JointTest:
        """Whether the cohorts' trends differed from their comparisons' before treatment."""
        if (found := self._pretest()) is None:
            raise DataError(
                "no cohort has two periods before treatment, so there is no trend to test"
            )
        return found

    @property
    def weights(self) -> pd.DataFrame:
        """A row for each unit, and a column for each cohort and period; NaN where it is not used.

        They have a mean of 1 in the cohort, and in the units that it is compared with.
        """
        self._refuse_if_pooled("weights")
        timing, units = self._timing, self._sample.origin.index[self._sample.rows]
        used = timing.cells[timing.estimated, 3]
        return pd.DataFrame(self._weights[:, used], units, timing.index[timing.estimated])

    @property
    def cohorts(self) -> dict[Any, Balanced]:
        """For each, the weights of its first treated period, with `Fit`'s tables and plots."""
        return dict(self._stages)

    def overlap(self) -> pd.DataFrame:
        """For each cohort: its units, and the worst of its comparisons' sizes and differences."""
        return self._names.with_terms(COLUMNS).on(self._overlap.copy())

    _support = overlap

    def plot(
        self, ax: "Axes | None" = None, *, level: float = 0.95, labels: Labels | None = None
    ) -> "Figure":
        """The event study, with its intervals and its band."""
        from crossbal.questions.panel.plot import plot_event_study

        with self._labelled(labels):
            names = self._names
            titles = names.variable("event_time"), f"Effect on {names.quantity(self._outcome)}"
            return plot_event_study(self.event_study(level), titles, level, ax)

    @property
    def _adjusted(self) -> bool:
        return any(stage._design.study.dictionary.width for stage in self._stages.values())

    @property
    def _framing(self) -> Framing:
        whom, outcome = "among the treated", self._names.quantity(self._outcome)
        method = "difference in differences (Callaway and Sant'Anna, 2021)"
        assumed = "that without treatment the cohorts' trends would have matched their comparisons'"
        if self._adjusted:
            method += " with covariate-balancing weights"
            assumed += " at the same covariates"
        aim = f"We estimated the average effect of the treatment on {outcome} {whom}"
        return Framing(aim, whom, whom, assumed, method=method)

    @property
    def _comparison(self) -> str:
        contrast = self._timing.contrast
        ahead = f", allowing for anticipation of {contrast.anticipation:g}" * bool(
            contrast.anticipation
        )
        return f"the units that were {COMPARED[contrast.comparison]}{ahead}"

    def _summary(self) -> Summary:
        test, overlap, names = self._pretest(), self._overlap, self._names
        findings = [f"No earlier trends: {test}"] if test else []
        findings.append(f"Each cohort is compared with {self._comparison}")
        columns = ["units", "compared"]
        if self._adjusted:
            columns += ["effective_size", "covariates_from"]
            findings.append(
                f"Largest standardised difference left: {overlap['smd_after'].max():.3f}"
            )
        title = f"Difference in differences: the effect on {names.quantity(self._outcome)}"
        found = self._summarised(title, self.tidy(), findings)
        return replace(found, sizes=overlap[columns].rename(columns=lambda x: x.replace("_", " ")))

    def _answer(self) -> str:
        row, test = self.tidy().iloc[0], self._pretest()
        what = change(row, self._names.quantity(self._outcome), False)
        earlier = (
            f" {verdict(test.p_value, 'the trends differed before treatment')}" if test else ""
        )
        return f"Among the treated, the treatment changes {what}.{doubt(row)}{earlier}"

    def _pictures(self) -> list[Picture]:
        return [Picture("The effect by time since treatment began", self.plot)]

    def _details(self) -> list[Section]:
        tables = {
            "By time since treatment began": self.event_study(),
            "By cohort": self.by_cohort(),
        }
        return [Section(heading, [table]) for heading, table in tables.items()]

    def _methods(self) -> tuple[list[str], list[str]]:
        timing, plans = self._timing, {k: x._design.plan for k, x in self._stages.items()}
        before = [
            f"The panel had {np.isfinite(self._weights).any(axis=1).sum():,} units over "
            f"{len(timing.periods)} periods, of which {self._overlap['units'].sum():,} began "
            f"treatment in {counted(len(plans), 'cohort')}.",
            f"Each cohort's change since its last period before treatment was compared with that "
            f"of {self._comparison}.",
        ]
        if self._adjusted:
            plan = max(plans.values(), key=lambda own: own.fold_count)
            learned = ", with any outcome model fitted on other folds" * (plan.fold_count > 1)
            before += [
                f"We adjusted for {self._covariates()}, from before the cohort's treatment.",
                f"For each cohort we found {kind_of_weights(plan.settings)} that balanced "
                f"{features_in_words(plan, 'the cohort')}{learned}"
                f"{' (Jin and Zubizarreta, 2025)' * bool(learned)}.",
                f"The largest standardised difference was {self._overlap['smd_before'].max():.2f} "
                f"before weighting and {self._overlap['smd_after'].max():.3f} after.",
            ]
            if small := [k for k, own in plans.items() if own.settings.builders == (Unguided(),)]:
                which = "cohort {} was" if len(small) == 1 else "cohorts {} were"
                before.append(
                    f"The {which.format(in_words(small))} too small for an outcome model."
                )
        return before, [
            "The overall effect is each cohort's mean effect, averaged by the cohorts' sizes, "
            "whose errors were allowed for. Bands hold for all of a table's rows at once."
        ]
