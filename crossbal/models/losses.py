"""What a lasso minimises, as a function of each observation's score."""

from dataclasses import dataclass

import numpy as np

from crossbal.models.regression import FAR, log_loss
from crossbal.numerics.arrays import Floats
from crossbal.numerics.jit import jit

SCORE_LIMIT = float(np.log(1 / 1e-5 - 1))  # cv.glmnet holds probabilities to [1e-5, 1 - 1e-5]
LEAST_CURVATURE = 1e-10  # keeps a step finite where a probability rounds to 0 or 1


@jit
def _quadratic(
    score: Floats, response: Floats, mass: Floats, weights: Floats, total: float, out: Floats
) -> None:
    for i in range(len(score)):
        share = weights[i] * (1 / total)
        out[i, 0] = share * (mass[i] * score[i] - response[i])
        out[i, 1] = share * mass[i]


@jit
def _logistic(odds: Floats, response: Floats, weights: Floats, total: float, out: Floats) -> None:
    for i in range(len(odds)):
        against = 1 / (1 + odds[i])
        share = weights[i] * (1 / total)
        out[i, 0] = share * (odds[i] * against - response[i])
        out[i, 1] = share * (odds[i] * against * against + LEAST_CURVATURE)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`½ mass score² - response score`. Least squares has `mass = 1`."""

    mass: Floats
    response: Floats
    offset: Floats  # completes twice the loss to the error that is reported
    full: Floats  # the largest fall of that error which each fit could achieve

    def values(self, score: Floats) -> Floats:
        return (self.mass * score / 2 - self.response) * score

    def derivatives(self, score: Floats, weights: Floats, total: float) -> Floats:
        """The first and second, side by side, times `weights / total`."""
        both = np.empty((len(score), 2))
        _quadratic(score, self.response, self.mass, weights, total, both)
        return both

    def held_out(self, score: Floats, rows: slice) -> Floats:
        return (self.mass[rows] * score - 2 * self.response[rows]) * score + self.offset[rows]


@dataclass(frozen=True, eq=False)
class Logistic:
    response: Floats

    @property
    def mass(self) -> Floats:
        return np.ones(len(self.response))

    def values(self, score: Floats) -> Floats:
        return log_loss(score, self.response)

    def derivatives(self, score: Floats, weights: Floats, total: float) -> Floats:
        both, odds = np.empty((len(score), 2)), np.minimum(score, FAR)
        _logistic(np.exp(odds, out=odds), self.response, weights, total, both)
        return both

    def held_out(self, score: Floats, rows: slice) -> Floats:
        return 2 * log_loss(np.clip(score, -SCORE_LIMIT, SCORE_LIMIT), self.response[rows])
