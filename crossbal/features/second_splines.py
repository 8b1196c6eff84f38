"""The default's second splines, which learn from other groups' outcomes if the first fail there.

Those rows lie where the scores must predict, which is often where the source has few. The model is

    y = m(x) + Σ_g [row is in g] τ_g(x),

and the score is `m`. The search pays for each term of a `τ_g`, so it takes a pattern to be common
to the groups until the data say otherwise. That can be wrong, so these scores stand beside others
that are learned from the source alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints, Predictor
from crossbal.features.prepared import Prepared, rounded
from crossbal.matrices import Matrix
from crossbal.models.splines import Splines, fit_splines

BEYOND_CHANCE = 3.0  # standard errors
NOISIER = 4.0  # a group whose residual variance is more times the source's than this counts less,
LEAST_WEIGHT = 0.01  # in proportion, down to this
REFUTED = 4.0  # a ratio of residual variances on the other groups' rows
STRAIGHT = 1.5  # mean absolute deviations, within which the log scale is nearly straight
# Few rounds suffice: the first search starts from the source's terms, the second has few columns.
POOLED_ROUNDS, LOG_ROUNDS = 6, 8


def on_dictionary_rows(sample: Prepared, columns: Ints, model: Splines) -> Predictor:
    """A model of these `columns`. Any beyond the sample's are groups' indicators, and are zero."""
    own = columns[columns < sample.Z.shape[1]]
    zeros = ((0, 0), (0, len(columns) - len(own)))
    return lambda X: model(np.pad(sample.standardised(X, own), zeros))


@dataclass(frozen=True, eq=False)
class SecondSplines:
    """Training rows in the standard units of the source's `sample`, and their splines."""

    sample: Prepared
    Z: Floats  # the sample's columns, and then an indicator of each other group
    y: Floats
    weights: Floats
    splines: Splines

    def _as_source(self, columns: Ints | slice = slice(None)) -> Floats:
        """These columns of `Z`, with the indicators at zero."""
        own = np.arange(self.Z.shape[1]) < self.sample.Z.shape[1]
        return self.Z[:, columns] * own[columns]

    def score(self) -> Predictor:
        return on_dictionary_rows(self.sample, *self.splines.compact())

    def refutes(self, first: Splines) -> bool:
        """Whether the source's own splines miss the other groups' outcomes far more than `m` does.

        An effect that varies would mislead both alike. A term that runs wild beyond the source's
        rows misleads only the first, and no weights could follow it there.
        """
        others = self.Z[:, self.sample.Z.shape[1] :].any(axis=1)
        Z, y = self._as_source()[others], self.y[others]
        return bool(len(y) and np.var(y - first(Z)) > REFUTED * np.var(y - self.splines(Z)))

    @property
    def long_tailed(self) -> bool:
        """Whether the outcome's kurtosis is above a normal one's, beyond chance."""
        squares = (self.y - self.y.mean()) ** 2
        most = 3 + BEYOND_CHANCE * np.sqrt(24 / len(squares))
        return bool(np.mean(squares**2) > most * squares.mean() ** 2)

    def score_on_log_scale(self) -> Predictor:
        """Splines of `asinh(y)`, turned back: they follow causes that multiply, far into the tails.

        The plain splines choose the columns, and take out the `τ_g`, which the scale would bend.
        """
        columns, plain = self.splines.compact()
        if not len(columns):
            return self.score()
        Z = self.Z[:, columns]
        y = self.y - (plain(Z) - plain(self._as_source(columns)))
        centre = np.median(y)
        unit = STRAIGHT * np.abs(y - centre).mean() + 1e-12
        logs = rounded(np.arcsinh((y - centre) / unit))
        splines = fit_splines(Z, logs, self.weights, rounds=LOG_ROUNDS)
        model = on_dictionary_rows(self.sample, columns, splines)
        low, high = logs.min() - 1, logs.max() + 1

        def predict(X: Matrix) -> Floats:
            return centre + unit * np.sinh(np.clip(model(X), low, high))

        return predict


def _strays(residuals: Floats, own: Floats) -> bool:
    """Whether a group's residuals vary more than the source's `own`, beyond chance."""
    chance = np.sqrt(2 / len(residuals) + 2 / len(own))  # the error of a ratio of variances
    return bool(residuals.var() > (1 + BEYOND_CHANCE * chance) * own.var() + 1e-12)


def fit_second_splines(
    sample: Prepared, y: Floats, own: Splines, everyone: Prepared, others: Sequence[Floats]
) -> SecondSplines:
    """From the source's outcomes and splines, and each other group's outcomes on `everyone`.

    A group that those splines already predict has nothing to teach. With no other, the rows are
    most of the source's: the search is greedy, so other rows lead it to other terms.
    """
    noise, parts = y - own(sample.Z), [(sample.Z, y, sample.weights)]
    for outcome in others:
        rows = np.flatnonzero(~np.isnan(outcome))
        Z = sample.standardised(everyone.X[rows])
        if len(rows) and _strays(effects := outcome[rows] - own(Z), noise):
            spread = min(effects.var(), outcome[rows].var())  # the splines may be what is at fault
            trust = np.clip(NOISIER * noise.var() / (spread + 1e-12), LEAST_WEIGHT, 1)
            # With the shift, adding a constant to one group's outcomes changes no score.
            parts.append((Z, outcome[rows] - np.median(effects), trust * everyone.weights[rows]))
    if len(parts) == 1:
        some = sample.rng.random(len(y)) < 0.8
        Z, y, weights = sample.Z[some], y[some], sample.weights[some]
        return SecondSplines(sample, Z, y, weights, fit_splines(Z, y, weights))
    indicators = np.repeat(np.eye(len(parts))[:, 1:], [len(part[0]) for part in parts], axis=0)
    Z, y, weights = map(np.concatenate, zip(*parts, strict=True))
    Z, y, weights = np.column_stack([Z, indicators]), rounded(y), rounded(weights)
    return SecondSplines(sample, Z, y, weights, fit_splines(Z, y, weights, own, POOLED_ROUNDS))
