"""From the arms' mean outcomes to tables of effects and ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crossbal.analyses.intervals import Row, linear_row, log_ratio, ratio_row
from crossbal.arrays import Floats
from crossbal.errors import check_fraction
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.means import Means

RATIOS = ("risk_ratio", "odds_ratio")  # worked with on the log scale


def gradients(arms: int) -> dict[str, Floats]:
    """The reported quantities that are linear in the means of one arm or two."""
    if arms == 1:
        return {"mean": np.ones(1)}
    return {"effect": np.array([-1.0, 1]), "mean_y1": np.eye(2)[1], "mean_y0": np.eye(2)[0]}


def headline(arms: int) -> Floats:
    """The gradient of the effect, or of a single mean."""
    return next(iter(gradients(arms).values()))


def quantities(means: Floats, binary: bool) -> dict[str, Floats]:
    """Each reported quantity, for means of shape (arms, ...); ratios as logs."""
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


def effect_rows(means: Means, binary: bool, tail: float) -> dict[str, Row]:
    rows = {}
    for name, gradient in gradients(len(means.values)).items():
        row = linear_row(means, gradient, tail)
        rows[name] = within_range(row, gradient) if binary and means.parts is not None else row
    if binary and len(means.values) == 2:
        rows |= {name: ratio_row(means, 1, 0, name == "odds_ratio", tail) for name in RATIOS}
    return rows


def tidy_table(rows: Mapping[str, Row], ratios: tuple[str, ...] = RATIOS) -> pd.DataFrame:
    """Estimates and limits of ratios come as logs, and go out as ratios."""
    index = pd.Index(list(rows), name="term", tupleize_cols=False)
    values = np.array(list(rows.values()), dtype=np.float64)
    logs = np.ix_([name in ratios for name in rows], [0, 4, 5])
    with np.errstate(over="ignore"):
        values[logs] = np.exp(values[logs])
    return pd.DataFrame(values, index, list(Row._fields))


def effect_table(estimate: Estimate, level: float) -> pd.DataFrame:
    return tidy_table(effect_rows(estimate.arms, estimate.plan.study.binary, tail_of(level)))


def values_table(means: Floats, binary: bool) -> pd.DataFrame:
    """The quantities for each row of means, such as repeats or bootstrap draws."""
    found = quantities(means.T, binary)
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
