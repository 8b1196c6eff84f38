"""Training rows made ready for flexible models, which must not depend on the columns' units."""

from collections.abc import Mapping

import numpy as np

from crossbal.arrays import Floats, Ints, Predictor, effective_size
from crossbal.features.protocols import Training
from crossbal.matrices import Matrix, dense, ranges
from crossbal.models.lasso import LassoFit
from crossbal.models.regression import probability
from crossbal.moments import mean_and_scale, mean_and_variance
from crossbal.sparse import Sparse
from crossbal.threads import stacked

LEAST_ROWS = 25  # to learn anything but a line from
MOST_ROWS = 25_000  # of a larger training set, the flexible models see a random part
ALL_FLEXIBLE_UP_TO, MOST_FLEXIBLE = 500, 200  # columns; of more than the first, they see the second


def rounded(values: Matrix) -> Matrix:
    """Rounded, so that a change of units cannot tip a close choice."""
    if isinstance(values, Sparse):
        return values.with_values(rounded(values.stored.data), rounded(values.offset))
    return values.astype(np.float32).astype(np.float64)


def normal_scores(Z: Floats) -> Predictor:
    """A map of each column to the normal quantiles of its ranks, which tames skewed columns."""
    from scipy.special import ndtri

    tables = []
    for column in Z.T:
        values, counts = np.unique(column, return_counts=True)
        tables.append((values, ndtri((np.cumsum(counts) - counts / 2) / len(column))))
    return lambda rows: np.column_stack([np.interp(rows[:, j], *t) for j, t in enumerate(tables)])


class Prepared:
    """Training rows for one response, with the `columns` standardised.

    The flexible models count columns within those, and `dictionary_columns` translates.
    """

    def __init__(self, training: Training, reason: str, columns: Ints) -> None:
        chosen, y, _ = training.task(reason)
        rows, self.dictionary_columns = np.arange(len(training.X))[chosen], columns
        self.rng, self.seed = np.random.default_rng(training.seed), training.seed
        if len(rows) > MOST_ROWS:
            some = np.sort(self.rng.choice(len(rows), MOST_ROWS, replace=False))
            rows, y = rows[some], y[some]
        self.rows, self.X, weights = rows, training.X[rows], training.sample_weight[rows]
        for group in (training.source[rows], ~training.source[rows]):
            if group.any():  # two samples' weights need not share a scale
                weights[group] /= weights[group].mean()
        self.y, self.weights = y, rounded(weights)
        own = dense(self.X[:, columns])
        self.origin = own[0]  # keeps the digits of a column with a large offset
        self.mean, variance = mean_and_variance(own - self.origin, weights)
        self.scale = np.where(variance > 0, np.sqrt(variance), np.inf)
        self.Z = self.standardised(self.X)
        # Each column is turned to skew to the right, so that the way it was coded does not matter.
        signs = np.where(np.einsum("ij,ij,ij->j", self.Z, self.Z, self.Z) < -1e-3, -1, 1)
        self.scale, self.Z = self.scale * signs, self.Z * signs
        self.enough = effective_size(weights) >= LEAST_ROWS and np.ptp(y) > 0

    def standardised(self, X: Matrix, columns: Ints | slice = slice(None)) -> Floats:
        """From rows of the whole dictionary."""
        values = dense(X[:, self.dictionary_columns[columns]])
        values -= self.origin[columns]
        values -= self.mean[columns]
        values /= self.scale[columns]
        return rounded(values)


def in_spans(function: Predictor) -> Predictor:
    """The same, worked out on a few thousand rows at a time."""
    return lambda X: stacked(lambda span: function(X[span]), len(X))


def on_dense_rows(function: Predictor, user: str) -> Predictor:
    """For a function that needs an array, and may look at all its rows together."""
    return lambda X: function(dense(X, user))


def flexible_columns(training: Training, lassos: Mapping[str, LassoFit]) -> Ints:
    """Every column; or of very many, the most promising.

    They rank by their size in the lassos plus their correlation with what those leave. Columns
    with more than two values get up to half the places first: no lasso sees a curve in them.
    """
    X = training.X
    if X.shape[1] <= ALL_FLEXIBLE_UP_TO:
        return np.arange(X.shape[1])
    mean, scale = mean_and_scale(X)
    Z, strength = (X - mean) / scale, np.zeros(X.shape[1])
    for reason, fit in lassos.items():
        rows, y, family = training.task(reason)
        score, weights = fit.intercept_min + (X @ fit.coef_min)[rows], np.zeros(len(X))
        left = y - (probability(score) if family == "binomial" else score)
        weights[rows] = left * training.sample_weight[rows] / training.sample_weight[rows].sum()
        sizes = np.abs(fit.coef_min) * np.where(np.isinf(scale), 0, scale)
        strength += (
            np.abs(weights @ Z) + sizes * (y.var() if family == "binomial" else 1)
        ) / y.std()
    order = np.argsort(-strength.round(6), kind="stable")
    low, high = ranges(X)
    graded = scale**2 < (1 - 1e-6) * (high - mean) * (mean - low)  # equal for two values
    first = order[graded[order]][: MOST_FLEXIBLE // 2]
    return np.sort(np.append(first, order[~np.isin(order, first)])[:MOST_FLEXIBLE])
