"""Intervals and p-values for contrasts and ratios of means.

The usual ones are Wald's. Three things change them.

Few rows. The reference is Student's t, with the degrees of freedom that the means give.

Few events. An arm's limits are binomial, and are combined as in Zou and Donner's MOVER: with `d`
each term's distance to its limit on the side in question and `R` the arms' correlations, the
contrast's distance is `sqrt(d' R d)`.

A long tail. A sample that lacks its share of the tail has both a low mean and a small standard
error. For an estimate of skewness `γ`, the limit on the tail's side lies `z + γ (2z² + 1) / 6`
standard errors out, by the Cornish-Fisher expansion. Here it is `(exp(γ z) - 1) / γ`, which is
about that at 95%, and grows faster where the expansion falls short. The other limit stays.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from crossbal.inference.means import Means, Student
from crossbal.numerics.arrays import Floats, Ints

# Binomial limits are beta quantiles. An offset of 0 gives Clopper and Pearson's, which are too
# wide, and 1/2 gives Jeffreys', which are too narrow with one event. This is close to mid-p.
OFFSET = 0.25
LEAST_SKEWNESS, MOST_SKEWNESS = 0.1, 1.0  # of an estimate: below the first, Wald's limits serve
SMALLEST_TAIL = 1e-150


class Row(NamedTuple):
    """A row of a tidy table; a ratio's numbers are on the log scale."""

    estimate: float
    std_error: float
    statistic: float
    p_value: float
    conf_low: float
    conf_high: float


def critical_value(tail: float, degrees: float) -> float:
    from scipy.special import ndtri, stdtrit

    return float(-ndtri(tail) if np.isinf(degrees) else -stdtrit(degrees, tail))


def two_sided(statistic: float, degrees: float) -> float:
    from scipy.special import ndtr, stdtr

    below = -abs(statistic)
    return float(2 * (ndtr(below) if np.isinf(degrees) else stdtr(degrees, below)))


def wald_statistic(value: float, error: float) -> float:
    """Zero for the exact zero of a constant outcome."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.0 if value == 0 else float(np.float64(value) / error)


def student_row(found: Student, tail: float) -> Row:
    value, error, degrees = found
    statistic, margin = wald_statistic(value, error), critical_value(tail, degrees) * error
    p_value = two_sided(statistic, degrees)
    return Row(value, error, statistic, p_value, value - margin, value + margin)


def _distances(means: Means, arms: Ints, tail: float) -> Floats:
    """From each of these arms' means down to its lower limit, and up to its upper: (2, arms)."""
    from scipy.special import betainccinv, betaincinv

    assert means.events is not None
    distances = np.empty((2, len(arms)))
    for j, arm in enumerate(arms):
        if not means.rare[arm]:
            degrees = means.degrees_of(np.eye(len(means.values))[arm])
            distances[:, j] = critical_value(tail, degrees) * np.sqrt(means.covariance[arm, arm])
            continue
        origin, unit, trials = means.events[:, arm]
        if tail < 0.49:  # a variance from few clusters counts as fewer trials
            trials *= (critical_value(tail, np.inf) / critical_value(tail, means.degrees)) ** 2
        share = np.clip((means.values[arm] - origin) / unit, 0, 1)
        count, rest = share * trials, (1 - share) * trials
        low = betaincinv(count + OFFSET, rest + 1 - OFFSET, tail)
        high = betainccinv(count + 1 - OFFSET, rest + OFFSET, tail)
        gaps = np.fmax([share - low, high - share], 0) * abs(unit)
        distances[:, j] = gaps if unit > 0 else gaps[::-1]
    return distances


def _correlations(means: Means, arms: Ints) -> Floats:
    covariance = means.covariance[np.ix_(arms, arms)]
    errors = np.sqrt(np.diag(covariance))
    errors = np.where(errors > 0, errors, np.inf)
    correlations = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlations, 1)
    return correlations


def _inverted(wald: Row, limits: Callable[[float], tuple[float, float]], tail: float) -> Row:
    """The row with these limits, and with the p-value at which one of them reaches zero.

    That p-value comes from no statistic, so the row has none.
    """
    from scipy.optimize import brentq

    def clearance(log_tail: float) -> float:
        low, high = limits(np.exp(log_tail))
        return float(np.arctan(max(low, -high)))

    ends = np.log([SMALLEST_TAIL, 0.5])
    if not clearance(ends[1]) > 0:
        p_value = 1.0
    elif clearance(ends[0]) > 0:
        p_value = 0.0  # too small to work out, as a normal tail can be
    else:
        p_value = 2 * float(np.exp(brentq(clearance, *ends, xtol=1e-9)))
    return Row(wald.estimate, wald.std_error, np.nan, p_value, *limits(tail))


