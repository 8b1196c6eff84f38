"""Score an estimate against the truth, and sum up the scores."""

import numpy as np
import pandas as pd

import crossbal as cb
from simulations.resumable import Record


def score(method: str, estimate: float, low: float, high: float, truth: float) -> Record:
    covered = bool(low <= truth <= high)
    return {"method": method, "error": estimate - truth, "covered": covered, "length": high - low}


def score_fit(method: str, fit: cb.Fit, truth: float) -> Record:
    return score(method, fit.estimate, *fit.conf_int(), truth) | {"warned": bool(fit.warnings)}


def summarise(results: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    table = results.groupby(by, sort=False).agg(
        **{
            "Data sets": ("error", "count"),
            "Bias": ("error", "mean"),
            "RMSE": ("error", lambda errors: np.sqrt(np.mean(errors**2))),
            "Coverage": ("covered", "mean"),
            "Length": ("length", "mean"),
        }
    )
    if "warned" in results:
        table["Warned"] = results.astype({"warned": float}).groupby(by)["warned"].mean()
    return table


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """Ready to print: shares as percentages, and the index as columns."""
    shares = {
        name: table[name].map(lambda share: "" if pd.isna(share) else f"{share:.1%}")
        for name in ("Coverage", "Warned")
        if name in table
    }
    return table.assign(**shares).reset_index().rename(columns=lambda x: x[0].upper() + x[1:])
