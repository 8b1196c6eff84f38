"""Least squares that stay accurate on nearly dependent columns."""

from collections.abc import Sequence

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, blocks
from crossbal.numerics.matrices import Matrix, gram, is_sparse

ALIASED = 1e-7  # R's rule: a column is aliased if earlier ones leave less than this of its norm
# What they leave is known only to within rounding times the size of the combination that comes
# nearest. A column is also aliased if it is less than this of that size, or rounding would decide.
UNRESOLVED = 1e-7


def _triangle(A: Floats) -> Floats:
    return np.asarray(np.linalg.qr(A, mode="r"))


def triangular_factor(Z: Floats, weights: Floats, y: Floats | None = None) -> Floats:
    """The R of a QR decomposition of `sqrt(weights) [Z', y]`, taken a block of rows at a time."""
    R: Floats = np.empty((0, len(Z) + (y is not None)))
    for rows in blocks(Z.shape[1]):
        block = Z[:, rows] if y is None else np.vstack([Z[:, rows], y[rows]])
        R = _triangle(np.vstack([R, (block * np.sqrt(weights[rows])).T]))
    return R


def independent_columns(R: Floats) -> Ints:
    """The columns that are not aliased with earlier ones."""
    norms = np.linalg.norm(R, axis=0)
    R = R / np.where(norms > 0, norms, 1)
    whole = len(R) == len(norms) and (np.abs(np.diag(R)) > ALIASED).all()
    if whole and np.linalg.norm(np.linalg.inv(R), axis=0).max() * UNRESOLVED < 1:
        return np.arange(len(norms))
    basis, kept = np.empty((min(R.shape), len(R))), list[int]()
    recipes = np.zeros((len(basis), len(basis)))  # each basis vector, from the columns kept
    for index, column in enumerate(R.T):
        known, along = basis[: len(kept)], np.zeros(len(kept))
        for _ in range(2):  # twice, to remove what rounding leaves the first time
            along += (step := known @ column)
            column = column - step @ known
        length, nearest = np.linalg.norm(column), along @ recipes[: len(kept), : len(kept)]
        if length > max(ALIASED, UNRESOLVED * np.linalg.norm(nearest)) and len(kept) < len(basis):
            basis[len(kept)] = column / length
            recipes[len(kept), : len(kept) + 1] = np.append(-nearest, 1) / length
            kept.append(index)
    return np.array(kept, dtype=np.intp)


def aliased_names(names: Sequence[str], Z: Floats, weights: Floats) -> list[str]:
    """Of the columns of `Z` that follow from earlier ones, on the rows that have weight."""
    kept = independent_columns(triangular_factor(Z.T, weights))
    return [name for j, name in enumerate(names) if j not in kept]


def orthonormaliser(Z: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The unaliased rows of Z, and the T for which `T @ Z[kept]` is orthonormal under `weights`."""
    R = triangular_factor(Z, weights)
    kept = independent_columns(R)
    if len(kept) < len(Z):
        R = _triangle(R[:, kept])
    return kept, np.linalg.inv(R).T


def least_slopes(Z: Matrix, y: Floats, weights: Floats, rcond: float) -> Floats:
    """The shortest slopes of `y`, or of each of its columns, on `Z`, beside an intercept.

    Directions with less than `rcond` of the largest standard deviation are left out.
    """
    share = weights / weights.sum()
    centred, y = Z - share @ Z, y - share @ y
    if not is_sparse(Z):
        root = np.sqrt(share)
        return np.linalg.lstsq(centred * root[:, None], (y.T * root).T, rcond=rcond)[0]
    # A Gram matrix cannot resolve less than the root of the rounding error.
    inverse = np.linalg.pinv(gram(centred, share), max(rcond, 1e-6) ** 2, hermitian=True)
    return inverse @ ((y.T * share) @ centred).T


def ridge_slopes(Z: Floats, y: Floats, weights: Floats, ridges: Floats) -> Floats:
    """Beside an intercept, with the one of the `ridges` that has the least leave-one-out error.

    This is scikit-learn's `RidgeCV`, but all the ridges share one pass over the rows;
    benchmarks/own_code.py times both. A row's error is its residual over `1 - leverage`.
    """
    share, root = weights / weights.sum(), np.sqrt(weights)
    design, response = (Z - share @ Z) * root[:, None], (y - share @ y) * root
    spectrum, axes = np.linalg.eigh(design.T @ design)
    turned, inverses = design @ axes, 1 / np.add.outer(ridges, np.maximum(spectrum, 0))
    slopes = inverses * (response @ turned)
    errors = (response - slopes @ turned.T) / (1 - share - inverses @ (turned**2).T)
    return axes @ slopes[np.argmin(np.sum(errors**2, axis=1))]
