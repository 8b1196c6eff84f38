"""From the arms' mean outcomes to effects, ratios and Wald intervals."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from crossbal.arrays import Floats
from crossbal.design.study import Study
from crossbal.errors import check_fraction
from crossbal.estimation.estimate import Estimate

RATIOS = ("risk_ratio", "odds_ratio")  # worked with on the log scale


def quantities(means: Floats, binary: bool) -> dict[str, tuple[Floats, Floats]]:
    """Each reported quantity and its gradient, for means of shape (arms, ...); ratios as logs."""
    one = np.ones_like(means[0])
    if len(means) == 1:
        return {"mean": (means[0], np.array([one]))}
    found = {
        "effect": (means[1] - means[0], np.array([-one, one])),
        "mean_y1": (means[1], np.array([0 * one, one])),
        "mean_y0": (means[0], np.array([one, 0 * one])),
    }
    if binary:
        sign = np.array([-one, one])
        risk = np.where(means > 0, means, np.nan)
        found["risk_ratio"] = np.log(risk[1] / risk[0]), sign / risk
        risk = np.where(risk < 1, risk, np.nan)
        logit = np.log(risk / (1 - risk))
        found["odds_ratio"] = logit[1] - logit[0], sign / (risk * (1 - risk))
    return found


@dataclass(frozen=True)
class Reference:
    """The distribution of a Wald statistic: normal, or with clusters Student's t."""

    degrees: int | None

    @classmethod
    def of(cls, study: Study) -> "Reference":
        if study.sampling.clusters is None:
            return cls(None)
        return cls(study.fewest_units - 1)

    def quantile(self, probability: float) -> float:
        if self.degrees is None:
            return NormalDist().inv_cdf(probability)
        from scipy.special import stdtrit

        return float(stdtrit(self.degrees, probability))

    def p_values(self, statistics: Floats) -> Floats:
        from scipy.special import ndtr, stdtr

        below = -np.abs(statistics)
        return 2 * (ndtr(below) if self.degrees is None else stdtr(self.degrees, below))


def statistics(values: Floats, errors: Floats) -> Floats:
    """Estimate over standard error; zero for the exact zero of a constant outcome."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values == 0, 0.0, values / errors)


def tidy_table(
    names: list[str], values: Floats, errors: Floats, p_values: Floats, low: Floats, high: Floats
) -> pd.DataFrame:
    """Estimates and limits of ratios come as logs, and go out as ratios."""
    limits = np.array([values, low, high])
    ratios = np.isin(names, RATIOS)
    with np.errstate(over="ignore"):
        limits[:, ratios] = np.exp(limits[:, ratios])
    columns = {
        "estimate": limits[0],
        "std_error": errors,
        "statistic": statistics(values, errors),
        "p_value": p_values,
        "conf_low": limits[1],
        "conf_high": limits[2],
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="term"))


def wald_table(estimate: Estimate, level: float) -> pd.DataFrame:
    check_fraction("level", level)
    study = estimate.plan.study
    found = quantities(estimate.means, study.binary)
    values = np.array([value for value, _ in found.values()])
    variances = np.array([slope @ estimate.covariance @ slope for _, slope in found.values()])
    errors = np.sqrt(np.maximum(variances, 0))
    reference = Reference.of(study)
    margin = reference.quantile((1 + level) / 2) * errors
    p_values = reference.p_values(statistics(values, errors))
    return tidy_table(list(found), values, errors, p_values, values - margin, values + margin)


def values_table(means: Floats, binary: bool) -> pd.DataFrame:
    """The quantities for each row of means, such as repeats or bootstrap draws."""
    found = quantities(means.T, binary)
    return pd.DataFrame({k: np.exp(v) if k in RATIOS else v for k, (v, _) in found.items()})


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
