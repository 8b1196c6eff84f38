"""The scan that finds the most promising next factor of an adaptive spline's term.

A factor `f` lowers the squared error by `(Σ r f̃)² / Σ w f̃²`. Here `r` and `w` are the weighted
residuals and the weights, times the parent term and its square. `f̃` is what is left of `f` beside
a constant, and for a hinge beside the line too. A row's `x` is taken to be its bin's mean.
"""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.jit import jit
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.spline_terms import ABOVE, BELOW, FALL, LINE, RISE, Factor


@jit
def _add_by_bin(codes: np.ndarray, parent: Floats, residuals: Floats, sums: Floats) -> None:
    for i in range(len(codes)):
        first, second, own = parent[i] * residuals[i], parent[i] * parent[i], codes[i]
        for j in range(len(own) if parent[i] != 0 else 0):
            sums[j, own[j], 0] += first
            sums[j, own[j], 1] += second
            sums[j, own[j], 2] += 1.0


@jit
def _best_cuts(sums: Floats, centres: Floats, least: int, gains: Floats, cuts: Ints) -> None:
    """Capitals are sums over all of a column's bins, and small letters over those up to a cut."""
    for j in range(len(sums)):
        own, x = sums[j], centres[j]
        R = Rx = W = Wx = Wxx = N = r = rx = w = wx = wxx = n = 0.0
        for k in range(len(x)):
            R, Rx, W, N = R + own[k, 0], Rx + own[k, 0] * x[k], W + own[k, 1], N + own[k, 2]
            Wx, Wxx = Wx + own[k, 1] * x[k], Wxx + own[k, 1] * x[k] * x[k]
        spread = Wxx - Wx * Wx / W
        inverse = 1 / spread if spread > 1e-9 * W else 0.0
        slope = (Rx - R * Wx / W) * inverse
        gains[j, 0] = slope * slope * spread
        for k in range(len(x) - 1):
            r, rx, w, n = r + own[k, 0], rx + own[k, 0] * x[k], w + own[k, 1], n + own[k, 2]
            wx, wxx, t = wx + own[k, 1] * x[k], wxx + own[k, 1] * x[k] * x[k], x[k + 1]
            if own[k, 2] == 0 or n < least or N - n < least:
                continue
            step = w * (1 - w / W)
            gain = (r - R * w / W) ** 2 / step
            if step > 1e-9 * W and gain > gains[j, 1]:
                gains[j, 1], cuts[j, 1] = gain, k
            h, hh = t * w - wx, t * t * w - 2 * t * wx + wxx  # sums of the hinge, max(t - x, 0)
            hx = t * wx - wxx - h * Wx / W
            hinge, along = hh - h * h / W - hx * hx * inverse, t * r - rx - h * R / W - hx * slope
            gain = along * along / hinge
            if hinge > 1e-6 * hh and gain > gains[j, 2]:
                gains[j, 2], cuts[j, 2] = gain, k


class Bins:
    """Each column cut at its quantiles. Steps lie on the bins' edges, hinges on their means."""

    def __init__(self, columns: Floats) -> None:
        self.centres, self.edges = np.zeros((2, len(columns), RECIPE.bins))
        self.codes, self.counts = np.empty(columns.shape[::-1], np.uint8), list[int]()
        for j, values in enumerate(columns):
            ordered = np.sort(values)
            distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
            cuts = (distinct[1:] + distinct[:-1]) / 2
            if len(distinct) > RECIPE.bins:
                quantiles = ordered[np.arange(1, RECIPE.bins) * len(values) // RECIPE.bins]
                cuts = cuts[np.unique(np.searchsorted(distinct[:-2], quantiles))]
            self.codes[:, j] = codes = np.searchsorted(cuts, values)
            self.centres[j, : len(cuts) + 1] = np.bincount(codes, values) / np.bincount(codes)
            self.edges[j, : len(cuts)] = cuts
            self.counts.append(len(cuts) + 1)

    def has_knot(self, factor: Factor) -> bool:
        """Whether its knot was chosen; a column with two values has no choice."""
        return factor.shape != LINE and self.counts[factor.column] > 2

    def moved(self, factor: Factor, bins: int) -> Factor:
        grid = self.edges if factor.shape in (ABOVE, BELOW) else self.centres
        own = grid[factor.column, : self.counts[factor.column] - 1]
        at = min(max(int(own.searchsorted(factor.knot)) + bins, 0), len(own) - 1)
        return factor._replace(knot=float(own[at]))

    def factors(self, column: int, kind: int, cut: int) -> list[Factor]:
        """Those that a scan's line (0), step (1) or hinge (2) stands for."""
        if kind == 1 or self.counts[column] == 2:
            return [Factor(column, side, float(self.edges[column, cut])) for side in (ABOVE, BELOW)]
        hinges = [Factor(column, x, float(self.centres[column, cut + 1])) for x in (RISE, FALL)]
        return [*(hinges if kind == 2 else ()), Factor(column)]

    def scan(self, parents: Floats, residuals: Floats) -> tuple[Floats, Ints]:
        """For each parent times each column's line, best step and best hinge: the gain and the cut.

        The parents' values and the residuals come multiplied by the roots of the rows' weights.
        """
        shape = len(parents), len(self.centres), 3
        gains, cuts = np.zeros(shape), np.zeros(shape, np.intp)
        for j, parent in enumerate(parents):
            _add_by_bin(self.codes, parent, residuals, sums := np.zeros((*self.centres.shape, 3)))
            _best_cuts(sums, self.centres, RECIPE.least_rows, gains[j], cuts[j])
        return gains, cuts
