"""The prognostic scores of `features="auto"`."""

import contextlib
from collections.abc import Iterator

import numpy as np

from crossbal.arrays import Floats, Ints, Predictor
from crossbal.errors import DataError
from crossbal.features.prepared import Prepared, normal_scores, rounded, trimming
from crossbal.features.protocols import Score, Training
from crossbal.models.boosting import fit_boosting
from crossbal.models.gaussian_process import fit_gaussian_process
from crossbal.models.lasso import LassoFit
from crossbal.models.regression import probability
from crossbal.models.splines import Effort, fit_splines

ALL_UP_TO = 10  # a dictionary this small goes to the trees and the processes whole;
MOST_INPUTS = 14  # of a larger one, at most this many columns that the splines and lasso favour
LEAST_EVENTS = 10  # of each kind, for a logistic model of a 0/1 outcome
# What the weights pay at most for a standard deviation of a score's imbalance. Scores that go flat
# beyond the data contradict those that follow a trend where overlap is poor, and must give way.
PRICE, RANK_PRICE, FLAT_PRICE = 40.0, 10.0, 3.0
TRIMMED = Effort(rounds=14, most_factors=3, term_cost=5, factor_cost=2)


class Prognosis:
    """The flexible models of the outcome. They are fitted to it in standard units."""

    def __init__(self, sample: Prepared, everyone: Floats, lasso: LassoFit | None) -> None:
        self.everyone = everyone  # dictionary rows of both groups, whose ranks span the target's
        self.sample, self.centre, self.spread = sample, sample.y.mean(), sample.y.std()
        self.y = rounded((sample.y - self.centre) / self.spread)
        self.splines = fit_splines(sample.Z, self.y, sample.weights, Effort())
        self.residuals = self.y - self.splines(sample.Z)
        strength = self.splines.importance.copy()
        if lasso is not None:
            deviations = np.where(np.isinf(sample.scale), 0, np.abs(sample.scale))
            strength += 0.3 * np.abs(lasso.coef_min) * deviations / self.spread
        self.inputs = np.argsort(-strength.round(6), kind="stable")
        if len(strength) > ALL_UP_TO:
            self.inputs = self.inputs[: min(MOST_INPUTS, np.count_nonzero(strength))]

    def _trimmed_splines(self) -> tuple[Ints, Predictor]:
        """A second opinion: from four fifths of the rows, without outliers, and less sparing."""
        sample = self.sample
        some, Z = sample.rng.random(len(self.y)) < 0.8, trimming(sample.Z)(sample.Z)
        used, splines = fit_splines(Z[some], self.y[some], sample.weights[some], TRIMMED).compact()
        trim = trimming(sample.Z[:, used])
        return used, lambda Z: splines(trim(Z))

    def _process_on_ranks(self) -> Predictor:
        sample = self.sample
        ranks = normal_scores(sample.standardised(self.everyone, self.inputs))
        Z = ranks(sample.Z[:, self.inputs])
        process = fit_gaussian_process(Z, self.y, sample.weights, sample.seed)
        return lambda Z: process(ranks(Z))

    def _boosted_splines(self) -> tuple[Ints, Predictor]:
        """The splines, plus trees that fit their residuals."""
        (used, splines), Z = self.splines.compact(), self.sample.Z[:, self.inputs]
        trees = fit_boosting(Z, self.residuals, self.sample.weights, trees=60, rate=0.08, leaves=6)
        columns = np.concatenate([used, self.inputs])
        return columns, lambda Z: splines(Z[:, : len(used)]) + trees(Z[:, len(used) :])

    def models(self) -> Iterator[tuple[str, float, Ints, Predictor]]:
        """Each one's name and price, and the standardised columns that it predicts from."""
        yield "splines", PRICE, *self.splines.compact()
        yield "trimmed splines", FLAT_PRICE, *self._trimmed_splines()
        if not len(inputs := self.inputs):
            return
        Z, y, weights = self.sample.Z[:, inputs], self.y, self.sample.weights
        trees, seed = int(np.clip(len(y) / 5, 50, 400)), self.sample.seed
        yield "boosting", FLAT_PRICE, inputs, fit_boosting(Z, y, weights, trees=trees, rate=0.1)
        yield "Gaussian process", PRICE, inputs, fit_gaussian_process(Z, y, weights, seed)
        yield "Gaussian process on ranks", RANK_PRICE, inputs, self._process_on_ranks()
        yield "splines and boosting", PRICE, *self._boosted_splines()

    def scores(self, binary: bool) -> Iterator[Score]:
        def on_dictionary(columns: Ints, predict: Predictor) -> Predictor:
            def function(X: Floats) -> Floats:
                values = self.centre + self.spread * predict(self.sample.standardised(X, columns))
                return np.clip(values, 0, 1) if binary else values

            return function

        for name, price, columns, predict in self.models():
            function = on_dictionary(columns, predict)
            yield Score(f"prognostic score ({name})", function, "outcome", price=price)


def linear_score(training: Training, lasso: LassoFit, binary: bool) -> Score:
    """The lasso at its best penalty: logistic for a 0/1 outcome with enough events."""
    _, y, _ = training.task("outcome")
    if binary and LEAST_EVENTS <= y.sum() <= len(y) - LEAST_EVENTS:
        with contextlib.suppress(DataError):  # all events lie in one cluster
            lasso = training.lasso("outcome", "binomial")
    used = np.flatnonzero(lasso.coef_min)
    origin, slopes = training.X[0, used], lasso.coef_min[used]

    def function(X: Floats) -> Floats:
        change = (X[:, used] - origin) @ slopes  # keeps the digits of a column with a large offset
        if lasso.family == "binomial":
            return probability(lasso.intercept_min + origin @ slopes + change)
        return change

    return Score("prognostic score (lasso)", function, "outcome", price=PRICE)
