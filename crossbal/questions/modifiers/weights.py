"""Weights under which each group's regression on the modifiers is that of the target.

With `V` the modifiers and a constant, a group's weighted regression errs by the gap in

    V (m(X) - V'β),

where `m` is its prognosis and `V'β` that prognosis' own projection. So each fold also balances what
`V` leaves of every feature, times each modifier. The modifiers are made uncorrelated first, so that
neither their units nor their coding matters.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crossbal.balancing.design import Design, suited_workers, with_weights
from crossbal.balancing.fold_features import LOOSE, REFERENCE, UNJUDGED, FoldFeatures
from crossbal.balancing.plan import split_rows, with_features
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.numerics.arrays import Floats, Mask
from crossbal.numerics.matrices import dense
from crossbal.numerics.parallel import Workers
from crossbal.recipes.protocols import AVOID

SPANNED = 1e-8  # of a feature's spread: if the modifiers leave less, they are the feature


def _uncorrelated(V: Floats, mass: Floats) -> Floats:
    """With means of 0 and variances of 1, and each as near its own column as can be."""
    V = V - mass @ V
    V /= np.where((spread := np.sqrt(mass @ V**2)) > 0, spread, np.inf)
    spectrum, axes = np.linalg.eigh((V.T * mass) @ V)
    return V @ (axes / np.sqrt(np.where(spectrum > 1e-10, spectrum, np.inf))) @ axes.T


def _beyond(features: Floats, V: Floats, mass: Floats) -> tuple[Floats, Mask]:
    """What the modifiers leave of the features on the rows with `mass`, and which have any left."""
    rows, basis = mass > 0, np.column_stack([np.ones(len(V)), V])
    root, features = np.sqrt(mass[rows])[:, None], features - features[np.argmax(mass)]
    rest = features - basis @ np.linalg.lstsq(basis[rows] * root, features[rows] * root)[0]
    return rest, np.nanstd(rest, axis=0) > SPANNED * np.nanstd(features, axis=0)


def _with_products(
    found: FoldFeatures, reweighting: Reweighting, V: Floats, modifiers: Sequence[str], scored: Mask
) -> FoldFeatures:
    """Of its scores and of its firmly balanced columns, on the rows that are to be `scored`."""
    dictionary = reweighting.study.dictionary
    firm = [x for why, x in found.reasons.items() if why not in (LOOSE, REFERENCE, UNJUDGED)]
    columns = np.setdiff1d(np.concatenate(firm), found.covered).astype(np.intp)
    scores = [j for j in found.varying if found.score_reasons[j] != AVOID]
    values = np.column_stack(
        [found.scores[:, scores], dense(dictionary.X[:, columns], "effect_modifiers")]
    )
    values[~scored] = np.nan
    mass = reweighting.target_mass * scored
    rest, left = _beyond(values, V, mass)
    factors = [*(found.score_names[j] for j in scores), *(dictionary.names[j] for j in columns)]
    parents, places = np.array([*scores, *[-1] * len(columns)], np.intp), np.flatnonzero(left)
    names = [f"{factors[j]} × {modifier}" for j in places for modifier in modifiers]
    each = np.repeat(places, len(modifiers))
    products = rest[:, each] * np.tile(V, len(places))
    return found.with_derived(products, names, parents[each], "modifier")


def weigh_modified(
    reweightings: Sequence[Reweighting], V: Floats, names: Sequence[str], settings: Settings,
    workers: Workers,
) -> Design:  # fmt: skip
    """`V` has the modifiers' columns, on all the study's rows."""
    workers = suited_workers(workers, reweightings[0].study, settings)
    plan, features = with_features(split_rows(reweightings, settings), workers), {}
    V = _uncorrelated(V, reweightings[0].target_mass)
    for (repeat, arm, fold), found in plan.features.items():
        scored = (plan.labels[repeat] == fold) | plan.weighers[repeat].scores_all_rows
        features[repeat, arm, fold] = _with_products(found, plan.weighted[arm], V, names, scored)
    return with_weights(replace(plan, features=features), workers)
