"""Hazards from censored times: Nelson and Aalen's, and a risk score from Cox's model."""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask, Predictor, sums_by
from crossbal.numerics.matrices import Matrix, dense

MOST_COLUMNS = 50
EVENTS_PER_COLUMN = 10
RIDGE = 4.0  # in events: a prior standard deviation of 1/2 for the slope on a standardised column
FAR = 20.0  # log hazard ratios are cut here


def sums_from(places: Ints, values: Floats, count: int) -> Floats:
    """For each place below `count`, the sum of the values at that place or later."""
    return np.cumsum(sums_by(places, values, count)[::-1])[::-1][:count]


def at_risk(places: Ints, starts: Ints | None, weights: Floats, count: int) -> Floats:
    """At each of `count` times. With delayed entry, a row counts from its place in `starts`."""
    if starts is None:
        return sums_from(places, weights, count)

    def present(values: Floats) -> Floats:
        return np.subtract(
            sums_from(places, values, count), sums_from(starts, values, count + 1)[1:]
        )

    return present(weights) * (present(1.0 * (weights > 0)) > 0)  # an empty set has no rounding


def while_followed(values: Floats, places: Ints, starts: Ints | None) -> Floats:
    """Each row's sum of `values` over the times at which it is at risk."""
    sums = np.append(0, np.cumsum(values))
    return sums[places + 1] - (0 if starts is None else sums[starts])


def expected_events(
    places: Ints,
    events: Mask,
    weights: Floats,
    risk: Floats | float = 1,
    starts: Ints | None = None,
) -> Floats:
    """Each row's cumulative hazard at its own time, whose rank is `places`. Ties are Breslow's."""
    count = places.max() + 1
    exposed = at_risk(places, starts, weights * risk, count)
    hazard = np.bincount(places, weights * events, count) / exposed
    return risk * while_followed(hazard, places, starts)


def martingale_residuals(
    times: Floats, events: Mask, weights: Floats, entries: Floats | None = None
) -> Floats:
    """Events less those expected at the overall hazard: a censored outcome as one number."""
    distinct, places = np.unique(times, return_inverse=True)
    starts = None if entries is None else np.searchsorted(distinct, entries, "right")
    return events - expected_events(places, events, weights, starts=starts)


def fit_cox(Z: Floats, places: Ints, events: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The slopes and their information, for standardised columns and weights of mean 1."""
    count, slopes = places.max() + 1, np.zeros(Z.shape[1])
    deaths, information = np.bincount(places, weights * events, count), RIDGE * np.eye(Z.shape[1])
    for _ in range(30 if Z.size else 0):
        risk = np.exp(np.clip(Z @ slopes, -FAR, FAR))
        expected, mass = weights * expected_events(places, events, weights, risk), weights * risk
        means = np.array([sums_from(places, mass * column, count)[deaths > 0] for column in Z.T])
        means /= sums_from(places, mass, count)[deaths > 0]
        information = (Z.T * expected) @ Z - (means * deaths[deaths > 0]) @ means.T
        information += RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(information, (weights * events - expected) @ Z - RIDGE * slopes)
        slopes = slopes + step / max(1, np.abs(Z @ step).max() / 3)  # outliers make it overshoot
        if np.abs(step).max() < 1e-5:
            break
    return slopes, information


def strongest_columns(Z: Matrix, places: Ints, events: Mask, weights: Floats) -> Ints:
    """As many of the standardised columns as the events allow, by their log-rank scores."""
    scores = np.abs((weights * (events - expected_events(places, events, weights))) @ Z)
    count = min(MOST_COLUMNS, int(events.sum()) // EVENTS_PER_COLUMN)
    return np.argsort(-scores.round(6), kind="stable")[:count]


def linear_risk(Z: Matrix, places: Ints, events: Mask, weights: Floats) -> Predictor:
    """The log hazard ratio of any rows."""
    used = strongest_columns(Z, places, events, weights)
    slopes, _ = fit_cox(dense(Z[:, used]), places, events, weights)
    return lambda rows: np.clip(rows[:, used] @ slopes, -FAR, FAR)
