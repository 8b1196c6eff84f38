"""How near a dose's curve comes to the truth, and whether its intervals, band and test hold."""

import numpy as np
import pandas as pd

import crossbal as cb
from simulations.by_design import study_designs
from simulations.doses import rivals
from simulations.doses.designs import DESIGNS
from simulations.resumable import Record

FORMULA = "y ~ . | dose"


def _holds(table: pd.DataFrame, limits: str, truth: np.ndarray) -> np.ndarray:
    return ((table[f"{limits}_low"] <= truth) & (truth <= table[f"{limits}_high"])).to_numpy()


def replicate(_: None, task: tuple[str, int]) -> list[Record]:
    design, seed = DESIGNS[task[0]], task[1]
    drawn, grid, truth = design.draw(seed), design.grid, design.curve
    data = drawn.drop(columns="flat")
    fit, moved = cb.dose_response(FORMULA, data), cb.shift(FORMULA, data, to=design.moved)
    table, (low, high) = fit.curve(grid), moved.conf_int()
    curves = {"crossbal": table["estimate"].to_numpy()}
    if design.right_curve:
        curves["rival"] = rivals.regression(data, design.right_curve, grid)
        right = cb.dose_response(FORMULA, data, design.right_curve)
        curves["right curve"] = right.curve(grid)["estimate"].to_numpy()
    else:
        curves["rival"] = rivals.doubly_robust(data, grid)
    flat = cb.dose_response(FORMULA, data.assign(y=drawn["flat"])).joint_test()
    record = {name: float(np.mean((curve - truth) ** 2)) for name, curve in curves.items()}
    return [
        record
        | {
            "pointwise": _holds(table, "conf", truth).tolist(),
            "Band": bool(_holds(table, "band", truth).all()),
            "Shift": bool(low <= design.shift <= high),
            "False alarms": bool(flat.p_value < 0.05),
            "Warned": bool(fit.warnings),
        }
    ]


def summary(own: pd.DataFrame) -> Record:
    pointwise = np.mean(own["pointwise"].tolist(), axis=0)
    errors = own.reindex(columns=["crossbal", "right curve", "rival"]).mean() ** 0.5
    shares = {"Pointwise": pointwise.mean(), "At the worst dose": pointwise.min()}
    shares |= own[["Band", "Shift", "False alarms", "Warned"]].mean().to_dict()
    return {
        "Draws": len(own),
        "RMSE": errors["crossbal"],
        "Ratio to the rival": errors["crossbal"] / errors["rival"],
        "With the right curve": errors["right curve"] / errors["rival"],
        **{name: f"{share:.1%}" for name, share in shares.items()},
    }


if __name__ == "__main__":
    titles = {name: design.title for name, design in DESIGNS.items()}
    study_designs(__doc__, "doses", titles, replicate, summary)
