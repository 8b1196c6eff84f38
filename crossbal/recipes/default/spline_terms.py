"""The terms of an adaptive spline, and their values."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from crossbal.numerics.arrays import Floats
from crossbal.numerics.jit import jit

# The shapes of a factor: x, [x > knot], [x ≤ knot], max(x - knot, 0) and max(knot - x, 0).
LINE, ABOVE, BELOW, RISE, FALL = range(5)
BLOCK = 1024  # rows; the values of a round's terms on so many stay in the processor's cache


class Factor(NamedTuple):
    column: int
    shape: int = LINE
    knot: float = 0.0


Term = tuple[Factor, ...]  # a product, in sorted order; the empty one is the constant


@jit
def _multiply(factors: Floats, columns: Floats, start: int, table: Floats) -> None:
    """Each of the `factors` is a row of the `table`, a column, a shape and a knot."""
    for f in range(len(factors)):
        row, shape, knot = table[int(factors[f, 0])], factors[f, 2], factors[f, 3]
        x, side = columns[int(factors[f, 1]), start:], -1.0 if shape == FALL else 1.0
        if shape == LINE:
            for i in range(len(row)):
                row[i] *= x[i]
        elif shape < RISE:
            for i in range(len(row)):
                row[i] *= (x[i] > knot) == (shape == ABOVE)
        else:
            for i in range(len(row)):
                row[i] *= max(side * (x[i] - knot), 0.0)


def term_values(terms: Iterable[Term], columns: Floats, base: Floats) -> Iterator[Floats]:
    """Times each row's `base`, in blocks of shape (terms, some rows)."""
    terms = list(terms)
    factors = [(j, *factor) for j, term in enumerate(terms) for factor in term]
    coded = np.array(factors, dtype=np.float64).reshape(-1, 4)
    for start in range(0, max(len(base), 1), BLOCK):
        table = np.repeat(base[None, start : start + BLOCK], len(terms), axis=0)
        _multiply(coded, columns, start, table)
        yield table


def sum_of_terms(slopes: Mapping[Term, float], columns: Floats, base: Floats) -> Floats:
    multiples = np.array(list(slopes.values()))
    return np.concatenate([multiples @ table for table in term_values(slopes, columns, base)])
