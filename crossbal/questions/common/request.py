"""Check an entry point's options, and wire the stages together."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from crossbal.balancing.settings import Settings
from crossbal.balancing.solvers.weights import Weighting
from crossbal.data.frame import with_lost_units
from crossbal.data.reading.coding import plain
from crossbal.data.reading.roles import Roles, names_columns
from crossbal.data.study import Study
from crossbal.diagnostics.review import review
from crossbal.errors import (
    DataError,
    InfeasibleError,
    OptionError,
    check_choice,
    collect_warnings,
    warn,
)
from crossbal.inference.analysis import Estimate, run_method
from crossbal.numerics.arrays import Ints
from crossbal.numerics.parallel import Workers, one_thread
from crossbal.numerics.threads import threads
from crossbal.options import ESTIMANDS, unknown_option
from crossbal.questions.arms import MultiArm
from crossbal.questions.common.family import (
    MultiOutcome,
    Subgroups,
    across_outcomes,
    across_subgroups,
)
from crossbal.questions.design import DesignWeights
from crossbal.questions.effect import Fit
from crossbal.questions.survival.censoring import censoring_strata
from crossbal.questions.survival.censoring_check import check_censoring
from crossbal.questions.survival.result import Survival
from crossbal.recipes.builders import as_builders
from crossbal.recipes.protocols import FeatureBuilder
from crossbal.recipes.select import AllColumns


@contextmanager
def _told() -> Iterator[list[str]]:
    """Collect the warnings, and give them even after an error, which they often explain."""
    messages: list[str] = []
    try:
        with collect_warnings() as messages, one_thread():
            yield messages
    finally:
        for message in messages:
            warn(message)


def _censoring(estimate: Estimate) -> Ints | None:
    """Its strata if it may depend on the covariates; otherwise, a check that it does not."""
    plan = estimate.plan
    if plan.settings.censoring == "covariates":
        return censoring_strata(plan.study, estimate.weights, plan.settings.seed)
    check_censoring(estimate)
    return None


def _result(estimate: Estimate, earlier: tuple[str, ...]) -> Any:
    """With the `earlier` warnings, and those of its own review."""
    study, origin = estimate.plan.study, estimate.plan.study.origin
    with collect_warnings() as own:
        review(estimate)
        strata = None if study.follow_up is None else _censoring(estimate)
    for message in own:
        warn(message)
    messages = tuple(dict.fromkeys([*earlier, *own]))
    if study.follow_up is not None:
        return Survival(estimate, messages, strata)
    kind = DesignWeights if not origin.outcome else MultiArm if origin.levels else Fit
    return kind(estimate, messages)


@dataclass(frozen=True)
class Request:
    """The options, checked and sorted by the stage that uses them."""

    roles: Roles
    settings: Settings
    workers: Workers

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        defaults: Mapping[str, Any],
        caller: str,
        refused: Mapping[str, str],
    ) -> "Request":
        """`refused` has the reason for each option that has no meaning for the caller."""
        for name in given:
            if name in refused:
                raise OptionError(f"{name}= has no meaning for {caller}: {refused[name]}")
            if name not in defaults:
                raise unknown_option(caller, name, defaults)
        options = {**defaults, **given}

        def of_class(kind: type) -> dict[str, Any]:
            return {
                field.name: options[field.name] for field in fields(kind) if field.name in options
            }

        if isinstance(options["estimand"], str):
            options["estimand"] = ESTIMANDS.get(own := options["estimand"].lower(), own)
        check_choice("estimand", options["estimand"], ("att", "atc", "ate", "ato"))
        # folds= is a count, which is a setting, or labels, which come with the data.
        counted = options["folds"] is None or isinstance(options["folds"], numbers.Number)
        method, data = of_class(Settings), of_class(Roles)
        del (data if counted else method)["folds"]
        weighting = Weighting(**of_class(Weighting))
        settings = Settings(as_builders(options["features"]), weighting, **method)
        return cls(Roles(**data), settings, Workers(**of_class(Workers)))

    def changed(self, **settings: Any) -> "Request":
        return replace(self, settings=replace(self.settings, **settings))

    def with_roles(self, **roles: Any) -> "Request":
        return replace(self, roles=replace(self.roles, **roles))

    def with_builders(self, builders: tuple[FeatureBuilder, ...]) -> "Request":
        """If they only take every column, there is nothing to split the rows for."""
        settings = self.settings
        unasked = settings.folds is None and self.roles.folds is None and settings.repeats == 1
        whole = unasked and all(builder == AllColumns() for builder in builders)
        return self.changed(builders=builders, folds=1 if whole else settings.folds)

    def fit(self, make_study: Callable[[Roles], Study]) -> Any:
        """The result that suits the study's outcomes and groups."""
        with _told() as messages, threads(self.workers.cores):
            study = make_study(self.roles)
            estimates = run_method(study, self.settings, self.workers)
            earlier = tuple(messages)
            results = [_result(estimate, earlier) for estimate in estimates]
            if study.outcomes is None:
                return results[0]
            fits = dict(zip(study.outcomes, results, strict=True))
            return MultiOutcome(fits, across_outcomes(estimates))

    def by_subgroup(self, make_study: Callable[[Roles], Study], by: Any) -> Subgroups:
        whole = make_study(replace(self.roles, by=by))
        assert whole.subgroups is not None
        labels, codes = list(map(plain, whole.subgroups.categories.tolist())), whole.subgroups.codes
        tasks = [(label, np.flatnonzero(codes == code)) for code, label in enumerate(labels)]
        name = by if isinstance(by, str) else getattr(by, "name", None)
        name = ", ".join(by) if names_columns(by, len(whole.origin.index)) else name
        name = name if isinstance(name, str) else "by"
        job = replace(self, workers=Workers()), whole, name  # the processes go to the subgroups
        fits = dict(
            zip(labels, self.workers.run(_one_subgroup, job, tasks, "subgroups"), strict=True)
        )
        joint = across_subgroups(whole, [fit._estimate for fit in fits.values()])
        found = {label: _with_data(fit, whole) for label, fit in fits.items()}
        return Subgroups(found, joint, name)


def _one_subgroup(job: tuple[Request, Study, str], task: tuple[Any, Ints]) -> Any:
    (request, whole, by), (label, rows) = job, task
    part = with_lost_units(whole.subgroup(rows, label, by), whole)
    try:
        with collect_warnings():
            fit = request.fit(lambda _: part)
    except (DataError, InfeasibleError) as error:
        raise type(error)(f"in the subgroup {label!r}: {error}") from error
    for message in fit.warnings:
        warn(f"in the subgroup {label!r}: {message}")
    return fit


def _with_data(fit: Any, whole: Study) -> Any:
    """The caller's data do not travel to other processes, so they are attached again."""
    plan = fit._estimate.plan
    study = replace(plan.study, origin=replace(plan.study.origin, data=whole.origin.data))
    return replace(fit, _estimate=replace(fit._estimate, plan=replace(plan, study=study)))
