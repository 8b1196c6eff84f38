"""Sort each group's rows by their risk of being censored, as far as the covariates tell it.

The risk score is Cox's model, and cross-fitted boosted trees on what that misses. Within a stratum
of the score, censoring is then taken to be independent of the event.

Cox's model is fitted to all the group's rows. Its equations then make the score match the
censoring that really happened. Fitted to other rows, its error would blur the strata, and leave a
share of the bias that grows with the number of columns over the number of censored rows.
"""

import numpy as np

from crossbal.balancing.folds import CENSORING, generator, random_folds
from crossbal.data.study import Study
from crossbal.models.boosting import fit_any_boosting
from crossbal.models.hazards import expected_events, fit_cox, linear_risk, strongest_columns
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix, dense, rounded
from crossbal.numerics.moments import mean_and_scale
from crossbal.questions.survival.follow_up import CENSORED, follow_up_of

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


def _trees(
    Z: Matrix, censored: Mask, expected: Floats, weights: Floats, new: Matrix, large: bool
) -> Floats:
    """On the `new` rows, the log of the ratio of censorings to those `expected`."""
    rows = np.flatnonzero(expected > 0)
    rows = rows[:: -(-len(rows) // TREE_ROWS)] if large else rows
    if censored[rows].sum() < 3 * LEAST_CENSORED:
        return np.zeros(len(new))
    trees = FEWER_TREES if large else int(np.clip(censored.sum() / 5, FEWER_TREES, MOST_TREES))
    ratio = fit_any_boosting(
        dense(Z[rows]), censored[rows] / expected[rows], (weights * expected)[rows], trees=trees,
        rate=0.3 if large else 0.15, leaf_rows=30, counts=True,
    )  # fmt: skip
    return np.log(ratio(dense(new)))


def _risk_of_censoring(
    study: Study, rows: Ints, times: Floats, censored: Mask, seed: int
) -> Floats:
    Z = standardised(study.dictionary.X[rows, : study.dictionary.width])
    weights, places = study.sampling.weights[rows], np.unique(times, return_inverse=True)[1]
    weights, large = rounded(weights / weights.mean()), len(rows) > MANY_ROWS
    line, rest = linear_risk(Z, places, censored, weights)(Z), np.zeros(len(rows))
    expected = expected_events(places, censored, weights, np.exp(line))
    Z, rng = Z[:, strongest_columns(Z, places, censored, weights)], generator(seed, CENSORING)
    folds = FEWER_FOLDS if large else FOLDS
    labels = random_folds(censored, study.sampling.units[rows], folds, rng)
    for fold in np.unique(labels):
        own, others = labels == fold, np.flatnonzero(labels != fold)
        rest[own] = _trees(
            Z[others], censored[others], expected[others], weights[others], Z[own], large
        )
    mixed = standardised(np.column_stack([line, rest]))
    slopes, _ = fit_cox(mixed, places, censored, weights)
    return mixed @ np.maximum(slopes, 0)


def strata_of(score: Floats, weights: Floats, censored: int) -> Ints:
    """Of about equal weight. They grow in number, so that their bias falls faster than 1/√n."""
    count = int(np.clip(1.5 * censored ** (1 / 3), 1, MOST_STRATA))
    places = np.unique(score, return_inverse=True)[1]
    mass = np.bincount(places, weights) / weights.sum()
    return np.minimum((np.cumsum(mass) - mass / 2) * count, count - 1).astype(np.intp)[places]


def censoring_strata(study: Study, weights: Floats, seed: int) -> Ints:
    """Each row's, within its group."""
    follow_up, strata = follow_up_of(study), np.zeros(len(study), np.intp)
    for members in study.informative.values():
        rows = np.flatnonzero(members)
        times = follow_up.times[rows]
        censored = informative_censoring(times, follow_up.status[rows])
        if censored.sum() >= LEAST_CENSORED and study.dictionary.width:
            score = _risk_of_censoring(study, rows, times, censored, seed)
            strata[rows] = strata_of(score, weights[rows], int(censored.sum()))
    return strata
