"""The people whom every design draws, and the records of its intervals."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

from simulations.resumable import Record

ROWS, CENSUS = 1000, 400_000
COVARIATES = "x1 + x2 + x3 + x4 + x5 + x6"


def people(rng: np.random.Generator, rows: int = ROWS) -> pd.DataFrame:
    """The prognosis and the log odds of treatment are both curved, and in like ways."""
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=COVARIATES.split(" + "))
    x1, x2, x3, x4, x5 = data.to_numpy().T[:5]
    data["x6"] = 1 * (data.x6 + 0.5 * x1 > 0)
    data["prognosis"] = np.abs(x1) + 0.5 * x1 * x2 + np.sin(1.5 * x3) + 0.5 * x4 - 0.8
    data["chance"] = expit(
        0.7 * np.abs(x1) + 0.25 * x1 * x2 + 0.5 * np.tanh(2 * x3) + 0.3 * x5 - 0.8
    )
    data["gain"] = 1 + 0.5 * np.tanh(x2) + 0.3 * x1**2 + 0.5 * data.x6
    return data.assign(treat=1 * (rng.random(rows) < data.chance))


@functools.cache
def census() -> pd.DataFrame:
    """So many that their means stand for the truth."""
    return people(np.random.default_rng(0), CENSUS)


def scored(interval: str, row: pd.Series, truth: float, rival: float = np.nan) -> Record:
    covered = bool(row.conf_low <= truth <= row.conf_high)
    errors = {"error": row.estimate - truth, "rival": rival - truth}
    return {"interval": interval, "covered": covered, **errors}
