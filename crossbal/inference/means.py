"""Estimated means, with what their intervals need when they rest on few rows or few events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats
from crossbal.storage.codec import stored

LONG_TAIL = 3.0  # the skewness from which intervals allow for it; an exponential's is 2
FEW_EVENTS = 15  # effective ones; with fewer, a mean's distribution is too skewed to be normal


@stored("means")
@dataclass(frozen=True, eq=False)
class Means:
    """Of k arms. Without the optional parts, their intervals are plain Wald intervals."""

    values: Floats
    covariance: Floats
    degrees: float = np.inf  # those of the sampling design
    # The covariance that each of g groups brings, of shape (2, g, k, k): as observed, and if all
    # rows were equally noisy. Each group's part has `group_degrees` of freedom.
    parts: Floats | None = None
    group_degrees: Floats | None = None
    # Of shape (3, k): `origin`, `unit` and `trials`, for which `(value - origin) / unit` varies as
    # a share of that many trials does. They are NaN for an arm with many events.
    events: Floats | None = None
    imputed: tuple["Means", ...] = ()  # those of each imputed copy, if these are pooled
    # For an outcome with a long tail, of shape (2, k): each mean's second and third cumulant, if
    # every row's noise had a variance of 1 and the skewness that all rows show together.
    cumulants: Floats | None = None

    def skewness(self, gradient: Floats) -> float:
        """Of the estimate `gradient @ values`. In a difference, the arms' tails offset."""
        if self.cumulants is None or not (variance := gradient**2 @ self.cumulants[0]):
            return 0.0
        return float(gradient**3 @ self.cumulants[1] / variance**1.5)

    @property
    def rare(self) -> np.ndarray:
        return np.zeros(len(self.values), bool) if self.events is None else self.events[2] > 0


def _event_scale(values: Floats) -> tuple[float, float, bool] | None:
    """For an outcome that mostly sits at one end: that end, and the size of a typical event.

    With `d` the distance from the end, `d / unit` has a 0/1 variable's mean and variance if
    `unit = E d² / E d`. The flag says whether there are only two values.
    """
    if values.min() == values.max() and values[0] in (0, 1):  # no event at all
        return values[0], 1 - 2 * values[0], True
    for origin in (values.min(), values.max()):
        distance = values[values != origin] - origin
        if 0 < 2 * len(distance) <= len(values):
            return origin, distance @ distance / distance.sum(), np.ptp(distance) == 0
    return None


def _events(
    study: Study, values: Floats, weights: Floats, arms: Sequence[int], means: Means
) -> Floats | None:
    if (scale := _event_scale(values[study.observed])) is None:
        return None
    (origin, unit, two_valued), events = scale, np.full((3, len(arms)), np.nan)
    for j, arm in enumerate(arms):
        rows = (study.groups == arm) & study.observed
        share = np.clip((means.values[j] - origin) / unit, 0, 1)
        trials = study.sampling.effective_size(weights * rows)
        if (variance := means.covariance[j, j] / unit**2) > 0 and 0 < share < 1:
            trials = min(trials, share * (1 - share) / variance)  # Korn and Graubard's
        count = study.sampling.count_rows(rows & (values != origin))
        if (trials * min(share, 1 - share) if two_valued else count) < FEW_EVENTS:
            events[:, j] = origin, unit, trials
    return None if np.isnan(events).all() else events


def _skewness(terms: Floats, weights: Floats) -> float:
    """Of `r`, from the `terms = weights r` of a weighted mean."""
    if not (squares := terms @ terms):
        return 0.0
    return float((terms**2 @ terms) / (weights**2 @ weights) * (weights @ weights / squares) ** 1.5)


def _cumulants(
    study: Study, values: Floats, weights: Floats, arms: Sequence[int], influence: Floats
) -> Floats | None:
    """All arms tell the skewness: the one whose interval would miss has not seen its own tail.

    It counts only if both the outcome and its residuals have it.
    """
    seen = values[study.observed]
    if study.follow_up is not None or np.isin(seen, (seen.min(), seen.max())).all():
        return None  # two values have binomial limits
    if abs(raw := _skewness(seen - seen.mean(), np.ones(len(seen)))) < LONG_TAIL:
        return None
    members = np.equal.outer(arms, study.groups) & study.observed
    own, copies = (influence * members).sum(axis=0), study.sampling.sizes
    # Less the row's part in the other arms' means, which takes out what the covariates explain.
    terms = own - (influence.sum(axis=0) - own) / max(len(arms) - 1, 1)
    rows = members.any(axis=0)
    residual = _skewness((terms / copies)[rows], np.abs(weights / copies)[rows])
    skewness = float(np.median([0, raw, residual]))  # the lesser, if they agree in sign
    if abs(skewness) < LONG_TAIL:
        return None
    return np.array(
        [members @ (weights**2 / copies), skewness * members @ (weights**3 / copies**2)]
    )


def describe_means(
    study: Study,
    values: Floats | None,
    weights: Floats,
    arms: Sequence[int],
    means: Floats,
    influence: Floats,
) -> Means:
    """The means of `values` in the groups `arms`; None stands for what is no mean of a column."""
    sampling, groups = study.sampling, range(len(study.group_names))
    parts, degrees = np.zeros((2, len(groups), len(means), len(means))), np.empty(len(groups))
    for group in groups:
        rows = study.groups == group
        parts[0, group] = sampling.products(influence * rows)
        own = np.flatnonzero(np.equal(arms, group))
        parts[1, group, own, own] = sampling.products((weights * rows)[None])[0, 0]
        degrees[group] = max(sampling.variance_degrees(weights * rows), 1)
    found = Means(means, sampling.covariance(influence), study.degrees, parts, degrees)
    if values is None:
        return found
    events = _events(study, values, weights, arms, found)
    cumulants = _cumulants(study, values, weights, arms, influence)
    return Means(means, found.covariance, found.degrees, parts, degrees, events, (), cumulants)
