"""Warn where a source group has too few rows like its target's."""

import numpy as np

from crossbal.balancing.reweighting import Side
from crossbal.balancing.settings import Settings
from crossbal.data.study import Study
from crossbal.data.tables.slips import STRAY_ROWS
from crossbal.diagnostics.imbalance import (
    MUCH_IMBALANCE,
    OFFSET_DIFFERENCE,
    standardised_differences,
)
from crossbal.diagnostics.tails import Tail, harmful_tail
from crossbal.errors import listing, warn
from crossbal.inference.analysis import Estimate
from crossbal.numerics.arrays import Ints, Mask
from crossbal.numerics.matrices import indicator_columns, ranges
from crossbal.questions.common.population import separating_terms, separation_advice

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


def _offer(settings: Settings) -> str:
    if settings.estimand in ("ato", "transport"):
        return ""
    if settings.trim:
        return "; estimand='ato' or a larger trim= keeps to the rows that do overlap"
    return "; estimand='ato' or trim=0.05 gives the effect among the rows that do overlap"


def _names(study: Study, arm: int, side: Side) -> tuple[str, str]:
    """Of the source's rows and of the target's."""
    group = study.called(study.group_names[arm])
    if len(study.group_names) == 2 and (side.target & (study.groups != arm)).any():
        return group, study.called(study.group_names[1 - arm])
    return group, "target"


def _remedy(study: Study, columns: Ints, offer: str) -> str:
    """Another population is no cure for a copy of the treatment, nor needed for a stray level."""
    if terms := separating_terms(study, columns):
        return f"; {separation_advice(terms)}"
    X = study.dictionary.X[:, columns]
    counts = study.sampling.sizes @ X
    if indicator_columns(X).all() and counts.max() <= STRAY_ROWS:
        return (
            f"; only {counts.sum():.0f} of all rows are there, so correct any typo, or merge levels"
        )
    return offer


def _check_given_up(estimate: Estimate) -> None:
    """The default gives up balance before it gives up rows, so its effective size may look well."""
    plan, features = estimate.plan, next(iter(estimate.plan.features.values()))
    if not (features.shared and features.loose and len(columns := features.columns)):
        return
    sizes = np.abs(standardised_differences(estimate))[columns]
    allowed = len(plan.sides) * plan.settings.column_tolerances(plan.study)[columns]
    if (left := sizes > allowed + OFFSET_DIFFERENCE).any():
        worst = columns[left][np.argmax(sizes[left])]
        warn(
            f"poor overlap: the weights leave a standardised difference of {sizes[left].max():.2f} "
            f"on {plan.study.dictionary.names[worst]!r}, since closer balance would rest on too "
            "few rows. The estimate leans on the models of the outcome there; keep= insists on "
            f"balance{_offer(plan.settings)}"
        )


def check_overlap(estimate: Estimate) -> None:
    study, offer, sound = estimate.plan.study, _offer(estimate.plan.settings), 0
    for arm, side in estimate.plan.sides.items():
        group, other = _names(study, arm, side)
        size = study.sampling.effective_size(estimate.weights * side.source)
        if (apart := _beyond_reach(side, study)).any():
            names = listing(study.dictionary.names[j] for j in np.flatnonzero(apart))
            remedy = _remedy(study, np.flatnonzero(apart), offer)
            warn(
                f"lack of overlap: the {other} rows lie beyond the range of the {group} rows on "
                f"{names}, so weighting cannot make the groups alike; the effective sample size "
                f"of the {group} rows is {size:.1f}{remedy}"
            )
        elif _is_sliver(size, side, study):
            warn(
                f"poor overlap: the effective sample size of the {group} rows is only {size:.1f} "
                f"of {study.sampling.count_rows(side.source)}, so the estimate and its interval "
                f"rest on very few of them; see fit.plot_overlap(){offer}"
            )
        else:
            sound += 1
    if 0 < sound == len(estimate.plan.sides):
        _check_given_up(estimate)


def _where(tail: Tail, study: Study) -> str:
    variable = (study.variables or {}).get(tail.variable)
    if variable is not None and variable.dates:
        edge, words = str(np.datetime64(int(tail.edge // 1), "D")), (" or earlier", "", " or later")
    else:
        edge, words = f"{tail.edge:.6g}", (" or less", "", " or more")
    return f"{tail.variable!r} at {edge}{words[tail.direction + 1]}"


def check_tails(estimate: Estimate) -> None:
    """Where the overlap is poor in a tail only; `check_overlap` speaks of the worse cases."""
    study, offer = estimate.plan.study, _offer(estimate.plan.settings)
    for arm, side in estimate.plan.sides.items():
        if (found := harmful_tail(estimate, arm)) is None:
            continue
        size = study.sampling.effective_size(estimate.weights * side.source)
        if _beyond_reach(side, study).any() or _is_sliver(size, side, study):
            continue
        (tail, bias), (group, other) = found, _names(study, arm, side)
        sizes, source = study.sampling.sizes[tail.rows], side.source[tail.rows]
        theirs, own = sizes @ (side.target[tail.rows] & ~source), sizes @ source
        warn(
            f"poor overlap: {theirs:.0f} of the {other} rows have {_where(tail, study)}, beside "
            f"{own:.0f} of the {group} rows, and their outcomes stand out; if {tail.variable!r} "
            f"causes that, and not the treatment, they move the estimate by about {bias:.2g}{offer}"
        )
