"""Warn where a source group has too few rows like its target's."""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.reweighting import Reweighting
from crossbal.data.study import Study
from crossbal.data.tables.slips import STRAY_ROWS
from crossbal.diagnostics.balance import MUCH_IMBALANCE, standardised_differences
from crossbal.diagnostics.imbalance import OFFSET_DIFFERENCE
from crossbal.diagnostics.tails import Tail, empty_tail, harmful_tail
from crossbal.errors import listing, warn
from crossbal.inference.analysis import Analysis
from crossbal.numerics.arrays import Ints, Mask
from crossbal.numerics.matrices import indicator_columns, ranges

FEW_EFFECTIVE_ROWS = 10
SLIVER = 0.1  # of a group's rows
AMPLE_EFFECTIVE_ROWS = 50


def _is_sliver(size: float, reweighting: Reweighting) -> bool:
    """A small part of a huge pool of controls is no fault, if it is as much as the target needs."""
    study = reweighting.study
    rows = needed = float(study.sampling.count_rows(reweighting.source))
    if reweighting.target.rows.any():
        needed = study.sampling.effective_size(reweighting.target_mass) / 2
    if size < min(FEW_EFFECTIVE_ROWS, rows / 4):
        return True
    return bool(size < SLIVER * rows and size < max(AMPLE_EFFECTIVE_ROWS, needed))


def _beyond_reach(reweighting: Reweighting) -> Mask:
    """The columns on which the target lies outside the source's range."""
    study = reweighting.study
    X, others = study.dictionary.X, reweighting.others
    (low, high), (other_low, other_high) = ranges(X, reweighting.source), ranges(X, others)
    margin = MUCH_IMBALANCE * reweighting.scale  # a level that a row or two hold does little harm
    apart = (reweighting.target_means < low - margin) | (reweighting.target_means > high + margin)
    if (study.groups[others] != reweighting.group).any():
        apart |= (other_low > high) | (other_high < low)
    return apart


def _names(reweighting: Reweighting) -> tuple[str, str]:
    """Of the source's rows and of the target's."""
    study, arm = reweighting.study, reweighting.group
    group = study.called(arm)
    if len(study.grouping.names) == 2 and (reweighting.target.rows & (study.groups != arm)).any():
        return group, study.called(1 - arm)
    return group, "target"


def separating_terms(study: Study, columns: Ints) -> list[str]:
    """Those with a column on which some group lies wholly above or below the other rows."""
    X, apart = study.dictionary.X[:, columns], np.zeros(len(columns), bool)
    for rows in study.members.values() if study.grouping.treatment else ():
        (low, high), (other_low, other_high) = ranges(X, rows), ranges(X, ~rows)
        apart |= (other_low > high) | (other_high < low)
    return list(dict.fromkeys(study.dictionary.terms[j] for j in columns[apart]))


def separation_advice(terms: list[str]) -> str:
    return (
        f"{listing(terms, 3)} tells the groups apart in every row, so no rows overlap. If it "
        f"records the treatment or follows from it, leave it out, as with '. - {terms[0]}'"
    )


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


def _check_given_up(design: Design, offer: str) -> None:
    """The default gives up balance before it gives up rows, so its effective size may look well."""
    plan, features = design.plan, next(iter(design.plan.features.values()))
    if not (features.loose and len(columns := features.columns)):
        return
    sizes = np.abs(standardised_differences(design))[columns]
    allowed = len(plan.weighted) * plan.settings.column_tolerances(plan.study)[columns]
    if (left := sizes > allowed + OFFSET_DIFFERENCE).any():
        worst = columns[left][np.argmax(sizes[left])]
        warn(
            f"poor overlap: the weights leave a standardised difference of {sizes[left].max():.2f} "
            f"on {plan.study.dictionary.names[worst]!r}, since closer balance would rest on too "
            "few rows. The estimate leans on the models of the outcome there; keep= insists on "
            f"balance{offer}"
        )


def check_overlap(design: Design, offer: str, see: str) -> None:
    """The `offer` ends a warning with the question's way out, and `see` names a diagnostic."""
    study, sound = design.study, 0
    for reweighting in design.plan.weighted.values():
        group, other = _names(reweighting)
        size = design.effective_size(reweighting.source)
        if (apart := _beyond_reach(reweighting)).any():
            names = listing(study.dictionary.names[j] for j in np.flatnonzero(apart))
            remedy = _remedy(study, np.flatnonzero(apart), offer)
            warn(
                f"lack of overlap: the {other} rows lie beyond the range of the {group} rows on "
                f"{names}, so weighting cannot make the groups alike; the effective sample size "
                f"of the {group} rows is {size:.1f}{remedy}"
            )
        elif _is_sliver(size, reweighting):
            warn(
                f"poor overlap: the effective sample size of the {group} rows is only {size:.1f} "
                f"of {study.sampling.count_rows(reweighting.source)}, so the estimate and its "
                f"interval rest on very few of them; see {see}{offer}"
            )
        else:
            sound += 1
    if 0 < sound == len(design.plan.weighted):
        _check_given_up(design, offer)


def _where(tail: Tail, study: Study) -> str:
    variable = (study.variables or {}).get(tail.variable)
    if variable is not None and variable.dates:
        edge, words = str(np.datetime64(int(tail.edge // 1), "D")), (" or earlier", "", " or later")
    else:
        edge, words = f"{tail.edge:.6g}", (" or less", "", " or more")
    return f"{tail.variable!r} at {edge}{words[tail.direction + 1]}"


def _tail_and_harm(analysis: Analysis, arm: int, offer: str) -> tuple[Tail, str] | None:
    design = analysis.design
    if len(design.plan.arms) == 1:  # the target has no outcomes
        tail = empty_tail(design.plan.weighted[arm], design.weights)
        return tail and (
            tail,
            f"so for {tail.target_share:.0%} of the target the estimate only continues the trends "
            "of other rows" + (offer or "; consider leaving those rows out"),
        )
    if (found := harmful_tail(analysis, arm)) is None:
        return None
    return found[0], (
        f"and their outcomes stand out; if {found[0].variable!r} causes that, and not the "
        f"treatment, they move the estimate by about {found[1]:.2g}{offer}"
    )


def check_tails(analysis: Analysis, offer: str) -> None:
    """Where the overlap is poor in a tail only; `check_overlap` speaks of the worse cases."""
    design, study = analysis.design, analysis.design.study
    for arm, reweighting in design.plan.weighted.items():
        if (found := _tail_and_harm(analysis, arm, offer)) is None:
            continue
        size = design.effective_size(reweighting.source)
        if _beyond_reach(reweighting).any() or _is_sliver(size, reweighting):
            continue
        (tail, harm), (group, other) = found, _names(reweighting)
        sizes, source = study.sampling.sizes[tail.rows], reweighting.source[tail.rows]
        theirs, own = sizes @ (reweighting.target.rows[tail.rows] & ~source), sizes @ source
        warn(
            f"poor overlap: {theirs:.0f} of the {other} rows have {_where(tail, study)}, beside "
            f"{own:.0f} of the {group} rows, {harm}"
        )
