"""The warnings about one set of a cohort's weights, and the changes that they average."""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.data.study import Study
from crossbal.diagnostics.outcome_checks import FEW_EVENTS
from crossbal.diagnostics.review import review_outcome, review_weights
from crossbal.errors import warn
from crossbal.inference.analysis import analyse
from crossbal.numerics.arrays import Mask


def _check_changes(study: Study, changed: Mask) -> None:
    """Where few units change, as with a rare event, the estimate is far from normal."""
    for group, whom in ((1, "its {} units"), (0, "the {} units that it is compared with")):
        rows = study.groups == group
        if changed.any() and (count := changed[rows].sum()) < min(FEW_EVENTS, rows.sum() / 2):
            warn(
                f"there are few events: the outcome changes in only {count} of "
                f"{whom.format(rows.sum())}, so the intervals may be too short"
            )
            return


def review_cohort(design: Design, periods: Mask, offer: str) -> None:
    """The changes of these `periods` are checked together, as an overall effect averages them."""
    changes = np.array(list(design.study.outcomes.values.values()))[periods]
    analysis = analyse(design, "the mean change", changes.mean(axis=0))
    if design.study.dictionary.width:
        review_weights(design, offer)
    review_outcome(analysis, offer, without=["events"])
    _check_changes(design.study, np.count_nonzero(changes, axis=0) > 0)
