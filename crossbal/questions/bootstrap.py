"""Percentile intervals from bootstrap draws."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.errors import DataError, check_count, check_flag, warn
from crossbal.inference.analysis import Estimate
from crossbal.inference.bootstrap import one_draw
from crossbal.inference.estimates import (
    Inference,
    arm_gradients,
    comparisons,
    effect_rows,
    linear_rows,
    quantities,
    tail_of,
    tidy_table,
    values_table,
)
from crossbal.inference.intervals import AMPLE_DEGREES, Row, degrees_of_freedom, wald_statistic
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats
from crossbal.numerics.limits import check_draws
from crossbal.numerics.parallel import Workers
from crossbal.reports.answers import with_interval
from crossbal.reports.result import Presented
from crossbal.reports.summary import Summary
from crossbal.storage.codec import stored
from crossbal.storage.unsaved import Unsaved


def _percentile_row(value: float, drawn: Floats, tail: float) -> Row:
    if len(drawn := drawn[np.isfinite(drawn)]) < 2:
        return Row(value, *[np.nan] * 5)
    error, beyond = drawn.std(ddof=1), min(np.sum(drawn <= 0), np.sum(drawn >= 0))
    p_value = min(1, 2 * (beyond + 1) / (len(drawn) + 1))
    limits = np.quantile(drawn, [tail, 1 - tail])
    return Row(value, error, wald_statistic(value, error), p_value, *limits)


def _widened(row: Row, other: Row) -> Row:
    return row._replace(
        p_value=np.fmax(row.p_value, other.p_value),
        conf_low=np.fmin(row.conf_low, other.conf_low),
        conf_high=np.fmax(row.conf_high, other.conf_high),
    )


@stored("bootstrap")
@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Inference, Presented):
    """The result of `Fit.bootstrap`.

    Attributes
    ----------
    refit : bool
        Whether folds and features were made anew in each draw.
    failures : tuple of (int, str)
        Each draw that failed, with the reason. They are NaN in `draws`.
    relaxed_draws : int
        How many draws relaxed a tolerance.
    """

    _means: Floats
    _drawn: Floats
    _binary: bool
    refit: bool
    failures: tuple[tuple[int, str], ...]
    relaxed_draws: int
    _few: Means | None = None  # the fit's, if they rest on few rows, few events or a long tail
    _levels: tuple[Any, ...] = ()  # of several arms

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, and one column for each row of `tidy`."""
        return values_table(self._drawn, self._binary, self._levels).rename_axis("draw")

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.tidy`: the fit's estimates, with the draws' spread, percentiles and p-values.

        Resamples of a few rows, few events or a long tail vary too little, so then each interval is
        widened to include the fit's own.
        """
        tail, drawn = tail_of(level), quantities(self._drawn.T, self._binary, self._levels)
        rows = {
            name: _percentile_row(float(value), drawn[name], tail)
            for name, value in quantities(self._means, self._binary, self._levels).items()
        }
        if self._few is not None:
            if self._levels:
                own = linear_rows(self._few, arm_gradients(self._levels), self._binary, tail)
            else:
                own = effect_rows(self._few, self._binary, tail)
            rows = {name: _widened(row, own[name]) for name, row in rows.items()}
        return tidy_table(rows)

    def _summary(self) -> Summary:
        what = "the whole procedure" if self.refit else "the weights alone"
        line = (
            f"{len(self._drawn)} draws, of which {len(self.failures)} failed and "
            f"{self.relaxed_draws} were relaxed; percentile intervals"
        )
        if self._few is not None:
            line += ", widened to include the fit's own"
        return Summary(f"Bootstrap of {what}", self.tidy(), [line])

    def _answer(self) -> str:
        row = self.tidy().iloc[0]
        name = f"difference {row.name}" if self._levels else row.name
        return f"By the bootstrap, the {name} is an estimated {with_interval(row)}."


def run_bootstrap(
    estimate: Estimate, draws: int, refit: bool, seed: int | None, workers: Workers
) -> Bootstrap:
    check_draws(draws := check_count("draws", draws, 2))
    check_flag("refit", refit)
    plan = estimate.plan
    seed = check_count("seed", plan.settings.seed if seed is None else seed, 0)
    if isinstance(solver := plan.settings.weighting.solver, Unsaved):
        solver.refuse()
    for builder in plan.settings.builders:
        if refit and isinstance(builder, Unsaved):
            builder.refuse("use refit=False, or fit again from the data")
    if plan.settings.inference == "sample":
        warn("resampling gives intervals for the population, though the fit has inference='sample'")
    outcomes = workers.run(
        one_draw, (plan, estimate.weights, refit, seed), range(draws), "bootstrap"
    )
    failures = tuple((draw, why) for draw, (_, _, why) in enumerate(outcomes) if why is not None)
    if failures:
        reason = Counter(why for _, why in failures).most_common(1)[0][0]
        message = f"{len(failures)} of {draws} bootstrap draws failed, for example because {reason}"
        if len(failures) > draws - 2:
            raise DataError(message)
        warn(f"{message}. The intervals rest on the others, and may be too narrow")
    drawn = np.array([means for means, _, _ in outcomes])
    relaxed = sum(was_relaxed for _, was_relaxed, _ in outcomes)
    arms, few = estimate.arms, None
    degrees = min(degrees_of_freedom(arms, slope) for slope in comparisons(estimate).values())
    if arms.rare.any() or arms.cumulants is not None or degrees < AMPLE_DEGREES:
        few = arms
    binary, levels = plan.study.binary, plan.study.origin.levels
    result = Bootstrap(estimate.means, drawn, binary, refit, failures, relaxed, few, levels)
    if undefined := int(result.draws.isna().any(axis=1).sum()) - len(failures):
        warn(
            f"a ratio is undefined in {undefined} of {draws} draws; its interval rests on the rest"
        )
    return result
