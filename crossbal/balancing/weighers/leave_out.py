"""A ridge regression's residuals, as if each row or cluster had been left out of the fit.

With the hat matrix `H = B diag(kept) B'`, they are `(I - H)⁻¹ residuals` within each cluster. The
orthonormal basis `B` has a row for each row of the data, so it is made a piece at a time.
"""

from dataclasses import dataclass

import numpy as np

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import BLOCK_CELLS, Matrix, pieces
from crossbal.numerics.threads import each

MAX_LEVERAGE = 0.9  # a row that is fitted exactly would otherwise give 0 / 0


@dataclass(frozen=True, eq=False)
class Hat:
    """`B = root [1, design @ axes]`. `kept` has one row for each ridge."""

    design: Matrix
    axes: Floats
    root: Floats
    kept: Floats

    def _basis(self, rows: Ints | slice) -> Floats:
        root = self.root[rows, None]
        return np.hstack([root, (self.design[rows] @ self.axes) * root])

    def leverages(self) -> Floats:
        """The diagonal of `H`, of shape (ridges, rows)."""
        parts = pieces(len(self.root), self.kept.shape[1])
        return np.hstack(list(each(lambda rows: self.kept @ (self._basis(rows) ** 2).T, parts)))

    def _small_clusters(self, residuals: Floats, members: Ints) -> None:
        """For clusters of one size, whose rows are the rows of `members`."""
        basis = self._basis(members.ravel()).reshape(*members.shape, -1)
        for own, kept in zip(residuals, self.kept, strict=True):
            U, singular, _ = np.linalg.svd(basis * np.sqrt(kept), full_matrices=False)
            leverage = np.minimum(singular**2, MAX_LEVERAGE)
            along = np.einsum("gij,gi->gj", U, own[members]) * leverage / (1 - leverage)
            own[members] += np.einsum("gij,gj->gi", U, along)

    def _large_cluster(self, residuals: Floats, members: Ints) -> None:
        """The same through `B'B`, whose eigenvalues are the squares of those singular values."""
        width = self.kept.shape[1]
        parts = [members[piece] for piece in pieces(len(members), width)]
        inner, along = np.zeros((width, width)), np.zeros(self.kept.shape)
        for rows in parts:
            inner += (basis := self._basis(rows)).T @ basis
            along += residuals[:, rows] @ basis
        for own, roots in zip(along, np.sqrt(self.kept), strict=True):
            squares, V = np.linalg.eigh(inner * np.outer(roots, roots))
            gains = MAX_LEVERAGE / np.maximum(squares, MAX_LEVERAGE)
            gains /= 1 - np.minimum(squares, MAX_LEVERAGE)
            own[:] = roots * (V @ (gains * ((roots * own) @ V)))
        for rows in parts:
            residuals[:, rows] += along @ self._basis(rows).T

    def left_out(self, residuals: Floats, clusters: Ints | None, copies: Floats | float) -> Floats:
        """From residuals of shape (ridges, rows)."""
        if clusters is None:
            return residuals / (1 - np.minimum(self.leverages() / copies, MAX_LEVERAGE))
        order, width = np.argsort(clusters, kind="stable"), self.kept.shape[1]
        _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
        result = residuals * self.root
        for size in np.unique(sizes):
            members = order[starts[sizes == size][:, None] + np.arange(size)]
            for piece in pieces(len(members), size * width):
                if size > width and size * width > BLOCK_CELLS:
                    self._large_cluster(result, members[piece.start])
                else:
                    self._small_clusters(result, members[piece])
        return result / self.root
