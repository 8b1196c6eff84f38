"""How the rows were sampled, which is all that a variance needs beside influence values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask
from crossbal.storage.codec import stored


@stored("sampling")
@dataclass(frozen=True, eq=False)
class Sampling:
    weights: Floats  # positive
    clusters: Ints | None = None  # numbered from 0 in order of appearance

    @property
    def units(self) -> Ints:
        """The independent unit that each row belongs to."""
        return np.arange(len(self.weights)) if self.clusters is None else self.clusters

    def count_rows(self, rows: Mask) -> int:
        return int(np.count_nonzero(rows))

    def effective_size(self, weights: Floats) -> float:
        """Kish's `(Σw)² / Σw²`."""
        return float(weights.sum() ** 2 / (weights @ weights))

    def variance_degrees(self, weights: Floats) -> float:
        """Of freedom, in a weighted mean's variance. It is `n - 1` for n units of equal weight.

        With `c` the units' shares of the weight, it is `(1 - Σc²) (Σc²)² / Σc⁴`.
        """
        squares = np.bincount(self.units, weights / weights.sum()) ** 2
        return float((1 - squares.sum()) * squares.sum() ** 2 / (squares @ squares))

    def count_units(self, rows: Mask) -> int:
        if self.clusters is None:
            return int(np.count_nonzero(rows))
        return int(np.count_nonzero(np.bincount(self.clusters[rows])))

    def shares(self, rows: Mask) -> Floats:
        """The weights of `rows`, scaled to sum to 1; zero on the other rows."""
        mass = self.weights * rows
        return mass / mass.sum()

    def take(self, rows: Ints, *, copies_together: bool = False) -> "Sampling":
        """Of the given rows, which may repeat; the copies of a row can be made one cluster."""
        if self.clusters is None and not copies_together:
            return Sampling(self.weights[rows])
        return Sampling(self.weights[rows], pd.factorize(self.units[rows])[0])

    def _totals(self, values: Floats) -> Floats:
        if self.clusters is None:
            return values
        return np.array([np.bincount(self.clusters, row) for row in values])

    def products(self, values: Floats) -> Floats:
        """The sums of products of the units' totals, for values of shape (k, rows)."""
        totals = self._totals(values)
        return totals @ totals.T

    def covariance(self, influence: Floats) -> Floats:
        """From influence values of shape (estimates, rows). G clusters bring G / (G - 1)."""
        if self.clusters is None:
            return self.products(influence)
        count = self.clusters.max() + 1
        return self.products(influence) * count / (count - 1)
