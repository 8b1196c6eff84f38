"""A numeric column that is mostly zeros, from the user's data or from a factor's level."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.sparse import Sparse

Other = TypeVar("Other")

DENSE_FROM = 0.25  # the share of values that are not zero, from which an array serves better


@dataclass(frozen=True, eq=False)
class SparseColumn:
    rows: Ints  # in order
    values: Floats  # on those rows; NaN for a missing one
    length: int

    @classmethod
    def of(cls, values: Floats) -> "SparseColumn":
        return cls(rows := np.flatnonzero(values), values[rows], len(values))

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: Ints) -> "SparseColumn":
        """On rows that are in order, and may repeat."""
        own = self.rows.astype(rows.dtype)
        first = np.searchsorted(rows, own)
        copies = np.searchsorted(rows, own, "right") - first
        places = np.repeat(first - np.cumsum(copies) + copies, copies) + np.arange(copies.sum())
        return SparseColumn(places, np.repeat(self.values, copies), len(rows))

    def above(self, lower: "SparseColumn") -> "SparseColumn":
        rows = np.append(self.rows, lower.rows.astype(np.intp) + self.length)
        return SparseColumn(rows, np.append(self.values, lower.values), self.length + lower.length)

    def at(self, rows: Ints) -> Floats:
        places = np.searchsorted(self.rows, rows)
        present = np.append(self.rows, -1)[places] == rows
        return np.where(present, np.append(self.values, 0)[places], 0)


def in_full(column: SparseColumn | Other) -> Floats | Other:
    if not isinstance(column, SparseColumn):
        return column
    values = np.zeros(column.length)
    values[column.rows] = column.values
    return values


def held(column: SparseColumn | Other) -> Floats | Other:
    """Every value that occurs, for checks that do not count the zeros."""
    if not isinstance(column, SparseColumn):
        return column
    return np.concatenate([column.values, np.zeros(min(column.length - len(column.rows), 1))])


def as_sparse(values: Any) -> SparseColumn | None:
    """A column that the user gave as sparse numbers, with zeros left out."""
    if isinstance(values, SparseColumn):
        return values
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, pd.SparseDtype) or dtype.subtype.kind not in "biuf":
        return None
    if pd.isna(dtype.fill_value) or dtype.fill_value != 0:
        return None
    array = getattr(values, "array", values)
    rows = array.sp_index.to_int_index().indices
    return SparseColumn(rows, array.sp_values.astype(np.float64, copy=False), len(array))


def columns_of(matrix: Any) -> list[SparseColumn]:
    """Of a SciPy matrix, which is left as it is."""
    own = matrix.tocsc(copy=True)
    own.sum_duplicates()  # in its own type, in which True twice is True
    own = own.astype(np.float64, copy=False)
    parts = (np.split(array, own.indptr[1:-1]) for array in (own.indices, own.data))
    found = [SparseColumn(rows, values, own.shape[0]) for rows, values in zip(*parts, strict=True)]
    return found if own.shape[1] else []


def levels_of(column: pd.Categorical) -> list[SparseColumn]:
    """The indicator of each level."""
    order, ones = np.argsort(column.codes, kind="stable"), np.ones(len(column))
    ends = np.cumsum(np.bincount(column.codes, minlength=len(column.categories)))
    return [SparseColumn(rows, ones[: len(rows)], len(ones)) for rows in np.split(order, ends[:-1])]


def product(parts: Sequence[SparseColumn | Floats]) -> SparseColumn | Floats:
    sparse = [part for part in parts if isinstance(part, SparseColumn)]
    if len(parts) == 1 or not sparse:
        return functools.reduce(np.multiply, parts)  # type: ignore[arg-type]
    rows = min((part.rows for part in sparse), key=len)
    values = [part.at(rows) if isinstance(part, SparseColumn) else part[rows] for part in parts]
    result = functools.reduce(np.multiply, values)
    return SparseColumn(rows[result != 0], result[result != 0], len(parts[0]))


def as_sparse_matrix(columns: Sequence[SparseColumn | Floats], rows: int) -> Sparse:
    from scipy.sparse import csc_array

    own = [x if isinstance(x, SparseColumn) else SparseColumn.of(x) for x in columns]
    starts = np.cumsum([0, *(len(column.rows) for column in own)])
    index = np.int32 if max(starts[-1], rows) < 2**31 else np.int64
    values = np.concatenate([column.values for column in own])
    places = np.concatenate([column.rows for column in own], dtype=index)
    return Sparse.of(csc_array((values, places, starts.astype(index)), shape=(rows, len(own))))
