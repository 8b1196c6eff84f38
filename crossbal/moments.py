"""Weighted means and variances of columns, in one compiled pass."""

import numpy as np

from crossbal.arrays import Floats
from crossbal.jit import jit


@jit
def _add_sums(X: Floats, origin: Floats, weights: Floats, first: Floats, second: Floats) -> None:
    for i in range(X.shape[0]):
        row, weight = X[i], weights[i]
        for j in range(X.shape[1]):
            gap = row[j] - origin[j]
            first[j] += weight * gap
            second[j] += weight * gap * gap


def shifted_moments(X: Floats, origin: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`Σ weights (X - origin)` and `Σ weights (X - origin)²`, for each column.

    The shift keeps the digits of a column with a large offset.
    """
    first, second = np.zeros(X.shape[1]), np.zeros(X.shape[1])
    rows = np.ascontiguousarray(X, dtype=np.float64).view()
    rows.flags.writeable = False  # so that all callers share one compiled version
    _add_sums(rows, np.array(origin, dtype=np.float64), np.array(weights), first, second)
    return first, second


def mean_and_variance(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted column means and unbiased variances; a weight of zero leaves a row out.

    The variance is exactly zero for a constant column, and equals `ddof=1` for equal weights.
    """
    share = weights / weights.sum()
    origin = X[np.argmax(share)]
    first, second = shifted_moments(X, origin, share)
    unbiased = max(1 - share @ share, np.finfo(float).eps)
    return origin + first, np.maximum(second - first**2, 0) / unbiased
