"""Each row's chance of being in a group, from models that did not see the row or any outcome.

A logistic lasso and boosted trees are cross-fitted. One logistic regression on their two log odds
then mixes them, and undoes their shrinkage. The result does not depend on `features=`.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from crossbal.balancing.confined import fixed_effects
from crossbal.balancing.folds import PROPENSITY, generator, random_folds
from crossbal.data.study import Study
from crossbal.errors import DataError
from crossbal.models.boosting import fit_any_boosting
from crossbal.models.lasso import INNER_FOLDS, cv_lasso
from crossbal.models.regression import fit_logistic, probability
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix, dense, rounded
from crossbal.numerics.moments import mean_and_scale

FOLDS = 5
MOST_ROWS = 50_000  # to train on
MOST_INPUTS = 60  # of the trees
LEAST_ROWS = 20  # of each kind, for the trees
FAR = 12.0  # log odds are cut here


@dataclass(frozen=True, eq=False)
class Chance:
    """The log odds are `coefficients @ inputs`."""

    inputs: Floats  # (k, rows)
    coefficients: Floats
    influence: Floats  # of the coefficients, (k, rows)

    def at(self, coefficients: Floats) -> Floats:
        return probability(np.clip(coefficients @ self.inputs, -FAR, FAR))

    @property
    def values(self) -> Floats:
        return self.at(self.coefficients)


def _log_odds(X: Matrix, y: Floats, weights: Floats, inner: Ints, new: Matrix) -> Floats:
    """The lasso's and the trees' on the `new` rows, less the overall log odds: (2, new rows)."""
    found, rate = np.zeros((2, len(new))), np.average(y, weights=weights)
    if not 0 < rate < 1 or X.shape[1] == 0:
        return found
    overall, scale = np.log(rate / (1 - rate)), mean_and_scale(X)[1]
    Z, new = (rounded((rows - X[0]) / scale) for rows in (X, new))
    strength = np.abs((weights * (y - rate)) @ Z) / weights.sum()
    with contextlib.suppress(DataError):  # too few rows of one kind to cross-validate
        lasso = cv_lasso(Z, y, family="binomial", sample_weight=weights, fold_ids=inner)
        found[0] = lasso.intercept_min + new @ lasso.coef_min - overall
        strength += np.abs(lasso.coef_min)
    if min(y.sum(), len(y) - y.sum()) >= LEAST_ROWS:
        used = np.argsort(-strength.round(6), kind="stable")[:MOST_INPUTS]
        trees = int(np.clip(len(y) / 15, 40, 200))
        model = fit_any_boosting(
            dense(Z[:, used]), y, weights, trees=trees, rate=0.1, leaf_rows=LEAST_ROWS, binary=True
        )
        chance = np.clip(model(dense(new[:, used])), 1e-9, 1 - 1e-9)
        found[1] = np.log(chance / (1 - chance)) - overall
    return np.clip(found, -FAR, FAR)


def _mixed(scores: Floats, y: Floats, share: Floats) -> Chance:
    """A score that would count against itself is left out."""
    inputs = np.vstack([np.ones(len(y)), scores[np.ptp(scores, axis=1) > 0]])
    while True:
        # The ridge keeps separation finite.
        ridge = np.append(0, np.full(len(inputs) - 1, 0.1 * share @ share))
        fit = fit_logistic(inputs, y, share, np.zeros(len(inputs)), ridge=ridge)
        if (fit.coef[1:] >= 0).all():
            scores = inputs * share * (y - probability(fit.score))
            return Chance(inputs, fit.coef, np.linalg.pinv(fit.hessian) @ scores)
        inputs = np.delete(inputs, 1 + np.argmin(fit.coef[1:]), axis=0)


def chance_of(study: Study, event: Mask, among: Mask, seed: int) -> Chance:
    """On all rows, from the rows `among`."""
    X, y = study.dictionary.X[:, : study.dictionary.width], event * 1.0
    rng, weights = generator(seed, PROPENSITY), rounded(study.sampling.weights)
    # A site's own effect can be learned only from the site's other rows.
    units = np.arange(len(y)) if fixed_effects(study) else study.sampling.units
    labels, scores = random_folds(event + 2 * among, units, FOLDS, rng), np.zeros((2, len(y)))
    for fold in np.unique(labels):
        own, rows = labels == fold, np.flatnonzero((labels != fold) & among)
        if len(rows) > MOST_ROWS:
            rows = np.sort(rng.choice(rows, MOST_ROWS, replace=False))
        if len(rows):
            inner = random_folds(event[rows], units[rows], INNER_FOLDS, rng)
            scores[:, own] = _log_odds(X[rows], y[rows], weights[rows], inner, X[own])
    return _mixed(scores, y, study.sampling.shares(among))


def group_models(study: Study, seed: int) -> list[Chance]:
    """For two groups, that of the second; for more, each against the rest."""
    groups, everyone = range(len(study.grouping.names)), np.ones(len(study), bool)
    modelled = groups[1:] if len(groups) == 2 else groups
    return [chance_of(study, study.groups == group, everyone, seed) for group in modelled]


def by_group(chances: list[Floats]) -> Floats:
    """From those models' values to chances of shape (groups, rows) that sum to 1."""
    table = np.array(chances if len(chances) > 1 else [1 - chances[0], chances[0]])
    return table / table.sum(axis=0)
