"""Rerun each stage of a fit in R, on the same outer and inner folds."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crossbal import CrossbalError, Fit, Learn, OptionError, Select, Training, __version__
from crossbal.arrays import Floats
from crossbal.errors import collect_warnings
from crossbal.estimation.estimate import Estimate, Key, Plan, split_means
from crossbal.estimation.fold_features import training_set
from crossbal.estimation.operation import fold_design
from crossbal.features.auto import Auto
from crossbal.features.select import AllColumns
from crossbal.parallel import one_thread
from crossbal.results.diagnostics import fold_names
from crossbal.solvers.weights import solve_weights
from r_bridge.backends import Glmnet, Grf, Lm, Sbw, Step
from r_bridge.installation import first_missing, r_part

T = TypeVar("T")

SELECTORS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "lasso": (Glmnet(), ("glmnet",)),
    "aic": (Step(), ()),
    "lm": (Lm(), ()),
}
LEARNERS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "lasso": (Glmnet(), ("glmnet",)),
    "linear": (Lm(), ()),
    "forest": (Grf(), ("grf",)),
}
# On weights of mean 1. osqp stops early, so with it only gross errors can be seen.
WEIGHT_TOLERANCE = {"quadprog": 1e-6, "osqp": 0.5}
ESTIMATE_TOLERANCE = {"quadprog": 1e-5, "osqp": 0.1}  # in standard errors
SCORE_TOLERANCE = 1e-3  # in the score's standard deviations; glmnet's own convergence limits it


@dataclass(frozen=True)
class Row:
    stage: str
    crossbal: Any = None
    r: Any = None
    difference: float = np.nan
    tolerance: float = np.nan
    verdict: str = "not run"
    crossbal_seconds: float = np.nan
    r_seconds: float = np.nan
    versions: str = ""
    note: str = ""


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _run(
    stages: list[str], packages: tuple[str, ...], check: Callable[[], list[Row]]
) -> Iterator[Row]:
    """The rows of a check with their verdicts, or the reason why it could not be made."""
    if missing := first_missing(*packages):
        yield from (Row(stage, note=f"{missing.name}: {missing.remedy}") for stage in stages)
        return
    versions = [f"crossbal {__version__}", *(f"{p} {r_part(p).version}" for p in ("R", *packages))]
    try:
        with collect_warnings() as messages:
            rows = check()
    except CrossbalError as error:
        yield from (Row(stage, note=str(error)) for stage in stages)
        return
    for row in rows:
        verdict = "agrees" if row.difference <= row.tolerance else "disagrees"
        note = "; ".join(filter(None, [row.note, *messages]))
        yield replace(row, verdict=verdict, versions=", ".join(versions), note=note)


class _Fold:
    """The checks of one fold's features."""

    def __init__(self, fit: Fit, plan: Plan, key: Key) -> None:
        repeat, arm, fold = key
        self.plan, self.features = plan, plan.features[key]
        self.rows, self.source = plan.labels[repeat] == fold, plan.sides[arm].source
        # Each check builds on a copy of this, which remembers no lasso, so that times are true.
        self.training: Training = training_set(
            plan.study, plan.settings, self.source, plan.labels[repeat], repeat, fold
        )
        name, group = fold_names(plan)[fold], plan.study.origin.groups[not arm]
        self.place = f"fold {name}" + f", {group}" * (len(plan.sides) > 1)
        self.place += f", repeat {repeat}" * (len(plan.labels) > 1)
        table = fit.selected
        mine = (table["fold"] == name) & (table["source"] == group) & (table["repeat"] == repeat)
        self.selected = table[mine & table["column"].isin(self.training.names)]

    def selection(self, builders: list[Select], reason: str) -> Iterator[Row]:
        stage = f"selection by {reason}, {self.place}"
        linear = reason == "treatment" and any(b.treatment_model == "linear" for b in builders)
        if linear or any(b.candidates or not isinstance(b.method, str) for b in builders):
            yield Row(stage, note="this selector has no counterpart in R")
            return
        ours = [Select(builder.method, reason) for builder in builders]
        theirs = [Select(SELECTORS[str(builder.method)][0], reason) for builder in builders]

        def chosen(selects: list[Select]) -> set[str]:
            columns = [np.asarray(s.build(replace(self.training)).columns[reason]) for s in selects]
            return {self.training.names[j] for j in np.concatenate(columns)}

        def check() -> list[Row]:
            mine = set(self.selected["column"][self.selected["reason"] == reason])
            seconds, (found, r_seconds) = (
                _timed(lambda: chosen(ours))[1],
                _timed(lambda: chosen(theirs)),
            )
            values = ", ".join(sorted(mine)), ", ".join(sorted(found))
            return [Row(stage, *values, len(mine ^ found), 0, "", seconds, r_seconds)]

        packages = {name for builder in builders for name in SELECTORS[str(builder.method)][1]}
        yield from _run([stage], tuple(packages), check)

    def _errors(self, values: Floats, reason: str) -> Floats:
        """Squared errors of a score on the fold's rows."""
        source = self.source[self.rows]
        if reason == "outcome":
            return (self.plan.study.outcome[self.rows] - values)[source] ** 2
        return (~source - values / (1 + values)) ** 2

    def score(self, model: Any, reason: str, name: str) -> Iterator[Row]:
        stage = f"{name}, {self.place}"
        if not isinstance(model, str) or model not in LEARNERS:
            yield Row(stage, note="this model has no counterpart in R")
            return
        mine = self.features.scores[:, self.features.score_names.index(name)]

        def values(learner: Any) -> Floats:
            models = {"outcome": None, "treatment": None, reason: learner}
            (score,) = Learn(**models).build(replace(self.training)).scores
            return np.minimum(score.function(self.plan.study.dictionary.X[self.rows]), score.limit)

        def check() -> list[Row]:
            seconds = _timed(lambda: values(model))[1]
            found, r_seconds = _timed(lambda: values(LEARNERS[model][0]))
            if model != "forest":
                allowed = SCORE_TOLERANCE * mine.std() + 1e-9 * np.abs(mine).max()
                numbers = mine.mean(), found.mean(), np.abs(mine - found).max(), allowed
                note = "the score's mean, and its largest difference"
            else:
                ours, theirs = self._errors(mine, reason), self._errors(found, reason)
                allowed = 3 * (ours - theirs).std() / np.sqrt(len(ours)) + 0.1 * theirs.mean()
                numbers = ours.mean(), theirs.mean(), ours.mean() - theirs.mean(), allowed
                note = (
                    "compared statistically, since the forests differ: the held-out squared error "
                    "may exceed grf's by a tenth plus three standard errors"
                )
            return [Row(stage, *numbers, "", seconds, r_seconds, note=note)]

        yield from _run([stage], LEARNERS[model][1], check)

    def checks(self) -> Iterator[Row]:
        given = self.plan.settings.builders
        builders = [Select("lasso") if isinstance(b, Auto) else b for b in given]
        if Auto() in given:
            yield Row(f"auto's scores, {self.place}", note="these models have no counterpart in R")
        for reason in ("outcome", "treatment"):
            if selects := [
                b for b in builders if isinstance(b, Select) and b.by in ("union", reason)
            ]:
                yield from self.selection(selects, reason)
        for builder in builders:
            if isinstance(builder, Learn):
                for reason, name, model in builder.models():
                    yield from self.score(model, reason, name)
            elif not isinstance(builder, Select | AllColumns):
                yield Row(f"{builder!r}, {self.place}", note="this builder has no counterpart in R")


