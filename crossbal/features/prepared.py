"""Training rows made ready for flexible models, which must not depend on the columns' units."""

import numpy as np

from crossbal.arrays import Floats, Ints, Predictor, effective_size
from crossbal.features.protocols import Training
from crossbal.moments import mean_and_variance

LEAST_ROWS = 25  # to learn anything but a line from
MOST_ROWS = 25_000  # of a larger training set, the flexible models see a random part


def rounded(values: Floats) -> Floats:
    """Rounded, so that a change of units cannot tip a close choice."""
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
    """Training rows for one response, with the columns standardised."""

    def __init__(self, training: Training, reason: str) -> None:
        chosen, y, _ = training.task(reason)
        rows = np.arange(len(training.X))[chosen]
        self.rng, self.seed = np.random.default_rng(training.seed), training.seed
        if len(rows) > MOST_ROWS:
            some = np.sort(self.rng.choice(len(rows), MOST_ROWS, replace=False))
            rows, y = rows[some], y[some]
        weights, self.X = training.sample_weight[rows], training.X[rows]
        for group in (training.source[rows], ~training.source[rows]):
            if group.any():  # two samples' weights need not share a scale
                weights[group] /= weights[group].mean()
        self.y, self.weights = y, rounded(weights)
        self.origin = self.X[0]  # keeps the digits of a column with a large offset
        self.mean, variance = mean_and_variance(self.X - self.origin, weights)
        self.scale = np.where(variance > 0, np.sqrt(variance), np.inf)
        self.Z = self.standardised(self.X)
        # Each column is turned to skew to the right, so that the way it was coded does not matter.
        signs = np.where(np.einsum("ij,ij,ij->j", self.Z, self.Z, self.Z) < -1e-3, -1, 1)
        self.scale, self.Z = self.scale * signs, self.Z * signs
        self.enough = effective_size(weights) >= LEAST_ROWS and np.ptp(y) > 0

    def standardised(self, X: Floats, columns: Ints | slice = slice(None)) -> Floats:
        shifted = X[:, columns] - self.origin[columns]
        return rounded((shifted - self.mean[columns]) / self.scale[columns])
