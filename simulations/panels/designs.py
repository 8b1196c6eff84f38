"""Sant'Anna and Zhao's (2020) four designs of two periods, and a staggered, curved one."""

import numpy as np
import pandas as pd

TWO_PERIODS = {
    1: "Both linear models are right",
    2: "The outcome's is right",
    3: "The propensity's is right",
    4: "Both are wrong",
}
YEARS, STARTS = np.arange(1, 7), np.array([3, 4, 6])


def long(wide: pd.DataFrame, y: np.ndarray) -> pd.DataFrame:
    """From a row for each unit, and `y` of shape (units, periods)."""
    units, periods = y.shape
    rows = wide.iloc[np.repeat(np.arange(units), periods)].rename_axis("unit").reset_index()
    return rows.assign(year=np.tile(np.arange(1, periods + 1), units), y=y.ravel())


def two_periods(design: int, seed: int, units: int = 1000) -> pd.DataFrame:
    """A row for each unit, with its outcome's change, as DoubleML draws it. The effect is zero."""
    from doubleml.did.datasets import make_did_SZ2020

    np.random.seed(1000 * design + seed)  # noqa: NPY002
    X, change, treated, *_ = make_did_SZ2020(units, design, return_type="array")
    return pd.DataFrame(X).add_prefix("x").assign(start=2 * treated, change=change)


def effect(since: np.ndarray) -> np.ndarray:
    return np.where(since >= 0, 1 + 0.5 * since, 0.0)


def staggered(
    seed: int, units: int = 1500, years: np.ndarray = YEARS, starts: np.ndarray = STARTS
) -> pd.DataFrame:
    """Units with steeper trends start sooner. Given the covariates, the trends are parallel."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(units, 5))
    steep = np.abs(X[:, 0]) - 0.8 + 0.5 * X[:, 1] * X[:, 2] + 0.5 * np.tanh(2 * X[:, 3])
    pulls = np.append(np.linspace(0.8, 0.4, len(starts)), 0) * steep[:, None]
    pulls[:, -1] += 1
    start = np.append(starts, np.inf)[np.argmax(pulls + rng.gumbel(size=pulls.shape), axis=1)]
    trend = steep[:, None] * np.sqrt(years) + 0.3 * X[:, [4]] ** 2 * np.sin(years)
    noise = rng.normal(size=trend.shape) + 0.5 * rng.normal(size=trend.shape).cumsum(axis=1)
    level = 2 * np.isfinite(start) + X[:, 0] + rng.normal(size=units)
    y = level[:, None] + trend + noise / 2 + effect(years - start[:, None])
    return long(pd.DataFrame(X).add_prefix("x").assign(start=start), y)
