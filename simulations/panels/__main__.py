"""How near a difference in differences comes to the truth, and whether its intervals hold."""

import numpy as np
import pandas as pd

import crossbal as cb
from simulations.by_design import study_designs
from simulations.panels import designs, rivals
from simulations.resumable import Record

RIVAL_DRAWS = 50  # DoubleML takes longer than we do
STAGGERED = 0  # its number among the designs


def _two_periods(design: int, seed: int) -> Record:
    wide = designs.two_periods(design, seed)
    y = np.column_stack([np.zeros(len(wide)), wide.change])
    fit = cb.did("y ~ . | start", designs.long(wide.drop(columns="change"), y), "unit", "year")
    low, high = fit.conf_int()
    found = {"error": fit.estimate, "Coverage": bool(low <= 0 <= high)}
    if seed % 1000 < RIVAL_DRAWS:
        found["DoubleML"] = rivals.doubleml_lightgbm(wide)
    return found | {"the linear models": rivals.linear_doubly_robust(wide)}


def _staggered(seed: int) -> Record:
    fit = cb.did("y ~ . | start", designs.staggered(seed), "unit", "year")
    table, (low, high) = fit.event_study(), fit.conf_int()
    truth, sizes = designs.effect(table.index.to_numpy()), fit.overlap()["units"]
    each = [designs.effect(np.arange(designs.YEARS[-1] - k + 1)).mean() for k in sizes.index]
    overall = np.average(each, weights=sizes)
    return {
        "error": fit.estimate - overall,
        "Coverage": bool(low <= overall <= high),
        "Band": bool(((table["band_low"] <= truth) & (truth <= table["band_high"])).all()),
        "False alarms": bool(fit.pretest().p_value < 0.05),
    }


def replicate(_: None, task: tuple[int, int]) -> list[Record]:
    return [_staggered(task[1]) if task[0] == STAGGERED else _two_periods(*task)]


def summary(own: pd.DataFrame) -> Record:
    """Each ratio is on the draws that its rival was given too."""
    own, row = own.dropna(axis=1, how="all"), {"RMSE": (own["error"] ** 2).mean() ** 0.5}
    for rival in own.columns.intersection(["the linear models", "DoubleML"]):
        errors = (own[["error", rival]].dropna() ** 2).mean() ** 0.5
        row[f"Ratio to {rival}"] = errors["error"] / errors[rival]
    shares = own[own.columns.intersection(["Coverage", "Band", "False alarms"])].mean()
    return {"Draws": len(own), **row, **{name: f"{x:.1%}" for name, x in shares.items()}}


if __name__ == "__main__":
    titles = designs.TWO_PERIODS | {STAGGERED: "Staggered, with curved trends"}
    study_designs(__doc__, "panels", titles, replicate, summary)
