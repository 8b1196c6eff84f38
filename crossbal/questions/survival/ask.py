"""The entry point for a time to an event."""

from functools import partial
from typing import Unpack, get_args

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.diagnostics.imbalance import check_imbalance
from crossbal.diagnostics.outcome_checks import FEW_EVENTS, check_copies
from crossbal.errors import (
    OptionError,
    check_choice,
    warn,
)
from crossbal.inference.analysis import Analysis, analyse_outcomes
from crossbal.options import Censoring, Data, Levels
from crossbal.questions.common.options import (
    Options,
)
from crossbal.questions.common.request import Request
from crossbal.questions.survival.censoring import censoring_strata
from crossbal.questions.survival.censoring_check import check_censoring
from crossbal.questions.survival.reading import read_follow_up
from crossbal.questions.survival.result import Survival


def _check_events(seen: Analysis) -> None:
    study = seen.design.study
    counts = {
        k: study.sampling.count_rows(x & (seen.values == 1)) for k, x in study.members.items()
    }
    if few := [
        f"{count} among the {name} rows" for name, count in counts.items() if count < FEW_EVENTS
    ]:
        warn(
            f"there are few events ({' and '.join(few)}); the intervals of risks allow for that, "
            "but the bands and the hazard ratio's do not"
        )


def survival(
    formula: str,
    data: Data,
    *,
    event: Levels | None = None,
    censored: Levels | None = None,
    censoring: Censoring = "independent",
    **options: Unpack[Options],
) -> Survival:
    """Weight for a time-to-event outcome: curves, risks, restricted means and a hazard ratio.

    Parameters
    ----------
    formula : str
        `"Surv(time, event) ~ covariates | treatment"`. The time is a number, a duration, or a
        difference of dates such as `end - start`; the last two are in days.
    data : DataFrame
        As for `cross_balance`.
    event, censored : level or list of levels, optional
        Needed unless the event is 0/1, yes/no, 1/2 (where 2 is the event), or in plain words such
        as "dead" and "alive". Levels that neither names are competing events.
    censoring : {"independent", "covariates"}
        Whether censoring is independent of the event within each group, or only given the
        covariates. The second adds cross-fitted censoring weights.
    **options
        As for `cross_balance`, but weights must be non-negative and inference for the population.

    Examples
    --------
    >>> patients = cb.datasets.rotterdam().query("nodes > 0")
    >>> study = cb.survival("Surv(dtime, death) ~ age + nodes | chemo", patients, estimand="ato")
    >>> list(study.risk(at=1825).index)
    ['effect', 'mean_y1', 'mean_y0', 'risk_ratio']
    """
    request = Request.of(options, "survival")
    check_choice("censoring", censoring, get_args(Censoring))
    if not request.settings.weighting.nonnegative:
        raise OptionError("a survival curve cannot use negative weights; leave nonnegative= out")
    if request.settings.inference == "sample":
        raise OptionError(
            "inference='sample' has no meaning for survival: censoring hides even the rows' own "
            "outcomes; leave it out"
        )
    left_side = partial(read_follow_up, event=event, censored=censored)
    scope, strata = callers_scope(), None
    with request.running() as messages:
        design = request.design(inputs.from_formula(formula, data, request.roles, scope, left_side))
        (seen,) = analyse_outcomes(design, request.workers)
        check_copies(seen)
        check_imbalance(seen)
        _check_events(seen)
        if censoring == "covariates":
            strata = censoring_strata(design.study, design.weights, request.settings.seed)
        else:
            check_censoring(design)
    return Survival(request.question, design, tuple(messages), strata)
