"""Clusters that share a part of their outcomes and of their effects, in strata."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import crossbal as cb
from simulations.accuracy.fold_scores import remembered
from simulations.curved.population import COVARIATES, ROWS, census, people, scored
from simulations.resumable import Record

FORMULA, STRATA = f"y ~ {COVARIATES} | treat", 50
LONELY = 10  # strata
SITES = 80


def _survey(rng: np.random.Generator) -> pd.DataFrame:
    """Two clusters of ten rows in each stratum, with unequal weights."""
    data, unit = people(rng), np.arange(ROWS) % (2 * STRATA)
    shock, gain = rng.normal(0, 0.5, (2, 2 * STRATA))[:, unit]
    y = data.prognosis + shock + data.treat * (data.gain + gain) + rng.normal(size=ROWS)
    return data.assign(y=y, stratum=unit // 2, psu=unit % 2, w=rng.uniform(1, 3, ROWS))


def _truth() -> float:
    return np.average(census().gain, weights=census().chance)


def replicate_factors(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """By their type, of shape (rows, replicates). The jackknife drops one of all the clusters."""
    stratum, side = data.stratum.to_numpy(), 2 * data[["psu"]].to_numpy() - 1
    unit, count, signs = 2 * stratum + data.psu.to_numpy(), 2 * STRATA, hadamard(128)[1:]
    return {
        "jackknife": (unit[:, None] != np.arange(count)) * count / (count - 1),
        "brr": 1 + side * hadamard(64)[1 + stratum],
        "fay": 1 + 0.5 * side * hadamard(64)[1 + stratum],
        "bootstrap": 1 + side * rng.choice([-1, 1], (STRATA, 200))[stratum],
        "sdr": 1 + (signs[unit] - signs[(unit + 1) % count]) / 8**0.5,
    }


def replicates(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """The fits differ only in their variances, so they share their scores."""
    data = _survey(rng)
    with tempfile.TemporaryDirectory() as folder, remembered(Path(folder, "scores")):
        for kind, factors in replicate_factors(data, rng).items():
            given = {"replicate_weights": factors * data[["w"]].to_numpy(), "replicate_type": kind}
            fit = cb.cross_balance(FORMULA, data, sample_weight="w", **given)
            yield scored(kind, fit.tidy().iloc[0], _truth())


def lonely(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """The lonely clusters were drawn by chance, so only "adjust" is right for them."""
    data = _survey(rng)
    data["stratum"] += STRATA * (data.stratum < LONELY // 2) * data.psu
    fit = functools.partial(cb.cross_balance, sample_weight="w", strata="stratum", cluster="psu")
    with tempfile.TemporaryDirectory() as folder, remembered(Path(folder, "scores")):
        for way in ("adjust", "certain"):
            yield scored(way, fit(FORMULA, data, lonely_cluster=way).tidy().iloc[0], _truth())


def sites(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """A site's rows share the treatment, a part of the outcome, and all covariates but x4."""
    data = people(rng, SITES).assign(shock=rng.normal(0, 0.5, SITES))
    data = data.loc[np.arange(ROWS) % SITES].reset_index(names="site")
    x4, noise = rng.normal(size=(2, ROWS))
    y = data.prognosis + 0.5 * (x4 - data.x4) + data.shock + data.treat * data.gain + noise
    fit = cb.cross_balance(FORMULA, data.assign(x4=x4, y=y), cluster="site")
    yield scored("effect", fit.tidy().iloc[0], _truth())
