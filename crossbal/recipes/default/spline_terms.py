"""The terms of an adaptive spline, and the scan that finds the most promising next factor."""

from typing import NamedTuple

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, share
from crossbal.numerics.jit import jit
from crossbal.recipes.default.recipe import RECIPE

# The shapes of a factor: x, [x > knot], [x ≤ knot], max(x - knot, 0) and max(knot - x, 0).
LINE, ABOVE, BELOW, RISE, FALL = range(5)


class Factor(NamedTuple):
    column: int
    shape: int = LINE
    knot: float = 0.0

    def of(self, x: Floats) -> Floats:
        if self.shape in (ABOVE, BELOW):
            return 1.0 * (x > self.knot if self.shape == ABOVE else x <= self.knot)
        if self.shape == LINE:
            return x
        return np.maximum(x - self.knot if self.shape == RISE else self.knot - x, 0)


Term = tuple[Factor, ...]  # a product, in sorted order; the empty one is the constant


@jit
def _add_by_bin(codes: np.ndarray, parent: Floats, r: Floats, w: Floats, sums: Floats) -> None:
    for i in range(len(codes)):
        first, second, own = parent[i] * r[i], parent[i] * parent[i] * w[i], codes[i]
        for j in range(len(own) if parent[i] != 0 else 0):
            sums[j, own[j], 0] += first
            sums[j, own[j], 1] += second
            sums[j, own[j], 2] += 1.0


class Bins:
    """Each column cut at its quantiles. Steps lie on the bins' edges, hinges on their means."""

    def __init__(self, columns: Floats) -> None:
        self.centres, self.edges = np.zeros((2, len(columns), RECIPE.bins))
        self.codes, self.counts = np.empty(columns.shape[::-1], np.uint8), list[int]()
        for j, values in enumerate(columns):
            distinct = np.unique(ordered := np.sort(values))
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

    def scan(
        self, parents: list[Floats], residuals: Floats, weights: Floats
    ) -> tuple[Floats, Ints]:
        """For each parent times each column's line, best step and best hinge: the gain and the cut.

        A factor `f` lowers the squared error by `(Σ r f̃)² / Σ w f̃²`. Here `r` and `w` are the
        residuals and the weights, times the parent and its square, and `x` is a bin's mean. `f̃` is
        what is left of `f` beside a constant, and for a hinge beside the line too.
        """
        sums = np.zeros((len(parents), *self.centres.shape, 3))
        for parent, own in zip(parents, sums, strict=True):
            _add_by_bin(self.codes, parent, weights * residuals, weights, own)
        (r, w, n), x = np.moveaxis(sums, -1, 0), self.centres
        running = np.cumsum([r, r * x, w, w * x, w * x * x, n], axis=-1)
        (r, rx, w, wx, wxx, below), (R, Rx, W, Wx, Wxx, N) = running[..., :-1], running[..., -1:]
        spread = Wxx - Wx**2 / W
        inverse = share(np.ones(1), spread * (spread > 1e-9 * W))
        slope, t = (Rx - R * Wx / W) * inverse, x[:, 1:]
        h, hh = t * w - wx, t * t * w - 2 * t * wx + wxx  # sums of the hinge, max(t - x, 0)
        hx = t * wx - wxx - h * Wx / W
        step, hinge = w * (1 - w / W), hh - h * h / W - hx * hx * inverse
        along = t * r - rx - h * R / W - hx * slope
        allowed = (np.minimum(below, N - below) >= RECIPE.least_rows) & (n[..., :-1] > 0)
        gains = np.stack([
            np.broadcast_to(slope**2 * spread, step.shape),
            share((r - R * w / W) ** 2, step * allowed * (step > 1e-9 * W)),
            share(along**2, hinge * allowed * (hinge > 1e-6 * hh)),
        ], axis=2)  # fmt: skip
        return gains.max(axis=-1), gains.argmax(axis=-1)
