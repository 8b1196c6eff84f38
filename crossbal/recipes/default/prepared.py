"""Training rows made ready for flexible models, which must not depend on the columns' units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix, dense, indicator_columns, rounded
from crossbal.numerics.moments import mean_and_scale
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.splines import Splines, fit_splines
from crossbal.recipes.protocols import Training

NO_COLUMNS: Ints = np.empty(0, np.intp)


def _promising(X: Matrix, response: Floats, first: Ints) -> Ints:
    """Every column; or of very many, the `first` and those most correlated with the `response`.

    Up to half the places go to columns that are not 0/1, since a correlation cannot see a curve.
    """
    if X.shape[1] <= RECIPE.most_inputs:
        return np.arange(X.shape[1])
    mean, scale = mean_and_scale(X)
    strength = np.abs(response @ ((X - mean) / scale)) / np.linalg.norm(response)
    order = np.lexsort([-strength.round(6), ~np.isin(np.arange(len(mean)), first)])
    graded = order[~indicator_columns(X)[order]][: RECIPE.most_inputs // 2]
    return np.sort(np.append(graded, order[~np.isin(order, graded)])[: RECIPE.most_inputs])


class Units(NamedTuple):
    """How some of the dictionary's `columns` become a model's inputs."""

    columns: Ints
    origin: Floats  # keeps the digits of a column with a large offset
    mean: Floats
    scale: Floats

    def standardised(self, X: Matrix, inputs: Ints | slice = slice(None)) -> Floats:
        """From rows of the whole dictionary."""
        values = dense(X[:, self.columns[inputs]]) - self.origin[inputs]
        return rounded((values - self.mean[inputs]) / self.scale[inputs])

    def predict(self, splines: Splines, X: Matrix, further: Sequence[Floats] = ()) -> Floats:
        """By splines of these inputs, and of `further` ones."""
        used = np.flatnonzero(splines.importance[: len(self.columns)])
        inputs = dict(zip(used, self.standardised(X, used).T, strict=True))
        return splines(inputs | dict(enumerate(further, len(self.columns))), len(X))


class Prepared:
    """The source's rows and then the others', in standard units, to learn `response` from.

    That is NaN where it is unknown. The columns in `first` are sure of a place among the inputs.
    """

    def __init__(self, training: Training, response: Floats, first: Ints) -> None:
        rng, groups = np.random.default_rng(training.seed), (training.source, ~training.source)
        parts = [np.flatnonzero(group) for group in groups if group.any()]
        parts = [np.sort(rng.permutation(rows)[: RECIPE.most_rows]) for rows in parts]
        self.rows, weights = np.concatenate(parts), training.sample_weight
        # Two samples' weights need not share a scale.
        self.weights = rounded(np.concatenate([weights[x] / weights[x].mean() for x in parts]))
        self.X, self.source = training.X[self.rows], training.source[self.rows]
        self.clusters = None if training.clusters is None else training.clusters[self.rows]
        self.centre, self.spread = float(np.nanmean(response)), float(np.nanstd(response))
        self.y = self.in_units(response)
        columns = _promising(self.X, np.nan_to_num(self.y) * self.weights, first)
        own = dense(self.X[:, columns])
        units = Units(columns, own[0].copy(), *mean_and_scale(own - own[0]))
        Z = units.standardised(self.X)
        # Each column is turned to skew to the right, so that the way it was coded does not matter.
        signs = np.where(np.einsum("ij,ij,ij->j", Z, Z, Z) < -1e-3, -1, 1)
        self.units, self.Z = units._replace(scale=units.scale * signs), Z * signs

    def clusters_of(self, rows: Mask | slice) -> Ints | None:
        """Numbered anew, for a large study's sample has few of them."""
        if self.clusters is None:
            return None
        return np.unique(self.clusters[rows], return_inverse=True)[1]

    def splines(self, rounds: int, rows: Mask | slice = slice(None)) -> Splines:
        """Of the response."""
        Z, y, weights = self.Z[rows], self.y[rows], self.weights[rows]
        return fit_splines(Z, y, weights, rounds, clusters=self.clusters_of(rows))

    def in_units(self, response: Floats) -> Floats:
        return rounded((response[self.rows] - self.centre) / self.spread)
