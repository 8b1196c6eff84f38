"""Rubin's rules, for estimates from m imputed copies of the data.

With `W` the mean of their variances and `B` the variance between them, the pooled variance is
`T = W + (1 + 1/m) B`. The share of it that is due to the missing values is `λ = 1 - W / T`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crossbal.inference.means import Means, Student
from crossbal.numerics.arrays import Floats


@dataclass(frozen=True)
class Combined:
    estimate: float
    variance: float
    degrees: float
    missing_information: float


def combine(estimates: Floats, variances: Floats, complete_degrees: float) -> Combined:
    """The degrees of freedom are Barnard and Rubin's, which never exceed the complete data's."""
    count = len(estimates)
    between = (1 + 1 / count) * float(np.var(estimates, ddof=1))
    total = float(np.mean(variances)) + between
    share = min(between / total, 1 - 1e-12) if total > 0 else 0.0
    observed = complete_degrees * (1 - 2 / (complete_degrees + 3)) * (1 - share)
    inverse = share**2 / (count - 1) + 1 / observed
    degrees = 1 / inverse if inverse > 0 else np.inf
    information = share + (1 - share) * 2 / (degrees + 3)
    return Combined(float(np.mean(estimates)), total, degrees, information)


@dataclass(frozen=True, eq=False)
class PooledMeans(Means):
    copies: tuple[Means, ...] = ()

    @property
    def described(self) -> bool:
        return True

    def combined(self, function: Callable[[Means], tuple[float, Floats]]) -> Combined:
        """Of a function that gives its value and its gradient in each copy."""
        own = [copy.linearised(*function(copy)) for copy in self.copies]
        values, errors, degrees = np.transpose(own)
        return combine(values, errors**2, min(self.degrees, float(np.median(degrees))))

    def contrast(self, gradient: Floats) -> Combined:
        return self.combined(lambda copy: (float(gradient @ copy.values), gradient))

    def degrees_of(self, gradient: Floats) -> float:
        return self.contrast(gradient).degrees if np.isfinite(gradient).all() else self.degrees

    def smooth(self, function: Callable[[Means], tuple[float, Floats]]) -> Student:
        """The function's values are pooled, and not the means."""
        found = self.combined(function)
        return Student(found.estimate, found.variance**0.5, found.degrees)


def _pooled_events(copies: Sequence[Means], values: Floats, between: Floats) -> Floats | None:
    """An arm with few events in any copy has few; the imputations' spread lessens its trials."""
    events = np.full((3, len(values)), np.nan)
    for arm, value in enumerate(values):
        if own := [c.events[:, arm] for c in copies if c.events is not None and c.rare[arm]]:
            origin, (_, unit, trials) = own[0][0], np.array(own).mean(axis=0)
            if 0 < (share := (value - origin) / unit) < 1:
                trials = 1 / (1 / trials + between[arm, arm] / (unit**2 * share * (1 - share)))
            events[:, arm] = origin, unit, trials
    return None if np.isnan(events).all() else events


def _pooled_tails(copies: Sequence[Means]) -> tuple[Floats | None, Floats | None]:
    """The cumulants and their carriers, averaged over the copies that show a long tail."""
    if not (tails := [copy.cumulants for copy in copies if copy.cumulants is not None]):
        return None, None
    if carriers := [copy.carriers for copy in copies if copy.carriers is not None]:
        return np.hstack(tails) / len(tails), np.vstack(carriers)
    return np.mean(tails, axis=0), None


def pool_means(copies: Sequence[Means], complete_degrees: float) -> PooledMeans:
    values = np.array([copy.values for copy in copies])
    between = (1 + 1 / len(copies)) * np.atleast_2d(np.cov(values, rowvar=False))
    covariance = np.mean([copy.covariance for copy in copies], axis=0) + between
    centre = values.mean(axis=0)
    events = _pooled_events(copies, centre, between)
    cumulants, carriers = _pooled_tails(copies)
    bare = tuple(replace(copy, influence=None, rows=None) for copy in copies)
    pooled = PooledMeans(centre, covariance, complete_degrees, events=events, copies=bare)
    return replace(pooled, cumulants=cumulants, carriers=carriers)
