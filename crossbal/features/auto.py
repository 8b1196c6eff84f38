"""`features="auto"`: varied prognostic scores, the odds of treatment, and every column."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.errors import DataError
from crossbal.features.prepared import Prepared, flexible_columns, in_spans
from crossbal.features.prognosis import Prognosis, linear_score
from crossbal.features.protocols import AVOID, Features, Score, Training
from crossbal.matrices import Matrix
from crossbal.models.boosting import fit_boosting
from crossbal.models.lasso import LassoFit
from crossbal.storage.codec import stored

MAX_ODDS = 50.0  # times the overall odds
ODDS_PRICE = 0.3  # low: where the prognostic scores are right, the odds only add variance
EXTREME_DISTANCE = 4.0  # that of a row five standard deviations out on one column
MOST_EXTREME = 40  # training rows; more than that are a tail that the models can learn
EXTREME_PRICE = 1.0


def _lasso(training: Training, reason: str) -> LassoFit | None:
    """None if there is nothing to learn, or too little to cross-validate."""
    try:
        return training.lasso(reason) if np.ptp(training.task(reason)[1]) > 0 else None
    except DataError:
        return None


def _odds(sample: Prepared, columns: Ints) -> Score:
    predict = fit_boosting(
        sample.Z[:, columns],
        sample.y,
        sample.weights,
        trees=60,
        rate=0.1,
        leaf_rows=20,
        binary=True,
    )
    rate = np.average(sample.y, weights=sample.weights)

    def function(X: Matrix) -> Floats:
        chance = np.minimum(predict(sample.standardised(X, columns)), 1 - 1e-9)
        return np.minimum(chance / (1 - chance), MAX_ODDS * rate / (1 - rate))

    return Score("treatment odds (boosting)", in_spans(function), "treatment", price=ODDS_PRICE)


def _extreme_rows(sample: Prepared, everyone: Matrix, columns: Ints) -> list[Score]:
    """Mark the few rows that lie far out on the columns that predict the outcome.

    No model can predict such a row, so any weight on it brings an error many times the noise.
    """
    columns = columns[[len(np.unique(sample.Z[:, j])) > 5 for j in columns]]

    def distance(X: Matrix) -> Floats:
        return np.sum(np.maximum(np.abs(sample.standardised(X, columns)) - 3, 0) ** 2, axis=1)

    own = np.sort(distance(sample.X))
    limit = max(EXTREME_DISTANCE, own[-min(MOST_EXTREME, len(own))])
    if np.mean(distance(everyone) > limit) > 2 * np.mean(own > limit) + 0.005:
        return []  # the other group lies out there, and needs these rows
    marks = in_spans(lambda X: 1.0 * (distance(X) > limit))
    return [Score("extreme rows", marks, AVOID, price=EXTREME_PRICE)]


@stored("auto")
@dataclass(frozen=True)
class Auto:
    """Varied prognostic scores, the odds of treatment, the lassos' columns, and loosely the rest.

    The estimate is right if any mixture of the scores is, so they differ in what they can see:
    lines, steps, hinges and their products, trees, smooth surfaces and long tails.
    """

    def __repr__(self) -> str:
        return "auto"

    def build(self, training: Training) -> Features:
        if training.X.shape[1] == 0:
            return Features()
        reasons = ("outcome", "treatment")
        lassos = {reason: fit for reason in reasons if (fit := _lasso(training, reason))}
        columns = {reason: fit.support for reason, fit in lassos.items()}
        outcome, flexible = lassos.get("outcome"), flexible_columns(training, lassos)
        sample, everyone = (Prepared(training, reason, flexible) for reason in reasons)
        binary = bool(np.isin(training.outcome[training.source], (0, 1)).all())
        scores, noise, inputs = [], float(sample.y.std()), np.empty(0, np.intp)
        if outcome is not None:
            scores.append(linear_score(training, outcome, binary))
            noise = float(np.sqrt(outcome.cv_error.min()))
        if sample.enough:
            prognosis = Prognosis(sample, everyone, training.other_outcomes, outcome, binary)
            scores += prognosis.scores()
            noise, inputs = min(noise, prognosis.spread * prognosis.noise), prognosis.inputs
        if len(inputs):
            scores += _extreme_rows(sample, everyone.X, inputs)
        inputs = np.union1d(inputs, np.flatnonzero(np.isin(flexible, columns.get("treatment", ()))))
        if len(inputs) and everyone.enough:
            scores.append(_odds(everyone, inputs))
        return Features(columns, scores, loose=True, noise=noise)
