"""The default's propensity score. It uses no outcome, so it is learned once, from all rows."""

from dataclasses import dataclass

import numpy as np

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, rounded
from crossbal.recipes.default.prepared import NO_COLUMNS, Prepared, Units
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.splines import Splines
from crossbal.recipes.protocols import Training


@dataclass(frozen=True, eq=False)
class Propensity:
    """Splines of being outside the source, with an SD of 1. Their sign does not matter."""

    units: Units
    splines: Splines
    spread: float

    @property
    def columns(self) -> Ints:
        return self.units.columns[self.splines.importance > 0]

    def __call__(self, X: Matrix) -> Floats:
        return rounded(self.units.predict(self.splines, X) / self.spread)


FLAT = Propensity(Units(NO_COLUMNS, *np.empty((3, 0))), Splines(0.0, {}, np.empty(0)), 1.0)


def fit_propensity(training: Training) -> Propensity:
    if training.source.all() or training.X.shape[1] == 0:
        return FLAT
    sample = Prepared(training, 1.0 - training.source, NO_COLUMNS)
    splines = sample.splines(RECIPE.rounds // 2)
    if not splines.slopes:
        return FLAT
    mass = sample.weights / np.bincount(sample.source)[1 * sample.source]  # each group has half
    variance = np.cov(sample.units.predict(splines, sample.X), aweights=mass)
    return Propensity(sample.units, splines, float(variance**0.5))
