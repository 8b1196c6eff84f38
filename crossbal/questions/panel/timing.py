"""The averages of the cohorts' effects in each period, as in Callaway and Sant'Anna (2021)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.reading.coding import plain
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest, joint_test
from crossbal.inference.means import Means
from crossbal.inference.terms import Smooth, Term
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.questions.panel.reading import Contrast
from crossbal.questions.panel.starts import SAME_TIME


def _weighted_mean(*values: Floats) -> Floats:
    """Of the first half, by the second."""
    effects, sizes = np.split(np.array(values), 2)
    return (effects * sizes).sum(axis=0) / sizes.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Timing:
    """What a panel's means are: one for each cell, and then each cohort's share of the units."""

    cohorts: pd.Index
    starts: Floats  # on the clock
    periods: pd.Index
    clock: Floats
    cells: Ints  # for each: its cohort, its period, its base period and its set of weights
    contrast: Contrast

    @property
    def since(self) -> Floats:
        """Each cell's time since its cohort's start."""
        times = self.clock[self.cells[:, 1]] - self.starts[self.cells[:, 0]]
        distinct = np.unique(times)
        apart = np.diff(distinct, prepend=-np.inf) > 2 * SAME_TIME * np.diff(self.clock).min()
        return np.round(distinct[apart][np.searchsorted(distinct[apart], times, "right") - 1], 9)

    @property
    def estimated(self) -> Mask:
        """The others are base periods, whose effect is zero by definition."""
        return self.cells[:, 1] != self.cells[:, 2]

    @property
    def index(self) -> pd.MultiIndex:
        own = self.cohorts[self.cells[:, 0]], self.periods[self.cells[:, 1]]
        return pd.MultiIndex.from_arrays(own, names=["cohort", "time"])

    def _by_size(self, means: Means, groups: Mapping[Any, Mapping[int, Term]]) -> Estimates:
        """The mean of each group's terms, by their cohorts' sizes, whose errors then count too."""
        shares = list(Estimates.of(means).terms.values())[len(self.cells) :]
        terms = {
            label: Smooth(_weighted_mean, [*own.values(), *(shares[k] for k in own)])
            for label, own in groups.items()
        }
        return Estimates(means, terms)

    def _across_cohorts(self, means: Means, keys: Mapping[Any, Mask]) -> Estimates:
        each = Estimates.of(means).terms
        groups = {
            k: {self.cells[j, 0]: each[j] for j in np.flatnonzero(x)} for k, x in keys.items()
        }
        return self._by_size(means, groups)

    def group_time(self, means: Means) -> Estimates:
        each = Estimates.of(means).terms
        return Estimates(means, {j: each[j] for j in np.flatnonzero(self.estimated)})

    def by_cohort(self, means: Means) -> Estimates:
        """By position: each one's mean over its periods of treatment."""
        slopes, after = {}, self.since >= 0
        for cohort in np.unique(self.cells[after, 0]):
            own = after & (self.cells[:, 0] == cohort)
            slopes[cohort] = np.pad(own / own.sum(), (0, len(self.cohorts)))
        return Estimates.of(means).linear(slopes)

    def overall(self, means: Means) -> Estimates:
        return self._by_size(means, {"effect": self.by_cohort(means).terms})

    def by_time(self, means: Means) -> Estimates:
        """By position."""
        after, periods = self.since >= 0, self.cells[:, 1]
        return self._across_cohorts(
            means, {t: after & (periods == t) for t in np.unique(periods[after])}
        )

    def event_study(self, means: Means) -> Estimates:
        times = np.unique(self.since[self.estimated])
        return self._across_cohorts(means, {plain(x): self.since == x for x in times})

    def pretest(self, means: Means, own: Floats) -> JointTest | None:
        """Of the cells before any anticipation; `own` has each cohort's degrees of freedom.

        A cohort with `q` such cells and `ν` degrees adds `q ν / (ν - q - 1)` to the mean of Wald's
        statistic. The test has the degrees for which Hotelling's F has that mean too.
        """
        onsets = self.contrast.onsets(self.starts, self.clock)
        earlier = self.estimated & (self.clock[self.cells[:, 1]] < onsets[self.cells[:, 0]])
        if not (total := earlier.sum()):
            return None
        counts = np.bincount(self.cells[earlier, 0], minlength=len(own))
        counts, own, degrees = counts[counts > 0], own[counts > 0], 0.0
        if (own > counts + 1).all():
            mean = np.sum(counts * own / (own - counts - 1))
            degrees = mean * (total + 1) / (mean - total)
        return joint_test(means, np.eye(len(means.values))[np.flatnonzero(earlier)], degrees)
