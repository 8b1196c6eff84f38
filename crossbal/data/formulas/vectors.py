"""The values within an expression, seen as R sees them: as numbers, or as labels."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd


class TermError(ValueError):
    """One of our functions or operators refuses its arguments. The term's label is added later."""


class NotFiniteError(TermError):
    """The fault is the data's, not the formula's."""


class NotNumbersError(TermError):
    """Labels were given where numbers are needed."""


class UnorderedError(TermError):
    """Labels that have no order were ranked."""


def shown(value: Any) -> str:
    """For a message."""
    name = getattr(value, "name", None)
    return repr(name) if isinstance(name, str) else "the value"


def is_factor(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def holds_labels(value: Any) -> bool:
    """Whether it is text or a factor."""
    if is_factor(value):
        return True
    array = np.asarray(value)
    if array.dtype == object:
        return any(isinstance(item, str) for item in array.flat)
    return array.dtype.kind in "US"


def numbers(value: Any, *, exact: bool = False) -> np.ndarray:
    """As floats. With `exact`, integers stay so, since long ones do not survive as floats."""
    if holds_labels(value):
        raise NotNumbersError(f"{shown(value)} holds categories or text, not numbers")
    array = np.asarray(value)
    return array if exact and array.dtype.kind in "iu" else array.astype(np.float64, copy=False)


def _text(item: Any) -> str | None:
    if pd.isna(item):
        return None
    if isinstance(item, Integral | np.bool_):
        return str(int(item))
    return f"{item:z.15g}" if isinstance(item, Real) else str(item)


def as_text(value: Any) -> np.ndarray:
    """As R's `as.character`, with None where it is missing; but truth values are "1" and "0"."""
    if is_factor(value):
        found = pd.Categorical(value)
        return np.array([*map(_text, found.categories), None], dtype=object)[found.codes]
    array = np.asarray(value, dtype=object)
    codes, distinct = pd.factorize(array.ravel())
    return np.array([*map(_text, distinct), None], dtype=object)[codes].reshape(array.shape)


def combine(*values: Any) -> np.ndarray:
    """R's `c`: numbers, or text if any part is text."""
    parts = [np.ravel(value) for value in values if value is not None] or [np.zeros(0)]
    if any(map(holds_labels, parts)):
        return np.concatenate([as_text(part) for part in parts])
    return numbers(np.concatenate(parts), exact=True)


def like(result: np.ndarray, *operands: Any) -> Any:
    """As a Series if an operand is one, so that Python's methods can follow; or as one number."""
    for operand in operands:
        if isinstance(operand, pd.Series) and result.shape == operand.shape:
            return pd.Series(result, operand.index, name=operand.name)
    return result[()]
