"""Populations with known potential outcomes, in which the effect varies with the covariates."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

COVARIATES = "x1 + x2 + x3 + x4 + x5 + x6"
ROWS, CLUSTER_SIZE = 2000, 20
# Truths come from this many rows, which leaves an error under 3% of any design's standard error.
CENSUS = 4_000_000
COST_SLOPE = 0.7  # of log costs, on x1
POOR_OVERLAP, TRIM = 2.5, 0.05  # how much stronger selection is there, and where it is trimmed


def population(
    rng: np.random.Generator, rows: int, clustered: bool = False, selection: float = 1
) -> pd.DataFrame:
    """Both potential outcomes. Clusters share their treatment and a shock."""
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=[f"x{j}" for j in range(1, 7)])
    data["site"] = site = np.arange(rows) // (CLUSTER_SIZE if clustered else 1)
    data["x1"], data["x2"] = data["x1"].to_numpy()[site], data["x2"].to_numpy()[site]
    data["chance"] = expit(selection * (0.6 * data.x1 - 0.5 * data.x2 - 0.3))
    data["treat"] = rng.random(rows)[site] < data.chance
    noise = 0.6 * rng.normal(size=rows)[site] + 0.8 * rng.normal(size=rows)
    data["y0"] = data.x1 + data.x2 + 0.5 * data.x3 + noise
    data["y1"] = data.y0 + 1 + 0.8 * data.x1 + 0.5 * data.x3
    data["y"] = data.y1.where(data.treat, data.y0)
    return data


def three_arms(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """`yA`, `yB` and `yC`, whose means over everyone are 0, 1 and 0.5."""
    data = population(rng, rows)
    pull = np.column_stack(
        [np.zeros(rows), 0.6 * data.x1 - 0.4 * data.x2, 0.5 * (data.x2 - data.x1)]
    )
    arm = (rng.random(rows)[:, None] > softmax(pull, axis=1).cumsum(axis=1)[:, :2]).sum(axis=1)
    data["yA"], data["yB"], data["yC"] = data.y0, data.y1, data.y0 + 0.5 - 0.5 * data.x2
    data["arm"] = np.array(list("ABC"))[arm]
    return data.assign(y=data[["yA", "yB", "yC"]].to_numpy()[np.arange(rows), arm])


@functools.cache
def truths() -> dict[str, float]:
    rng = np.random.default_rng(0)
    data = population(rng, CENSUS)
    effect, treated = data.y1 - data.y0, data[data.treat]
    found = {
        "att": effect[data.treat].mean(),
        "atc": effect[~data.treat].mean(),
        "ate": effect.mean(),
        "mean": treated.y0.mean(),
        "cost": np.exp(COST_SLOPE * treated.x1).mean(),
        "risk_ratio": (treated.y1 > 1).mean() / (treated.y0 > 1).mean(),
    }
    data = population(rng, CENSUS, selection=POOR_OVERLAP)
    effect = data.y1 - data.y0
    found["ato"] = np.average(effect, weights=data.chance * (1 - data.chance))
    found["trimmed"] = effect[data.chance.between(TRIM, 1 - TRIM)].mean()
    data = three_arms(rng, CENSUS)
    return found | {"focal": (data.yB - data.yA)[data.arm == "C"].mean()}
