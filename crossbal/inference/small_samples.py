"""Note what the intervals of a design's means must allow for: few events, or a long tail."""

from dataclasses import replace

import numpy as np

from crossbal.balancing.design import Design
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats, Ints, Mask

LONG_TAIL = 3.0  # the skewness from which intervals allow for it; an exponential's is 2
FEW_EVENTS = 15  # effective ones; with fewer, a mean's distribution is too skewed to be normal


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


def _effective_trials(share: float, variance: float, most: float) -> float:
    """Korn and Graubard's: as many as would give a share that variance."""
    return min(most, share * (1 - share) / variance) if variance > 0 and 0 < share < 1 else most


def with_few_risks(means: Means, sizes: Floats) -> Means:
    """For risks that rest on these effective numbers of rows, but on no single design."""
    shares = means.values.clip(0, 1)
    trials = np.array(list(map(_effective_trials, shares, np.diag(means.covariance), sizes)))
    few = trials * np.minimum(shares, 1 - shares) < FEW_EVENTS
    events = np.where(few, np.broadcast_arrays(0, 1, trials), np.nan)
    return replace(means, events=events) if few.any() else means


def with_events(means: Means, design: Design, values: Floats) -> Means:
    """The arms' means, with binomial limits for those in which `values` shows few events."""
    study, arms = design.study, design.plan.arms
    if (scale := _event_scale(values[study.observed])) is None:
        return means
    (origin, unit, two_valued), events = scale, np.full((3, len(arms)), np.nan)
    for j, arm in enumerate(arms):
        rows = (study.groups == arm) & study.observed
        share = np.clip((means.values[j] - origin) / unit, 0, 1)
        trials = _effective_trials(
            share, means.covariance[j, j] / unit**2, design.effective_size(rows)
        )
        count = study.sampling.count_rows(rows & (values != origin))
        if (trials * min(share, 1 - share) if two_valued else count) < FEW_EVENTS:
            events[:, j] = origin, unit, trials
    return means if np.isnan(events).all() else replace(means, events=events)


def _skewness(terms: Floats, weights: Floats) -> float:
    """Of `r`, from the `terms = weights r` of a weighted mean."""
    if not (squares := terms @ terms):
        return 0.0
    return float((terms**2 @ terms) / (weights**2 @ weights) * (weights @ weights / squares) ** 1.5)


def _long_tail(values: Floats) -> float:
    """The skewness of the values that are known, or zero if it is too small to allow for."""
    seen = values[~np.isnan(values)]
    if np.isin(seen, (seen.min(), seen.max())).all():
        return 0.0  # two values have binomial limits
    raw = _skewness(seen - seen.mean(), np.ones(len(seen)))
    return raw if abs(raw) >= LONG_TAIL else 0.0


def _noise_skewness(raw: float, terms: Floats, weights: Floats) -> float:
    """Zero unless the residuals share the outcome's long tail, `raw`; and then the lesser."""
    skewness = float(np.median([0, raw, _skewness(terms, weights)]))
    return skewness if abs(skewness) >= LONG_TAIL else 0.0


def skew_cumulants(
    values: Floats, members: Mask, weights: Floats, influence: Floats, copies: Floats
) -> Floats | None:
    """As `Means` has them, if `values` has a long tail. It is NaN where it is unknown.

    The `members`, `weights` and `influence` have a row for each mean. All means tell the skewness:
    the one whose interval would miss has not seen its own tail.
    """
    if not (raw := _long_tail(values)):
        return None
    own, rows, weights = (influence * members).sum(axis=0), members.any(axis=0), weights * members
    # Less the row's part in the other means, which takes out what the covariates explain.
    terms = own - (influence.sum(axis=0) - own) / max(len(members) - 1, 1)
    total = np.abs(weights).sum(axis=0)
    if not (skewness := _noise_skewness(raw, (terms / copies)[rows], (total / copies)[rows])):
        return None
    return np.array([weights**2 @ (1 / copies), skewness * weights**3 @ copies**-2.0])


def with_skew(means: Means, design: Design, values: Floats) -> Means:
    """The arms' means of `values`, with limits that allow for a long tail."""
    study = design.study
    members = np.equal.outer(design.plan.arms, study.groups) & study.observed
    known, copies = np.where(study.observed, values, np.nan), study.sampling.sizes
    found = skew_cumulants(known, members, design.weights, means.influence, copies)
    return replace(means, cumulants=found)


def with_shared_skew(
    means: Means, values: Floats, residuals: Floats, pulls: Floats, bins: Ints, copies: Floats
) -> Means:
    """As `with_skew`, for means that rest on the same rows, and whose error is `pulls @ residuals`.

    The rows of a bin pull in about one direction, and are about equally noisy. Their mean absolute
    residual says how noisy, for unlike the mean square it hardly depends on having seen the tail.
    """
    if not (raw := _long_tail(values)):
        return means
    reach = np.linalg.norm(pulls, axis=0)
    if not (skewness := _noise_skewness(raw, reach * residuals / copies, reach / copies)):
        return means
    members = np.equal.outer(np.unique(bins[reach > 0]), bins)
    totals = members @ reach
    noise = members @ np.abs(reach * residuals) / totals
    second, third = (members @ ((reach / copies) ** k * copies) * noise**k for k in (2, 3))
    carriers = members @ pulls.T / totals[:, None]
    return replace(means, cumulants=np.array([second, skewness * third]), carriers=carriers)