def is_skewed(means: Means, gradient: Floats) -> bool:
    return abs(means.skewness(gradient)) >= LEAST_SKEWNESS


def _with_tail(wald: Row, means: Means, gradient: Floats, tail: float) -> Row:
    skewness = float(np.clip(means.skewness(gradient), -MOST_SKEWNESS, MOST_SKEWNESS))
    degrees = means.degrees_of(gradient)
    with np.errstate(over="ignore"):
        far = wald.std_error * np.expm1(abs(skewness) * critical_value(tail, degrees)) / skewness
    low, high = min(wald.conf_low, wald.estimate + far), max(wald.conf_high, wald.estimate + far)
    statistic = wald.statistic
    if skewness * statistic < 0:  # zero lies on the tail's side
        statistic = -np.log1p(-skewness * statistic) / skewness
    return Row(
        wald.estimate, wald.std_error, wald.statistic, two_sided(statistic, degrees), low, high
    )


def linear_row(means: Means, gradient: Floats, tail: float) -> Row:
    """Of `gradient @ means`, with this much probability beyond each limit."""
    arms = np.flatnonzero(gradient)
    slopes = gradient[arms]
    wald = student_row(means.linearised(float(slopes @ means.values[arms]), gradient), tail)
    if not means.rare[arms].any():
        return _with_tail(wald, means, gradient, tail) if is_skewed(means, gradient) else wald
    correlations = _correlations(means, arms)

    def limits(tail: float) -> tuple[float, float]:
        distances = _distances(means, arms, tail)
        sides = np.where(slopes > 0, distances, distances[::-1]) * slopes
        down, up = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", sides, correlations, sides), 0))
        return wald.estimate - down, wald.estimate + up

    return _inverted(wald, limits, tail)


def _least_log_ratio(top: float, bottom: float, down: float, up: float, rho: float) -> float:
    """The log of the `r` at which the lower limit of `top - r bottom` is zero, as in Fieller's."""
    a, b, c = bottom**2 - up**2, top * bottom - rho * down * up, top**2 - down**2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.float64(c) / (b + np.sqrt(max(b**2 - a * c, 0)))
        return float(np.log(ratio)) if ratio > 0 else -np.inf


def log_ratio(one: Floats, zero: Floats, odds: bool) -> Floats:
    """NaN where a risk is zero, or for odds, one."""
    risks = np.where((found := np.array([one, zero])) > 0, found, np.nan)
    risks = risks / (1 - np.where(risks < 1, risks, np.nan)) if odds else risks
    return np.log(risks[0] / risks[1])


def log_ratio_slopes(means: Means, one: int, zero: int, odds: bool) -> tuple[float, Floats]:
    """The log of a ratio of two arms, and its gradient."""
    gradient, risks = np.zeros(len(means.values)), means.values[[one, zero]]
    value = float(log_ratio(risks[0], risks[1], odds))
    gradient[[one, zero]] = np.nan if np.isnan(value) else [1, -1] / (risks * (1 - risks * odds))
    return value, gradient


def ratio_row(means: Means, one: int, zero: int, odds: bool, tail: float) -> Row:
    """Of the ratio of two arms' risks, or of their odds."""
    arms = np.array([one, zero])
    risks = means.values[arms]
    slopes = partial(log_ratio_slopes, one=one, zero=zero, odds=odds)
    if not means.rare[arms].any():
        return student_row(means.smooth(slopes), tail)
    wald = student_row(means.linearised(*slopes(means)), tail)
    rho = _correlations(means, arms)[0, 1]

    def limits(tail: float) -> tuple[float, float]:
        down, up = _distances(means, arms, tail)
        points = np.clip([risks - down, risks, risks + up], 0, 1 - 1e-12)
        low, centre, high = points / (1 - points) if odds else points
        down, up = centre - low, high - centre
        return (
            _least_log_ratio(centre[0], centre[1], down[0], up[1], rho),
            -_least_log_ratio(centre[1], centre[0], down[1], up[0], rho),
        )

    return _inverted(wald, limits, tail)
