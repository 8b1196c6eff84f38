"""Rerun each stage of a fit in R, on the same outer and inner folds."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from crossbal import (
    CrossbalError,
    Fit,
    Fold,
    Learn,
    OptionError,
    Select,
    __version__,
    balancing_weights,
)
from crossbal.extend import Floats, collect_warnings, one_thread
from r_bridge.backends import Glmnet, Grf, Lm, Sbw, Step
from r_bridge.installation import first_missing, r_part

T = TypeVar("T")

Reason = Literal["outcome", "treatment"]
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


class _Features:
    """The checks of one fold's features."""

    def __init__(self, fit: Fit, fold: Fold, sources: int) -> None:
        # Each check builds on a copy of the training rows, which remembers no lasso, so that times
        # are true.
        self.builders, self.fold, self.training = fit.features, fold, fold.training
        self.place = f"fold {fold.label}"
        if sources > 1:
            self.place += f", {fold.source}"
        if len(fit.splits) > 1:
            self.place += f", repeat {fold.repeat}"
        table = fit.selected
        mine = (table["fold"] == fold.label) & (table["source"] == fold.source)
        mine &= (table["repeat"] == fold.repeat) & table["column"].isin(self.training.names)
        self.selected = table[mine]

    def selection(self, builders: list[Select], reason: Reason) -> Iterator[Row]:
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
        source = self.fold.in_source
        if reason == "outcome":
            return (self.fold.outcome - values)[source] ** 2
        return (~source - values / (1 + values)) ** 2

    def score(self, model: Any, reason: str, name: str) -> Iterator[Row]:
        stage = f"{name}, {self.place}"
        if not isinstance(model, str) or model not in LEARNERS:
            yield Row(stage, note="this model has no counterpart in R")
            return
        mine = self.fold.scores[name]

        def values(learner: Any) -> Floats:
            models = {"outcome": None, "treatment": None, reason: learner}
            (score,) = Learn(**models).build(replace(self.training)).scores
            return np.minimum(score.function(self.fold.X), score.limit)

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
        builders = [Select("lasso") if b == "auto" else b for b in self.builders if b != "all"]
        reasons: list[Reason] = ["outcome", "treatment"]
        if "auto" in self.builders:
            reasons.remove("treatment")  # its splines choose those columns
            yield Row(f"auto's scores, {self.place}", note="these models have no counterpart in R")
        for role in reasons:
            if selects := [
                b for b in builders if isinstance(b, Select) and b.by in ("union", role)
            ]:
                yield from self.selection(selects, role)
        for builder in builders:
            if isinstance(builder, Learn):
                for reason, name, model in builder.models():
                    yield from self.score(model, reason, name)
            elif not isinstance(builder, Select):
                yield Row(f"{builder!r}, {self.place}", note="this builder has no counterpart in R")


def _weights(
    fit: Fit, folds: list[Fold], solver: Literal["native"] | Sbw
) -> tuple[Floats, dict[str, float]]:
    """Solve the problems anew: the weights by position in the input, and each source's mean."""
    weights, means = np.full(len(fit.weights), np.nan), dict[str, float]()
    for source in dict.fromkeys(fold.source for fold in folds):
        total, used, mean = np.zeros(len(weights)), np.zeros(len(weights), bool), 0.0
        for fold in (fold for fold in folds if fold.source == source):
            if (problem := fold.problem) is None:
                raise OptionError("AIPW does not use balancing weights")
            found = balancing_weights(
                problem.X, problem.target, problem.bound / problem.unit, scale=problem.unit,
                nonnegative=problem.nonnegative, dispersion=problem.dispersion,
                sample_weight=problem.share, solver=solver,
            ).weights  # fmt: skip
            found *= fold.share / len(found) / len(fit.splits)
            rows = fold.rows[fold.in_source]
            total[rows], used[rows] = total[rows] + found, True
            mean += float(found @ fold.outcome[fold.in_source])
        weights[used], means[source] = total[used] * used.sum(), mean
    return weights, means


def _weight_checks(fit: Fit, folds: list[Fold], solver: Sbw) -> list[Row]:
    seconds = _timed(lambda: _weights(fit, folds, "native"))[1]
    (weights, means), r_seconds = _timed(lambda: _weights(fit, folds, solver))
    used = ~np.isnan(weights)
    mine, found, own = fit.weights.to_numpy()[used], weights[used], fit.tidy()["estimate"]
    if "source" in means:
        value = means["source"]
    else:  # a group that is not weighted keeps its own mean
        value = means.get("treated", own["mean_y1"]) - means.get("control", own["mean_y0"])
    note = "the largest weight, and the largest difference"
    if fit.relaxed:
        note += "; relaxed features get the tolerance that they reached"
    allowed = ESTIMATE_TOLERANCE[solver.solver] * fit.std_error
    allowed += 1e-12 * max(map(abs, means.values()))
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
    sbw, stages = Sbw(solver), ["weights", "estimate"]
    with one_thread():
        folds = list(fit.each_fold())
        sources = len({fold.source for fold in folds})
        rows = [row for fold in folds for row in _Features(fit, fold, sources).checks()]
        rows += _run(stages, ("sbw", solver), lambda: _weight_checks(fit, folds, sbw))
    return pd.DataFrame(map(asdict, rows))
