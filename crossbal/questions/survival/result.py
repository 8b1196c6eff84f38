"""The result of `survival`."""

from dataclasses import dataclass

import numpy as np

from crossbal.errors import in_words
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Ints
from crossbal.numerics.parallel import one_thread
from crossbal.questions.survival.estimators.analysis import WeightedFollowUp
from crossbal.questions.survival.estimators.quantities import Quantity
from crossbal.questions.survival.follow_up import CENSORED, COMPETING, EVENT, follow_up_of
from crossbal.questions.survival.tables import Curves
from crossbal.questions.survival.words import SurvivalWords
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted


@dataclass(frozen=True, eq=False, repr=False)
class Survival(SurvivalWords, Weighted):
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
        return self._summarised(self._title(), self.tidy(), self._findings() + lines)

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
        found = [f"Risks and restricted mean {times} came from weighted {curves}.", censoring]
        if follow_up.entries is not None:
            found.append(
                "An observation was at risk only after its entry, which was assumed independent of "
                "the event within each group, and not to depend on an earlier effect of treatment."
            )
        return found
