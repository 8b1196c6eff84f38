"""What can be asked of a survival analysis, and its contrasts between the groups."""

import datetime
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
import pandas as pd

from crossbal.data.groups import CONTROL, TREATED, Arms, Groups, pairings
from crossbal.data.tables.columns import DAY
from crossbal.errors import (
    OptionError,
    check_choice,
    is_number,
)
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.options import Ties
from crossbal.questions.survival.estimators.analysis import WeightedFollowUp

Quantity = Callable[[WeightedFollowUp], Means]
Time = float | datetime.timedelta | np.timedelta64


def horizon(at: Any) -> float:
    if isinstance(at, datetime.timedelta | np.timedelta64):
        at = pd.Timedelta(at) / DAY
    if not is_number(at) or not 0 < at < np.inf:
        raise OptionError(
            f"at= must be a time after the start, in the time's units, not {at!r:.60}"
        )
    return float(at)


def at_time(time: float, risks: bool) -> Quantity:
    """The groups' risks, or their restricted means."""

    def analysis(found: WeightedFollowUp) -> Means:
        own = found.follow_up.as_recorded(time)
        found.check_horizon(own)
        return found.risks(own) if risks else found.restricted_means(own)

    return analysis


def log_hazard_ratios(ties: Ties) -> Quantity:
    check_choice("ties", ties, get_args(Ties))
    return lambda found: found.log_hazard_ratios(ties)


def compared(grouping: Groups, reference: Any, alone: str, sign: str) -> dict[str, tuple[int, int]]:
    """The pairs of groups by their rows' names; two groups have one row, called `alone`."""
    if isinstance(grouping, Arms):
        levels = grouping.levels
        return {f"{levels[a]} {sign} {levels[b]}": (a, b) for a, b in pairings(levels, reference)}
    if reference is not None:
        raise OptionError("reference= is for three or more arms; of two, name one with treated=")
    return {alone: (TREATED, CONTROL)}


def differences(means: Means, grouping: Groups, risks: bool, reference: Any = None) -> Estimates:
    unit, pairs = np.eye(len(grouping.names)), compared(grouping, reference, "effect", "-")
    return Estimates.of(means).linear(
        {k: unit[a] - unit[b] for k, (a, b) in pairs.items()}, risks=risks
    )


def hazard_ratios(logs: Means, grouping: Groups, reference: Any = None) -> Estimates:
    """From their `logs` against the first group."""
    unit, pairs = (
        np.eye(len(grouping.names))[:, 1:],
        compared(grouping, reference, "hazard_ratio", "/"),
    )
    return Estimates.of(logs).linear(
        {k: unit[a] - unit[b] for k, (a, b) in pairs.items()}, logged=True
    )
