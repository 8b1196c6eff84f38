"""The one quadratic programme behind the lassos, the logistic fits and the weights.

From a point `start` with gradient `g` and curvature `G`, find the `b` that minimises

    g'(b - start) + ½ (b - start)' G (b - start) + Σ penalty_j |b_j|,    |b_j| ≤ cap_j.

An active-set method solves it exactly, with a Cholesky factor that is updated as coordinates enter
and leave. Unlike coordinate descent it does not slow down when `G` is nearly singular.
"""

import math

import numpy as np

from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.jit import inner, jit

# Added to G's diagonal, so that a singular G has a factor. It pulls towards `start`, not towards
# zero, so it does not move the point to which repeated steps converge.
RIDGE = 1e-12
# A coordinate enters only if its optimality condition fails by more than this.
ENTRY = 1e-11
MANY, SWEEPS = 300, 30


@inner
def _append(G: Floats, factor: Floats, free: Ints, size: int, j: int) -> None:
    """Extend the Cholesky factor of G[free, free] by coordinate j."""
    remainder = G[j, j]
    for i in range(size):
        total = G[j, free[i]]
        for k in range(i):
            total -= factor[i, k] * factor[size, k]
        factor[size, i] = entry = total / factor[i, i]
        remainder -= entry * entry
    factor[size, size] = math.sqrt((remainder if remainder > 0 else 0.0) + RIDGE)
    free[size] = j


@inner
def _remove(factor: Floats, free: Ints, size: int, position: int) -> None:
    """Delete one row of the factor, and rotate it back to triangular form."""
    for i in range(position, size - 1):
        free[i] = free[i + 1]
        for k in range(i + 2):
            factor[i, k] = factor[i + 1, k]
    for k in range(position, size - 1):
        left, right = factor[k, k], factor[k, k + 1]
        length = math.sqrt(left * left + right * right)
        cos, sin = left / length, right / length
        for i in range(k, size - 1):
            left, right = factor[i, k], factor[i, k + 1]
            factor[i, k] = cos * left + sin * right
            factor[i, k + 1] = cos * right - sin * left


@inner
def _solve(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with (factor factor')⁻¹ vector."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= factor[i, k] * value


@inner
def _blocker(
    step: Floats, free: Ints, size: int, sign: Floats, penalty: Floats, cap: Floats, b: Floats
) -> tuple[float, int, float]:
    """How much of the step takes a coordinate to zero or its cap; its position; and that wall."""
    length, blocker, wall = 1.0, -1, 0.0
    for i in range(size):
        j, move = free[i], step[i]
        if move != 0:
            inward = penalty[j] > 0 and sign[j] * move < 0
            limit = 0.0 if inward else math.copysign(cap[j], move)
            reach = (limit - b[j]) / move
            if reach < length:
                length, blocker, wall = (reach if reach > 0 else 0.0), i, limit
    return length, blocker, wall


@inner
def _worst(g: Floats, penalty: Floats, b: Floats, closed: Floats) -> int:
    """The coordinate that fails its optimality condition by most, or -1."""
    found, worst = -1, ENTRY
    for j in range(len(b)):
        value, slope, cost = b[j], g[j], penalty[j]
        violation = abs(slope) - cost if value == 0 else cost + (slope if value > 0 else -slope)
        if closed[j] == 0 and violation > worst:
            found, worst = j, violation
    return found


@jit
def _minimise(
    grams: Floats, gradients: Floats, penalties: Floats, cap: Floats, points: Floats,
    factor: Floats, step: Floats, sign: Floats, closed: Floats, free: Ints,
) -> None:  # fmt: skip
    """Move each point to its minimum in place; its gradient follows. The rest is scratch space."""
    count = len(cap)
    for problem in range(len(points)):
        G, g, penalty, b = grams[problem], gradients[problem], penalties[problem], points[problem]
        size = 0
        for j in range(count):
            sign[j] = 1.0 if b[j] > 0 else -1.0
            closed[j] = 0.0  # 1 while a coordinate may not enter: it is free, or it would cycle
            if (b[j] != 0 or penalty[j] == 0) and abs(b[j]) < cap[j]:
                _append(G, factor, free, size, j)
                closed[j] = 1.0
                size += 1

        entered = -1
        for _ in range(20 * count + 100):
            for i in range(size):
                step[i] = -g[free[i]] - penalty[free[i]] * sign[free[i]]
            _solve(factor, size, step)
            length, blocker, wall = _blocker(step, free, size, sign, penalty, cap, b)
            for i in range(size):
                move, j = length * step[i], free[i]
                b[j] += move
                g[j] += RIDGE * move
                for k in range(count):
                    g[k] += G[j, k] * move

            if blocker >= 0:
                j = free[blocker]
                b[j] = wall
                closed[j] = 1.0 if j == entered and length == 0 else 0.0
                _remove(factor, free, size, blocker)
                size -= 1
                continue
            entered = j = _worst(g, penalty, b, closed)
            if j < 0:
                break
            sign[j] = 1.0 if b[j] > 0 or (b[j] == 0 and g[j] < 0) else -1.0
            _append(G, factor, free, size, j)
            closed[j] = 1.0
            size += 1


def minimise(
    G: Floats, gradient: Floats, penalty: Floats, start: Floats, cap: Floats | None = None
) -> Floats:
    """Solve one problem, or a stack of them along a leading axis. `G` should be of order 1.

    Parameters
    ----------
    G : (..., k, k), positive semi-definite
    gradient, penalty, start : (..., k); an infinite penalty holds a coordinate at zero
    cap : (k,), optional
    """
    count = start.shape[-1]
    solution = np.array(start, order="C")
    _minimise(
        np.ascontiguousarray(G).reshape(-1, count, count),
        np.array(gradient, order="C").reshape(-1, count),
        np.ascontiguousarray(penalty).reshape(-1, count),
        np.full(count, np.inf) if cap is None else cap,
        solution.reshape(-1, count),
        np.empty((count, count)),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count, dtype=np.intp),
    )
    return solution


@jit
def _approach(G: Floats, g: Floats, penalty: Floats, cap: Floats, b: Floats) -> None:
    """Sweeps of coordinate descent, in place."""
    for _ in range(SWEEPS):
        for j in range(len(b)):
            if G[j, j] > 1e-6:
                pull = G[j, j] * b[j] - g[j]
                size = (abs(pull) - penalty[j]) / G[j, j]
                new = math.copysign(size if size < cap[j] else cap[j], pull) if size > 0 else 0.0
                move, b[j] = new - b[j], new
                for k in range(len(b) if move != 0 else 0):
                    g[k] += G[j, k] * move


def minimise_many(
    G: Floats, gradient: Floats, penalty: Floats, start: Floats, cap: Floats
) -> Floats:
    """`minimise`, for one problem in which hundreds of coordinates may enter.

    Each entry costs a pass over `G`. A sweep of coordinate descent costs the same, and finds most.
    """
    if len(start) > MANY:
        gradient, start = gradient.copy(), start.copy()
        _approach(G, gradient, penalty, cap, start)
    return minimise(G, gradient, penalty, start, cap)


def penalty_value(penalty: Floats, b: Floats) -> float:
    """Σ penalty_j |b_j|, where an infinite penalty on a zero counts nothing."""
    used = b != 0
    return float(penalty[used].dot(np.abs(b[used])))
