"""Weighted least squares with a lasso penalty, on thousands of sparse columns.

No Gram matrix of the sparse columns is formed: each is updated in turn, through its own rows. The
few fullest columns, such as a spline's, may be nearly dependent, and take one exact step together.
"""

import math

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.jit import jit
from crossbal.numerics.kernel import ENTRY, minimise
from crossbal.numerics.matrices import gram
from crossbal.numerics.sparse import Sparse

FULL, MOST_FULL = 0.05, 64  # the share of rows from which a column is full, and how many can be
MOST_ROUNDS, SWEEPS = 1000, 10  # a round is a step of the full columns and sweeps of the others


@jit
def _sweeps(
    values: Floats, rows: Ints, starts: Ints, offset: Floats, order: Ints, state: Floats,
    penalty: Floats, coef: Floats, precision: float, mass: float, shift: float,
) -> tuple[float, float]:  # fmt: skip
    """Update the columns in `order`, then again those that moved.

    `state` holds each row's slope `r` and curvature `h`. A column moves together with the
    intercept, along `x - Σ h x / mass`, so that the slopes keep a sum of zero. The intercept's part
    is only added up: the true slopes are `r + shift h`. Returns that shift, and the longest step of
    the first sweep.
    """
    count, longest = len(order), 0.0
    for sweep in range(SWEEPS):
        moved = 0
        for position in range(count):
            j = order[position]
            own, x = rows[starts[j] : starts[j + 1]], values[starts[j] : starts[j + 1]]
            slope = first = second = 0.0
            for k in range(len(x)):
                slope += x[k] * state[own[k], 0]
                first += x[k] * state[own[k], 1]
                second += x[k] * x[k] * state[own[k], 1]
            curvature = second - first * first / mass
            pull = curvature * coef[j] - slope - shift * first
            excess = abs(pull) - penalty[j]
            if not curvature > 1e-12 * second or (coef[j] == 0 and excess <= ENTRY):
                continue
            new = math.copysign(excess, pull) / curvature if excess > 0 else 0.0
            step = new - coef[j]
            length = abs(step) * math.sqrt(curvature)
            if length < precision / 10 and new != 0:  # not worth a second pass over its rows
                continue
            coef[j] = new
            for k in range(len(x)):
                state[own[k], 0] += step * x[k] * state[own[k], 1]
            shift -= step * first / mass
            coef[0] += step * offset[j]
            longest = length if sweep == 0 and length > longest else longest
            if length > precision:
                order[moved], moved = j, moved + 1
        count = moved
    return shift, longest


@jit
def _totals(state: Floats) -> tuple[float, float]:
    slope = mass = 0.0
    for i in range(len(state)):
        slope, mass = slope + state[i, 0], mass + state[i, 1]
    return slope, mass


@jit
def _add_columns(values: Floats, rows: Ints, starts: Ints, coef: Floats, total: Floats) -> None:
    for j in range(len(coef)):
        if coef[j] != 0:
            own, x = rows[starts[j] : starts[j + 1]], values[starts[j] : starts[j + 1]]
            for k in range(len(x)):
                total[own[k]] += coef[j] * x[k]


class Descent:
    """For the standardised columns `Z`, of which the first is the intercept."""

    def __init__(self, Z: Sparse) -> None:
        self.offset, self.count, own = Z.offset, len(Z), Z.by_column
        fullest = np.argsort(-Z.counts, kind="stable")[: MOST_FULL + 1]
        self.full = np.sort(fullest[Z.counts[fullest] > FULL * len(Z)])
        self.block = np.ascontiguousarray(Z[:, self.full].toarray().T)
        # Numba checks a signed index for being negative.
        self.columns = own.data, own.indices.view(f"u{own.indices.itemsize}"), own.indptr

    def scores(self, coef: Floats) -> Floats:
        """`Z @ coef`, through the columns in use."""
        total = np.full(self.count, -(self.offset @ coef))
        _add_columns(*self.columns, coef, total)
        return total

    def minimum(
        self, state: Floats, penalty: Floats, start: Floats, working: Mask, precision: float
    ) -> tuple[Floats, float]:
        """Of `Σ r d + ½ Σ h d² + Σ penalty |b|`, where `d = Z (b - start)`.

        Only the `working` columns move. `state` holds each row's `r` and `h`, and is changed: the
        slopes at the minimum are `r + shift h`, for the `shift` that is returned with it.
        """
        coef, curvatures = start.copy(), state[:, 1]
        full, thin = self.full[working[self.full]], working.copy()
        thin[self.full] = False
        (slope, mass), length = _totals(state), 0.0
        shift, rng = -slope / mass, np.random.default_rng(0)
        if len(full) > 1:
            block, curvatures = self.block[working[self.full]], curvatures.copy()
            hessian = gram(block.T, curvatures)
        for _ in range(MOST_ROUNDS):
            if len(full) > 1:  # the intercept is among them, and leaves the slopes' sum at zero
                gradient = block @ state[:, 0] + shift * hessian[0]
                new = minimise(hessian, gradient, penalty[full], coef[full])
                step, coef[full] = new - coef[full], new
                state[:, 0] += curvatures * (step @ block)
                length = math.sqrt(abs(float(step @ hessian @ step)))
            # In a fixed order, columns that all rise with one cause would converge slowly.
            order = rng.permutation(np.flatnonzero(thin))
            shift, longest = _sweeps(
                *self.columns, self.offset, order, state, penalty, coef, precision, mass, shift
            )
            if not max(length, longest) > precision:
                break
        coef[0] += shift
        return coef, shift
