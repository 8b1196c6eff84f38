"""Replications of survival analyses and of regression, beside fixed-weight sandwich errors."""

import functools

import numpy as np
import pandas as pd
import statsmodels.api as sm

import crossbal as cb
from simulations.design_cases import FORMULA, Records, interval, without
from simulations.populations import CENSUS, COVARIATES, ROWS, population, truths

SURVIVAL = f"Surv(time, event) ~ {COVARIATES} | treat"
HORIZON, END = 4, 6


def _lifetimes(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """Both potential times. The treatment helps least where x1 is high."""
    data = population(rng, rows)
    data["t0"] = rng.weibull(1.2, rows) * 5 / np.exp(0.6 * data.x1 + 0.4 * data.x2 + 0.5 * data.x3)
    return data.assign(t1=data.t0 * np.exp(0.5 - 0.2 * data.x1), rival=np.inf)


def _followed(rng: np.random.Generator, data: pd.DataFrame, leaving: float = 0) -> pd.DataFrame:
    """With `leaving`, the treated at a high risk drop out sooner, and such controls a little."""
    slope = leaving * np.where(data.treat, 1, 0.25)
    lost = rng.exponential(size=len(data)) * 10 / np.exp(slope * (data.x1 + data.x3))
    times = np.column_stack([np.minimum(lost, END), data.t1.where(data.treat, data.t0), data.rival])
    return data.assign(time=times.min(axis=1), event=times.argmin(axis=1))


def _with_rival(rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(rival=rng.exponential(size=len(data)) * 8 / np.exp(0.5 * data.x2))


@functools.cache
def _truths() -> dict[str, float]:
    """Among the treated. The hazard ratio is Cox's, on both of their lives, with this follow-up."""
    rng = np.random.default_rng(0)
    data = _with_rival(rng, _lifetimes(rng, CENSUS).query("treat"))
    times, first = data[["t1", "t0"]], np.minimum(data.rival, HORIZON)
    grid = np.linspace(0, END, 601)
    alive = 1 - np.array([np.searchsorted(np.sort(times[k]), grid) for k in times]) / len(data)
    followed = np.exp(-(grid[1:] + grid[:-1]) / 20)
    events, at_risk = -np.diff(alive) * followed, alive[:, 1:] + alive[:, :-1]
    ratio = 1.0
    for _ in range(100):
        ratio *= events[0].sum() / (
            events.sum(0) @ (ratio * at_risk[0] / (ratio * at_risk[0] + at_risk[1]))
        )
    return {
        "risk": (times <= HORIZON).mean() @ [1, -1],
        "rmst": times.clip(upper=HORIZON).mean() @ [1, -1],
        "incidence": times.le(first, axis=0).mean() @ [1, -1],
        "ratio": ratio,
    }


def _tables(name: str, found: cb.Survival) -> Records:
    yield interval(f"Risk difference{name}", found.risk(HORIZON).iloc[0], _truths()["risk"])
    yield interval(f"Restricted mean{name}", found.rmst(HORIZON).iloc[0], _truths()["rmst"])
    yield interval(f"Hazard ratio{name}", found.hazard_ratio().iloc[0], _truths()["ratio"])


def survival(rng: np.random.Generator, features: str) -> Records:
    data = _followed(rng, _lifetimes(rng, ROWS))
    found = cb.survival(SURVIVAL, data, features=features)
    yield from _tables("", found)
    # As sampling weights, with nothing to balance, the weights count as fixed.
    fixed = {"features": "all", "folds": 1, "sample_weight": found.weights}
    formula = "Surv(time, event) ~ one | treat"
    yield from _tables(", fixed weights", cb.survival(formula, data.assign(one=1), **fixed))


def dependent_censoring(rng: np.random.Generator, features: str) -> Records:
    data, truth = _followed(rng, _lifetimes(rng, ROWS), leaving=0.7), _truths()["risk"]
    found = cb.survival(SURVIVAL, data, features=features, censoring="covariates")
    yield interval("Risk difference, dependent censoring", found.risk(HORIZON).iloc[0], truth)
    if without(features):
        row = cb.survival(SURVIVAL, data, features=features).risk(HORIZON).iloc[0]
        yield interval("Risk difference, dependent censoring ignored", row, truth)


def competing_events(rng: np.random.Generator, features: str) -> Records:
    data, truth = _followed(rng, _with_rival(rng, _lifetimes(rng, ROWS))), _truths()["incidence"]
    row = cb.survival(SURVIVAL, data, features=features, event=1).risk(HORIZON).iloc[0]
    yield interval("Risk difference, competing events", row, truth)


def regression(rng: np.random.Generator, features: str) -> Records:
    """x3 is independent of the other covariates and of treatment, and adds 0.5 to the effect."""
    data = population(rng, ROWS)
    fit = cb.cross_balance(FORMULA, data, features=features)
    ours = fit.regress("y ~ treat * x3", data).tidy()
    X = np.column_stack([np.ones(ROWS), data.treat, data.x3, data.treat * data.x3])
    fixed = sm.WLS(data.y.to_numpy(), X, fit.weights.to_numpy()).fit(cov_type="HC0")
    for name, j, truth in (("Treatment's", 1, truths()["att"]), ("Interaction", 3, 0.5)):
        yield interval(f"{name} coefficient", ours.iloc[j], truth)
        row = pd.Series(
            [fixed.params[j], *fixed.conf_int()[j]], ["estimate", "conf_low", "conf_high"]
        )
        yield interval(f"{name} coefficient, fixed weights", row, truth)


CASES = {f.__name__: f for f in (survival, dependent_censoring, competing_events, regression)}
