"""The terms of an adaptive spline, and the scan that finds the most promising next factor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.jit import jit

BINS = 48  # at most, for each column; steps and hinges lie on their edges and centres
LEAST_ROWS = 8  # on each side of a knot, and where a term is not zero
# The shapes of a factor: x, [x > knot], [x ≤ knot], max(x - knot, 0) and max(knot - x, 0).
LINE, ABOVE, BELOW, RISE, FALL = range(5)
MIRROR = {LINE: LINE, ABOVE: BELOW, BELOW: ABOVE, RISE: FALL, FALL: RISE}


class Factor(NamedTuple):
    column: int
    shape: int = LINE
    knot: int = 0  # a bin of the column


Term = tuple[Factor, ...]  # a product, in sorted order; the empty one is the constant


def times(term: Term, factor: Factor) -> Term:
    return tuple(sorted((*term, factor)))


def without(term: Term, position: int) -> Term:
    return term[:position] + term[position + 1 :]


@dataclass(frozen=True, eq=False)
class Bins:
    """Each column cut at its quantiles."""

    counts: Ints  # (columns,)
    centres: Floats  # (columns, BINS): the mean of each bin
    edges: Floats  # (columns, BINS): the upper edge of each bin but the last
    codes: np.ndarray  # (columns, rows): the bin of each row

    @classmethod
    def of(cls, columns: Floats) -> "Bins":
        count, rows = columns.shape
        centres, edges = np.zeros((2, count, BINS))
        counts, codes = np.empty(count, np.intp), np.empty((count, rows), np.uint8)
        for j, values in enumerate(columns):
            ordered = np.sort(values)
            distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
            cuts = (distinct[1:] + distinct[:-1]) / 2
            if len(distinct) > BINS:
                after = np.searchsorted(distinct, ordered[np.arange(1, BINS) * rows // BINS])
                cuts = cuts[np.unique(np.minimum(after, len(cuts) - 1))]
            codes[j], counts[j] = np.searchsorted(cuts, values), len(cuts) + 1
            centres[j, : counts[j]] = np.bincount(codes[j], values) / np.bincount(codes[j])
            edges[j, : len(cuts)] = cuts
        return cls(counts, centres, edges, codes)

    def has_knot(self, factor: Factor) -> bool:
        """Whether its knot was chosen; a column with two values has no choice."""
        return factor.shape != LINE and bool(self.counts[factor.column] > 2)

    def nearest(self, factor: Factor, bins: "Bins") -> Factor:
        """The same factor, with its knot moved from those `bins` to these."""
        column, shape, knot = factor
        if shape == LINE:
            return factor
        stepped = shape in (ABOVE, BELOW)
        own, old = (x.edges if stepped else x.centres for x in (self, bins))
        distances = np.abs(own[column, : self.counts[column] - stepped] - old[column, knot])
        return factor._replace(knot=int(np.argmin(distances)))

    def values(self, factor: Factor, x: Floats) -> Floats:
        """Of a factor, on the values `x` of its column."""
        column, shape, knot = factor
        if shape == LINE:
            return x
        if shape in (ABOVE, BELOW):
            edge = self.edges[column, knot]
            return (x > edge if shape == ABOVE else x <= edge).astype(np.float64)
        beyond = x - self.centres[column, knot]
        return np.maximum(beyond if shape == RISE else -beyond, 0)

    def scan(
        self, parent: Floats, residuals: Floats, weights: Floats, columns: Ints
    ) -> tuple[Floats, Ints]:
        """For `parent` times each column's line, best step and best hinge: the gains and knots."""
        rows = np.flatnonzero(parent)
        weighted = parent[rows] * weights[rows]
        gains, knots = np.zeros((len(columns), 3)), np.zeros((len(columns), 3), np.intp)
        _scan(
            rows.view(np.uintp), weighted * residuals[rows], weighted * parent[rows], self.codes,
            self.centres, self.counts, columns, np.empty((BINS, 3)), gains, knots,
        )  # fmt: skip
        return gains, knots


@jit
def _scan(
    rows: Ints,
    product: Floats,
    square: Floats,
    codes: np.ndarray,
    centres: Floats,
    counts: Ints,
    columns: Ints,
    sums: Floats,
    gains: Floats,
    knots: Ints,
) -> None:
    """Fill `gains` with the fall in squared error that a factor `f` gives, `(Σ r f̃)² / Σ w f̃²`.

    Here `r` is `product` and `w` is `square`, both summed by bin, and `x` is the bin's centre. `f̃`
    is what is left of `f` beside a constant, and for a hinge beside the line too.
    """
    for position in range(len(columns)):
        j = columns[position]
        for k in range(counts[j]):
            sums[k, 0] = sums[k, 1] = sums[k, 2] = 0.0
        own = codes[j]
        if counts[j] == 2:  # adding to the same bin again and again would stall the processor
            r0 = w0 = r1 = w1 = ones = 0.0
            for i in range(len(rows)):
                one = float(own[rows[i]])
                r0, w0 = r0 + (1 - one) * product[i], w0 + (1 - one) * square[i]
                r1, w1, ones = r1 + one * product[i], w1 + one * square[i], ones + one
            sums[0, 0], sums[0, 1], sums[0, 2] = r0, w0, len(rows) - ones
            sums[1, 0], sums[1, 1], sums[1, 2] = r1, w1, ones
        else:
            for i in range(len(rows)):
                k = own[rows[i]]
                sums[k, 0] += product[i]
                sums[k, 1] += square[i]
                sums[k, 2] += 1.0

        R = Rx = W = Wx = Wxx = 0.0  # sums over all bins
        for k in range(counts[j]):
            x = centres[j, k]
            R, Rx = R + sums[k, 0], Rx + sums[k, 0] * x
            W, Wx, Wxx = W + sums[k, 1], Wx + sums[k, 1] * x, Wxx + sums[k, 1] * x * x
        mean = Wx / W
        spread = Wxx - Wx * mean
        if not spread > 1e-9 * W:
            continue
        slope = (Rx - R * mean) / spread
        gains[position, 0] = slope * slope * spread

        r = rx = w = wx = wxx = below = 0.0  # the same over the bins up to k
        for k in range(counts[j] - 1):
            x = centres[j, k]
            r, rx, below = r + sums[k, 0], rx + sums[k, 0] * x, below + sums[k, 2]
            w, wx, wxx = w + sums[k, 1], wx + sums[k, 1] * x, wxx + sums[k, 1] * x * x
            if below < LEAST_ROWS or len(rows) - below < LEAST_ROWS or sums[k, 2] == 0:
                continue
            left, along = w * (1 - w / W), r - R * w / W
            if left > 1e-9 * W and along * along / left > gains[position, 1]:
                gains[position, 1], knots[position, 1] = along * along / left, k

            t = centres[j, k + 1]  # the hinge is h = max(t - x, 0)
            h, hh = t * w - wx, t * t * w - 2 * t * wx + wxx
            hx = t * wx - wxx - h * mean
            left, along = hh - h * h / W - hx * hx / spread, t * r - rx - h * R / W - hx * slope
            if left > 1e-6 * hh and along * along / left > gains[position, 2]:
                gains[position, 2], knots[position, 2] = along * along / left, k + 1
