"""Ways to draw a dose and an outcome whose true curve is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from crossbal.extend import Floats

Generator = np.random.Generator
POPULATION = 400_000  # rows, over which the true values are averaged


@dataclass
class Design:
    title: str
    rows: int
    covariates: Callable[[Generator, int], Floats]
    doses: Callable[[Generator, Floats], Floats]
    mean: Callable[[Floats | float, Floats], Floats]  # of the outcome, at a dose and covariates
    moved: Callable[[Floats], Floats]  # the shift that is studied
    binary: bool = False
    right_curve: str | None = None  # where a linear regression on the covariates is right

    def draw(self, seed: int) -> pd.DataFrame:
        """`flat` is an outcome with the same confounding, on which the dose has no effect."""
        rng = np.random.default_rng([30, seed])
        dose = self.doses(rng, X := self.covariates(rng, self.rows))
        means = np.array([self.mean(dose, X), self.mean(float(np.median(self.grid)), X)])
        y, flat = rng.binomial(1, means) if self.binary else means + rng.normal(size=means.shape)
        return pd.DataFrame(X).add_prefix("x").assign(dose=dose, y=y, flat=flat)

    @cached_property
    def _population(self) -> tuple[Floats, Floats]:
        X = self.covariates(rng := np.random.default_rng(0), POPULATION)
        return self.doses(rng, X), X

    @cached_property
    def grid(self) -> Floats:
        """The doses at which a curve is judged: every fifth percentile."""
        return np.unique(np.quantile(self._population[0], np.arange(1, 20) / 20))

    @cached_property
    def curve(self) -> Floats:
        return np.array([self.mean(dose, self._population[1]).mean() for dose in self.grid])

    @cached_property
    def shift(self) -> float:
        dose, X = self._population
        return float(np.mean(self.mean(self.moved(dose), X) - self.mean(dose, X)))


def _normal(count: int) -> Callable[[Generator, int], Floats]:
    return lambda rng, rows: rng.normal(size=(rows, count))


def _neighbours(rng: Generator, rows: int) -> Floats:
    """100 columns, each with a correlation of 0.5 with the next."""
    Z = rng.normal(size=(rows, 101))
    return (Z[:, 1:] + Z[:, :-1]) / np.sqrt(2)


def _fading(X: Floats) -> Floats:
    return X @ (1 / np.arange(1, 101) ** 2)


def _bent(X: Floats) -> Floats:
    return np.abs(X[:, 0]) + 0.5 * X[:, 1] * X[:, 2] + np.sin(1.5 * X[:, 3])


def _smoked(rng: Generator, X: Floats) -> Floats:
    """Two in five have none."""
    amount = np.exp(2 + 0.25 * _bent(X) + 0.5 * rng.normal(size=len(X)))
    return np.round(amount) * (rng.logistic(size=len(X)) < 0.6 * _bent(X) - 0.4 * X[:, 4])


DESIGNS = {
    "hirano": Design(
        "Hirano and Imbens",
        1000,
        lambda rng, rows: rng.exponential(size=(rows, 2)),
        lambda rng, X: rng.exponential(1 / X.sum(axis=1)),
        lambda a, X: a + X.sum(axis=1) * np.exp(-a * X.sum(axis=1)),
        lambda a: np.where(a < 2, 0.5 * a, a),
    ),
    "colangelo": Design(
        "Colangelo and Lee",
        1000,
        _neighbours,
        lambda rng, X: ndtr(3 * _fading(X)) + 0.75 * rng.normal(size=len(X)) - 0.5,
        lambda a, X: 1.2 * a + a**2 + a * X[:, 0] + 1.2 * _fading(X),
        lambda a: a + 0.25,
    ),
    "curved": Design(
        "Curved confounding",
        2000,
        _normal(10),
        lambda rng, X: 0.6 * _bent(X) + 0.3 * X[:, 4] + rng.normal(size=len(X)),
        lambda a, X: 2 * np.tanh(a) + 1.5 * _bent(X) + X[:, 4] + 0.3 * a * X[:, 1],
        lambda a: a - 0.5,
    ),
    "linear": Design(
        "Linear confounding",
        1000,
        _normal(10),
        lambda rng, X: X[:, :4] @ [0.4, -0.3, 0.3, 0.2] + rng.normal(size=len(X)),
        lambda a, X: a + 0.2 * a**2 + X[:, :6] @ [1, -0.5, 0.5, 0, 1, 0.5],
        lambda a: a + 0.5,
        right_curve="dose + I(dose^2)",
    ),
    "spike": Design(
        "Many zeros, 0/1 outcome",
        2000,
        _normal(6),
        _smoked,
        lambda a, X: expit(-2.2 + 0.4 * np.log1p(a) + _bent(X) - 0.5 * X[:, 4]),
        lambda a: np.maximum(a - 5, 0),
        binary=True,
    ),
}
