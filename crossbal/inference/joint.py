"""Several contrasts at once: whether any differs from zero, and intervals that hold together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.inference.intervals import (
    Row,
    critical_value,
    linear_row,
)
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats

DIRECTIONS = 2**13  # quasi-random ones, over which the largest of several normals is integrated


@dataclass(frozen=True)
class JointTest:
    """A test that several contrasts are all zero.

    Attributes
    ----------
    statistic : float
        Wald's.
    df : int
        The number of independent contrasts.
    p_value : float
        From the reference that `method` names.
    method : str
        Chi-squared; Hotelling's F if the variance has few degrees of freedom; or, with few events
        or very few degrees, Bonferroni's bound on the contrasts' own p-values.

    Examples
    --------
    >>> fit.regress("y ~ treat + x1", data).joint_test("treat", "x1").method
    'chi-squared'
    """

    statistic: float
    df: int
    p_value: float
    method: str

    def __repr__(self) -> str:
        p_value = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        return f"Wald statistic {self.statistic:.2f} on {self.df} df, {p_value} ({self.method})"


def joint_test(means: Means, slopes: Floats, degrees: float | None = None) -> JointTest:
    """Of linear contrasts, which may depend on each other, as all pairs' differences do.

    By default the covariance has the `degrees` of the contrast that has the fewest.
    """
    from scipy.special import chdtrc, fdtrc

    count = int(np.linalg.matrix_rank(slopes))
    values, covariance = slopes @ means.values, slopes @ means.covariance @ slopes.T
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    errors = np.where(errors > 0, errors, np.inf)
    inverse = np.linalg.pinv(covariance / np.outer(errors, errors), 1e-10, hermitian=True)
    statistic = float(values / errors @ inverse @ (values / errors))
    if np.isnan(statistic):
        return JointTest(statistic, count, np.nan, "an estimate is undefined")
    degrees = min(map(means.degrees_of, slopes) if degrees is None else (degrees, means.degrees))
    if means.rare[slopes.any(axis=0)].any() or degrees < count + 2 or np.isinf(errors).any():
        least = min(linear_row(means, slope, 0.025).p_value for slope in slopes)
        method = "Bonferroni" if len(slopes) > 1 else "the one contrast's own p-value"
        return JointTest(statistic, count, min(1, len(slopes) * least), method)
    if np.isinf(degrees):
        return JointTest(statistic, count, float(chdtrc(count, statistic)), "chi-squared")
    left = degrees - count + 1
    p_value = float(fdtrc(count, left, statistic * left / (degrees * count)))
    return JointTest(statistic, count, p_value, f"F on {count} and {left:.4g} df")


def _chance_of_any(covariance: Floats) -> Callable[[float], float]:
    """From one contrast's two-sided p-value, the chance that any of them has one as small.

    Write the normals as `R L u`, with `u` a uniform direction and `R²` chi-squared. Given `u`,
    their largest passes `c` if `R > c / max |L u|`, so only the direction needs integrating.
    """
    from scipy.special import chdtrc, ndtri
    from scipy.stats import qmc

    known = np.diag(covariance) > 0  # the others have no error, or limits of their own
    errors, unknown = np.sqrt(np.diag(covariance)[known]), np.count_nonzero(~known)
    spectrum, axes = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(errors, errors))
    root = (axes * np.sqrt(np.maximum(spectrum, 0)))[:, spectrum > 1e-10]
    if not (rank := root.shape[1]):
        return lambda p_value: min(1, unknown * p_value)
    directions = ndtri(qmc.Sobol(rank, seed=0).random(DIRECTIONS).clip(1e-12, 1 - 1e-12))
    reach = np.abs(directions @ root.T).max(axis=1) / np.linalg.norm(directions, axis=1)

    def chance(p_value: float) -> float:
        found = chdtrc(rank, (critical_value(p_value / 2, np.inf) / reach) ** 2).mean()
        bounded = np.clip(found, p_value, len(errors) * p_value)
        return float(np.minimum(1, bounded + unknown * p_value))

    return chance


def simultaneous_rows(
    rows_at: Callable[[float], dict[Any, Row]], covariance: Floats, tail: float
) -> dict[Any, Row]:
    """The rows, at the tail for which all hold together, and with p-values to match."""
    from scipy.optimize import brentq

    if len(covariance) == 1:
        return rows_at(tail)
    chance = _chance_of_any(covariance)
    each = brentq(lambda p: chance(p) - 2 * tail, tail / len(covariance), min(2.001 * tail, 1))
    return {k: row._replace(p_value=chance(row.p_value)) for k, row in rows_at(each / 2).items()}
