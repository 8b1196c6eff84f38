"""Sort each group's rows by their risk of being censored, as far as the covariates tell it.

The risk score is cross-fitted: Cox's model, and boosted trees on what that misses. Within a
stratum of the score, censoring is then taken to be independent of the event.
"""

import numpy as np

from crossbal.arrays import Floats, Ints, Mask
from crossbal.design.study import CENSORED, Study
from crossbal.estimation.folds import CENSORING, generator, random_folds
from crossbal.features.prepared import rounded
from crossbal.matrices import Matrix, dense, submatrix
from crossbal.models.boosting import fit_any_boosting
from crossbal.models.hazards import expected_events, fit_cox, linear_risk, strongest_columns
from crossbal.moments import mean_and_scale

FOLDS, MOST_TREES = 4, 150
# Of a group beyond this size, half the rows are plenty. The trees, which are slow, see fewer still.
MANY_ROWS, FEWER_FOLDS, FEWER_TREES, TREE_ROWS = 20_000, 2, 30, 5_000
LEAST_CENSORED = 20  # for any model; and three times as many for the trees
MOST_STRATA = 40


def standardised(X: Matrix) -> Matrix:
    mean, scale = mean_and_scale(X)
    return rounded((X - mean) / scale)


def informative_censoring(times: Floats, status: Ints) -> Mask:
    """The censored rows, but for those after the last event, whose loss does no harm."""
    return (status == CENSORED) & (times < times[status != CENSORED].max(initial=0))


def _scores(
    Z: Matrix, times: Floats, censored: Mask, weights: Floats, new: Matrix, large: bool
) -> Floats:
    """Cox's log hazard ratio on the `new` rows, and the trees' addition: (2, new rows)."""
    places, found = np.unique(times, return_inverse=True)[1], np.zeros((2, len(new)))
    line = linear_risk(Z, places, censored, weights)
    found[0] = line(new)
    expected = expected_events(places, censored, weights, np.exp(line(Z)))
    rows = np.flatnonzero(expected > 0)
    rows = rows[:: -(-len(rows) // TREE_ROWS)] if large else rows
    if censored[rows].sum() >= 3 * LEAST_CENSORED:
        used = strongest_columns(Z, places, censored, weights)
        trees = FEWER_TREES if large else int(np.clip(censored.sum() / 5, FEWER_TREES, MOST_TREES))
        ratio = fit_any_boosting(
            dense(submatrix(Z, rows, used)), censored[rows] / expected[rows],
            (weights * expected)[rows], trees=trees, rate=0.3 if large else 0.15, leaf_rows=30,
            counts=True,
        )  # fmt: skip
        found[1] = np.log(ratio(dense(new[:, used])))
    return found


def _risk_of_censoring(
    study: Study, rows: Ints, times: Floats, censored: Mask, seed: int
) -> Floats:
    Z = standardised(study.dictionary.X[rows, : study.dictionary.width])
    weights, rng = study.sampling.weights[rows], generator(seed, CENSORING)
    weights, scores = rounded(weights / weights.mean()), np.zeros((2, len(rows)))
    large = len(rows) > MANY_ROWS
    labels = random_folds(
        censored, study.sampling.units[rows], FEWER_FOLDS if large else FOLDS, rng
    )
    for fold in np.unique(labels):
        own, rest = labels == fold, np.flatnonzero(labels != fold)
        if censored[rest].any():
            scores[:, own] = _scores(
                Z[rest], times[rest], censored[rest], weights[rest], Z[own], large
            )
    mixed = standardised(scores.T)
    slopes, _ = fit_cox(mixed, np.unique(times, return_inverse=True)[1], censored, weights)
    return mixed @ np.maximum(slopes, 0)


def strata_of(score: Floats, weights: Floats, censored: int) -> Ints:
    """Of about equal weight. They grow in number, so that their bias falls faster than 1/√n."""
    count = int(np.clip(1.5 * censored ** (1 / 3), 1, MOST_STRATA))
    places = np.unique(score, return_inverse=True)[1]
    mass = np.bincount(places, weights) / weights.sum()
    return np.minimum((np.cumsum(mass) - mass / 2) * count, count - 1).astype(np.intp)[places]


def censoring_strata(study: Study, weights: Floats, seed: int) -> Ints:
    """Each row's, within its group."""
    assert study.follow_up is not None
    strata = np.zeros(len(study), np.intp)
    for members in study.informative.values():
        rows = np.flatnonzero(members)
        times = study.follow_up.times[rows]
        censored = informative_censoring(times, study.follow_up.status[rows])
        if censored.sum() >= LEAST_CENSORED and study.dictionary.width:
            score = _risk_of_censoring(study, rows, times, censored, seed)
            strata[rows] = strata_of(score, weights[rows], int(censored.sum()))
    return strata
