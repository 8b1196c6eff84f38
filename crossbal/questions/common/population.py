"""Narrow a study to the rows for which an effect can be estimated, and say so."""

from collections.abc import Sequence

import numpy as np

from crossbal.balancing.confined import fixed_effects
from crossbal.balancing.reweighting import Reweighting
from crossbal.data.study import Note, Study
from crossbal.diagnostics.overlap import separating_terms, separation_advice
from crossbal.errors import DataError, listing, warn
from crossbal.numerics.arrays import Ints, Mask

MOST_LOST = 0.9  # of the target; beyond that, the treatment is given to whole cells


def _without_counterparts(reweightings: Sequence[Reweighting], cells: Ints) -> tuple[Mask, Mask]:
    """The target rows, and the rows in cells that have some of them but lack a source."""
    targets, lost = np.zeros((2, len(cells)), bool)
    for found in reweightings:
        lost |= np.isin(cells, np.setdiff1d(cells[found.target.rows], cells[found.source]))
        targets |= found.target.rows
    return targets, lost


def within_cells(reweightings: Sequence[Reweighting]) -> Study:
    """With site effects, a site that lacks a group holds no comparison; regression drops it too."""
    study = reweightings[0].study
    keep = np.ones(len(study), bool)
    for cells in fixed_effects(study):
        target, lost = _without_counterparts(reweightings, cells)
        terms = dict.fromkeys(study.dictionary.terms[j] for j in np.unique(cells[cells >= 0]))
        if lost[target].mean() > MOST_LOST:
            study = study.with_origin(aliased=(*study.origin.aliased, *terms))
            warn(
                f"lack of overlap: the groups hardly ever share a level of {listing(terms, 3)}, so "
                "its effects cannot be told from the treatment's and are not adjusted for; leave "
                "it out of the formula"
            )
        elif lost.any():
            keep &= ~lost
            rows = (
                f"{lost.sum()} rows in the {len(np.unique(cells[lost]))} of "
                f"{len(np.unique(cells))} levels of {{}} that lack a group to compare with"
            )
            message, named = rows.format(listing(terms, 3)), tuple((x,) for x in list(terms)[:3])
            sentence = f"We left out {rows.format(', '.join(['{}'] * len(named)))}."
            study = study.noting(Note(f"Left out: {message}", sentence, mentions=named))
            warn(f"lack of overlap: {message} are left out, so the estimate describes the others")
    return study if keep.all() else study.narrowed(np.flatnonzero(keep))


def trimmed(study: Study, keep: Mask, trim: float) -> Study:
    count, bounds = study.sampling.count_rows, f"below {trim:g} or above {1 - trim:g}"
    which = "propensity"
    if len(study.grouping.names) > 2:
        which, bounds = "propensity for some arm", f"below {trim:g}"
    rule, past = f"{which} is {bounds}", f"cross-fitted {which} was {bounds}"
    if keep.all():
        return study.noting(
            Note(f"Trimmed: no row's {rule}", f"We trimmed nothing: no row's {past}.")
        )
    for name, rows in study.informative.items():
        if not (rows & keep).any():
            terms = separating_terms(study, np.arange(study.dictionary.width))
            raise DataError(
                f"trim={trim:g} leaves no {study.called(name)} rows, for their {rule}; "
                + (separation_advice(terms) if terms else "use a smaller value, or estimand='ato'")
            )
    lost = " and ".join(
        f"{count(x & ~keep)} of {count(x)} {{}} rows" for x in study.members.values()
    )
    named = lost.format(*map(study.called, study.members))
    text = f"Trimmed: {named}, whose {rule}. The estimate describes the others"
    groups = tuple(("", name) for name in study.members)
    note = Note(text, f"We trimmed {lost}, whose {past}.", mentions=groups)
    return study.noting(note).narrowed(np.flatnonzero(keep))