def _sbw_weights(estimate: Estimate, solver: Sbw) -> Floats:
    """sbw's weights on the fit's features and tolerances; they sum to 1 in each group."""
    plan, study = estimate.plan, estimate.plan.study
    weighting = replace(plan.settings.weighting, solver=solver, on_infeasible="raise")
    weights = np.zeros(len(study))
    for repeat, arm in itertools.product(range(len(plan.labels)), plan.sides):
        folds = fold_design(plan.split(repeat, arm))
        for fold, problem in enumerate(map(folds.problem, range(plan.fold_count))):
            constraints = estimate.constraints[repeat, arm, fold]
            # Relaxed weights are the least dispersed ones at the imbalance that they reach.
            tolerance = constraints.tolerance.copy()
            tolerance[constraints.relaxed] = np.abs(constraints.imbalance[constraints.relaxed])
            base = study.sample_weight[problem.rows]
            found = solve_weights(
                problem.X, problem.target, tolerance, problem.scale, base, weighting
            )
            weights[problem.rows] += problem.share * found.weights / len(base) / len(plan.labels)
    return weights


def _weight_checks(fit: Fit, estimate: Estimate, solver: Sbw) -> list[Row]:
    plan, study = estimate.plan, estimate.plan.study
    if plan.settings.aipw:
        raise OptionError("AIPW does not use balancing weights")
    seconds = _timed(lambda: [split_means(plan, r, False) for r in range(len(plan.labels))])[1]
    weights, r_seconds = _timed(lambda: _sbw_weights(estimate, solver))
    ours, theirs, means = [], [], []
    for arm in plan.arms:
        rows = study.treated == arm
        if arm in plan.sides:
            ours.append(fit.weights.to_numpy()[study.rows[rows]])
            theirs.append(weights[rows] * rows.sum())
        used = weights if arm in plan.sides else study.sample_weight
        means.append(np.average(study.outcome[rows], weights=used[rows]))
    mine, found = np.concatenate(ours), np.concatenate(theirs)
    value = means[-1] - (means[0] if len(means) == 2 else 0)
    note = "the largest weight, and the largest difference"
    note += "; relaxed features get the tolerance that they reached" * bool(fit.relaxed)
    allowed = ESTIMATE_TOLERANCE[solver.solver] * fit.std_error + 1e-12 * abs(means[0])
    return [
        Row(
            "weights", mine.max(), found.max(), np.abs(mine - found).max(),
            WEIGHT_TOLERANCE[solver.solver], "", seconds, r_seconds, note=note,
        ),
        Row(
            "estimate", fit.estimate, value, abs(fit.estimate - value), allowed, "", seconds,
            r_seconds, note="from sbw's weights",
        ),
    ]  # fmt: skip


def crosscheck(fit: Fit, *, solver: str = "quadprog") -> pd.DataFrame:
    """Rerun each stage of a fit in R, from the inputs that the stage had in the fit.

    Parameters
    ----------
    fit : Fit
        From any of crossbal's entry points.
    solver : {"quadprog", "osqp"}
        sbw's solver. quadprog is exact, and takes minutes beyond a few thousand source rows.

    Returns
    -------
    DataFrame
        One row for each `stage`: the `crossbal` and `r` values, their `difference`, its
        `tolerance`, the `verdict` ("agrees", "disagrees" or "not run"), both times, the package
        `versions`, and a `note`, which for "not run" gives the reason.
    """
    if not isinstance(fit, Fit):
        raise OptionError(f"crosscheck takes the result of a fit, not {type(fit).__name__}")
    estimate, sbw = fit._estimate, Sbw(solver)
    with one_thread():
        rows = [
            row for key in estimate.plan.features for row in _Fold(fit, estimate.plan, key).checks()
        ]
        rows += _run(
            ["weights", "estimate"], ("sbw", solver), lambda: _weight_checks(fit, estimate, sbw)
        )
    return pd.DataFrame(map(asdict, rows))
