"""Warn of what delayed entry can do to the curves."""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.diagnostics.balance import MUCH_IMBALANCE
from crossbal.errors import warn
from crossbal.models.hazards import at_risk
from crossbal.questions.survival.analysis import FEW_AT_RISK, WeightedFollowUp
from crossbal.questions.survival.follow_up import EVENT, follow_up_of

CLEAR = 3.5  # the normal score of a difference in the mean time of entry


def check_early_risk_sets(design: Design) -> None:
    """Before a group has filled up, one event can move its whole curve, or go unseen in it."""
    found, study, thin = WeightedFollowUp(design, None), design.study, []
    own, events = found.follow_up, sum(sets.endings[EVENT] for sets in found.sets) > 0
    for arm, rows, sets in zip(design.plan.arms, found.rows, found.sets, strict=True):
        sizes = study.sampling.sizes[rows] * (sets.weights > 0)
        counts = at_risk(sets.places, sets.starts, sizes, sets.count)
        filling = np.maximum.accumulate(counts[::-1])[::-1] >= FEW_AT_RISK
        for place in np.flatnonzero(events & filling & (counts < FEW_AT_RISK))[-1:]:
            thin.append((found.times[place], counts[place], study.called(arm)))
    if thin:
        time, count, name = max(thin)
        warn(
            f"only {count:.0f} {name} rows are at risk at the event at {time:g}, since others "
            "enter later, so risks and restricted means may be far off; start later, by keeping "
            f"the rows that exit after {time:g} and writing their entry as "
            f"pmax({own.entry_label}, {time:g})"
        )


def check_entry_balance(design: Design) -> None:
    """Those who enter later had to survive for longer, so they are hardier."""
    study, own = design.study, follow_up_of(design.study)
    assert own.entries is not None
    entries, members = np.nan_to_num(own.entries), list(study.informative.values())
    means = np.array([design.weights[rows] @ entries[rows] for rows in members])
    spread, gap = np.nanstd(own.entries), np.ptp(means)
    sizes = [design.effective_size(members[j]) for j in (means.argmin(), means.argmax())]
    if gap > spread * max(MUCH_IMBALANCE, CLEAR * np.sum(1 / np.array(sizes)) ** 0.5) > 0:
        warn(
            f"after weighting, the groups' mean times of entry still differ by {gap:.3g}, and "
            f"those who entered later had to survive for longer; add {own.entry_label} to the "
            "covariates if the groups overlap in it"
        )
