"""Stata keeps 5.7 in single precision, as 5.6999998, which is less than the 5.7 of a formula."""

from typing import Any

import numpy as np
import pandas as pd

DIGITS = (6, 7)  # single precision holds any six digits, and most sets of seven


def as_typed(value: Any) -> Any:
    """With the short decimal that each single-precision number stands for, where there is one.

    They are known by their value, since R and many readers widen them to doubles. Whole numbers,
    other doubles and anything that is not a float stay as they are.
    """
    if isinstance(value, list | tuple) and any(isinstance(x, float | np.floating) for x in value):
        return list(map(as_typed, value)) if isinstance(value, list) else (*map(as_typed, value),)
    if isinstance(value, float | np.floating):
        return float(as_typed(np.array([value]))[0])
    if not isinstance(value, np.ndarray | pd.Series) or value.dtype.kind != "f":
        return value
    wide = np.array(value, dtype=np.float64)
    with np.errstate(all="ignore"):
        single = (wide == wide.astype(np.float32)) & (wide % 1 > 0)
        stored = wide[single]
        typed, exponents = stored, np.floor(np.log10(np.abs(stored)))
        for digits in reversed(DIGITS):
            scale = 10.0 ** (digits - 1 - exponents)
            short = np.round(stored * scale) / scale
            typed = np.where(short.astype(np.float32) == stored, short, typed)
    wide[single] = typed
    return pd.Series(wide, value.index, name=value.name) if isinstance(value, pd.Series) else wide
