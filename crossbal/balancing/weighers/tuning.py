"""Choose a tolerance by the bootstrap rule of Wang and Zubizarreta (2020), without outcomes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crossbal.balancing.solvers.weights import BalancingWeights, Weighting
from crossbal.errors import InfeasibleError
from crossbal.numerics.arrays import Ints
from crossbal.numerics.matrices import Matrix

GRID = (0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
DRAWS = 200


def tuned_tolerance(
    solve: Callable[[float, Weighting], BalancingWeights],
    weighting: Weighting,
    gaps: Matrix,
    units: Ints,
    rng: np.random.Generator,
) -> float:
    """The tolerance whose weights keep the best balance when the source is resampled.

    `gaps` holds each source row's standardised distance from the target means. If no tolerance of
    the grid is feasible the smallest is returned, for relaxation to start from.
    """
    candidates = {}
    for tolerance in GRID:
        try:
            candidates[tolerance] = solve(
                tolerance, replace(weighting, on_infeasible="raise")
            ).weights
        except InfeasibleError:
            continue
    if not candidates:
        return GRID[0]
    weights = np.array(list(candidates.values()))
    distinct, codes = np.unique(units, return_inverse=True)
    imbalance = np.zeros(len(candidates))
    for _ in range(DRAWS):
        copies = np.bincount(
            rng.integers(len(distinct), size=len(distinct)), minlength=len(distinct)
        )
        drawn = weights * copies[codes]
        if (total := drawn.sum(axis=1)).min() > 0:
            imbalance += np.abs(drawn @ gaps).mean(axis=1) / total
    return list(candidates)[int(np.argmin(imbalance))]
