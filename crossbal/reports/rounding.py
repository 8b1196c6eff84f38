"""Numbers as a journal prints them: their digits follow their standard error."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crossbal.numerics.arrays import Floats

ALIKE = 5  # standard errors within this factor of each other give the same decimals
MOST_DECIMALS = 12
EXACT = 1e-13  # of an estimate: a smaller standard error is only the arithmetic's noise


def minus(text: str) -> str:
    """With a true minus sign in our own numbers, which no spreadsheet takes for a formula."""
    return re.sub(r"(?<![\w.])-(?=\d|inf\b)", "−", text)


def digits_for(error: float) -> int:
    """The decimals that show two digits of the standard error."""
    if not 0 < error < math.inf:
        return 3
    return min(max(0, 1 - math.floor(math.log10(error))), MOST_DECIMALS)


def fixed(value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    if 1e15 <= abs(value) < math.inf:
        return minus(f"{value:.2e}")
    return minus(f"{value:z,.{digits}f}").replace("inf", "∞")


def p_text(p_value: float) -> str:
    """With a third decimal where it could decide a test."""
    if p_value < 0.001 or p_value > 0.99:
        return "<0.001" if p_value < 0.001 else ">0.99"
    return fixed(p_value, 3 if p_value < 0.0995 else 2)


def _ratio_digits(estimate: float, low: float, error: float) -> int:
    """Two by custom, but enough for a digit of its error and of its lower limit."""
    needed = [digits_for(x) - 1 for x in (estimate * error, low) if 0 < x < math.inf]
    return min(max([1 if low >= 10 else 2, *needed]), 4)


def row_digits(table: pd.DataFrame, ratios: Sequence[bool]) -> list[int]:
    """For each row of estimates. A ratio's standard error is that of its log."""
    estimates, lows, highs = table[["estimate", "conf_low", "conf_high"]].to_numpy(float).T
    errors: Floats = (highs - lows) / 4 / np.where(ratios, np.fmax(estimates, 1e-300), 1)
    if "std_error" in table:
        errors = np.where(table["std_error"] > 0, table["std_error"].to_numpy(float), errors)
    errors = np.where(errors > EXACT * np.abs(estimates), errors, 0)
    digits, largest = [0] * len(table), math.inf
    for row in np.argsort(-errors):
        if ratios[row]:
            digits[row] = _ratio_digits(estimates[row], lows[row], errors[row])
        elif not 0 < errors[row] < math.inf:  # such as a reference row: it goes with the others
            digits[row] = digits_for(largest)
        else:
            largest = largest if errors[row] * ALIKE > largest else errors[row]
            digits[row] = digits_for(largest)
    return digits


def interval_text(low: float, high: float, digits: int) -> str:
    known = not (math.isnan(low) or math.isnan(high))
    return f"{fixed(low, digits)} to {fixed(high, digits)}" if known else ""


def estimate_text(estimate: float, low: float, high: float, digits: int) -> str:
    """Such as "3.4 (2.4 to 4.3)"."""
    limits = interval_text(low, high, digits)
    return fixed(estimate, digits) + (f" ({limits})" if limits else "")


def index_texts(values: Sequence[Any]) -> list[str]:
    """Doses or periods: as they were typed, or else with two digits of the least step."""
    numbers = np.unique([x for x in values if isinstance(x, float | np.floating)]).astype(float)
    numbers = numbers[np.isfinite(numbers)]
    typed = all(x % 1 == 0 or math.isclose(float(f"{x:.6g}"), x, rel_tol=1e-12) for x in numbers)
    step = np.diff(numbers).min() if len(numbers) > 1 else np.abs(numbers).sum() / 10

    def text(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return minus(f"{value:z.12g}") if typed else fixed(float(value), digits_for(step))
        if isinstance(value, tuple):
            return ": ".join(map(str, value))
        if isinstance(value, datetime.datetime):
            return str(value).removesuffix(" 00:00:00")
        return minus(str(value)) if isinstance(value, int | np.integer) else str(value)

    return list(map(text, values))
