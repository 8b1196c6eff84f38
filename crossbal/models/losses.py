"""What a lasso minimises, as a function of each observation's score."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats
from crossbal.models.regression import log_loss, probability

SCORE_LIMIT = float(np.log(1 / 1e-5 - 1))  # cv.glmnet holds probabilities to [1e-5, 1 - 1e-5]
LEAST_CURVATURE = 1e-10  # keeps a step finite where a probability rounds to 0 or 1


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`½ mass score² - response score`. Least squares has `mass = 1`."""

    mass: Floats
    response: Floats
    offset: Floats  # completes twice the loss to the error that is reported
    full: Floats  # the largest fall of that error which each fit could achieve

    def values(self, score: Floats) -> Floats:
        return (self.mass * score / 2 - self.response) * score

    def derivatives(self, score: Floats) -> tuple[Floats, Floats]:
        return self.mass * score - self.response, self.mass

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

    def derivatives(self, score: Floats) -> tuple[Floats, Floats]:
        chance = probability(score)
        return chance - self.response, np.maximum(chance * (1 - chance), LEAST_CURVATURE)

    def held_out(self, score: Floats, rows: slice) -> Floats:
        return 2 * log_loss(np.clip(score, -SCORE_LIMIT, SCORE_LIMIT), self.response[rows])
