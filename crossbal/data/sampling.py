"""How the rows were sampled, which is all that a variance needs beside influence values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crossbal.numerics.arrays import Floats, Ints, Mask


def totals_by(values: Any, labels: Ints, count: int) -> Any:
    """From shape (k, rows) to (k, count)."""
    from scipy.sparse import csr_array

    rows = len(labels)
    return values @ csr_array((np.ones(rows), labels, np.arange(rows + 1)), (rows, count))


def as_array(values: Any) -> Floats:
    return values if isinstance(values, np.ndarray) else values.toarray()


@dataclass(frozen=True, eq=False)
class Strata:
    """Units were drawn separately in each stratum. Those whose rows were left out still count."""

    labels: Ints  # of each row
    sampled: Floats  # the number of units drawn in each stratum
    fractions: Floats  # their share of the stratum's population; zero if it is not known

    @property
    def lonely(self) -> Mask:
        """The strata that have one unit, which was not certain to be drawn."""
        return (self.sampled == 1) & (self.fractions < 1)


@dataclass(frozen=True, eq=False)
class Replicates:
    """Replicate weights, which many public surveys give in place of their strata and clusters."""

    # Of shape (rows, replicates): their ratios to the sampling weights, centred and scaled so that
    # the squares of any total's products with these columns sum to its variance.
    deviations: Floats
    method: str  # in words

    @cached_property
    def degrees(self) -> float:
        """Of freedom: the weights' rank less 1, which is about the clusters less the strata."""
        spectrum = np.linalg.eigvalsh(self.deviations.T @ self.deviations)
        return float(np.clip(np.sum(spectrum > 1e-9 * spectrum[-1]), 1, len(spectrum) - 1))

    def take(self, rows: Ints | Mask) -> "Replicates":
        return replace(self, deviations=self.deviations[rows])


@dataclass(frozen=True, eq=False)
class Sampling:
    weights: Floats  # positive; they include the copies
    clusters: Ints | None = None  # numbered from 0 in order of appearance
    strata: Strata | None = None
    copies: Floats | None = None  # how many identical rows each stands for
    replicates: Replicates | None = None

    @property
    def units(self) -> Ints:
        """The independent unit that each row belongs to."""
        return np.arange(len(self.weights)) if self.clusters is None else self.clusters

    @property
    def sizes(self) -> Floats:
        """`copies`, or ones."""
        return np.ones(len(self.weights)) if self.copies is None else self.copies

    def count_rows(self, rows: Mask | slice = slice(None)) -> int:
        return int(self.sizes[rows].sum())

    def count_units(self, rows: Mask) -> int:
        if self.clusters is None:
            return int(np.count_nonzero(rows))
        return int(np.count_nonzero(np.bincount(self.clusters[rows])))

    def sum_of_squares(self, values: Floats) -> float:
        """Over all copies, each of which has an equal part of its row's value."""
        return float(values @ (values if self.copies is None else values / self.copies))

    def effective_size(self, weights: Floats) -> float:
        """Kish's `(Σw)² / Σw²`."""
        return float(weights.sum() ** 2 / self.sum_of_squares(weights))

    def variance_degrees(self, weights: Floats) -> float:
        """Of freedom, in a weighted mean's variance. It is `n - 1` for n units of equal weight.

        With `c` the units' shares of the weight, it is `(1 - Σc²) (Σc²)² / Σc⁴`.
        """
        copies = self.sizes if self.clusters is None else 1
        squares = np.bincount(self.units, weights / weights.sum()) ** 2 / copies
        return float((1 - squares.sum()) * squares.sum() ** 2 / (squares @ (squares / copies)))

    @property
    def survey_degrees(self) -> float:
        """The units less the strata."""
        assert self.strata is not None
        units = self.count_rows() if self.clusters is None else self.clusters.max() + 1
        return float(max(units - len(np.unique(self.strata.labels)), 1))

    def shares(self, rows: Mask | Floats) -> Floats:
        """The weights of `rows`, or times a tilt, scaled to sum to 1; zero on the other rows."""
        mass = self.weights * rows
        return mass / mass.sum()

    def take(self, rows: Ints, *, copies_together: bool = False) -> "Sampling":
        """Of the given rows, which may repeat; the copies of a row can be made one cluster."""
        clustered = self.clusters is not None or copies_together
        return Sampling(
            self.weights[rows],
            pd.factorize(self.units[rows])[0] if clustered else None,
            None if self.strata is None else replace(self.strata, labels=self.strata.labels[rows]),
            None if self.copies is None else self.copies[rows],
            self.replicates and self.replicates.take(rows),
        )

    def products(self, values: Any) -> Floats:
        """The sums of products of the units' totals, for values of shape (k, rows).

        They may be a SciPy array, as the influence values of many subgroups are.
        """
        if self.clusters is None:
            return as_array((values if self.copies is None else values / self.copies) @ values.T)
        totals = totals_by(values, self.clusters, self.clusters.max() + 1)
        return as_array(totals @ totals.T)
