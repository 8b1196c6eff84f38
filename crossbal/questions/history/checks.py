"""Warn of an outcome that a covariate copies, that has few events, or that a few persons carry."""

from collections.abc import Mapping

import numpy as np

from crossbal.diagnostics.duplicates import check_duplicates
from crossbal.diagnostics.outcome_checks import (
    FEW_EVENTS,
    check_carried,
    check_reproduction,
    few_events_message,
)
from crossbal.errors import warn
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats
from crossbal.questions.history.reading import Histories


def check_visits(histories: Histories) -> None:
    """Against the covariates of the outcome's own period."""
    rows, y = histories.rows[:, -histories.y.shape[1] :], histories.y
    if (known := (rows >= 0) & ~np.isnan(y)).any():
        visits = histories.visits.take(rows[known])
        check_reproduction(visits, y[known])
    if (last := known[:, -1]).any():  # one person's visits may well be alike
        check_duplicates(histories.visits.take(rows[last, -1]), y[last, -1])


def check_outcome(histories: Histories, weights: Mapping[str, Floats], means: Means) -> None:
    """Under each strategy, at the end."""
    name, y = histories.outcome, histories.y[:, -1]
    if histories.events:
        y = ((histories.y == 1) & (histories.rows >= 0)).any(axis=1) * 1.0
    for place, (strategy, own) in enumerate(weights.items()):
        values, whom = y[own > 0], f"weighted followers of {strategy!r}"
        if not histories.binary:
            skewness = means.skewness(np.eye(len(weights))[place])
            check_carried(name, values, own[own > 0], skewness, whom)
        elif (count := min(values.sum(), len(values) - values.sum())) < FEW_EVENTS:
            warn(few_events_message(name, f"{count:.0f} of the {len(values)} {whom}"))
