"""Codes that stand for a missing value: apply those that the user names, and spot the others."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.tables.columns import MOST_CODES, Column, Text, parse_numbers
from crossbal.errors import OptionError, is_number, listing, suggestion, warn
from crossbal.numerics.arrays import Floats

# 9, 99, 999.9 and so on, with the neighbours that surveys use for "refused" and "don't know".
_HIGH_CODE = re.compile(r"9+(\.9+)?|9+[5-8]|7{2,}|8{2,}")
_LOW_CODE = re.compile(r"-([1-9]|9+(\.9+)?|9+[5-8]|7{2,}|8{2,})")

# The limits of the integer types, and Stata's first missing value in each of its longer ones.
_LIMITS = {32741.0, 2147483621.0}
_LIMITS |= {float(x) for bits in (7, 8, 15, 16, 31, 32, 63, 64) for x in (2**bits - 1, -(2**bits))}
_LIMITS |= {-32767.0, -2147483647.0}


def _is_code(value: float, sign: int) -> bool:
    """At the high end of a column if `sign` is 1, and at the low end if it is -1."""
    pattern = _HIGH_CODE if sign > 0 else _LOW_CODE
    return bool(pattern.fullmatch(f"{value:.7g}")) or (value in _LIMITS and value * sign > 0)


def _as_list(codes: Any) -> list[Any]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    if not all(isinstance(code, str) or is_number(code) for code in listed):
        raise OptionError(
            f"na_values= takes numbers or text, in a list or in a dict by column, not {codes!r:.60}"
        )
    return listed


def codes_by_column(na_values: Any, used: Iterable[str], known: list[str]) -> dict[str, list[Any]]:
    """A list applies to every column that the formula uses."""
    if not isinstance(na_values, Mapping):
        return {} if na_values is None else dict.fromkeys(used, _as_list(na_values))
    for name in map(str, na_values):
        if name not in known:
            raise OptionError(f"na_values= has {name!r}, not a column; {suggestion(name, known)}")
    return {str(name): _as_list(codes) for name, codes in na_values.items()}


def without_codes(column: Column, codes: list[Any], was_numeric: bool = False) -> Column:
    """With the codes missing. Labels that were numbers but for the codes become numbers.

    A few declared categories stay so, unless the source had them as numbers (`was_numeric`).
    """
    numbers = parse_numbers(codes)
    if not isinstance(column, pd.Categorical):
        single = numbers.astype(np.float32)  # 999.9 in a float32 column is not quite 999.9
        return np.where(np.isin(column, numbers) | np.isin(column, single), np.nan, column)
    values = parse_numbers(column.categories)
    coded = np.isin(values, numbers) | column.categories.isin([str(x).strip() for x in codes])
    quantity = was_numeric or isinstance(column, Text) or np.count_nonzero(~coded) > MOST_CODES
    if quantity and np.isnan(values[coded]).any() and not np.isnan(values[~coded]).any():
        return np.append(np.where(coded, np.nan, values), np.nan)[column.codes]
    return type(column)(column.remove_categories(column.categories[coded]))


def _apart(values: Floats, counts: Floats, sign: int) -> Floats:
    """The last of the sorted `values`, if they look like codes and lie far beyond the rest."""
    rest = len(values)
    while rest > 2 and _is_code(sign * values[rest - 1], sign):
        rest -= 1
        gap, span = values[rest] - values[rest - 1], values[rest - 1] - values[0]
        widest, rows = np.diff(values[:rest]).max(), counts[rest:].sum()
        # One row could be a real outlier, and a small count's tail has gaps of its own.
        share = 0.25 if rows > 1 and abs(values[rest]) > 9 else 0.75
        far = gap >= max(3 * widest, share * span)
        # A negative code among amounts need not be far out.
        lone_negative = sign < 0 and values[rest] >= 7 and values[rest - 1] <= 0 and rest >= 10
        if (far and (rows > 1 or abs(values[rest]) > 9)) or (lone_negative and gap >= 7):
            return sign * values[rest:]
    return values[:0]


def warn_of_codes(name: str, column: Floats) -> None:
    """A spike at zero, or at a top-coded value next to the others, is real and stays quiet."""
    for sign in (1, -1):
        if not _is_code(sign * np.fmax.reduce(sign * column), sign):
            continue
        values, counts = np.unique(sign * column[~np.isnan(column)], return_counts=True)
        if len(found := _apart(values, counts * 1.0, sign)):
            codes = [int(x) if x.is_integer() else float(f"{x:.7g}") for x in found]
            warn(
                f"column {name!r} has {listing(codes)} in {int(counts[-len(found) :].sum())} rows, "
                "apart from its other values, which looks like a code for a missing value; if so, "
                f"pass na_values={ {name: codes}!r}"
            )
