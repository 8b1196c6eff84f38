"""The result of `multi_arm`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, check_choice, check_flag, in_words
from crossbal.inference.estimates import (
    RATIOS,
    differences,
    linear_table,
    pairings,
    position,
    tail_of,
    tidy_table,
)
from crossbal.inference.intervals import Row, log_ratio_slopes, ratio_row
from crossbal.inference.joint import JointTest, joint_test, simultaneous_rows
from crossbal.inference.means import Means
from crossbal.questions.regression.result import Regressable
from crossbal.questions.sensitivity import Sensitivity, analyse_sensitivity, report_blocks
from crossbal.reports.answers import digits_for, opening, verdict
from crossbal.reports.methods import intervals_sentence
from crossbal.reports.page import Picture, Section
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.sheets import minus
from crossbal.reports.summary import Summary, population, summarise, unadjusted
from crossbal.reports.weighted import Analysed
from crossbal.storage.codec import stored


class ArmTables:
    """The tables that follow from several arms' means."""

    _estimate: Any  # an Estimate: a fit's own, or the first of those that are pooled

    @property
    def _arms(self) -> Means:
        return self._estimate.arms

    @property
    def levels(self) -> tuple[Any, ...]:
        """The arms, in the order of the treatment's categories, or sorted."""
        return self._estimate.plan.study.origin.levels

    def means(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """The mean outcome that the one population would have in each arm, as in `tidy`."""
        study = self._estimate.plan.study
        slopes = dict(zip(self.levels, np.eye(len(self.levels)), strict=True))
        table = linear_table(self._arms, slopes, study.binary, level, simultaneous)
        return table.rename_axis(study.origin.treatment)

    def tidy(
        self,
        level: float = 0.95,
        *,
        reference: Any = None,
        simultaneous: bool = False,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """One row for each pair of arms, such as `"B - A"`.

        Parameters
        ----------
        level : float
            Of the intervals.
        reference : level, optional
            Compare each other arm with this one only.
        simultaneous : bool
            Widen the intervals so that all hold together, and adjust the p-values to match.
        scale : {"difference", "risk_ratio", "odds_ratio"}
            Ratios need a 0/1 outcome, and have rows such as `"B / A"`.
        """
        check_choice("scale", scale, ("difference", *RATIOS))
        means, levels, binary = self._arms, self.levels, self._estimate.plan.study.binary
        if scale == "difference":
            return linear_table(means, differences(levels, reference), binary, level, simultaneous)
        if not binary:
            raise OptionError(f"scale={scale!r} needs an outcome of 0s and 1s; leave it out")
        check_flag("simultaneous", simultaneous)
        odds, tail = scale == "odds_ratio", tail_of(level)
        pairs = {f"{levels[a]} / {levels[b]}": (a, b) for a, b in pairings(levels, reference)}

        def rows_at(tail: float) -> dict[str, Row]:
            return {name: ratio_row(means, *pair, odds, tail) for name, pair in pairs.items()}

        slopes = {name: log_ratio_slopes(means, *pair, odds)[1] for name, pair in pairs.items()}
        rows = simultaneous_rows(rows_at, means, slopes, tail) if simultaneous else rows_at(tail)
        return tidy_table(rows, tuple(rows))

    def joint_test(self) -> JointTest:
        """Whether the arms' means differ at all."""
        return joint_test(self._arms, list(differences(self.levels).values()))

    def _joint_sentence(self) -> str:
        return f"Equality of all arms was tested jointly ({self.joint_test().method})."

    def _answer(self) -> str:
        plan, means = self._estimate.plan, self.means()["estimate"]
        origin, digits = plan.study.origin, digits_for(self.means()["std_error"].max())
        each = in_words(
            [minus(f"{mean:z,.{digits}f}") + f" in arm {k}" for k, mean in means.items()]
        )
        test = verdict(self.joint_test().p_value, "these differ")
        return f"{opening(plan)} the mean of {origin.outcome} would be an estimated {each}. {test}"

    def _pictures(self) -> list[Picture]:
        return [Picture("Differences between the arms", partial(plot_estimates, self.tidy()))]

    def _title(self) -> str:
        plan = self._estimate.plan
        origin = plan.study.origin
        return f"Cross-balanced means of {origin.outcome} by {origin.treatment}, {population(plan)}"

    def _table(self) -> pd.DataFrame:
        return pd.concat([self.means().rename(index="mean of {}".format), self.tidy()])


@stored("multi arm")
@dataclass(frozen=True, eq=False, repr=False)
class MultiArm(ArmTables, Regressable, Analysed):
    """Several arms, all weighted to one population.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    """

    def _summary(self) -> Summary:
        first = [f"All means equal: {self.joint_test()}", unadjusted(self._estimate)]
        return summarise(self._estimate, self._title(), self._table(), first, self.warnings)

    def _analysis(self) -> list[str]:
        return [intervals_sentence(self._estimate, self._arms), self._joint_sentence()]

    def _confounding(self) -> list[Any]:
        reference, *others = self.levels
        return [
            Section(
                f"{arm} against {reference}",
                report_blocks(partial(self.sensitivity, arm, reference)),
            )
            for arm in others
        ]

    @property
    def influence(self) -> pd.DataFrame:
        """As `Fit.influence`, with one column for each arm's mean."""
        columns = zip(self.levels, self._estimate.influence, strict=True)
        table = {k: self._on_input(values, k, total=True).array for k, values in columns}
        return pd.DataFrame(table, self._estimate.plan.study.origin.index.copy())

    def sensitivity(
        self,
        arm: Any,
        reference: Any,
        *,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null: float = 0.0,
        benchmark: Any = None,
    ) -> Sensitivity:
        """As `Fit.sensitivity`, for the difference of `arm` from `reference`."""
        unit = np.eye(len(self.levels))
        slope = unit[position("arm", arm, self.levels)]
        slope = slope - unit[position("reference", reference, self.levels)]
        if not slope.any():
            raise OptionError(f"arm and reference are both {arm!r}; name two different arms")
        return analyse_sensitivity(self._estimate, slope, cf_y, cf_d, rho, level, null, benchmark)
