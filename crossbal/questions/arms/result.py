"""The result of `multi_arm`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.groups import differences, position
from crossbal.errors import OptionError, in_words
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.numerics.arrays import Floats
from crossbal.options import EffectScale, Levels
from crossbal.questions.common.analysed import Analysed
from crossbal.questions.common.comparison import (
    digits_of,
    treatment_of,
    unadjusted_means,
    with_quantities,
)
from crossbal.questions.common.pairs import pair_contrasts
from crossbal.questions.sensitivity import (
    Benchmarks,
    Sensitivity,
    analyse_sensitivity,
    report_blocks,
)
from crossbal.reports.answers import verdict
from crossbal.reports.methods import intervals_sentence
from crossbal.reports.names import Names
from crossbal.reports.page import Picture, Section
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.rounding import digits_for, fixed
from crossbal.reports.summary import Summary


class ArmTables:
    """The tables that follow from several arms' means."""

    _design: Design
    _framing: Any  # a Framing
    _means: Any  # their Means
    _binary: Any  # whether the outcome is 0 or 1
    _outcome: Any  # its name and values

    @property
    def _names(self) -> Names:
        study = self._design.study
        return with_quantities(Names.of(study), study.grouping, self._binary)

    @property
    def levels(self) -> tuple[Any, ...]:
        """The arms, in the order of the treatment's categories, or sorted."""
        return tuple(self._design.study.grouping.labels)

    def _linear(self, slopes: Mapping[Any, Floats]) -> Estimates:
        return Estimates.of(self._means).linear(slopes, risks=self._binary)

    def means(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """The mean outcome that the one population would have in each arm, as in `tidy`."""
        each = self._linear(dict(zip(self.levels, np.eye(len(self.levels)), strict=True)))
        table = each.tidy(level, simultaneous).rename_axis(self._design.study.grouping.treatment)
        return self._names.on(table, level, kind="mean")

    def tidy(
        self,
        level: float = 0.95,
        *,
        reference: Levels | None = None,
        simultaneous: bool = False,
        scale: EffectScale = "difference",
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
        found, measure = pair_contrasts(self._means, self.levels, self._binary, reference, scale)
        return self._names.on(found.tidy(level, simultaneous), level, measure=measure)

    def joint_test(self) -> JointTest:
        """Whether the arms' means differ at all."""
        return self._linear(differences(self.levels)).joint_test()

    def _joint_sentence(self) -> str:
        return f"Equality of all arms was tested jointly ({self.joint_test().method})."

    def _answer(self) -> str:
        means, digits = self.means()["estimate"], digits_for(self.means()["std_error"].max())
        names = self._names
        each = in_words(
            [f"{fixed(x, digits)} in arm {names.group(str(k), str(k))}" for k, x in means.items()]
        )
        test = verdict(self.joint_test().p_value, "these differ")
        opening, outcome = self._framing.opening, names.quantity(self._outcome[0])
        what = "risk" if self._binary else "mean"
        return f"{opening} the {what} of {outcome} would be an estimated {each}. {test}"

    def _pictures(self) -> list[Picture]:
        return [Picture("Differences between the arms", partial(plot_estimates, self.tidy()))]

    def _title(self) -> str:
        what = f"{self._names.quantity(self._outcome[0])} by {treatment_of(self._design)}"
        return f"Cross-balanced means of {what}, {self._framing.population}"

    def _table(self) -> pd.DataFrame:
        table = pd.concat([self.means().rename(index="mean of {}".format), self.tidy()])
        return self._names.on(table, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class MultiArm(ArmTables, Analysed):
    """Several arms, all weighted to one population.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.

    Examples
    --------
    >>> data["arm"] = np.resize(["a", "b", "c"], len(data))
    >>> arms = cb.multi_arm("y ~ x1 + x2 | arm", data, features="all")
    >>> arms.means()["estimate"].round(1).to_dict()
    {'a': 2.3, 'b': 2.0, 'c': 1.9}
    >>> list(arms.tidy(reference="a", simultaneous=True).index), arms.joint_test().df
    (['b - a', 'c - a'], 2)
    """

    def _summary(self) -> Summary:
        means, digits = unadjusted_means(self._analysis), digits_of(self._analysis)
        raw = ", ".join(f"{fixed(x, digits)} for {self._names.group(k)}" for k, x in means.items())
        first = [f"All means equal: {self.joint_test()}", f"Unadjusted means: {raw}"]
        return self._summarised(self._title(), self._table(), first, self.splits.iloc[:, 0])

    def _methods(self) -> list[str]:
        return [intervals_sentence(self._analysis), self._joint_sentence()]

    def _confounding(self) -> list[Any]:
        reference, *others = self.levels
        return [
            Section(
                f"{self._names.group(str(arm))} against {self._names.group(str(reference))}",
                report_blocks(partial(self.sensitivity, arm, reference)),
            )
            for arm in others
        ]

    @property
    def influence(self) -> pd.DataFrame:
        """As `Fit.influence`, with one column for each arm's mean."""
        columns = zip(self.levels, self._means.influence, strict=True)
        table = {k: self._on_input(values, k, total=True).array for k, values in columns}
        return pd.DataFrame(table, self._design.study.origin.index.copy())

    def sensitivity(
        self,
        arm: Levels,
        reference: Levels,
        *,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null: float = 0.0,
        benchmark: Benchmarks | None = None,
    ) -> Sensitivity:
        """As `Fit.sensitivity`, for the difference of `arm` from `reference`."""
        unit = np.eye(len(self.levels))
        slope = unit[position("arm", arm, self.levels)]
        slope = slope - unit[position("reference", reference, self.levels)]
        if not slope.any():
            raise OptionError(f"arm and reference are both {arm!r}; name two different arms")
        return analyse_sensitivity(self._analysis, slope, cf_y, cf_d, rho, level, null, benchmark)
