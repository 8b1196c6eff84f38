"""Array types, and the small array operations that several layers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbal.errors import DataError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Predictor = Callable[[Floats], Floats]  # from rows to one value for each

BLOCK_ROWS = 4096  # rows handled at once, so that temporaries stay in the processor's cache


def blocks(stop: int, start: int = 0, size: int = BLOCK_ROWS) -> list[slice]:
    return [slice(at, min(at + size, stop)) for at in range(start, stop, size)]


def as_floats(name: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        dense = values.toarray() if hasattr(values, "toarray") else values
        return np.asarray(dense, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold real numbers only ({error})") from error


def check_finite(name: str, values: Floats) -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        rows = int(bad.reshape(len(values), -1).any(axis=1).sum())
        raise DataError(f"{name} is missing or infinite in {rows} rows; drop or fill them first")


def as_matrix(name: str, values: Any, *, finite: bool = True) -> Floats:
    matrix = as_floats(name, values)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or len(matrix) == 0:
        raise DataError(f"{name} must have rows and columns, but its shape is {matrix.shape}")
    if finite:
        check_finite(name, matrix)
    return matrix


def as_vector(name: str, values: Any, length: int) -> Floats:
    vector = as_floats(name, values)
    if vector.shape not in ((length,), (length, 1)) and not (vector.ndim == 0 and length == 1):
        raise DataError(f"{name} must have {length} values, but its shape is {vector.shape}")
    vector = vector.reshape(length)
    check_finite(name, vector)
    return vector


def as_row_weights(values: Any, length: int) -> Floats:
    """Checked sampling weights, rescaled to a mean of 1 over the rows where they are positive."""
    if values is None:
        return np.ones(length)
    weights = as_vector("sample_weight", values, length)
    if (weights < 0).any():
        raise DataError(
            f"sample_weight is negative in {int((weights < 0).sum())} rows; "
            "sampling weights must be zero or more"
        )
    if not weights.any():
        raise DataError("sample_weight is zero in every row; some rows need a positive weight")
    weights = weights / weights.max()
    return weights * (np.count_nonzero(weights) / weights.sum())


def weighted_mean(values: Floats, weights: Floats, rows: Mask) -> float:
    """Over `rows`, where the weights sum to 1; exact when the values are constant."""
    origin = values[rows][0]
    return float(origin + weights[rows] @ (values[rows] - origin))


def sums_by(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """For each label from 0, and at least `count` of them."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)


def share(part: Floats, whole: Floats) -> Floats:
    """Zero where the whole is."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def stratified_folds(
    strata: Ints, count: int, rng: np.random.Generator, within: Ints | None = None
) -> Ints:
    """Deal units to folds like cards: one stratum after another, each in the order of `within`."""
    shuffled = rng.permutation(len(strata))
    if within is not None:
        shuffled = shuffled[np.argsort(within[shuffled], kind="stable")]
    # Strata go in order of appearance, so that their labels do not affect the result.
    _, first, codes = np.unique(strata, return_index=True, return_inverse=True)
    dealt = shuffled[np.argsort(first[codes][shuffled], kind="stable")]
    folds = np.empty(len(strata), dtype=np.intp)
    folds[dealt] = np.arange(len(strata)) % count
    return folds
