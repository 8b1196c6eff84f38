"""The result of a fit."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from crossbal.inference.estimates import Inference, effect_table, headline
from crossbal.numerics.arrays import Floats
from crossbal.questions.regression.result import Regressable
from crossbal.questions.sensitivity import Sensitivity, analyse_sensitivity, report_blocks
from crossbal.reports.answers import effect_answer
from crossbal.reports.methods import intervals_sentence
from crossbal.reports.summary import Summary, summarise, title, unadjusted
from crossbal.reports.weighted import Analysed
from crossbal.storage.codec import stored


@stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Inference, Regressable, Analysed):
    """An estimate with its weights and diagnostics. Every table that it gives is a fresh copy.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    """

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with intervals: Wald's, unless they rest on few rows or few events.

        The rows are `effect`, `mean_y1` and `mean_y0`, and for a 0/1 outcome `risk_ratio` and
        `odds_ratio`, whose `std_error` and `statistic` are on the log scale. `transport` has the
        one row `mean`.
        """
        return effect_table(self._estimate, level)

    def _summary(self) -> Summary:
        found = self._estimate
        return summarise(found, title(found), self.tidy(), [unadjusted(found)], self.warnings)

    def _answer(self) -> str:
        return effect_answer(self._estimate.plan, self.tidy().iloc[0])

    def _analysis(self) -> list[str]:
        return [intervals_sentence(self._estimate, self._estimate.arms)]

    def _confounding(self) -> list[Any]:
        return report_blocks(self.sensitivity)

    def _influence(self) -> Floats:
        return headline(len(self._estimate.means)) @ self._estimate.influence

    @property
    def influence(self) -> pd.Series:
        """Each row's share of the error of `estimate`, on the input's index; NaN if left out.

        Their squares sum to the variance. With clusters, sum them by cluster first and multiply by
        `G / (G - 1)`; with strata, it is the survey variance of their total. For `transport` these
        are the source sample's, and `target_influence` has the rest.
        """
        return self._on_input(self._influence(), "influence", total=True)

    @property
    def target_influence(self) -> pd.Series | None:
        """For `transport`, the influence values of the target sample, on its index."""
        study = self._estimate.plan.study
        if (index := study.origin.target_index) is None:
            return None
        values = pd.Series(
            self._influence(), study.rows - len(study.origin.index), name="influence"
        )
        return values.groupby(level=0).sum().reindex(range(len(index))).set_axis(index.copy())

    def sensitivity(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null: float = 0.0,
        *,
        benchmark: Any = None,
    ) -> Sensitivity:
        """Bound the estimate under an unmeasured confounder.

        Parameters
        ----------
        cf_y : float
            The share of the outcome's residual variance that the confounder explains.
        cf_d : float
            The share of the true weights' mean square that is due to it.
        rho : float
            The correlation of the two errors that it causes; 1 is the worst case.
        level : float
            Of the one-sided confidence limit of each bound.
        null : float
            The value that the robustness value refers to.
        benchmark : list of covariates, optional
            Also bound it under a confounder as strong as each of these. A list within the list, or
            a value of a dict, counts together. Each takes one more fit.
        """
        slope = headline(len(self._estimate.means))
        return analyse_sensitivity(self._estimate, slope, cf_y, cf_d, rho, level, null, benchmark)
