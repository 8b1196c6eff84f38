"""From the arms' mean outcomes to tables of effects and ratios."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, check_flag, check_fraction, listing
from crossbal.inference.analysis import Estimate
from crossbal.inference.intervals import Row, linear_row, log_ratio, ratio_row
from crossbal.inference.joint import simultaneous_rows
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats

RATIOS = ("risk_ratio", "odds_ratio")  # worked with on the log scale
LOGGED = (*RATIOS, "hazard_ratio")


def gradients(arms: int) -> dict[str, Floats]:
    """The reported quantities that are linear in the means of one arm or two."""
    if arms == 1:
        return {"mean": np.ones(1)}
    return {"effect": np.array([-1.0, 1]), "mean_y1": np.eye(2)[1], "mean_y0": np.eye(2)[0]}


def headline(arms: int) -> Floats:
    """The gradient of the effect, or of a single mean."""
    return next(iter(gradients(arms).values()))


def position(option: str, given: Any, labels: Sequence[Any]) -> int:
    for matches in (lambda label: label == given, lambda label: str(label) == str(given)):
        if np.ndim(given) == 0 and (found := [j for j, x in enumerate(labels) if matches(x)]):
            return found[0]
    raise OptionError(f"{option}={given!r} is not allowed; use one of {listing(labels, 20)}")


def pairings(labels: Sequence[Any], reference: Any = None) -> list[tuple[int, int]]:
    """The positions of each label and the reference; without one, of every later and earlier."""
    if reference is None:
        return [(one, zero) for zero, one in itertools.combinations(range(len(labels)), 2)]
    zero = position("reference", reference, labels)
    return [(one, zero) for one in range(len(labels)) if one != zero]


def differences(labels: Sequence[Any], reference: Any = None) -> dict[str, Floats]:
    """The gradients of those differences, by name."""
    unit, pairs = np.eye(len(labels)), pairings(labels, reference)
    return {f"{labels[a]} - {labels[b]}": unit[a] - unit[b] for a, b in pairs}


def comparisons(estimate: Estimate) -> dict[str, Floats]:
    """What a result is about: the effect, a single mean, or the differences of several arms."""
    if levels := estimate.plan.study.origin.levels:
        return differences(levels)
    return dict([next(iter(gradients(len(estimate.means)).items()))])


def arm_gradients(levels: Sequence[Any]) -> dict[str, Floats]:
    """Of every difference between several arms, and then of their means."""
    means = zip(levels, np.eye(len(levels)), strict=True)
    return differences(levels) | {f"mean of {level}": unit for level, unit in means}


def quantities(means: Floats, binary: bool, levels: Sequence[Any] = ()) -> dict[str, Floats]:
    """Each reported quantity, for means of shape (arms, ...); ratios as logs."""
    if levels:
        return {name: slope @ means for name, slope in arm_gradients(levels).items()}
    found: dict[str, Floats] = {k: slope @ means for k, slope in gradients(len(means)).items()}
    if binary and len(means) == 2:
        found |= {name: log_ratio(means[1], means[0], name == "odds_ratio") for name in RATIOS}
    return found


def tail_of(level: float) -> float:
    check_fraction("level", level)
    return (1 - level) / 2


def within_range(row: Row, gradient: Floats) -> Row:
    """The row of a contrast of risks, with limits that risks can reach."""
    least, most = np.minimum(gradient, 0).sum(), np.maximum(gradient, 0).sum()
    low, high = np.clip([row.conf_low, row.conf_high], least, most)
    return row._replace(conf_low=low, conf_high=high)


def linear_rows(
    means: Means, slopes: Mapping[Any, Floats], binary: bool, tail: float
) -> dict[Any, Row]:
    rows = {name: linear_row(means, gradient, tail) for name, gradient in slopes.items()}
    if binary and (means.parts is not None or means.imputed):
        return {name: within_range(row, slopes[name]) for name, row in rows.items()}
    return rows


def linear_table(
    means: Means, slopes: Mapping[Any, Floats], binary: bool, level: float, simultaneous: bool
) -> pd.DataFrame:
    check_flag("simultaneous", simultaneous)
    rows_at, tail = partial(linear_rows, means, slopes, binary), tail_of(level)
    rows = simultaneous_rows(rows_at, means, slopes, tail) if simultaneous else rows_at(tail)
    return tidy_table(rows, ())


def effect_rows(means: Means, binary: bool, tail: float) -> dict[str, Row]:
    rows = linear_rows(means, gradients(len(means.values)), binary, tail)
    if binary and len(means.values) == 2:
        rows |= {name: ratio_row(means, 1, 0, name == "odds_ratio", tail) for name in RATIOS}
    return rows


def tidy_table(rows: Mapping[Any, Row], ratios: tuple[str, ...] = RATIOS) -> pd.DataFrame:
    """Estimates and limits of ratios come as logs, and go out as ratios."""
    index = pd.Index(list(rows), name="term", tupleize_cols=False)
    values = np.array(list(rows.values()), dtype=np.float64)
    logs = np.ix_([name in ratios for name in rows], [0, 4, 5])
    with np.errstate(over="ignore"):
        values[logs] = np.exp(values[logs])
    return pd.DataFrame(values, index, list(Row._fields))


def effect_table(estimate: Estimate, level: float) -> pd.DataFrame:
    return tidy_table(effect_rows(estimate.arms, estimate.plan.study.binary, tail_of(level)))


def values_table(means: Floats, binary: bool, levels: Sequence[Any] = ()) -> pd.DataFrame:
    """The quantities for each row of means, such as repeats or bootstrap draws."""
    found = quantities(means.T, binary, levels)
    return pd.DataFrame({k: np.exp(v) if k in RATIOS else v for k, v in found.items()})


class Inference:
    """The members that follow from `tidy`, whose first row is the effect."""

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def estimate(self) -> float:
        """The effect; for `transport`, the target's mean."""
        return float(self.tidy()["estimate"].iloc[0])

    @property
    def std_error(self) -> float:
        """The standard error of `estimate`."""
        return float(self.tidy()["std_error"].iloc[0])

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        return float(self.tidy()["p_value"].iloc[0])

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval for `estimate`, as `(low, high)`."""
        row = self.tidy(level).iloc[0]
        return float(row["conf_low"]), float(row["conf_high"])
