"""Warn if censoring that was taken to be independent is seen not to be."""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.errors import warn
from crossbal.models.hazards import expected_events, linear_risk
from crossbal.questions.survival.censoring import (
    LEAST_CENSORED,
    informative_censoring,
    standardised,
    strata_of,
)
from crossbal.questions.survival.follow_up import EVENT, follow_up_of
from crossbal.questions.survival.risk_sets import Incidence, RiskSets

ROWS_TO_TELL = 10_000  # of a group
CLEAR = 3.5  # the normal score of the link between a row's risk and its censoring
NOTICEABLE = 0.5  # a shift, in standard errors
LATE = 0.8  # the share of a group's events by the time at which the shift is measured


def check_censoring(design: Design) -> None:
    """Do rows at a high risk of the event leave sooner, or later, and does that move a curve?"""
    study, follow_up = design.study, follow_up_of(design.study)
    for name, members in study.informative.items():
        rows = np.flatnonzero(members & (design.weights > 0))
        step = -(-len(rows) // ROWS_TO_TELL)
        rows = rows[::step]
        times, status = follow_up.times[rows], follow_up.status[rows]
        censored, events = informative_censoring(times, status), status == EVENT
        if min(censored.sum(), events.sum()) < LEAST_CENSORED or not study.dictionary.width:
            continue
        distinct, places = np.unique(times, return_inverse=True)
        weights = design.weights[rows] / design.weights[rows].sum()
        Z = standardised(study.dictionary.X[rows, : study.dictionary.width])
        risk = linear_risk(Z, places, events, weights * len(rows))(Z)
        expected = expected_events(places, censored, weights)
        parts = (
            weights * (censored - expected) * (risk - np.average(risk, weights=weights * expected))
        )
        if abs(parts.sum()) <= CLEAR * np.linalg.norm(
            np.bincount(study.sampling.units[rows], parts)
        ):
            continue
        plain, adjusted = (
            Incidence(RiskSets(places, len(distinct), status, weights, strata))
            for strata in (None, strata_of(risk, weights, int(censored.sum())))
        )
        late = int(np.quantile(places[events], LATE))
        shift = adjusted.curve[late] - plain.curve[late]
        if abs(shift) > NOTICEABLE * np.sqrt(plain.rough_variance[late] / step):
            warn(
                f"censoring depends on the covariates: {study.called(name)} rows at a high risk "
                f"of the event leave {'sooner' if parts.sum() > 0 else 'later'}, and allowing for "
                f"it would move the group's risk at {distinct[late]:.3g} by about {shift:.2g}; use "
                "censoring='covariates'"
            )
