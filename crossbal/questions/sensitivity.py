"""Bounds on the effect under unmeasured confounding, and the robustness value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.diagnostics.benchmarks import benchmark_columns, e_values_of, strength_of
from crossbal.diagnostics.confounding import bias_bound
from crossbal.errors import OptionError, check_fraction, collect_warnings, is_number
from crossbal.inference.analysis import Analysis
from crossbal.inference.intervals import critical_value
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats
from crossbal.numerics.parallel import one_thread
from crossbal.options import Labels
from crossbal.reports.names import LIMITS, Names, Phrase
from crossbal.reports.page import Picture
from crossbal.reports.result import Result
from crossbal.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Benchmarks = str | Sequence[str | Sequence[str]] | Mapping[str, str | Sequence[str]]
HEADINGS = LIMITS | {
    "cf_y": Phrase("Share of the outcome"),
    "cf_d": Phrase("Share of the weights"),
    "estimate_without": Phrase("Estimate without it"),
    "lower": Phrase("Lower bound"),
    "upper": Phrase("Upper bound"),
}


def strength(cf_y: Any, cf_d: Any, rho: float) -> Any:
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def _equal_share(needed: float, rho: float) -> float:
    """The `cf_y = cf_d` whose strength is `needed`."""
    if needed == 0 or rho == 0 or np.isinf(needed):
        return float(needed > 0)
    return float(2 / (1 + np.sqrt(1 + 4 * (rho / needed) ** 2)))


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """The result of `Fit.sensitivity`.

    Attributes
    ----------
    estimate : float
        The fit's own.
    cf_y, cf_d, rho, level, null : float
        As given.
    bias_scale : float
        The bias bound is `|rho| sqrt(cf_y cf_d / (1 - cf_d))` times this.
    elements : DataFrame
        For each row with an outcome, its signed weight, `representer`, and its `squared_residual`.
    mean_square : float
        Of the true weights, which have a longer tail than the fit's. `bias_scale` is the root of
        this times the mean squared residual.
    e_value, e_value_ci : float
        VanderWeele and Ding's, for no effect: of the estimate, and of the nearer limit of its
        two-sided interval at `level`. For an outcome that is not 0/1 they are approximate.

    Examples
    --------
    >>> found = fit.sensitivity(benchmark=["x1"])
    >>> round(found.robustness_value, 1), list(found.benchmarks.index)
    (0.1, ['x1'])
    """

    estimate: float
    cf_y: float
    cf_d: float
    rho: float
    level: float
    null: float
    bias_scale: float
    elements: pd.DataFrame
    _covariance: Floats  # of the estimate and the bias scale
    _critical: float
    mean_square: float = np.nan
    e_value: float = np.nan
    e_value_ci: float = np.nan
    _benchmarks: dict[str, dict[str, float]] | None = None
    _labels: dict[str, str] = field(default_factory=dict)

    @property
    def _names(self) -> Names:
        return Names(self._labels)

    def _limit(self, shift: float) -> float:
        """The one-sided confidence limit of the bound `estimate + shift * bias_scale`."""
        slope = np.array([1, shift])
        margin = self._critical * np.sqrt(max(slope @ self._covariance @ slope, 0))
        return float(self.estimate + shift * self.bias_scale + np.copysign(margin, shift))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the effect under a confounder of the given strength."""
        bias = float(strength(self.cf_y, self.cf_d, self.rho) * self.bias_scale)
        return self.estimate - bias, self.estimate + bias

    def conf_int(self) -> tuple[float, float]:
        """`bounds`, each widened to its one-sided confidence limit at `level`."""
        shift = float(strength(self.cf_y, self.cf_d, self.rho))
        return self._limit(-shift), self._limit(shift)

    @property
    def robustness_value(self) -> float:
        """The `cf_y = cf_d` at which a bound reaches the null."""
        distance = abs(self.estimate - self.null)
        if self.bias_scale == 0:
            return float(distance > 0)
        return _equal_share(distance / self.bias_scale, self.rho)

    @property
    def robustness_value_ci(self) -> float:
        """The `cf_y = cf_d` at which a confidence limit reaches the null."""
        from scipy.optimize import brentq

        towards = -1.0 if self.estimate > self.null else 1.0

        def remaining(shift: float) -> float:
            return towards * (self.null - self._limit(towards * shift))

        if remaining(0.0) <= 0 or self.bias_scale == 0:
            return float(remaining(0.0) > 0)
        furthest = 2 * abs(self.estimate - self.null) / self.bias_scale
        return _equal_share(brentq(remaining, 0, furthest), self.rho)

    @property
    def benchmarks(self) -> pd.DataFrame:
        """For each benchmark: its `cf_y` and `cf_d`, the `estimate_without` it, and the bounds.

        `lower` and `upper` are as `bounds`, and `conf_low` and `conf_high` as `conf_int()`.
        """
        rows = {}
        for name, own in (self._benchmarks or {}).items():
            scenario = replace(self, cf_y=own["cf_y"], cf_d=own["cf_d"])
            rows[name] = [*own.values(), *scenario.bounds, *scenario.conf_int()]
        columns = ["cf_y", "cf_d", "estimate_without", "lower", "upper", "conf_low", "conf_high"]
        index = pd.Index(list(rows), name="benchmark")
        return self._names.with_terms(HEADINGS).on(
            pd.DataFrame(list(rows.values()), index, columns)
        )

    def plot(self, ax: "Axes | None" = None, *, labels: Labels | None = None) -> "Figure":
        """Contours of the bound that moves towards the null, with the benchmarks marked."""
        from crossbal.reports.plots.contours import plot_contours

        with self._labelled(labels):
            names = self._names
        marks = {
            "Scenario": (self.cf_d, self.cf_y),
            f"Robustness value, {self.robustness_value:.1%}": (self.robustness_value,) * 2,
            **{
                f"As strong as {names.variable(k)}": (x["cf_d"], x["cf_y"])
                for k, x in (self._benchmarks or {}).items()
            },
        }
        reach = max(1.6 * max(self.robustness_value, 0.05), 1.15 * np.max(list(marks.values())))
        shares = np.linspace(0, min(0.995, reach), 200)
        towards = -1 if self.estimate > self.null else 1
        bias = strength(shares[:, None], shares, self.rho) * self.bias_scale
        name = "lower" if towards < 0 else "upper"
        return plot_contours(shares, self.estimate + towards * bias, self.null, marks, name, ax)

    def _summary(self) -> Summary:
        (lower, upper), (low, high) = self.bounds, self.conf_int()
        lines = [
            f"Scenario: cf_y = {self.cf_y:g}, cf_d = {self.cf_d:g}, rho = {self.rho:g}",
            f"Bounds: [{lower:.4g}, {upper:.4g}]; with one-sided {self.level:.0%} limits "
            f"[{low:.4g}, {high:.4g}]",
            f"Robustness value: {self.robustness_value:.1%} to reach {self.null:g}, and "
            f"{self.robustness_value_ci:.1%} for a limit to reach it",
        ]
        if not np.isnan(self.e_value):
            lines.append(f"E-value: {self.e_value:.2f}, and {self.e_value_ci:.2f} for the interval")
        for name, row in self.benchmarks.iterrows():
            lines.append(
                f"As strong as {self._names.variable(name)} (cf_y = {row['cf_y']:.3f}, "
                f"cf_d = {row['cf_d']:.3f}): bounds [{row['lower']:.4g}, {row['upper']:.4g}]"
            )
        heading = f"Sensitivity of the estimate {self.estimate:.4g} to unmeasured confounding"
        return Summary(heading, None, lines)

    def _answer(self) -> str:
        return (
            f"To move the estimate to {self.null:g}, an unmeasured confounder would have to "
            f"explain {self.robustness_value:.1%} of what the covariates leave unexplained, in "
            f"both the outcome and the weights. {e_value_sentence(self.e_value, self.e_value_ci)}"
        ).strip()

    def _pictures(self) -> list[Picture]:
        return [Picture("The estimate's bound under confounders of each strength", self.plot)]


