"""The result of a comparison of two groups, or of a transport."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from crossbal.numerics.arrays import Floats
from crossbal.questions.common.analysed import Analysed
from crossbal.questions.common.comparison import tidy_table
from crossbal.questions.sensitivity import (
    Benchmarks,
    Sensitivity,
    analyse_sensitivity,
    report_blocks,
)
from crossbal.reports.methods import intervals_sentence
from crossbal.reports.result import Headline
from crossbal.reports.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Headline, Analysed):
    """An estimate with its weights and diagnostics. Every table that it gives is a fresh copy.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.

    Examples
    --------
    >>> round(fit.estimate, 2), round(fit.std_error, 2)
    (0.46, 0.33)
    >>> fit.effective_sample_size.round().to_dict()
    {'treated': 141.0, 'control': 111.0}
    >>> fit.balance()["smd_before"].round(2).to_dict()
    {'x1': 0.53, 'x2': 0.51, 'x3': -0.65}
    """

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with intervals: Wald's, unless they rest on few rows or few events.

        The rows are `effect`, `mean_y1` and `mean_y0`, and for a 0/1 outcome `risk_ratio` and
        `odds_ratio`, whose `std_error` and `statistic` are on the log scale. `transport` has the
        one row `mean`.

        Examples
        --------
        >>> fit.tidy()["estimate"].round(2).to_dict()
        {'effect': 0.46, 'mean_y1': 2.72, 'mean_y0': 2.26}
        """
        return tidy_table(self, level)

    def _summary(self) -> Summary:
        question, analysis = self._question, self._analysis
        first, splits = [question.unadjusted(analysis)], self.splits.iloc[:, 0]
        return self._summarised(question.title(analysis), self.tidy(), first, splits)

    def _answer(self) -> str:
        return self._question.answer(self._analysis, self.tidy().iloc[0])

    def _methods(self) -> list[str]:
        return [intervals_sentence(self._analysis)]

    def _confounding(self) -> list[Any]:
        return report_blocks(self.sensitivity)

    def _influence(self) -> Floats:
        return self._analysis.effects.influence[0]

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
        study = self._design.study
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
        benchmark: Benchmarks | None = None,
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

        Examples
        --------
        >>> np.round(fit.sensitivity(cf_y=0.05, cf_d=0.05).bounds, 1).tolist()
        [0.2, 0.8]
        """
        slope = self._analysis.effects.gradients[0]
        return analyse_sensitivity(self._analysis, slope, cf_y, cf_d, rho, level, null, benchmark)
