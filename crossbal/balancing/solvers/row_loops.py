"""Compiled passes over the rows of a matrix, which neither copy it nor leave the cache."""

import math

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.jit import jit


@jit
def dual_pass(
    X: Floats,
    target: Floats,
    share: Floats,
    intercept: float,
    slopes: Floats,
    floor: float,
    entropy: bool,
    multipliers: Floats,
    gap: Floats,
    four: Floats,
) -> tuple[float, float, float]:
    """Fill the multipliers that the duals imply, and add their imbalance to `gap`.

    Returns Σ share w, Σ share w² and the largest `slopes'(X_i - target)`. `four` is scratch space.
    """
    total, squares, top = 0.0, 0.0, -math.inf
    last = X.shape[0] - 1
    # Four rows share their loads and stores. Past the end the last row stands in, unweighted.
    for i in range(0, X.shape[0], 4):
        a, b = X[i], X[i + 1 if i + 1 < last else last]
        c, d = X[i + 2 if i + 2 < last else last], X[i + 3 if i + 3 < last else last]
        sa = sb = sc = sd = 0.0
        for j in range(X.shape[1]):
            sa += (a[j] - target[j]) * slopes[j]
            sb += (b[j] - target[j]) * slopes[j]
            sc += (c[j] - target[j]) * slopes[j]
            sd += (d[j] - target[j]) * slopes[j]
        four[0], four[1], four[2], four[3] = sa, sb, sc, sd
        for k in range(4):
            score, four[k] = four[k], 0.0
            if i + k <= last:
                top = score if score > top else top
                score += intercept
                value = math.exp(score) if entropy else (score if score > floor else floor)
                multipliers[i + k], four[k] = value, share[i + k] * value
                total += four[k]
                squares += four[k] * value
        wa, wb, wc, wd = four[0], four[1], four[2], four[3]
        for j in range(X.shape[1]):
            t = target[j]
            gap[j] += wa * (a[j] - t) + wb * (b[j] - t) + wc * (c[j] - t) + wd * (d[j] - t)
    return total, squares, top


@jit
def gather(
    X: Floats, target: Floats, factor: Floats, rows: Ints, weights: Floats, out: Floats
) -> None:
    """Write sqrt(weights_i) [1, factor (X_i - target)] for each of `rows` into `out`."""
    for position in range(len(rows)):
        row, root = X[rows[position]], math.sqrt(weights[rows[position]])
        out[position, 0] = root
        line = out[position, 1:]
        for j in range(X.shape[1]):
            line[j] = root * factor[j] * (row[j] - target[j])
