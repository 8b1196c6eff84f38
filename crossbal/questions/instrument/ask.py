"""The entry point for an instrument."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from crossbal.balancing.design import Design
from crossbal.data.formulas.reader import callers_scope
from crossbal.diagnostics.review import OF_VALUES
from crossbal.inference.analysis import Analysis, analyse_outcomes
from crossbal.inference.means import Means
from crossbal.inference.stacking import stack_means
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import share
from crossbal.numerics.parallel import Workers
from crossbal.options import ByRow, Data
from crossbal.questions.common.comparison import Comparison, treatment_of
from crossbal.questions.common.options import InstrumentOptions
from crossbal.questions.common.request import Request, review
from crossbal.questions.instrument.reading import read_instrumented
from crossbal.questions.instrument.result import ComplierEffect, check_strength
from crossbal.reports.framing import Framing
from crossbal.reports.names import Names

REFUSED = {
    "inference": "nobody knows which rows are compliers, so its interval is for the population",
    "control": "every level that treated= does not name is untreated",
}


@dataclass(frozen=True)
class Instrumented(Comparison):
    """The groups that are weighted are the instrument's."""

    def framing(self, design: Design) -> Framing:
        study, instrument = design.study, treatment_of(design)
        names, whom = Names.of(study), "among compliers"
        if self.estimand in ("att", "atc"):
            level = names.level(names.treatment, study.grouping.names[self.estimand == "att"])
            whom += f" with {instrument} = {level}"
        whom = self.after_trimming(whom + " in the overlap population" * (self.estimand == "ato"))
        outcome, treatment = map(names.variable, study.outcomes.values)
        return replace(
            super().framing(design),
            aim=f"With {instrument} as an instrument, we estimated the average effect of "
            f"{treatment} on {outcome} {whom}",
            whom=whom,
            population=whom,
            modelled="the instrument",
            assumption="that, given the covariates, the instrument is as good as random and has "
            "overlap, that it affects the outcome only through the treatment, and that it moves "
            "nobody's treatment the other way",
        )


def _together(outcome: Analysis, uptake: Analysis, workers: Workers) -> Means:
    """The outcome is linearised as `(y - b k) + b k`, with `b` making those parts uncorrelated.

    The design fits a model to whatever it linearises. With a large effect, the errors of separate
    models of `y` and `k` would not cancel in the ratio.
    """
    design, variance = outcome.design, variance_of(outcome.design.study)
    effects = np.diff([outcome.means.influence, uptake.means.influence], axis=1)[:, 0]
    slope = float(share(*variance.covariance(effects)[1]))
    rest = design.influence(outcome.values - slope * uptake.values, workers)
    influence = rest + slope * uptake.means.influence
    own = replace(outcome.means, influence=influence, covariance=variance.covariance(influence))
    return stack_means([own, uptake.means], variance)


def complier_effect(
    formula: str, data: Data, *, instrument: ByRow, **options: Unpack[InstrumentOptions]
) -> ComplierEffect:
    """Estimate a treatment's effect among those who take it only when an instrument urges them to.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | treatment"`. The covariates are those given which the instrument
        is as good as random. A treatment that is a number other than 0/1 gives an effect per unit.
    data : DataFrame
        As for `cross_balance`.
    instrument : column name, expression or array
        Of 0s and 1s, or no and yes; such as whether the treatment was offered.
    **options
        As for `cross_balance`, without `control` and `inference`. The groups that are weighted are
        the instrument's, and by default both are weighted to everyone: `estimand="ate"`.

    Examples
    --------
    >>> data["took"] = data.treat * (data.x4 > -0.5)
    >>> list(cb.complier_effect("y ~ x1 + x2 | took", data, instrument="treat").tidy().index)
    ['effect', 'intention_to_treat', 'first_stage']
    """
    scope, given = callers_scope(), {"estimand": "ate", **options}
    request = Request.of(given, "complier_effect", REFUSED, Instrumented)
    with request.running() as messages:
        design = request.design(read_instrumented(formula, data, instrument, request.roles, scope))
        outcome, uptake = analyse_outcomes(design, request.workers)
        review(request.question, outcome)
        review(request.question, uptake, without=OF_VALUES)
        means = _together(outcome, uptake, request.workers)
        check_strength(means := replace(means, influence=None, rows=None), design)
    return ComplierEffect(request.question, design, tuple(messages), means)
