"""Narrow or tilt a study to the rows for which an effect can be estimated, and say so."""

from dataclasses import replace

import numpy as np

from crossbal.balancing.confined import fixed_effects
from crossbal.balancing.propensity import by_group, group_models
from crossbal.balancing.reweighting import pairs
from crossbal.balancing.settings import Settings
from crossbal.data.frame import with_lost_units
from crossbal.data.study import LEFT_OUT, TRIMMED, Study
from crossbal.errors import DataError, listing, warn
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import ranges

MOST_LOST = 0.9  # of the target; beyond that, the treatment is given to whole cells


def _without_counterparts(study: Study, settings: Settings, cells: Ints) -> tuple[Mask, Mask]:
    """The target rows, and the rows in cells that have some of them but lack a source."""
    targets, lost = np.zeros((2, len(study)), bool)
    for pair in pairs(settings.estimand, study):
        source, target = pair.rows(study)
        lost |= np.isin(cells, np.setdiff1d(cells[target], cells[source]))
        targets |= target
    return targets, lost


def within_cells(study: Study, settings: Settings) -> Study:
    """With site effects, a site that lacks a group holds no comparison; regression drops it too."""
    keep, origin = np.ones(len(study), bool), study.origin
    for cells in fixed_effects(study) if study.given is None else ():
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
            origin = origin.noting(LEFT_OUT + message)
            warn(f"lack of overlap: {message} are left out, so the estimate describes the others")
    study = replace(study, origin=origin)
    return study if keep.all() else study.narrowed(np.flatnonzero(keep))


def separating_terms(study: Study, columns: Ints) -> list[str]:
    """Those with a column on which some group lies wholly above or below the other rows."""
    X, apart = study.dictionary.X[:, columns], np.zeros(len(columns), bool)
    for rows in study.members.values() if study.origin.treatment else ():
        (low, high), (other_low, other_high) = ranges(X, rows), ranges(X, ~rows)
        apart |= (other_low > high) | (other_high < low)
    return list(dict.fromkeys(study.dictionary.terms[j] for j in columns[apart]))


def separation_advice(terms: list[str]) -> str:
    return (
        f"{listing(terms, 3)} tells the groups apart in every row, so no rows overlap. If it "
        f"records the treatment or follows from it, leave it out, as with '. - {terms[0]}'"
    )


def _trimmed(study: Study, keep: Mask, trim: float) -> Study:
    count, two = study.sampling.count_rows, len(study.group_names) == 2
    rule = f"is below {trim:g} or above {1 - trim:g}" if two else f"for some arm is below {trim:g}"
    if keep.all():
        return replace(study, origin=study.origin.noting(f"{TRIMMED}no row's propensity {rule}"))
    for name, rows in study.informative.items():
        if not (rows & keep).any():
            terms = separating_terms(study, np.arange(study.dictionary.width))
            raise DataError(
                f"trim={trim:g} leaves no {study.called(name)} rows, for their propensity {rule}; "
                + (separation_advice(terms) if terms else "use a smaller value, or estimand='ato'")
            )
    lost = " and ".join(
        f"{count(rows & ~keep)} of {count(rows)} {study.called(name)} rows"
        for name, rows in study.members.items()
    )
    note = f"{TRIMMED}{lost}, whose propensity {rule}. The estimate describes the others"
    return replace(study, origin=study.origin.noting(note)).narrowed(np.flatnonzero(keep))


def _overlap_tilt(groups: Ints, chances: Floats) -> Floats:
    """Each row's part in the overlap population, whose density is tilted by `h = 1 / Σ_a 1 / e_a`.

    A row of group A counts `(h / e_A)²`; for two groups that is `(A - e)²`. Its mean given the
    covariates is `h`, and has no first-order change if `e` is wrong. So the error of the propensity
    model drops out of the estimate, and the tilt can be taken as fixed.
    """
    inverse = 1 / chances
    return (inverse[groups, np.arange(len(groups))] / inverse.sum(axis=0)) ** 2


def chosen_population(study: Study, settings: Settings) -> Study:
    whole, study = study, within_cells(study, settings)
    if settings.estimand == "ato" or settings.trim:
        study = _by_propensity(study, settings)
    return study if len(study) == len(whole) else with_lost_units(study, whole)


def _by_propensity(study: Study, settings: Settings) -> Study:
    chances = by_group([model.values for model in group_models(study, settings.seed)])
    if settings.estimand == "ato":
        study = replace(study, tilt=_overlap_tilt(study.groups, chances))
    if settings.trim:
        study = _trimmed(study, chances.min(axis=0) >= settings.trim, settings.trim)
    return study
