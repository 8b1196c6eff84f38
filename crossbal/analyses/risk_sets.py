"""One group's weighted counts of events and of rows at risk, and what each row adds to them.

With strata of censoring, a row at risk at time `t` counts `c(t) = G(t-) / G_s(t-)` times its
weight, where `G_s` is the Kaplan-Meier chance of being still uncensored in its stratum, and `G`
that in the whole group. Nothing here has a size of rows times event times.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints, sums_by
from crossbal.design.study import CENSORED, COMPETING, EVENT
from crossbal.models.hazards import sums_from


def share(part: Floats, whole: Floats) -> Floats:
    """Zero where the whole is."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


def before(values: Floats, first: float) -> Floats:
    """A step function's values just before each of its steps."""
    return np.append(first, values[:-1])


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


class RiskSets:
    """`places` is the position of each row's time among `count` sorted times."""

    def __init__(
        self, places: Ints, count: int, status: Ints, weights: Floats, strata: Ints | None
    ) -> None:
        self.places, self.count, self.status, self.weights = places, count, status, weights
        self.strata, self._whole = strata, self._counts(np.arange(len(places)))
        self.at_risk, self.endings = self._whole.at_risk, self._whole.endings
        self.inflation = np.ones(len(places))  # of each row, at its own time
        if strata is not None:
            self.at_risk, self.endings = np.zeros(count), np.zeros((3, count))
            for rows, counts, inflation in self._each_stratum():
                self.at_risk += inflation * counts.at_risk
                self.endings += inflation * counts.endings
                self.inflation[rows] = inflation[places[rows]]

    def _counts(self, rows: Ints) -> _Counts:
        places, weights = self.places[rows], self.weights[rows]
        endings = sums_by(self.status[rows] * self.count + places, weights, 3 * self.count)
        return _Counts(sums_from(places, weights, self.count), endings.reshape(3, -1))

    def _each_stratum(self) -> Iterator[tuple[Ints, _Counts, Floats]]:
        assert self.strata is not None
        overall = self._whole.uncensored
        for stratum in np.unique(self.strata):
            counts = self._counts(rows := np.flatnonzero(self.strata == stratum))
            yield rows, counts, share(overall, counts.uncensored)

    def exhausted(self, place: int) -> float:
        """The share of the weight in strata whose last rows were censored before that time."""
        if self.strata is None:
            return 0.0
        ended = (c.at_risk[0] for _, c, _ in self._each_stratum() if c.uncensored[place] == 0)
        return float(sum(ended) / self.weights.sum())

    def values(self, on_event: Floats, on_competing: Floats, while_at_risk: Floats) -> Floats:
        """Each row's `Σ_t c(t) (on_event dN₁ + on_competing dN₂ - while_at_risk Y)`.

        With strata, the row's part in estimating `G_s` is added: `Σ_u L(u) dM(u)`, where `M` is its
        censoring less what was expected, and `L(u)` the mean of the sum's later terms among the
        stratum's rows that outlast `u`.
        """
        on_ending = np.zeros((3, self.count))
        on_ending[EVENT], on_ending[COMPETING] = on_event, on_competing
        found = self.inflation * on_ending[self.status, self.places]
        if self.strata is None:
            return found - np.cumsum(while_at_risk)[self.places]
        for rows, counts, inflation in self._each_stratum():
            places, censored = self.places[rows], self.status[rows] == CENSORED
            terms = (on_ending * counts.endings).sum(axis=0) - while_at_risk * counts.at_risk
            later = np.append(np.cumsum((inflation * terms)[:0:-1])[::-1], 0)
            later = share(later, np.append(counts.at_risk[1:], 0))
            expected = np.cumsum(later * counts.censoring)
            found[rows] += np.where(
                censored, (later - expected)[places], -before(expected, 0)[places]
            )
            found[rows] -= np.cumsum(inflation * while_at_risk)[places]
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
        competing = -share(np.append(np.cumsum(terms[:0:-1])[::-1], 0), self.staying)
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
