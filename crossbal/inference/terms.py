"""The kinds of quantity that can be worked out from some means, each with its own interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from crossbal.inference.intervals import (
    Row,
    critical_value,
    linear_row,
    log_ratio,
    log_ratio_slopes,
    ratio_row,
    student_row,
    two_sided,
    wald_statistic,
)
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats, share

STEP = 1e-5  # for derivatives, relative to an estimate and its standard error


class Term(Protocol):
    @property
    def logged(self) -> bool:
        """Whether it is the log of what tables show."""
        ...

    def at(self, values: Floats) -> Floats:
        """For values of the means, of shape (k, ...)."""
        ...

    def gradient(self, means: Means) -> Floats: ...

    def row(self, means: Means, tail: float) -> Row:
        """With this much probability beyond each limit."""
        ...

    def padded(self, before: int, after: int) -> "Term":
        """The same quantity, when other means stand before and after its own."""
        ...


@dataclass(frozen=True, eq=False)
class Linear:
    slopes: Floats
    risks: bool = False  # whether the means lie between 0 and 1, which bounds the limits
    logged: bool = False

    def at(self, values: Floats) -> Floats:
        return self.slopes @ values

    def gradient(self, means: Means) -> Floats:
        return self.slopes

    def row(self, means: Means, tail: float) -> Row:
        row = linear_row(means, self.slopes, tail)
        if not (self.risks and means.described):
            return row
        least, most = np.minimum(self.slopes, 0).sum(), np.maximum(self.slopes, 0).sum()
        low, high = np.clip([row.conf_low, row.conf_high], least, most)
        return row._replace(conf_low=low, conf_high=high)

    def padded(self, before: int, after: int) -> "Linear":
        return replace(self, slopes=np.pad(self.slopes, (before, after)))


@dataclass(frozen=True, eq=False)
class LogRatio:
    """Of two of the means, or of their odds."""

    one: int
    zero: int
    odds: bool
    logged = True

    def at(self, values: Floats) -> Floats:
        return log_ratio(values[self.one], values[self.zero], self.odds)

    def gradient(self, means: Means) -> Floats:
        return log_ratio_slopes(means, self.one, self.zero, self.odds)[1]

    def row(self, means: Means, tail: float) -> Row:
        return ratio_row(means, self.one, self.zero, self.odds, tail)

    def padded(self, before: int, after: int) -> "LogRatio":
        return replace(self, one=self.one + before, zero=self.zero + before)


@dataclass(frozen=True, eq=False)
class Quotient:
    """Of two linear contrasts, `a / b`, with Fieller's limits, which hold even if `b` is near 0.

    They enclose each `θ` for which `a - θ b` is within `q` of its standard errors of zero:

        (b² - q² V_bb) θ² - 2 (a b - q² V_ab) θ + (a² - q² V_aa) ≤ 0.
    """

    slopes: Floats  # of shape (2, means)
    logged = False

    def at(self, values: Floats) -> Floats:
        top, bottom = self.slopes @ values
        return top / np.where(bottom == 0, np.nan, bottom)

    def gradient(self, means: Means) -> Floats:
        bottom = self.slopes[1] @ means.values
        return (self.slopes[0] - self.at(means.values) * self.slopes[1]) / (bottom or np.nan)

    def _degrees(self, means: Means) -> float:
        return min(map(means.degrees_of, self.slopes))

    def ends(self, means: Means, tail: float) -> tuple[float, float, bool]:
        """The roots, or NaN; and whether the set lies between them, and not outside them."""
        values, square = self.slopes @ means.values, critical_value(tail, self._degrees(means)) ** 2
        (c, b), (_, a) = (
            np.outer(values, values) - square * self.slopes @ means.covariance @ self.slopes.T
        )
        if a == 0 or (a < 0 and b * b <= a * c):
            return np.nan, np.nan, False
        low, high = sorted((b + np.array([-1, 1]) * np.sqrt(max(b * b - a * c, 0))) / a)
        return low, high, a > 0

    def row(self, means: Means, tail: float) -> Row:
        """It is zero if `a` is, so the test is that of `a`."""
        (top, bottom), (low, high, bounded) = self.slopes @ means.values, self.ends(means, tail)
        own = means.linearised(float(self.at(means.values)), self.gradient(means))
        statistic = wald_statistic(top, means.linearised(top, self.slopes[0]).error)
        p_value, limits = (
            two_sided(statistic, self._degrees(means)),
            (low, high) if bounded else (-np.inf, np.inf),
        )
        row = Row(own.value, own.error, np.copysign(1, bottom) * statistic, p_value, *limits)
        return self._with_events(row, means, tail) if means.rare[self.slopes[0] != 0].any() else row

    def _with_events(self, row: Row, means: Means, tail: float) -> Row:
        """With few events, each limit takes `a`'s error from `a`'s own limit on that side."""
        top, covariance = linear_row(means, self.slopes[0], tail), self.slopes @ means.covariance
        values, covariance = self.slopes @ means.values, covariance @ self.slopes.T
        errors, degrees = np.sqrt(np.abs(np.diag(covariance))), self._degrees(means)
        correlation, limits = share(covariance[0, 1], errors.prod()), []
        sides = (top.conf_low, top.conf_high)[:: 1 if values[1] > 0 else -1]
        for side, limit in enumerate(sides):
            errors[0] = abs(limit - top.estimate) / critical_value(tail, degrees)
            wider = np.outer(errors, errors) * [[1, correlation], [correlation, 1]]
            *ends, bounded = Quotient(np.eye(2)).ends(Means(values, wider, degrees), tail)
            limits.append(ends[side] if bounded else (2 * side - 1) * np.inf)
        return Row(row.estimate, row.std_error, np.nan, top.p_value, *limits)

    def padded(self, before: int, after: int) -> "Quotient":
        return Quotient(np.pad(self.slopes, ((0, 0), (before, after))))


@dataclass(frozen=True, eq=False)
class Smooth:
    """A function of other terms, by the delta method."""

    function: Callable[..., Floats]
    arguments: Sequence[Term]
    logged: bool = False

    def at(self, values: Floats) -> Floats:
        return self.function(*(term.at(values) for term in self.arguments))

    def gradient(self, means: Means) -> Floats:
        point = np.array([term.at(means.values) for term in self.arguments])
        inner = np.array([term.gradient(means) for term in self.arguments])
        errors = np.sqrt(np.abs(np.diag(inner @ means.covariance @ inner.T)))
        sizes = STEP * np.where((own := np.abs(point) + errors) > 0, own, 1)
        rises = [self.function(*point + x) - self.function(*point - x) for x in np.diag(sizes)]
        return (np.array(rises) / (2 * sizes)) @ inner

    def row(self, means: Means, tail: float) -> Row:
        return student_row(
            means.smooth(lambda x: (float(self.at(x.values)), self.gradient(x))), tail
        )

    def padded(self, before: int, after: int) -> "Smooth":
        return replace(self, arguments=[term.padded(before, after) for term in self.arguments])
