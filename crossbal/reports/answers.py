"""An estimate in a plain sentence."""

import math

import pandas as pd

from crossbal.reports.rounding import fixed, interval_text, p_text, row_digits


def with_interval(row: pd.Series, unit: str = "", scale: float = 1, ratio: bool = False) -> str:
    numbers = scale * row[["estimate", "std_error", "conf_low", "conf_high"]].astype(float)
    (digits,) = row_digits(numbers.to_frame().T, [ratio])
    limits = interval_text(numbers["conf_low"], numbers["conf_high"], digits) or "undefined"
    value = fixed(numbers["estimate"], digits) or "undefined"
    return f"{value}{unit} (95% confidence interval {limits})"


def change(row: pd.Series, outcome: str, binary: bool) -> str:
    if binary:
        return (
            f"the risk of {outcome} by an estimated {with_interval(row, ' percentage points', 100)}"
        )
    return f"the mean of {outcome} by an estimated {with_interval(row)}"


def doubt(row: pd.Series, null: float = 0) -> str:
    if row["conf_low"] <= null <= row["conf_high"]:
        return " The data are also compatible with no effect."
    return ""


def verdict(p_value: float, claim: str) -> str:
    if math.isnan(p_value):
        return f"Whether {claim} cannot be tested, since an estimate is undefined."
    evidence = "The data show that" if p_value < 0.05 else "The data do not show that"
    text = p_text(p_value)
    relation = f"{text[0]} {text[1:]}" if text[0] in "<>" else f"= {text}"
    return f"{evidence} {claim} (p {relation})."
