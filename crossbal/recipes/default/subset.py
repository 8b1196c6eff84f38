"""Choose regressors by adding and removing one at a time, from their correlation matrix."""

import numpy as np

from crossbal.numerics.arrays import Floats, Mask
from crossbal.numerics.jit import inner, jit

MAX_MOVES = 200
# A move must beat the best so far by this, so that order, not rounding, settles an exact tie.
MARGIN = 1e-4
ALIASED = 1e-5  # the share of a regressor's variance that the others must leave


@inner
def _sweep(A: Floats, k: int, sign: float, row: Floats) -> None:
    """Goodnight's sweep operator on pivot `k`: a `sign` of 1 adds the regressor, -1 removes it."""
    pivot = A[k, k]
    for i in range(len(A)):
        row[i] = A[k, i]
    for i in range(len(A)):
        line, multiple = A[i], row[i] / pivot
        for j in range(len(A)):
            line[j] -= multiple * row[j]
    for i in range(len(A)):
        A[i, k] = A[k, i] = sign * row[i] / pivot
    A[k, k] = -1 / pivot


@jit
def _search(A: Floats, inside: Mask, cost: Floats, rows: float, most: int, row: Floats) -> None:
    last, size = len(cost), 0
    for k in range(last):
        inside[k] = inside[k] and A[k, k] > ALIASED / 100
        if inside[k]:
            _sweep(A, k, 1.0, row)
            size += 1
    for _ in range(MAX_MOVES):
        noise = (A[last, last] if A[last, last] > 1e-10 else 1e-10) / (rows - size - 1)
        best, top = -1, 0.0
        for k in range(last):  # a regressor that is inside has a negative pivot
            if inside[k] and cost[k] + A[k, last] ** 2 / A[k, k] / noise > top + MARGIN:
                best, top = k, cost[k] + A[k, last] ** 2 / A[k, k] / noise
        if best < 0 and size < most:
            for k in range(last):
                if not inside[k] and A[k, k] > ALIASED:
                    gain = A[k, last] ** 2 / A[k, k] / noise - cost[k]
                    if gain > top + MARGIN + 1e-6 * top:
                        best, top = k, gain
        if best < 0:
            return
        _sweep(A, best, -1.0 if inside[best] else 1.0, row)
        inside[best] = not inside[best]
        size += 1 if inside[best] else -1


def best_subset(
    correlations: Floats, start: Mask, cost: Floats, rows: float, most: int
) -> tuple[Mask, Floats, Floats]:
    """A set in which each regressor's squared t statistic exceeds its `cost`, and no other's would.

    The response is the last row and column of `correlations`. Returns the set, its standardised
    slopes, and the share of the response's variance that each member alone accounts for.
    """
    swept, inside = correlations.copy(), start.copy()
    _search(swept, inside, cost, rows, most, np.empty(len(swept)))
    slopes = swept[:-1, -1][inside]
    return inside, slopes, slopes**2 / -np.diag(swept)[:-1][inside]
