"""Weight a source sample to a target: another sample's rows, or published means."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from crossbal.balancing.design import Design
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import PublishedMeans, Target
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.groups import TARGET
from crossbal.data.reading import inputs
from crossbal.data.study import Study
from crossbal.errors import OptionError
from crossbal.inference.analysis import Analysis
from crossbal.options import (
    Data,
)
from crossbal.questions.common.comparison import (
    Comparison,
    digits_of,
    outcome_of,
    unadjusted_means,
)
from crossbal.questions.common.options import (
    BalanceOptions,
)
from crossbal.questions.common.request import Request
from crossbal.questions.effect.result import Fit
from crossbal.questions.outcomes import MultiOutcome, one_or_several
from crossbal.questions.transport.published import holds_means, to_published_means
from crossbal.recipes.builders import without_target_rows
from crossbal.reports.answers import with_interval
from crossbal.reports.framing import Framing
from crossbal.reports.names import Names
from crossbal.reports.rounding import fixed


@dataclass(frozen=True)
class Transport(Comparison):
    # Published means as the user gave them, and their sample's size. The design keeps its own.
    means: Any = field(default=None, compare=False)
    size: int | None = None

    def target(self, study: Study) -> Target:
        return Target(study.groups == TARGET)

    def reweightings(self, whole: Study, seed: int) -> list[Reweighting]:
        if self.means is None:
            return super().reweightings(whole, seed)
        return [to_published_means(whole, self.means, self.size)]

    @property
    def offer(self) -> str:
        return ""

    def framing(self, design: Design) -> Framing:
        whom, said = self.after_trimming("in the target population"), []
        if isinstance(target := design.plan.target, PublishedMeans):
            taken = "taken as exact" if target.size is None else f"from a sample of {target.size:,}"
            said = [f"The target was known by its published means, {taken}."]
        outcomes = Names.of(design.study).listed(list(design.study.outcomes.values))
        return Framing(
            f"We estimated the mean of {outcomes} {whom}",
            whom,
            self.after_trimming("in the target"),
            "that the outcome depends on the covariates in the same way in both populations",
            "membership of the target",
            said,
        )

    def title(self, analysis: Analysis) -> str:
        return self.after_trimming(
            f"{self.method} estimate of the target's mean of {outcome_of(analysis)}"
        )

    def answer(self, analysis: Analysis, row: pd.Series) -> str:
        opening = self.framing(analysis.design).opening
        return f"{opening} the mean of {outcome_of(analysis)} is an estimated {with_interval(row)}."

    def unadjusted(self, analysis: Analysis) -> str:
        mean = fixed(unadjusted_means(analysis)["source"], digits_of(analysis))
        return f"Unadjusted mean of the source: {mean}"


def transport(
    formula: str,
    source: Data,
    target: Data | Mapping[str, float] | pd.Series,
    *,
    target_size: int | None = None,
    **options: Unpack[BalanceOptions],
) -> Fit | MultiOutcome[Fit]:
    """Estimate the mean outcome of a target, which has none, from a source sample.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates"`. Both samples share its levels and knots.
    source : DataFrame
        With the outcome.
    target : DataFrame, or dict of numbers
        Rows with the covariates, or the published mean of each dictionary column by its name.
        With means the default balances every column, without splitting.
    target_size : int, optional
        The size of the sample behind published means. Without it they are taken as exact.
    **options
        As for `cross_balance`, without `estimand`, `treated` and `control`. Those that give a value
        for each row take a column of both samples, or a pair `(source's, target's)`, in which None
        leaves the option out for that sample.

    Returns
    -------
    Fit
        Or, for `cbind(y1, y2)`, a `MultiOutcome`.

    Examples
    --------
    >>> round(cb.transport("y ~ x1 + x2", data, {"x1": 0.5, "x2": 0}).estimate, 2)
    2.37
    """
    scope = callers_scope()
    refused = dict.fromkeys(("estimand", "treated", "control"), "there is no treatment")
    refused["missing_outcome"] = "the source's rows are not in the target; leave it out"
    if not holds_means(target):
        if target_size is not None:
            raise OptionError("target_size= is for published means; a target's rows give their own")
        request = Request.of(options, "transport", refused, Transport)
        read = partial(inputs.from_samples, formula, source, target, scope=scope)
        return one_or_several(request, read, Fit)

    refused["trim"] = "published means have no rows to leave out"
    request = Request.of(options, "transport", refused, Transport)
    if request.settings.inference == "sample" or request.settings.tolerance_scale == "target":
        raise OptionError(
            "inference='sample' and tolerance_scale='target' need the target's rows, which "
            "published means do not have; leave them out"
        )
    request = replace(request, question=Transport(means=target, size=target_size))
    request = request.with_builders(without_target_rows(request.settings.builders))
    read = partial(inputs.from_samples, formula, source, inputs.NO_ROWS, scope=scope)
    return one_or_several(request, read, Fit)
