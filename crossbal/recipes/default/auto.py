"""`features="auto"`: the scores that the default balances, and the penalty on each one's gap.

`balancing/weighers/shared_folds.py` has the objective that these penalties are part of.
"""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from crossbal.errors import DataError
from crossbal.models.lasso import LassoFit
from crossbal.numerics.arrays import Floats, Predictor, effective_size
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.moments import mean_and_variance
from crossbal.numerics.threads import stacked
from crossbal.recipes.default.prepared import NO_COLUMNS, Prepared
from crossbal.recipes.default.prognosis import fit_models
from crossbal.recipes.default.propensity import Propensity, fit_propensity
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.protocols import Features, Score, Training


def trust(on_source: Floats, on_target: Floats) -> Floats:
    """Each score's chance of being the right one, from the variances of its errors.

    Those on the target include the effect's variation. Where that is large it can cancel a score's
    error, and so their ratios count, which are then near 1, and not their differences. A score can
    do better there than on its own training rows only by luck, as on few rows or a flat outcome.
    """
    chances = (on_source * np.maximum(on_source, on_target)) ** -RECIPE.trust_power
    return chances / chances.sum()


def signal(score: Floats, weights: Floats, noise: float) -> float:
    """The share of a score that is more than the slopes that `noise`, a variance, would give it."""
    spread = float(mean_and_variance(score[:, None], weights)[1][0])
    return max(spread / (spread + RECIPE.missed_slope * noise / effective_size(weights)), 1e-3)


def _in_spans(predict: Predictor, unit: float, level: float, X: Matrix) -> Floats:
    return level + unit * stacked(lambda span: predict(X[span]), len(X))


def _prognostic_scores(
    training: Training, lasso: LassoFit | None, propensity: Predictor
) -> tuple[list[Score], float]:
    """With the noise's standard deviation."""
    sample = Prepared(training, training.outcome, lasso.support if lasso else NO_COLUMNS)
    others = [y for y in map(sample.in_units, training.other_outcomes) if not np.isnan(y).all()]
    if not (models := fit_models(sample, lasso, propensity, others)):
        return [], 0.0
    values, unit = np.array([model(sample.X) for model in models.values()]).T, sample.spread

    def errors(y: Floats) -> tuple[Floats, Floats]:
        return mean_and_variance((y[:, None] - values)[rows := ~np.isnan(y)], sample.weights[rows])

    levels, on_source = errors(sample.y)
    on_source = np.maximum(on_source, 1e-8)
    chances = trust(on_source, np.mean([errors(y)[1] for y in others or [sample.y]], axis=0))
    own = sample.source
    chances *= signal(values[own] @ chances, sample.weights[own], on_source.min()) ** 2
    noise, scores = unit * on_source.min() ** 0.5, []
    for (name, model), level, chance in zip(models.items(), levels, chances, strict=True):
        function = partial(_in_spans, model, unit, sample.centre + unit * level)
        costs = {"price": RECIPE.price, "penalty": chance / noise**2}
        scores.append(Score(f"prognostic score ({name})", function, "outcome", **costs))
    return scores, noise


@dataclass(frozen=True, eq=False)
class Scores:
    """The default, once it has its propensity score."""

    propensity: Propensity

    def build(self, training: Training) -> Features:
        if training.X.shape[1] == 0:
            return Features()
        lasso, scores, noise = None, list[Score](), 0.0
        if np.ptp(training.outcome[training.source]) > 0:
            with contextlib.suppress(DataError):  # too few units to cross-validate
                lasso = training.lasso("outcome")
            scores, noise = _prognostic_scores(training, lasso, self.propensity)
        function = partial(_in_spans, self.propensity, 1, 0)
        costs = {"price": RECIPE.price, "penalty": RECIPE.missed_by_propensity}
        scores.append(Score("propensity score", function, "treatment", **costs))
        chosen = lasso.support if lasso else NO_COLUMNS
        columns = {"outcome": chosen, "treatment": self.propensity.columns}
        return Features(columns, scores, loose=True, noise=noise)


@dataclass(frozen=True)
class Auto:
    """Up to four prognostic scores, a propensity score, a curvature score, and every column."""

    balances_thin_levels = balances_curvature = True

    def __repr__(self) -> str:
        return "auto"

    def fold_count(self, fewest_units: int, rows: int) -> int:
        """More than two, unless they would be tiny or half the rows are plenty."""
        ordinary = fewest_units >= RECIPE.least_units and rows <= 2 * RECIPE.most_rows
        return RECIPE.folds if ordinary else 2

    def prepared(self, everyone: Training) -> Scores:
        return Scores(fit_propensity(everyone))

    def build(self, training: Training) -> Features:
        return self.prepared(training).build(training)