def e_value_sentence(point: float, limit: float) -> str:
    if np.isnan(point):
        return ""
    return (
        f"The E-value is {point:.2f}, and {limit:.2f} for the confidence interval: the risk ratio "
        "that a confounder would need with both the treatment and the outcome to explain it away."
    )


def report_blocks(analyse: Callable[[], Sensitivity]) -> list[Any]:
    with collect_warnings() as messages:
        found = analyse()
    return [found._answer(), *(f"Warning: {text}." for text in messages), *found._pictures()]


def analyse_sensitivity(
    analysis: Analysis, slope: Floats, cf_y: float, cf_d: float, rho: float, level: float,
    null: float, benchmark: Any,
) -> Sensitivity:  # fmt: skip
    """For the contrast `slope` of the arms' means."""
    check_fraction("cf_y", cf_y, zero=True)
    check_fraction("cf_d", cf_d, zero=True)
    if not is_number(level) or not 0.5 <= level < 1:
        raise OptionError(f"level must be a number from 0.5 to below 1, not {level!r}")
    if not is_number(rho) or abs(rho) > 1:
        raise OptionError(f"rho is a correlation, between -1 and 1, not {rho!r}")
    if not is_number(null) or np.isinf(null):
        raise OptionError(f"null must be a finite number, not {null!r}")
    study = analysis.design.study
    chosen = {} if benchmark is None else benchmark_columns(study, benchmark)
    with one_thread():
        bound = bias_bound(analysis, slope)
        benchmarks = {k: strength_of(analysis, slope, bound, x) for k, x in chosen.items()}
    value = slope @ analysis.means.values
    joint = variance_of(study).covariance(
        np.array([slope @ analysis.means.influence, bound.influence])
    )
    joint[0, 0] = slope @ analysis.means.covariance @ slope  # as the fit reports it
    observed = study.observed & np.isin(
        study.groups, np.array(analysis.design.plan.arms)[slope != 0]
    )
    elements = pd.DataFrame(
        {
            "representer": bound.representer[observed],
            "squared_residual": bound.squared_residuals[observed],
        },
        index=study.origin.index[study.rows[observed]],
    )
    critical = critical_value(1 - level, analysis.means.degrees_of(slope))
    scenario = cf_y, cf_d, rho, level, null
    return Sensitivity(
        float(value), *scenario, bound.size, elements, joint, critical, bound.mean_square,
        *e_values_of(analysis, slope, (1 - level) / 2), benchmarks, study.origin.labels,
    )  # fmt: skip
