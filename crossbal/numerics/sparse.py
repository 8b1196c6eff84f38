"""A sparse matrix that stays sparse when its columns are centred and scaled.

It has the part of NumPy's interface that crossbal uses, so most code need not know which kind it
holds. It refuses to become an array by accident: `matrices.dense` does that on purpose.
"""

from functools import cached_property
from typing import Any

import numpy as np

from crossbal.numerics.arrays import Floats, Ints

EVERY = slice(None)


def _positions(key: Any, count: int) -> Any:
    """Numbers or a slice; or None, if the key takes everything in order."""
    if isinstance(key, slice):
        return None if key.indices(count) == (0, count, 1) else key
    key = np.ravel(key)  # np.ix_ gives two dimensions
    key = np.flatnonzero(key) if key.dtype == bool else key.astype(np.intp, copy=False)
    return None if len(key) == count and (key == np.arange(count)).all() else key


def _is_single(key: Any) -> bool:
    return isinstance(key, int | np.integer)


class Sparse:
    """The matrix `stored - offset`: a SciPy CSR array, less one number for each column.

    It is never changed in place, so parts may share their arrays.
    """

    __array_ufunc__ = None  # so that `array @ sparse` comes to `__rmatmul__`
    ndim = 2

    def __init__(self, stored: Any, offset: Floats | None = None) -> None:
        self.stored, self.shape = stored, stored.shape
        self.offset = np.zeros(self.shape[1]) if offset is None else offset

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        """From any SciPy or NumPy matrix, which is left as it is."""
        from scipy.sparse import csr_array

        stored = csr_array(matrix, copy=getattr(matrix, "format", "") == "csr")
        stored.sum_duplicates()  # in its own type, in which True twice is True
        stored = stored.astype(np.float64, copy=False)
        stored.eliminate_zeros()
        return cls(stored)

    @classmethod
    def from_parts(
        cls, values: Floats, columns: Ints, starts: Ints, offset: Floats, check: bool = True
    ) -> "Sparse":
        from scipy.sparse import csr_array

        stored = csr_array((values, columns, starts), shape=(len(starts) - 1, len(offset)))
        if check:
            stored.check_format()
        return cls(stored, offset)

    def parts(self) -> tuple[Floats, Ints, Ints, Floats]:
        """The arguments of `from_parts`."""
        return self.stored.data, self.stored.indices, self.stored.indptr, self.offset

    def __reduce__(self) -> tuple[Any, ...]:
        return Sparse.from_parts, (*self.parts(), False)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, *arguments: Any, **options: Any) -> Floats:
        raise TypeError("a sparse matrix was about to be made dense")

    @cached_property
    def by_column(self) -> Any:
        """`stored` as a CSC array."""
        return self.stored.tocsc()

    @cached_property
    def counts(self) -> Ints:
        """Of the stored values in each column."""
        counts = np.zeros(self.shape[1], np.intp)
        np.add.at(counts, self.stored.indices, 1)
        return counts

    def entries(self, column: int) -> tuple[Ints, Floats]:
        """The rows and the values that are stored in one column."""
        own = slice(*self.by_column.indptr[column : column + 2])
        return self.by_column.indices[own], self.by_column.data[own]

    def toarray(self) -> Floats:
        values = self.stored.toarray()
        values -= self.offset
        return values

    def __getitem__(self, key: Any) -> Any:
        """Rows and columns are chosen independently. A single one comes as a plain vector."""
        rows, columns = key if isinstance(key, tuple) else (key, EVERY)
        if _is_single(columns):
            values, (held, stored) = np.zeros(len(self)), self.entries(columns)
            values[held] = stored
            return values[rows] - self.offset[columns]
        if _is_single(rows):
            return self[[rows], columns].toarray()[0]
        rows, columns = _positions(rows, len(self)), _positions(columns, self.shape[1])
        if rows is None and columns is None:
            return self
        stored = self.stored if rows is None else self.stored[rows]
        if columns is None:
            return Sparse(stored, self.offset)
        return Sparse(stored[:, columns], self.offset[columns])

    def with_values(self, values: Floats, offset: Floats) -> "Sparse":
        """With other values in the same places."""
        return Sparse.from_parts(values, self.stored.indices, self.stored.indptr, offset, False)

    def stored_with(self, offset: Floats) -> Any:
        """What would be stored beside another offset, which should differ in few columns."""
        from scipy.sparse import csr_array

        return self.stored + csr_array(np.ones((len(self), 1))) @ csr_array([offset - self.offset])

    def __sub__(self, centre: Floats) -> "Sparse":
        """A column without zeros is shifted at once, which keeps the digits of a large offset."""
        offset, full = self.offset + centre, self.counts == len(self)
        if not full.any():
            return Sparse(self.stored, offset)
        values = self.stored.data - (offset * full)[self.stored.indices]
        return self.with_values(values, offset * ~full)

    def __truediv__(self, scale: Floats) -> "Sparse":
        values = scale[self.stored.indices]
        return self.with_values(np.divide(self.stored.data, values, values), self.offset / scale)

    def __matmul__(self, right: Floats) -> Floats:
        product = self.stored @ right
        product -= self.offset @ right
        return product

    def __rmatmul__(self, left: Floats) -> Floats:
        return (self.stored.T @ left.T).T - left.sum(axis=-1, keepdims=True) * self.offset

    @property
    def T(self) -> "Transposed":
        return Transposed(self)


class Transposed:
    """A `Sparse` with its observations in the columns, as the regressions hold theirs."""

    __array_ufunc__ = None

    def __init__(self, matrix: Sparse) -> None:
        self.T, self.shape = matrix, matrix.shape[::-1]

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, key: Any) -> "Transposed":
        return self.T[key[::-1] if isinstance(key, tuple) else (EVERY, key)].T

    def __matmul__(self, right: Floats) -> Floats:
        return (right.T @ self.T).T

    def __rmatmul__(self, left: Floats) -> Floats:
        return (self.T @ left.T).T


class Product:
    """`matrix @ mixture - offset`: dense columns, which are only ever made for some of the rows."""

    __array_ufunc__ = None

    def __init__(self, matrix: Sparse, mixture: Floats, offset: Floats | None = None) -> None:
        self.matrix, self.mixture, self.shape = matrix, mixture, (len(matrix), mixture.shape[1])
        self.offset = np.zeros(self.shape[1]) if offset is None else offset

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: Any) -> "Product":
        return Product(self.matrix[rows], self.mixture, self.offset)

    def __sub__(self, centre: Floats) -> "Product":
        return Product(self.matrix, self.mixture, self.offset + centre)

    def __matmul__(self, right: Floats) -> Floats:
        return self.matrix @ (self.mixture @ right) - self.offset @ right

    def __rmatmul__(self, left: Floats) -> Floats:
        return left @ self.matrix @ self.mixture - left.sum(axis=-1, keepdims=True) * self.offset

    def toarray(self) -> Floats:
        return self.matrix @ self.mixture - self.offset
