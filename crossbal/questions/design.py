"""Weights that were fixed without an outcome."""

from dataclasses import dataclass
from typing import Any

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading.further import later_outcome
from crossbal.diagnostics.curvature import check_curvature
from crossbal.diagnostics.review import review
from crossbal.errors import collect_warnings, warn
from crossbal.inference.analysis import average
from crossbal.numerics.parallel import Workers, one_thread
from crossbal.questions.arms import MultiArm
from crossbal.questions.effect import Fit
from crossbal.questions.regression.result import Regressable
from crossbal.reports.summary import Summary, population, summarise
from crossbal.storage.codec import stored


@stored("design weights")
@dataclass(frozen=True, eq=False, repr=False)
class DesignWeights(Regressable):
    """The result of `design_weights`.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the weighting gave.
    """

    def _summary(self) -> Summary:
        plan = self._estimate.plan
        heading = (
            f"Balancing weights for the effect of {plan.study.origin.treatment} {population(plan)}"
        )
        return summarise(self._estimate, heading, None, [], self.warnings)

    def _answer(self) -> str:
        before, after = (
            self.table1(formatted=False)[["smd_before", "smd_after"]].abs().max().fillna(0)
        )
        return (
            f"These weights, made without any outcome, bring the largest standardised difference "
            f"between the groups from {before:.2f} to {after:.3f}."
        )

    def analyse(self, outcome: str, data: Any) -> Fit | MultiArm:
        """Estimate the effect on an outcome that has since been measured, with these very weights.

        Parameters
        ----------
        outcome : str
            A column of `data`, or an expression such as `"log(y)"`.
        data : DataFrame
            With the rows that the weights were made for, in the same order.
        """
        scope, design, study = callers_scope(), self._estimate.design, self._estimate.plan.study
        with collect_warnings() as messages, one_thread():
            found = average(
                design.for_outcome(*later_outcome(study, outcome, data, scope)), Workers()
            )
            review(found)
            check_curvature(found)
        messages = [message for message in messages if message not in self.warnings]
        for message in messages:
            warn(message)
        return (MultiArm if study.origin.levels else Fit)(found, (*self.warnings, *messages))
