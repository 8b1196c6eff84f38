"""Weights that are fixed without an outcome."""

from dataclasses import dataclass, replace
from typing import Unpack

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.groups import Arms
from crossbal.data.outcomes import Outcomes
from crossbal.data.reading import inputs
from crossbal.data.reading.further import later_outcome
from crossbal.diagnostics.curvature import check_curvature
from crossbal.inference.analysis import analyse
from crossbal.options import Data
from crossbal.questions.arms.ask import check_focal
from crossbal.questions.arms.result import MultiArm
from crossbal.questions.common.comparison import Comparison, treatment_of, with_labels
from crossbal.questions.common.options import DesignOptions
from crossbal.questions.common.request import Request, review, told
from crossbal.questions.effect.result import Fit
from crossbal.questions.regression.result import Regressable
from crossbal.recipes.builders import without_outcome
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted


@dataclass(frozen=True, eq=False, repr=False)
class DesignWeights(Regressable, Weighted):
    """The result of `design_weights`.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the weighting gave.

    Examples
    --------
    >>> design = cb.design_weights("treat ~ x1 + x2 + x3", data)
    >>> round(design.analyse("y", data).estimate, 2)
    0.46
    """

    _question: Comparison

    def _summary(self) -> Summary:
        effect = f"the effect of {treatment_of(self._design)} {self._framing.population}"
        return self._summarised(f"Balancing weights for {effect}", None)

    def _answer(self) -> str:
        before, after = (
            self.table1(formatted=False)[["smd_before", "smd_after"]].abs().max().fillna(0)
        )
        return (
            f"These weights, made without any outcome, bring the largest standardised difference "
            f"between the groups from {before:.2f} to {after:.3f}."
        )

    def analyse(self, outcome: str, data: Data) -> Fit | MultiArm:
        """Estimate the effect on an outcome that has since been measured, with these very weights.

        Parameters
        ----------
        outcome : str
            A column of `data`, or an expression such as `"log(y)"`.
        data : DataFrame
            With the rows that the weights were made for, in the same order.
        """
        scope, study = callers_scope(), self._design.study
        with told() as messages:
            name, values, labels = later_outcome(study, outcome, data, scope)
            design = with_labels(self._design, labels)
            plan = design.plan.with_outcomes(Outcomes({name: values}))
            found = analyse(design := replace(design, plan=plan), name, values)
            review(self._question, found)
            check_curvature(found)
            messages[:] = [message for message in messages if message not in self.warnings]
        kind = MultiArm if isinstance(study.grouping, Arms) else Fit
        return kind(self._question, design, (*self.warnings, *messages), found)


def design_weights(formula: str, data: Data, **options: Unpack[DesignOptions]) -> DesignWeights:
    """Find balancing weights without an outcome, so that a design can be fixed beforehand.

    Parameters
    ----------
    formula : str
        `"treatment ~ covariates"`. A treatment of three or more levels is weighted as in
        `multi_arm`, unless `control=` picks two groups.
    data : DataFrame
        As for `cross_balance`.
    **options
        As for `cross_balance`. The default balances every column, without splitting; the other
        recipes use only their model of the treatment.

    Examples
    --------
    >>> cb.design_weights("treat ~ x1 + x2", data).effective_sample_size.round().to_dict()
    {'treated': 141.0, 'control': 122.0}
    """
    scope = callers_scope()
    request = Request.of(options, "design_weights", {"missing_outcome": "there is no outcome yet"})
    if request.roles.control is None:
        request = request.with_roles(arms_from=3)
    request = request.with_builders(without_outcome(request.settings.builders))
    with request.running() as messages:
        study = inputs.from_design(formula, data, request.roles, scope)
        if isinstance(study.grouping, Arms):
            check_focal(request)
        design = request.design(study)
    return DesignWeights(request.question, design, tuple(messages))
