"""Weighted means and variances of columns, in one compiled pass."""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.jit import jit
from crossbal.numerics.matrices import SMALL_CELLS, Matrix
from crossbal.numerics.sparse import Sparse
from crossbal.numerics.threads import summed


@jit
def _add_sums(X: Floats, origin: Floats, weights: Floats, first: Floats, second: Floats) -> None:
    for i in range(X.shape[0]):
        row, weight = X[i], weights[i]
        for j in range(X.shape[1]):
            gap = row[j] - origin[j]
            first[j] += weight * gap
            second[j] += weight * gap * gap


@jit
def _add_sparse_sums(
    values: Floats, columns: Ints, starts: Ints, origin: Floats, weights: Floats, sums: Floats
) -> None:
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            gap = values[entry] - origin[j]
            sums[j, 0] += weights[i] * gap
            sums[j, 1] += weights[i] * gap * gap
            sums[j, 2] += weights[i]
            sums[j, 3] += 1


def _sparse_moments(X: Sparse, origin: Floats, weights: Floats) -> tuple[Floats, Floats]:
    own, origin, sums = X.stored, origin + X.offset, np.zeros((X.shape[1], 4))
    _add_sparse_sums(own.data, own.indices, own.indptr, origin, weights, sums)
    first, second, held, count = sums.T
    zeros = np.where(count < np.count_nonzero(weights), weights.sum() - held, 0)  # their weight
    return first - zeros * origin, second + zeros * origin**2


def shifted_moments(X: Matrix, origin: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`Σ weights (X - origin)` and `Σ weights (X - origin)²`, for each column.

    The shift keeps the digits of a column with a large offset.
    """
    origin, weights = np.array(origin, dtype=np.float64), np.array(weights, dtype=np.float64)
    if isinstance(X, Sparse):
        return _sparse_moments(X, origin, weights)
    if X.size <= SMALL_CELLS:  # so that a small first fit has less to compile
        with np.errstate(over="ignore", invalid="ignore"):  # the callers check
            gap = X - origin
            return weights @ gap, weights @ np.square(gap, out=gap)

    def part(span: slice) -> Floats:
        sums, rows = np.zeros((2, X.shape[1])), np.ascontiguousarray(X[span], dtype=np.float64)
        rows.flags.writeable = False  # so that all callers share one compiled version
        _add_sums(rows, origin, weights[span], *sums)
        return sums

    first, second = summed(part, len(X))
    return first, second


def squares(X: Matrix, weights: Floats) -> Floats:
    """`Σ weights X²`, for each column."""
    return shifted_moments(X, np.zeros(X.shape[1]), weights)[1]


def mean_and_variance(X: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted column means and unbiased variances; a weight of zero leaves a row out.

    The variance is exactly zero for a constant column, and equals `ddof=1` for equal weights.
    """
    share = weights / weights.sum()
    origin = X[np.argmax(share)]
    first, second = shifted_moments(X, origin, share)
    unbiased = max(1 - share @ share, np.finfo(float).eps)
    return origin + first, np.maximum(second - first**2, 0) / unbiased


def mean_and_scale(X: Matrix) -> tuple[Floats, Floats]:
    """What standardises the columns: unweighted, with an infinite scale for a constant one."""
    mean, variance = mean_and_variance(X, np.ones(len(X)))
    return mean, np.where(variance > 0, np.sqrt(variance * (1 - 1 / len(X))), np.inf)
