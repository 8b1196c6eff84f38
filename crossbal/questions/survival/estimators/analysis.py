"""Risks, restricted means, the hazard ratio and curves, on a weighted design.

To first order each is a weighted mean of values that belong to the rows. The design linearises
that mean as it would an outcome's, so the standard errors get the credit for balance.
"""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.weighers.influence import Influence
from crossbal.errors import DataError, warn
from crossbal.inference.analysis import design_means, with_biases
from crossbal.inference.intervals import critical_value
from crossbal.inference.means import Means
from crossbal.inference.small_samples import with_events
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, Ints, share
from crossbal.questions.survival.estimators.cox import log_hazard_ratios
from crossbal.questions.survival.estimators.risk_sets import Incidence, RiskSets
from crossbal.questions.survival.follow_up import CENSORED, EVENT, follow_up_of

# A band's variance is worked out in full at this many event times, or fewer with many rows.
KNOTS, FEWER_KNOTS, MANY_ROWS = 20, 6, 20_000
FEW_AT_RISK = 10
EXHAUSTED = 0.15  # of a group's weight, in strata of censoring that end before the horizon


class WeightedFollowUp:
    """Lists have one item for each group, by its code."""

    def __init__(self, design: Design, strata: Ints | None) -> None:
        self.design, self.follow_up = design, follow_up_of(study := design.study)
        self.study, self.status, self.own_times = study, self.follow_up.status, self.follow_up.times
        (self.seen,) = self.follow_up.values.values()
        places = np.zeros(len(study), np.intp)
        self.times, places[study.observed] = np.unique(
            self.own_times[study.observed], return_inverse=True
        )
        entries = self.follow_up.entries
        self.rows = [np.flatnonzero((study.groups == g) & study.observed) for g in design.plan.arms]
        self.sets = [
            RiskSets(
                places[rows], len(self.times), self.status[rows], design.weights[rows],
                None if strata is None else strata[rows],
                None if entries is None else np.searchsorted(self.times, entries[rows], "right"),
            )
            for rows in self.rows
        ]  # fmt: skip
        self.incidences = list(map(Incidence, self.sets))

    def _on_rows(self, by_group: list[Floats]) -> Floats:
        values = np.full(len(self.study), np.nan)
        for rows, own in zip(self.rows, by_group, strict=True):
            values[rows] = own
        return values

    def _totals(self, multiples: Floats) -> tuple[Floats, Influence]:
        """Each group's `Σ a ΔF`, and their influence values."""
        totals, values = zip(*(found.total(multiples) for found in self.incidences), strict=True)
        return np.array(totals), self.design.first_order(self._on_rows(list(values)))

    def _described(self, seen: Floats, means: Floats, influence: Influence) -> Means:
        """`seen` is what each row showed, from which few events are told."""
        found = with_events(design_means(self.design, means, influence.values), self.design, seen)
        return with_biases(found, self.study, influence.biases)

    def ends(self) -> Floats:
        """The last time at which each group has weight; infinite if nobody is left by then."""
        last = [sets.places[sets.weights > 0].max() for sets in self.sets]
        open_ended = [
            (s.weights * (s.status == CENSORED))[s.places == k].any()
            for s, k in zip(self.sets, last, strict=True)
        ]
        return np.where(open_ended, self.times[last], np.inf)

    def check_horizon(self, at: float) -> None:
        names = [self.study.called(arm) for arm in self.design.plan.arms]
        place, followed = int(np.searchsorted(self.times[:-1], at)), self.follow_up.followed(at)
        if at <= (start := self.follow_up.start) and start:
            raise DataError(
                f"at={at:g} is not after the first entry, at {start:g}; give a time on the clock "
                f"of {self.follow_up.time_label!r}, and not a length of follow-up"
            )
        if at > (ends := self.ends()).min():
            raise DataError(
                f"at={at:g} is beyond follow-up: the last of the {names[np.argmin(ends)]} rows was "
                f"censored at {ends.min():g}, and nothing is known after; choose an earlier time"
            )
        for name, rows, sets, end in zip(names, self.rows, self.sets, ends, strict=True):
            left = rows[followed[rows] & (sets.weights > 0)]
            lost = rows[(self.own_times[rows] < at) & (self.status[rows] == CENSORED)]
            count = self.study.sampling.sizes[left].sum()
            if count < min(FEW_AT_RISK, len(lost)) and np.isfinite(end):
                warn(
                    f"only {count:.0f} {name} rows are still at risk at {at:g}, so the interval "
                    "may be too short; choose an earlier time"
                )
            elif (gone := sets.exhausted(place)) > EXHAUSTED:
                warn(
                    f"{gone:.0%} of the {name} rows are of a kind that is always censored before "
                    f"{at:g}, so no weights can stand in for them; choose an earlier time"
                )

    def risks(self, at: float) -> Means:
        seen = (self.own_times <= at) * self.seen
        return self._described(seen, *self._totals((self.times <= at) * 1.0))

    def restricted_means(self, at: float) -> Means:
        """`at` less the time that the event takes away."""
        lost, influence = self._totals(np.maximum(at - self.times, 0))
        seen = at - np.maximum(at - self.own_times, 0) * self.seen
        return self._described(seen, at - lost, influence.combined(-np.eye(len(lost))))

    def log_hazard_ratios(self, ties: str) -> Means:
        """Of the later groups to the first."""
        tied = sum(
            np.bincount(sets.places[(sets.status == EVENT) & (sets.weights > 0)], None, sets.count)
            for sets in self.sets
        )
        tied = np.minimum(tied, 1 if ties == "breslow" else len(self.study))
        slopes, values = log_hazard_ratios(self.sets, self.study.group_shares, tied)
        each = (self._on_rows(list(own)) for own in zip(*values, strict=True))
        influence, biases = map(np.array, zip(*map(self.design.total_influence, each), strict=True))
        found = design_means(self.design, slopes, influence, of_arms=False)
        return with_biases(found, self.study, biases)

    def variances(self) -> Floats:
        """Of each group's curve at every time: in full at some, and scaled from those between."""
        stepping = np.flatnonzero(sum(found.jumps for found in self.incidences))
        count = KNOTS if len(self.study) <= MANY_ROWS else FEWER_KNOTS
        rough = np.array([found.rough_variance for found in self.incidences])
        if len(stepping) > count:  # closer together late, when few are left
            positions = np.sin(np.linspace(0, np.pi / 2, count + 1)[1:])
            stepping = stepping[np.unique(np.ceil(positions * (len(stepping) - 1))).astype(np.intp)]
        places, full = np.arange(len(self.times)), np.zeros((len(rough), len(stepping)))
        for j, place in enumerate(stepping):
            _, influence = self._totals((places <= place) * 1.0)
            full[:, j] = np.diag(variance_of(self.study).covariance(influence.values))
        for own, exact in zip(rough, full, strict=True):
            if (known := own[stepping] > 0).any():
                ratios = (exact / np.where(known, own[stepping], 1))[known]
                # A curve's variance changes only where it steps.
                steps = np.maximum.accumulate(places * (np.diff(own, prepend=0) != 0))
                knots, first = np.unique(steps[stepping[known]], return_index=True)
                own *= np.interp(steps, knots, ratios[first])
        return rough


def band(incidence: Floats, variance: Floats, degrees: float, tail: float) -> tuple[Floats, Floats]:
    """Pointwise limits for `1 - incidence`, symmetric on the scale of `log(-log)`."""
    survival = 1 - incidence
    inside = (survival > 0) & (survival < 1)
    scale = np.where(inside, -survival * np.log(np.where(inside, survival, 0.5)), 0)
    margin = np.minimum(critical_value(tail, degrees) * share(np.sqrt(variance), scale), 50)
    return survival ** np.exp(margin), survival ** np.exp(-margin)
