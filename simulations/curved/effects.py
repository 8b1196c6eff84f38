"""Instruments and modifiers, beside DoubleML with LightGBM."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

import crossbal as cb
from simulations.accuracy.rivals import boosted_pair, stratified_splits
from simulations.curved.population import COVARIATES, ROWS, census, people, scored
from simulations.resumable import Record

MODIFIERS = ["x1", "x2", "x6"]
ALWAYS = 0.2  # the share who take the treatment whatever the instrument says
STRONG, WEAK = 0.8, 0.08  # twice the share of compliers, about


def doubleml_on_compliers(
    X: pd.DataFrame, y: pd.Series, took: pd.Series, offered: pd.Series
) -> tuple[float, float]:
    """With its standard error."""
    import doubleml as dml

    data = dml.DoubleMLData.from_arrays(*(x.to_numpy(float) for x in (X, y, took, offered)))
    kinds = {"always_takers": bool(took[offered == 0].any()), "never_takers": True}
    model = dml.DoubleMLIIVM(data, *boosted_pair(), boosted_pair()[1], subgroups=kinds)
    model.set_sample_splitting(stratified_splits(offered)).fit()
    return float(model.coef[0]), float(model.se[0])


def _doubleml_projection(data: pd.DataFrame) -> np.ndarray:
    import doubleml as dml

    given = dml.DoubleMLData(data, "y", "treat", COVARIATES.split(" + "))
    model = dml.DoubleMLIRM(given, *boosted_pair())
    model.set_sample_splitting(stratified_splits(data.treat)).fit()
    return model.cate(data.assign(one=1.0)[["one", *MODIFIERS]]).summary["coef"].to_numpy()


def _complying(data: pd.DataFrame, strength: float) -> pd.Series:
    return strength * expit(data.x2 + np.abs(data.x3) - 0.8)


def compliers(strength: float, rng: np.random.Generator, raced: bool) -> Iterator[Record]:
    """`treat` is the instrument. Those who always take the treatment have far better outcomes."""
    data, kind = people(rng), rng.random(ROWS)
    data["took"] = 1 * (
        (kind < ALWAYS) | (data.treat == 1) & (kind < ALWAYS + _complying(data, strength))
    )
    data["y"] = data.prognosis + 2 * (kind < ALWAYS) + data.took * data.gain + rng.normal(size=ROWS)
    found = cb.complier_effect(f"y ~ {COVARIATES} | took", data, instrument="treat")
    table, share, rival = found.tidy(), _complying(census(), strength), np.nan
    if raced and strength == STRONG:
        rival, _ = doubleml_on_compliers(
            data[COVARIATES.split(" + ")], data.y, data.took, data.treat
        )
    truth = np.average(census().gain, weights=share)
    yield scored("effect", table.iloc[0], truth, rival) | {"F": found.first_stage_f}
    yield scored("intention to treat", table.iloc[1], truth * share.mean())
    yield scored("first stage", table.iloc[2], share.mean())


@functools.cache
def _projection() -> np.ndarray:
    return np.linalg.lstsq(census().assign(one=1)[["one", *MODIFIERS]], census().gain)[0]


def modifiers(rng: np.random.Generator, raced: bool) -> Iterator[Record]:
    data = people(rng)
    data["y"] = data.prognosis + data.treat * data.gain + rng.normal(size=ROWS)
    table = cb.effect_modifiers(f"y ~ {COVARIATES} | treat", data, by=MODIFIERS).tidy()
    rivals = _doubleml_projection(data) if raced else np.full(len(table), np.nan)
    for (term, row), truth, rival in zip(table.iterrows(), _projection(), rivals, strict=True):
        yield scored(str(term), row, truth, rival)
