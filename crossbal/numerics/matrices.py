"""Operations on a matrix that may be dense or sparse."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from crossbal.errors import DataError
from crossbal.numerics.arrays import Floats, Ints, Mask, as_matrix, blocks
from crossbal.numerics.jit import jit
from crossbal.numerics.limits import check_dense_copy, check_pairs
from crossbal.numerics.sparse import Product, Sparse, Transposed
from crossbal.numerics.threads import SPAN, each, stacked, summed

Matrix: TypeAlias = Any  # an array or a `Sparse`; in the regressions, their transposes

BLOCK_CELLS = 2**20  # of a dense piece of a wide matrix
SMALL_CELLS = 2**17  # a copy of this size stays in the processor's cache


def is_sparse(X: Matrix) -> bool:
    return isinstance(X, Sparse | Transposed | Product)


def from_scipy(values: Any) -> bool:
    return hasattr(values, "tocsr")


def read_matrix(name: str, values: Any, *, finite: bool = True) -> Matrix:
    """`as_matrix`, but a sparse matrix stays sparse."""
    if isinstance(values, Sparse):
        return values
    if not from_scipy(values) or values.ndim != 2 or 0 in values.shape or values.dtype.kind == "c":
        return as_matrix(name, values, finite=finite)
    matrix = Sparse.of(values)
    if len(bad := np.flatnonzero(~np.isfinite(matrix.stored.data))):
        rows = len(np.unique(np.searchsorted(matrix.stored.indptr, bad, "right")))
        raise DataError(f"{name} is missing or infinite in {rows} rows; drop or fill them first")
    return matrix


def dense(X: Matrix, user: str | None = None) -> Floats:
    """A small piece as an array; or any matrix, if it fits, for the `user` that needs one."""
    if not is_sparse(X):
        return X
    if user is not None:
        check_dense_copy(len(X), X.shape[1], user)
    return X.T.toarray().T if isinstance(X, Transposed) else X.toarray()


def pieces(count: int, breadth: int) -> list[slice]:
    """Of `count` rows or columns, each of this breadth, that are small enough to be made dense."""
    return blocks(count, size=max(1, BLOCK_CELLS // max(breadth, 1)))


def submatrix(X: Matrix, rows: Ints | Mask | slice, columns: Ints | None = None) -> Matrix:
    """A copy that the caller may change."""
    if isinstance(X, Sparse):
        return X[rows] if columns is None else X[:, columns][rows]
    if isinstance(rows, slice) or rows.dtype == bool:
        rows = np.arange(len(X))[rows]
    if columns is None or np.array_equal(columns, np.arange(X.shape[1])):
        return X.take(rows, axis=0)
    if 4 * len(columns) < X.shape[1]:
        return X[np.ix_(rows, columns)]
    return stacked(lambda span: X.take(rows[span], axis=0).take(columns, axis=1), len(rows))


def centred(X: Matrix, columns: Ints, centre: Floats, scale: Floats) -> Matrix:
    """`(X - centre) / scale` on some columns."""
    centre, scale = centre[columns], scale[columns]
    if isinstance(X, Sparse):
        return (X[:, columns] - centre) / scale
    return stacked(lambda span: (X[span].take(columns, axis=1) - centre) / scale, len(X))


def side_by_side(parts: Sequence[Matrix]) -> Matrix:
    if not any(map(is_sparse, parts)):
        return np.hstack(parts)
    from scipy.sparse import hstack

    parts = [part if is_sparse(part) else Sparse.of(part) for part in parts]
    offset = np.concatenate([part.offset for part in parts])
    return Sparse(hstack([part.stored for part in parts], format="csr"), offset)


@jit
def _add_products(
    values: Floats, columns: Ints, starts: Ints, weights: Floats, total: Floats
) -> None:
    """Each pair of a row's values goes to one side of the diagonal, and half of each square."""
    for i in range(len(weights)):
        for first in range(starts[i], starts[i + 1]):
            line, weighted = total[columns[first]], weights[i] * values[first]
            line[columns[first]] += weighted * values[first] / 2
            for second in range(first + 1, starts[i + 1]):
                line[columns[second]] += weighted * values[second]


def gram(Z: Matrix, weights: Floats, centre: Floats | None = None) -> Floats:
    """`Σ weights (z - centre) (z - centre)'` over the rows `z`. No weight may be negative."""
    check_pairs(count := Z.shape[1])
    if isinstance(Z, Sparse):
        Z = Z if centre is None else Z - centre
        half, own = np.zeros((count, count)), Z.stored
        _add_products(own.data, own.indices, own.indptr, np.array(weights, np.float64), half)
        half -= np.outer(weights @ own - weights.sum() / 2 * Z.offset, Z.offset)
        return half + half.T

    def part(span: slice) -> Floats:
        total = np.zeros((count, count))
        for rows in blocks(span.stop, span.start):
            block = dense(Z[rows] if centre is None else Z[rows] - centre)
            block = block * np.sqrt(weights[rows, None])
            total += block.T @ block
        return total

    return summed(part, len(Z))


def ranges(X: Matrix, rows: Mask | None = None) -> tuple[Floats, Floats]:
    """The least and the greatest value of each column on these rows; ±inf if there are none."""
    if not isinstance(X, Sparse):

        def part(span: slice) -> Floats:
            own = X[span] if rows is None else X[span][rows[span]]
            return np.array([own.min(0, initial=np.inf), own.max(0, initial=-np.inf)])

        parts = np.array(list(each(part, blocks(max(len(X), 1), size=SPAN))))
        return parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)
    X = X if rows is None else X[rows]
    low, high = (np.where(X.counts < len(X), 0.0, start) for start in (np.inf, -np.inf))
    np.minimum.at(low, X.stored.indices, X.stored.data)
    np.maximum.at(high, X.stored.indices, X.stored.data)
    return low - X.offset, high - X.offset


def constant_columns(X: Matrix, rows: Mask | None = None) -> Mask:
    return np.equal(*ranges(X, rows))


def indicator_columns(X: Matrix) -> Mask:
    """Those of the dictionary that hold only 0 and 1."""
    if not isinstance(X, Sparse):
        return np.asarray(((X == 0) | (X == 1)).all(axis=0))
    return np.bincount(X.stored.indices[X.stored.data != 1], minlength=X.shape[1]) == 0


def nonzero_rows(X: Matrix, column: int) -> Ints:
    """Of one column of the dictionary."""
    return X.entries(column)[0] if isinstance(X, Sparse) else np.flatnonzero(X[:, column])


def values_other_than(X: Matrix, column: int, usual: float) -> Floats:
    """In one column of the dictionary."""
    values = X.entries(column)[1] if isinstance(X, Sparse) and usual == 0 else X[:, column]
    return values[values != usual]


def rounded(values: Matrix) -> Matrix:
    """To single precision, so that a change of units cannot tip a close choice."""
    if isinstance(values, Sparse):
        return values.with_values(rounded(values.stored.data), rounded(values.offset))
    return values.astype(np.float32).astype(np.float64)


def read_only(X: Matrix) -> Matrix:
    """The same object, locked. A sparse one never changes anyway."""
    if not is_sparse(X):
        X.flags.writeable = False
    return X
