"""One group's weighted counts of events and of rows at risk, and what each row adds to them.

With strata of censoring, a row at risk at time `t` counts `c(t) = G(t-) / G_s(t-)` times its
weight, where `G_s` is the Kaplan-Meier chance of being still uncensored in its stratum, and `G`
that in the whole group. Nothing here has a size of rows times event times.
"""

from dataclasses import dataclass

import numpy as np

from crossbal.models.hazards import at_risk, while_followed
from crossbal.numerics.arrays import Floats, Ints, share, sums_by
from crossbal.questions.survival.follow_up import CENSORED, COMPETING, EVENT


def before(values: Floats, first: float) -> Floats:
    """A step function's values just before each of its steps."""
    return np.append(first, values[:-1])


def sums_after(values: Floats) -> Floats:
    """Of the values that come after each."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0)


@dataclass(frozen=True, eq=False)
class _Counts:
    """At each time."""

    at_risk: Floats
    endings: Floats  # of shape (3, times), by status

    @property
    def censorable(self) -> Floats:
        """At a tie the events come first."""
        return self.endings[CENSORED] + np.append(self.at_risk[1:], 0)

    @property
    def censoring(self) -> Floats:
        return share(self.endings[CENSORED], self.censorable)

    @property
    def uncensored(self) -> Floats:
        return before(np.cumprod(1 - self.censoring), 1)


def _counted(
    places: Ints, count: int, status: Ints, weights: Floats, starts: Ints | None = None
) -> _Counts:
    endings = sums_by(status * count + places, weights, 3 * count)
    return _Counts(at_risk(places, starts, weights, count), endings.reshape(3, -1))


class _Stratum:
    """Counted at its own times only. Up to each, from the one before, nothing in it changes."""

    def __init__(self, rows: Ints, places: Ints, status: Ints, weights: Floats) -> None:
        self.rows, self.censored = rows, status[rows] == CENSORED
        self.times, self.places = np.unique(places[rows], return_inverse=True)
        self.counts = _counted(self.places, len(self.times), status[rows], weights[rows])
        self.inverse = share(np.ones(1), self.counts.uncensored)  # `1 / G_s`

    def values(self, on_ending: Floats, expected: Floats) -> Floats:
        """As `RiskSets.values`, from its terms times `G`; `expected` is cumulative."""
        counts, places = self.counts, self.places
        on_ending = on_ending[:, self.times] * self.inverse
        expected = np.diff(expected[self.times], prepend=0) * self.inverse
        terms = (on_ending * counts.endings).sum(axis=0) - expected * counts.at_risk
        later = share(sums_after(terms), np.append(counts.at_risk[1:], 0))
        due = np.cumsum(later * counts.censoring)
        censoring = np.where(self.censored, (later - due)[places], -before(due, 0)[places])
        return censoring - np.cumsum(expected)[places]


class RiskSets:
    """`places` is the position of each row's time among `count` sorted times.

    With delayed entry, which strata do not allow, `starts` has that of its first time at risk.
    """

    def __init__(
        self, places: Ints, count: int, status: Ints, weights: Floats, strata: Ints | None,
        starts: Ints | None = None,
    ) -> None:  # fmt: skip
        self.places, self.count, self.status, self.weights = places, count, status, weights
        self.starts, whole = starts, _counted(places, count, status, weights, starts)
        self.at_risk, self.endings = whole.at_risk, whole.endings
        self.inflation = np.ones(len(places))  # of each row, at its own time
        self.strata: list[_Stratum] = []
        if strata is None:
            return
        self.uncensored, drops = whole.uncensored, np.zeros(count)
        for label in np.unique(strata):
            own = _Stratum(np.flatnonzero(strata == label), places, status, weights)
            self.strata.append(own)
            self.inflation[own.rows] = (self.uncensored[own.times] * own.inverse)[own.places]
            drops[own.times] -= np.diff(own.counts.at_risk * own.inverse, append=0)
        self.at_risk = self.uncensored * np.cumsum(drops[::-1])[::-1] * (whole.at_risk > 0)
        self.endings = _counted(places, count, status, weights * self.inflation).endings

    def exhausted(self, place: int) -> float:
        """The share of the weight in strata whose last rows were censored before that time."""
        ended = (s for s in self.strata if (s.counts.censoring[s.times < place] == 1).any())
        return float(sum(own.counts.at_risk[0] for own in ended) / self.weights.sum())

    def values(self, on_event: Floats, on_competing: Floats, while_at_risk: Floats) -> Floats:
        """Each row's `Σ_t c(t) (on_event dN₁ + on_competing dN₂ - while_at_risk Y)`.

        With strata, the row's part in estimating `G_s` is added: `Σ_u L(u) dM(u)`, where `M` is its
        censoring less what was expected, and `L(u)` the mean of the sum's later terms among the
        stratum's rows that outlast `u`.
        """
        on_ending = np.zeros((3, self.count))
        on_ending[EVENT], on_ending[COMPETING] = on_event, on_competing
        found = self.inflation * on_ending[self.status, self.places]
        if not self.strata:
            return found - while_followed(while_at_risk, self.places, self.starts)
        on_ending, expected = (
            on_ending * self.uncensored,
            np.cumsum(while_at_risk * self.uncensored),
        )
        for own in self.strata:
            found[own.rows] += own.values(on_ending, expected)
        return found


class Incidence:
    """Aalen and Johansen's cumulative incidence; without competing events, 1 less Kaplan-Meier."""

    def __init__(self, sets: RiskSets) -> None:
        self.sets = sets
        self.hazard, self.competing = share(sets.endings[[EVENT, COMPETING]], sets.at_risk)
        self.staying = np.maximum(1 - self.hazard - self.competing, 0)
        self.free = before(np.cumprod(self.staying), 1)  # of any event, just before each time
        self.jumps = self.free * self.hazard

    @property
    def curve(self) -> Floats:
        return np.minimum(np.cumsum(self.jumps), 1)

    def total(self, multiples: Floats) -> tuple[float, Floats]:
        """`Σ a_k ΔF_k`, and values of the rows whose weighted mean is its error to first order.

        Either hazard at time k lowers all the later jumps, `R_k = Σ_{j>k} a_j ΔF_j`, in proportion:
        the slope in the competing one is `-R_k / (1 - h_k)`, and that in the event's own is
        `a_k S_{k-1}` more.
        """
        terms = multiples * self.jumps
        competing = -share(sums_after(terms), self.staying)
        own, competing = share(
            np.array([multiples * self.free + competing, competing]), self.sets.at_risk
        )
        expected = own * self.hazard + competing * self.competing
        return float(terms.sum()), self.sets.values(own, competing, expected)

    @property
    def rough_variance(self) -> Floats:
        """At each time. It is exact for equal weights without censoring, and smooth otherwise."""
        sets = self.sets
        parts = (sets.weights * sets.inflation * (sets.status == EVENT)) ** 2
        squares = np.bincount(sets.places, parts, sets.count) * share(self.free, sets.at_risk) ** 2
        return np.cumsum(squares) * (1 - self.curve)
