"""The basic estimates from which others are worked out, with all that their intervals need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crossbal.numerics.arrays import Floats, Ints

AMPLE_DEGREES = 30  # from here on the normal stands in for t; it then covers at least 94%
# A handful of rows can look quiet by chance, and so seem to matter little. Below this many degrees,
# the figure that equally noisy rows would give counts too.
HANDFUL = 15


class Student(NamedTuple):
    """An estimate whose error, over its standard error, follows Student's t."""

    value: float
    error: float
    degrees: float


@dataclass(frozen=True, eq=False)
class Means:
    """Of k arms, or any k estimates. Without the optional parts, their intervals are Wald's."""

    values: Floats
    covariance: Floats
    degrees: float = np.inf  # those of the sampling design
    influence: Any = None  # of shape (k, rows): an array, or a SciPy array
    rows: Ints | None = None  # the positions in the input of those rows
    # The covariance that each of g groups brings, of shape (2, g, k, k): as observed, and if all
    # rows were equally noisy. Each group's part has `group_degrees` of freedom.
    parts: Floats | None = None
    group_degrees: Floats | None = None
    # Of shape (3, k): `origin`, `unit` and `trials`, for which `(value - origin) / unit` varies as
    # a share of that many trials does. They are NaN for an arm with many events.
    events: Floats | None = None
    # For an outcome with a long tail, of shape (2, k): each mean's second and third cumulant, if
    # every row's noise had a variance of 1 and the skewness that all rows show together.
    cumulants: Floats | None = None
    # Of shape (k, any): estimated biases, with their signs, whose squares the variances include.
    biases: Floats | None = None
    # Where the means share their rows, `cumulants` are those of g independent sums, of shape
    # (2, g). This says how far each sum moves each mean, and has the shape (g, k).
    carriers: Floats | None = None

    def take(self, places: Ints) -> "Means":
        """Some of them, without their influence values."""
        events, skew = (None if x is None else x[:, places] for x in (self.events, self.cumulants))
        found = replace(self.turned(np.eye(len(self.values))[places]), events=events)
        return replace(found, cumulants=skew) if self.carriers is None else found

    def turned(self, matrix: Floats) -> "Means":
        """Those of `matrix @ values`, which are not rare, and are skewed only through carriers."""
        parts = None if self.parts is None else matrix @ self.parts @ matrix.T
        covariance = matrix @ self.covariance @ matrix.T
        found = Means(
            matrix @ self.values, covariance, self.degrees, None, None, parts, self.group_degrees
        )
        if self.carriers is None:
            return found
        return replace(found, cumulants=self.cumulants, carriers=self.carriers @ matrix.T)

    def skewness(self, gradient: Floats) -> float:
        """Of the estimate `gradient @ values`. In a difference, the arms' tails offset."""
        gradient = gradient if self.carriers is None else self.carriers @ gradient
        if self.cumulants is None or not (variance := gradient**2 @ self.cumulants[0]):
            return 0.0
        return float(gradient**3 @ self.cumulants[1] / variance**1.5)

    @property
    def rare(self) -> np.ndarray:
        return np.zeros(len(self.values), bool) if self.events is None else self.events[2] > 0

    @property
    def described(self) -> bool:
        """Whether it has the optional parts. A result that was stored without keeps its limits."""
        return self.parts is not None

    def degrees_of(self, gradient: Floats) -> float:
        """The design's, unless Satterthwaite's are few and under half as many.

        Those are `(Σ v)² / Σ v² / ν`, where each group brings a variance `v` with `ν` degrees.
        """
        if self.parts is None or not np.isfinite(gradient).all():
            return self.degrees
        found, by_group = np.inf, self.parts @ gradient @ gradient
        for variances, most in zip(by_group, (AMPLE_DEGREES, HANDFUL), strict=True):
            if (total := variances.sum()) > 0:
                degrees = 1 / np.sum((variances / total) ** 2 / self.group_degrees)
                found = min(found, degrees if degrees < most else np.inf)
        return found if found < self.degrees / 2 else self.degrees

    def linearised(self, value: float, gradient: Floats) -> Student:
        error = float(np.sqrt(np.maximum(gradient @ self.covariance @ gradient, 0)))
        return Student(value, error, self.degrees_of(gradient))

    def smooth(self, function: Callable[["Means"], tuple[float, Floats]]) -> Student:
        """Of a function that gives its value and its gradient."""
        return self.linearised(*function(self))
