"""`features="auto"`: selected columns, together with prognostic scores that can bend."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats
from crossbal.features.protocols import Features, Predictor, Score, Training
from crossbal.models.gaussian_process import fit_gaussian_process

ALL_UP_TO = 10  # a dictionary this small goes to the Gaussian processes whole;
MOST_INPUTS = 20  # of a larger one, at most this many of the columns that the lassos favour


def _normal_scores(X: Floats) -> Predictor:
    """A map of each column to the normal quantiles of its ranks, which tames skewed columns."""
    from scipy.special import ndtri

    tables = []
    for column in X.T:
        values, counts = np.unique(column, return_counts=True)
        tables.append((values, ndtri((np.cumsum(counts) - counts / 2) / len(column))))
    return lambda rows: np.column_stack([np.interp(rows[:, j], *t) for j, t in enumerate(tables)])


@dataclass(frozen=True)
class Auto:
    """The lassos' columns, the outcome lasso's best prediction, and two Gaussian processes.

    The processes supply the curves and interactions that the dictionary lacks. One sees the columns
    as they are, and one their ranks; balancing both lets the weights use whichever fits.
    """

    def __repr__(self) -> str:
        return "auto"

    def build(self, training: Training) -> Features:
        X, source = training.X, training.source
        if X.shape[1] == 0:
            return Features()
        outcome, treatment = training.lasso("outcome"), training.lasso("treatment")
        strength = np.abs(outcome.coef_min) * X.std(axis=0)
        selected = np.isin(np.arange(X.shape[1]), [*outcome.support, *treatment.support])
        inputs = np.lexsort((-strength, ~selected))
        if X.shape[1] > ALL_UP_TO:
            inputs = inputs[: min(MOST_INPUTS, np.count_nonzero(selected | (strength > 0)))]
        inputs = np.sort(inputs)

        def process(view: Predictor) -> Predictor:
            predict = fit_gaussian_process(
                view(X[np.ix_(source, inputs)]),
                training.outcome[source],
                training.sample_weight[source],
                training.seed,
            )
            return lambda rows: predict(view(rows[:, inputs]))

        models: dict[str, Predictor] = {"lasso": lambda rows: (rows - origin) @ outcome.coef_min}
        origin = X[0].copy()  # keeps the digits of a column with a large offset
        if len(inputs) and np.ptp(training.outcome[source]) > 0:
            models["Gaussian process"] = process(np.asarray)
            models["Gaussian process on ranks"] = process(_normal_scores(X[:, inputs]))
        return Features(
            {"outcome": outcome.support, "treatment": treatment.support},
            [Score(f"prognostic score ({name})", f, "outcome") for name, f in models.items()],
        )
