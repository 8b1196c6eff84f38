"""The entry point for a time to an event."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Unpack, get_args, overload

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.groups import Arms
from crossbal.data.reading import inputs
from crossbal.data.study import Study
from crossbal.diagnostics.outcome_checks import FEW_EVENTS
from crossbal.errors import OptionError, check_choice, warn
from crossbal.inference.analysis import Analysis, analyse_outcomes
from crossbal.options import ByRow, Censoring, Data, Levels
from crossbal.questions.arms.ask import check_focal
from crossbal.questions.common.options import Options
from crossbal.questions.common.request import Read, Request, review
from crossbal.questions.subgroups import each_subgroup
from crossbal.questions.survival.checks import (
    check_censoring,
    check_early_risk_sets,
    check_entry_balance,
    check_times,
)
from crossbal.questions.survival.estimators.censoring import censoring_strata
from crossbal.questions.survival.follow_up import follow_up_of
from crossbal.questions.survival.reading import read_follow_up
from crossbal.questions.survival.result import Survival
from crossbal.questions.survival.subgroups import SurvivalSubgroups


def _check_events(seen: Analysis) -> None:
    study = seen.design.study
    counts = {
        study.called(k): study.sampling.count_rows(x & (seen.values == 1))
        for k, x in study.members.items()
    }
    if few := [
        f"{count} among the {name} rows" for name, count in counts.items() if count < FEW_EVENTS
    ]:
        warn(
            f"there are few events ({' and '.join(few)}); the intervals of risks allow for that, "
            "but the bands and the hazard ratio's do not"
        )


def _for_groups(request: Request, study: Study, given: Collection[str]) -> Request:
    """Several arms are weighted to everyone, unless one of them is named."""
    if isinstance(study.grouping, Arms):
        if "estimand" not in given and request.roles.treated is None:
            request = replace(request, question=replace(request.question, estimand="ate"))
        check_focal(request)
    return request


def _fitted(censoring: Censoring, given: Collection[str], request: Request, read: Read) -> Survival:
    with request.running() as messages:
        study, strata = read(request.roles), None
        request, delayed = (
            _for_groups(request, study, given),
            follow_up_of(study).entries is not None,
        )
        if delayed and censoring == "covariates":
            raise OptionError(
                "censoring='covariates' cannot allow for delayed entry; leave it out, or count "
                "time from each row's entry, as in Surv(exit - entry, event)"
            )
        design = request.design(study)
        (seen,) = analyse_outcomes(design, request.workers)
        check_times(study)
        review(request.question, seen, without=["events"])
        _check_events(seen)
        if delayed:
            check_early_risk_sets(design)
            check_entry_balance(design)
        elif censoring == "covariates":
            strata = censoring_strata(design.study, design.weights, request.settings.seed)
        else:
            check_censoring(design)
    return Survival(request.question, design, tuple(messages), strata)


@overload
def survival(
    formula: str,
    data: Data,
    *,
    event: Levels | None = ...,
    censored: Levels | None = ...,
    censoring: Censoring = ...,
    by: None = ...,
    **options: Unpack[Options],
) -> Survival: ...
@overload
def survival(
    formula: str,
    data: Data,
    *,
    event: Levels | None = ...,
    censored: Levels | None = ...,
    censoring: Censoring = ...,
    by: ByRow,
    **options: Unpack[Options],
) -> SurvivalSubgroups: ...
def survival(
    formula: str,
    data: Data,
    *,
    event: Levels | None = None,
    censored: Levels | None = None,
    censoring: Censoring = "independent",
    by: ByRow | None = None,
    **options: Unpack[Options],
) -> Survival | SurvivalSubgroups:
    """Weight for a time-to-event outcome: curves, risks, restricted means and hazard ratios.

    Parameters
    ----------
    formula : str
        `"Surv(time, event) ~ covariates | treatment"`. The time is a number, a duration, or a
        difference of dates such as `end - start`; the last two are in days. With
        `Surv(entry, exit, event)`, a row is at risk only after its entry. A treatment of three or
        more levels is weighted as in `multi_arm`, unless `control=` picks two groups.
    data : DataFrame
        As for `cross_balance`.
    event, censored : level or list of levels, optional
        Needed unless the event is 0/1, yes/no, 1/2 (where 2 is the event), or in plain words such
        as "dead" and "alive". Levels that neither names are competing events.
    censoring : {"independent", "covariates"}
        Whether censoring is independent of the event within each group, or only given the
        covariates. The second adds cross-fitted censoring weights.
    by : column name, list of column names, or array, optional
        Subgroups, each with its own weights. The result is then a `SurvivalSubgroups`.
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
    if request.roles.control is None:
        request = request.with_roles(arms_from=3)
    left_side = partial(read_follow_up, event=event, censored=censored)
    read = partial(inputs.from_formula, formula, data, scope=callers_scope(), left_side=left_side)
    fit = partial(_fitted, censoring, list(options))
    if by is None:
        return fit(request, read)
    return SurvivalSubgroups.of(*each_subgroup(request, read, by, fit))
