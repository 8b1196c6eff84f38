"""Warn where a source group has too few rows like its target's."""

import numpy as np

from crossbal.analyses.imbalance import MUCH_IMBALANCE
from crossbal.arrays import Mask
from crossbal.design.study import Study
from crossbal.errors import listing, warn
from crossbal.estimation.estimand import Side
from crossbal.estimation.estimate import Estimate
from crossbal.matrices import ranges

FEW_EFFECTIVE_ROWS = 10
SLIVER = 0.1  # of a group's rows
AMPLE_EFFECTIVE_ROWS = 50


def _is_sliver(size: float, side: Side, study: Study) -> bool:
    """A small part of a huge pool of controls is no fault, if it is as much as the target needs."""
    rows = needed = float(study.sampling.count_rows(side.source))
    if side.target.any():
        needed = study.sampling.effective_size(study.target_shares(side.target)) / 2
    if size < min(FEW_EFFECTIVE_ROWS, rows / 4):
        return True
    return bool(size < SLIVER * rows and size < max(AMPLE_EFFECTIVE_ROWS, needed))


def _beyond_reach(side: Side, study: Study) -> Mask:
    """The columns on which the target lies outside the source's range."""
    X, others = study.dictionary.X, side.target & ~side.source
    (low, high), (other_low, other_high) = ranges(X, side.source), ranges(X, others)
    margin = MUCH_IMBALANCE * side.scale  # a level that a row or two hold does little harm
    apart = (side.target_means < low - margin) | (side.target_means > high + margin)
    if (study.groups[others] != study.groups[np.argmax(side.source)]).any():
        apart |= (other_low > high) | (other_high < low)
    return apart


def check_overlap(estimate: Estimate) -> None:
    study, settings = estimate.plan.study, estimate.plan.settings
    offer = "; estimand='ato' or trim=0.05 gives the effect among the rows that do overlap"
    if settings.estimand in ("ato", "transport"):
        offer = ""
    elif settings.trim:
        offer = "; estimand='ato' or a larger trim= keeps to the rows that do overlap"
    for arm, side in estimate.plan.sides.items():
        group, other = study.called(study.group_names[arm]), "target"
        if len(study.group_names) == 2 and (side.target & (study.groups != arm)).any():
            other = study.called(study.group_names[1 - arm])
        size = study.sampling.effective_size(estimate.weights * side.source)
        if (apart := _beyond_reach(side, study)).any():
            names = listing(study.dictionary.names[j] for j in np.flatnonzero(apart))
            warn(
                f"lack of overlap: the {other} rows lie beyond the range of the {group} rows on "
                f"{names}, so weighting cannot make the groups alike; the effective sample size "
                f"of the {group} rows is {size:.1f}{offer}"
            )
        elif _is_sliver(size, side, study):
            warn(
                f"poor overlap: the effective sample size of the {group} rows is only {size:.1f} "
                f"of {study.sampling.count_rows(side.source)}, so the estimate and its interval "
                f"rest on very few of them; see fit.plot_overlap(){offer}"
            )
