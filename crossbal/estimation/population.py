"""Narrow a study to the rows for which an effect can be estimated, and say so."""

from dataclasses import replace

import numpy as np

from crossbal.arrays import Ints, Mask
from crossbal.design.study import Study
from crossbal.errors import listing, warn
from crossbal.estimation.estimand import pairs
from crossbal.estimation.settings import Settings
from crossbal.estimation.unjudged import fixed_effects

MOST_LOST = 0.9  # of the target; beyond that, the treatment is given to whole cells


def _without_counterparts(study: Study, settings: Settings, cells: Ints) -> tuple[Mask, Mask]:
    """The target rows, and the rows in cells that have some of them but lack a source."""
    targets, lost = np.zeros((2, len(study)), bool)
    for pair in pairs(settings.estimand, study):
        target, source = np.isin(study.groups, pair.target), study.groups == pair.source
        lost |= np.isin(cells, np.setdiff1d(cells[target], cells[source]))
        targets |= target
    return targets, lost


def within_cells(study: Study, settings: Settings) -> Study:
    """With site effects, a site that lacks a group holds no comparison; regression drops it too."""
    keep, origin = np.ones(len(study), bool), study.origin
    for cells in fixed_effects(study):
        target, lost = _without_counterparts(study, settings, cells)
        terms = dict.fromkeys(study.dictionary.terms[j] for j in np.unique(cells[cells >= 0]))
        if lost[target].mean() > MOST_LOST:
            origin = replace(origin, aliased=(*origin.aliased, *terms))
            warn(
                f"lack of overlap: the groups hardly ever share a level of {listing(terms, 3)}, so "
                "its effects cannot be told from the treatment's and are not adjusted for; leave "
                "it out of the formula"
            )
        elif lost.any():
            keep &= ~lost
            message = (
                f"{lost.sum()} rows in the {len(np.unique(cells[lost]))} of "
                f"{len(np.unique(cells))} levels of {listing(terms, 3)} that lack a group to "
                "compare with"
            )
            origin = replace(origin, notes=(*origin.notes, f"Left out: {message}"))
            warn(f"lack of overlap: {message} are left out, so the estimate describes the others")
    study = replace(study, origin=origin)
    return study if keep.all() else study.narrowed(np.flatnonzero(keep))
