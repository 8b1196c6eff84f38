"""The prognostic scores of `features="auto"`."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from crossbal.arrays import Floats, Ints, Predictor
from crossbal.errors import DataError
from crossbal.features.prepared import Prepared, in_spans, normal_scores, rounded
from crossbal.features.protocols import Score, Training
from crossbal.features.second_splines import SecondSplines, fit_second_splines, on_dictionary_rows
from crossbal.matrices import Matrix, is_sparse
from crossbal.models.boosting import fit_boosting
from crossbal.models.gaussian_process import fit_gaussian_process
from crossbal.models.lasso import LassoFit
from crossbal.models.regression import probability
from crossbal.models.splines import Splines, fit_splines

ALL_UP_TO = 10  # a dictionary this small goes to the trees and the processes whole;
MOST_INPUTS = 14  # of a larger one, at most this many columns that the splines and lasso favour
LEAST_EVENTS = 10  # of each kind, for a logistic model of a 0/1 outcome
# What the weights pay at most for a standard deviation of a score's imbalance. Where overlap is
# poor, scores that go flat or straight beyond the data contradict the others, and must give way.
PRICE, LINE_PRICE, RANK_PRICE, FLAT_PRICE = 40.0, 10.0, 5.0, 1.0
PRICES = {
    "splines": PRICE,
    "second splines": PRICE,
    "splines on a log scale": PRICE,
    "splines and boosting": PRICE,
    "boosting": FLAT_PRICE,
    "Gaussian process": PRICE,
    "Gaussian process on ranks": RANK_PRICE,
}


def _spline_scores(
    sample: Prepared, first: Splines, second: SecondSplines, binary: bool
) -> dict[str, Predictor]:
    """Functions of dictionary rows, by name."""
    found = {
        "splines": on_dictionary_rows(sample, *first.compact()),
        "second splines": second.score(),
    }
    if second.refutes(first):
        found["splines"] = found["second splines"]
    if second.long_tailed and not binary:
        found["splines on a log scale"] = second.score_on_log_scale()
    return found


class Prognosis:
    """The flexible models of the outcome. They are fitted to it in standard units.

    `everyone` holds the rows of all groups, and `other_outcomes` is as in `Training`.
    """

    def __init__(
        self, sample: Prepared, everyone: Prepared, other_outcomes: Sequence[Floats],
        lasso: LassoFit | None, binary: bool,
    ) -> None:  # fmt: skip
        self.sample, self.centre, self.spread = sample, sample.y.mean(), sample.y.std()
        y, weights = rounded((sample.y - self.centre) / self.spread), sample.weights
        others = [(other[everyone.rows] - self.centre) / self.spread for other in other_outcomes]
        first = fit_splines(sample.Z, y, weights)
        second = fit_second_splines(sample, y, first, everyone, others)
        self.binary, self.splines = binary, _spline_scores(sample, first, second, binary)
        residuals = y - self.splines["splines"](sample.X)
        self.noise, self.inputs = residuals.std(), self._inputs(first.importance, lasso)
        self.others: dict[str, Predictor] = {}
        self._last: tuple[Matrix, Floats] = None, np.empty(0)
        if not len(self.inputs):
            return
        Z, trees = sample.Z[:, self.inputs], int(np.clip(len(y) / 5, 50, 400))
        ranks = normal_scores(sample.standardised(everyone.X, self.inputs))  # they span the target
        on_ranks = fit_gaussian_process(ranks(Z), y, weights, sample.seed)
        self.correction = fit_boosting(Z, residuals, weights, trees=60, rate=0.08, leaves=6)
        self.others = {
            "boosting": fit_boosting(Z, y, weights, trees=trees, rate=0.1),
            "Gaussian process": fit_gaussian_process(Z, y, weights, sample.seed),
            "Gaussian process on ranks": lambda Z: on_ranks(ranks(Z)),
        }

    def _inputs(self, importance: Floats, lasso: LassoFit | None) -> Ints:
        """The columns for the trees and the processes, the strongest first."""
        strength, scale = importance.copy(), self.sample.scale
        if lasso is not None:
            deviations = np.where(np.isinf(scale), 0, np.abs(scale))
            strength += (
                0.3
                * np.abs(lasso.coef_min[self.sample.dictionary_columns])
                * deviations
                / self.spread
            )
        inputs = np.argsort(-strength.round(6), kind="stable")
        if len(inputs) <= ALL_UP_TO:
            return inputs
        return inputs[: min(MOST_INPUTS, np.count_nonzero(strength))]

    @property
    def names(self) -> list[str]:
        fitted = [*self.splines, *self.others, *(["splines and boosting"] if self.others else [])]
        return [name for name in PRICES if name in fitted]

    def _predict(self, X: Matrix) -> Floats:
        """One column for each of the `names`."""
        found = {name: model(X) for name, model in self.splines.items()}
        if self.others:
            Z = self.sample.standardised(X, self.inputs)
            found["splines and boosting"] = found["splines"] + self.correction(Z)
            found |= {name: model(Z) for name, model in self.others.items()}
        return np.column_stack([found[name] for name in self.names])

    def _values(self, position: int, X: Matrix) -> Floats:
        # The scores are asked in turn about the same read-only rows.
        if self._last[0] is not X or (not is_sparse(X) and X.flags.writeable):
            self._last = X, in_spans(self._predict)(X)
        values = self.centre + self.spread * self._last[1][:, position]
        return np.clip(values, 0, 1) if self.binary else values

    def scores(self) -> Iterator[Score]:
        for position, name in enumerate(self.names):
            function = partial(self._values, position)
            yield Score(f"prognostic score ({name})", function, "outcome", price=PRICES[name])


def linear_score(training: Training, lasso: LassoFit, binary: bool) -> Score:
    """The lasso at its best penalty: logistic for a 0/1 outcome with enough events."""
    _, y, _ = training.task("outcome")
    if binary and LEAST_EVENTS <= y.sum() <= len(y) - LEAST_EVENTS:
        with contextlib.suppress(DataError):  # all events lie in one cluster
            lasso = training.lasso("outcome", "binomial")
    used = np.flatnonzero(lasso.coef_min)
    origin, slopes = training.X[0, used], lasso.coef_min[used]

    def function(X: Matrix) -> Floats:
        change = (X[:, used] - origin) @ slopes  # keeps the digits of a column with a large offset
        if lasso.family == "binomial":
            return probability(lasso.intercept_min + origin @ slopes + change)
        return change

    return Score("prognostic score (lasso)", in_spans(function), "outcome", price=LINE_PRICE)
