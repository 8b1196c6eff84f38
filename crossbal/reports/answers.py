"""An estimate in a plain sentence."""

import math

import pandas as pd

from crossbal.reports.sheets import minus


def digits_for(error: float) -> int:
    """Two digits of the standard error."""
    return min(max(0, 1 - math.floor(math.log10(error))), 12) if error > 0 else 3


def with_interval(row: pd.Series, unit: str = "", scale: float = 1) -> str:
    digits = digits_for(scale * row["std_error"])
    value, low, high = (
        f"{scale * row[k]:z,.{digits}f}" for k in ("estimate", "conf_low", "conf_high")
    )
    return minus(f"{value}{unit} (95% confidence interval {low} to {high})")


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
    evidence = "The data show that" if p_value < 0.05 else "The data do not show that"
    return f"{evidence} {claim} ({'p < 0.001' if p_value < 0.001 else f'p = {p_value:.3f}'})."
