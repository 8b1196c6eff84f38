"""One replication of each study design, with its option and, where that is possible, without."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import crossbal as cb
from simulations.populations import (
    COST_SLOPE,
    COVARIATES,
    POOR_OVERLAP,
    ROWS,
    TRIM,
    population,
    three_arms,
    truths,
)
from simulations.resumable import Record

FORMULA = f"y ~ {COVARIATES} | treat"
IMPUTATIONS = 5
Records = Iterator[Record]
Case = Callable[[np.random.Generator, str], Records]
CASES: dict[str, Case] = {}


def case(function: Case) -> Case:
    CASES[function.__name__] = function
    return function


def interval(design: str, row: pd.Series, truth: float) -> Record:
    covered = bool(row.conf_low <= truth <= row.conf_high)
    length = row.conf_high - row.conf_low
    return {"design": design, "error": row.estimate - truth, "covered": covered, "length": length}


def effect(design: str, fit: Any, truth: float) -> Record:
    return interval(design, fit.tidy().iloc[0], truth)


def together(design: str, table: pd.DataFrame, truth: list[float]) -> Record:
    covered = bool(((table.conf_low <= truth) & (table.conf_high >= truth)).all())
    return {"design": design, "covered": covered}


def size(design: str, test: cb.JointTest) -> Record:
    return {"test": design, "rejected": test.p_value < 0.05}


def without(features: str) -> bool:
    """The default is slow, so it is not run again with the option left out."""
    return features != "auto"


@case
def estimands(rng: np.random.Generator, features: str) -> Records:
    data = population(rng, ROWS)
    for name in ("att", "atc", "ate"):
        fit = cb.cross_balance(FORMULA, data, features=features, estimand=name)
        yield effect(name.upper(), fit, truths()[name])
    fit = cb.cross_balance(FORMULA, data.assign(y=data.y > 1), features=features)
    yield interval("Risk ratio", fit.tidy().loc["risk_ratio"], truths()["risk_ratio"])


@case
def transport(rng: np.random.Generator, features: str) -> Records:
    source, target = population(rng, ROWS), population(rng, ROWS // 2)
    source, target = source[~source.treat], target[target.treat].drop(columns="y")
    run = functools.partial(cb.transport, f"y ~ {COVARIATES}", source, features=features)
    yield effect("Transport", run(target), truths()["mean"])
    means = target[COVARIATES.split(" + ")].mean()
    yield effect("Published means", run(means, target_size=len(target)), truths()["mean"])
    if without(features):
        yield effect("Published means, their size ignored", run(means), truths()["mean"])


def _with_and_without(
    design: str, data: pd.DataFrame, features: str, truth: float, own: dict[str, Any], **both: Any
) -> Records:
    run = functools.partial(cb.cross_balance, FORMULA, data, features=features, **both)
    yield effect(design, run(**own), truth)
    if without(features):
        yield effect(f"{design}, ignored", run(), truth)


@case
def sampling_weights(rng: np.random.Generator, features: str) -> Records:
    """Rows with a high x3, or a high outcome, are more likely to be sampled."""
    data = population(rng, 2 * ROWS)
    chance = 0.2 + 0.6 * expit(data.x3 + 0.5 * data.y)
    data, own = data.assign(w=1 / chance)[rng.random(len(data)) < chance], {"sample_weight": "w"}
    return _with_and_without("Sampling weights", data, features, truths()["att"], own)


@case
def clusters(rng: np.random.Generator, features: str) -> Records:
    data = population(rng, 2 * ROWS, True)
    return _with_and_without("Clusters", data, features, truths()["att"], {"cluster": "site"})


def _in_strata(rng: np.random.Generator, strata: int, clusters: int, size: int) -> pd.DataFrame:
    """The effect differs between strata, by a mean of 0, and a little between their clusters."""
    data = population(rng, strata * clusters * size)
    unit = np.arange(len(data)) // size
    data["stratum"], data["psu"] = unit // clusters, unit % clusters
    shock, gain = 0.3 * rng.normal(size=(2, strata * clusters))[:, unit]
    gain += np.linspace(-1.5, 1.5, strata)[data.stratum]
    return data.assign(y=data.y + shock + data.treat * gain)


@case
def strata(rng: np.random.Generator, features: str) -> Records:
    data, own = _in_strata(rng, 25, 2, 40), {"strata": "stratum", "cluster": "psu"}
    both = {"cluster": data.stratum * 2 + data.psu}
    return _with_and_without("Strata", data, features, truths()["att"], own, **both)


@functools.cache
def _finite_population() -> tuple[pd.DataFrame, float]:
    """Its truth is what a census would estimate."""
    data = _in_strata(np.random.default_rng(0), 10, 20, 20)
    return data, cb.cross_balance(FORMULA, data, features="all", folds=1).estimate


@case
def finite_population(rng: np.random.Generator, features: str) -> Records:
    """Half of each stratum's clusters are drawn."""
    data, truth = _finite_population()
    drawn = rng.permuted(np.tile(np.arange(20) < 10, (10, 1)), axis=1)
    data = data[drawn[data.stratum, data.psu]].assign(size=20)
    both = {"strata": "stratum", "cluster": "psu"}
    return _with_and_without("Finite population", data, features, truth, {"fpc": "size"}, **both)


@case
def frequencies(rng: np.random.Generator, features: str) -> Records:
    """Three 0/1 covariates and a 0/1 outcome, collapsed to at most 32 rows."""
    a, b, c = rng.integers(2, size=(3, ROWS))
    treat = rng.random(ROWS) < expit(a - b)
    y = rng.random(ROWS) < 0.1 + 0.25 * a + 0.25 * b + treat * (0.05 + 0.2 * c)
    data = pd.DataFrame({"a": a, "b": b, "c": c, "treat": treat, "y": y}).value_counts()
    run = functools.partial(cb.cross_balance, "y ~ a + b + c | treat", data.reset_index())
    yield effect("Frequencies", run(frequency="count", features=features), 0.15)
    if without(features):
        fit = run(sample_weight="count", features="all", folds=1)
        yield effect("Frequencies, taken for sampling weights", fit, 0.15)


@case
def overlap(rng: np.random.Generator, features: str) -> Records:
    data = population(rng, ROWS, selection=POOR_OVERLAP)
    run = functools.partial(cb.cross_balance, FORMULA, data, features=features)
    yield effect("Poor overlap, ATO", run(estimand="ato"), truths()["ato"])
    yield effect("Poor overlap, trimmed ATE", run(estimand="ate", trim=TRIM), truths()["trimmed"])
    if without(features):
        yield effect("Poor overlap, plain ATE", run(estimand="ate"), truths()["ate"])


@case
def missing_outcomes(rng: np.random.Generator, features: str) -> Records:
    data = population(rng, ROWS)
    data["y"] = data.y.mask(rng.random(ROWS) < expit(0.7 * data.x3 + 0.5 * data.treat - 1.3))
    own = {"missing_outcome": "weight"}
    return _with_and_without("Missing outcomes", data, features, truths()["att"], own)


def _imputed(rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
    """One draw of the missing x2 from its Bayesian regression on all else, within each group."""
    x2 = data.x2.to_numpy(copy=True)
    X = np.column_stack([np.ones(len(data)), data[["y", "x1", "x3", "x4", "x5", "x6"]]])
    for group in (data.treat, ~data.treat):
        seen, lost = group & data.x2.notna(), group & data.x2.isna()
        slopes, squares = np.linalg.lstsq(X[seen], x2[seen])[:2]
        noise = squares[0] / rng.chisquare(seen.sum() - X.shape[1])
        slopes = rng.multivariate_normal(slopes, noise * np.linalg.inv(X[seen].T @ X[seen]))
        x2[lost] = rng.normal(X[lost] @ slopes, np.sqrt(noise))
    return data.assign(x2=x2)


@case
def imputation(rng: np.random.Generator, features: str) -> Records:
    data, truth = population(rng, ROWS), truths()["att"]
    data["x2"] = data.x2.mask(rng.random(ROWS) < expit(0.4 * data.y - 0.5))
    copies = [_imputed(rng, data) for _ in range(IMPUTATIONS)]
    fits = [cb.cross_balance(FORMULA, copy, features=features) for copy in copies]
    yield effect("Imputations, pooled", cb.pool(fits), truth)
    if without(features):
        yield effect("Imputations, only one", fits[0], truth)
        fit = cb.cross_balance(FORMULA, data, features=features)
        yield effect("Imputations, ignored", fit, truth)


@case
def arms(rng: np.random.Generator, features: str) -> Records:
    data, formula = three_arms(rng, ROWS), f"y ~ {COVARIATES} | arm"
    fit, truth = cb.multi_arm(formula, data, features=features), [1, 0.5, -0.5]
    yield effect("Three arms", fit, 1)
    yield together("Three arms, all pairs together", fit.tidy(simultaneous=True), truth)
    focal = cb.multi_arm(formula, data, features=features, estimand="att", treated="C")
    yield effect("Three arms, weighted to the third", focal, truths()["focal"])
    if without(features):
        yield together("Three arms, all pairs, unadjusted", fit.tidy(), truth)
        pair = {"treated": "B", "control": "A", "estimand": "ate"}
        fit = cb.cross_balance(formula, data, features=features, **pair)
        yield effect("Three arms, the third ignored", fit, 1)
    level = data.assign(y=data.y - data.arm.map({"A": 0, "B": 1, "C": 0.5}))
    yield size("Three arms", cb.multi_arm(formula, level, features=features).joint_test())


@case
def subgroups(rng: np.random.Generator, features: str) -> Records:
    """Three subgroups with the same mean effect, in 60 clusters that each have their own."""
    data = population(rng, 3 * ROWS // 2)
    data["site"], data["part"] = np.arange(len(data)) % 60, rng.integers(3, size=len(data))
    data["y"] += data.treat * 0.7 * rng.normal(size=60)[data.site]
    found = cb.subgroup_effects(FORMULA, data, by="part", cluster="site", features=features)
    yield interval("Subgroups' difference", found.contrasts().iloc[0], 0)
    yield size("Subgroups that share clusters", found.joint_test())
    if without(features):
        gap = found[1].estimate - found[0].estimate
        margin = 1.96 * np.hypot(found[1].std_error, found[0].std_error)
        row = pd.Series({"estimate": gap, "conf_low": gap - margin, "conf_high": gap + margin})
        yield interval("Subgroups' difference, taken as independent", row, 0)


@case
def outcomes(rng: np.random.Generator, features: str) -> Records:
    """Each outcome's effect varies, and is moved to a mean of zero among the treated."""
    data = population(rng, ROWS)
    data["y"] -= data.treat * truths()["att"]
    data["u"] = 0.5 * data.y + data.x4 + rng.normal(size=ROWS)
    data["v"] = data.x2 + data.x5 * (1 + data.treat) + rng.normal(size=ROWS)
    found = cb.multi_outcome(f"cbind(y, u, v) ~ {COVARIATES} | treat", data, features=features)
    yield together("Three outcomes together", found.tidy(simultaneous=True), [0, 0, 0])
    yield size("Three outcomes", found.joint_test())
    if without(features):
        yield together("Three outcomes, unadjusted", found.tidy(), [0, 0, 0])


@case
def no_outcome(rng: np.random.Generator, _: str) -> Records:
    data = population(rng, ROWS)
    fit = cb.design_weights(f"treat ~ {COVARIATES}", data).analyse("y", data)
    yield effect("Weights fixed beforehand", fit, truths()["att"])


@case
def sample_of_a_population(rng: np.random.Generator, features: str) -> Records:
    """Four fifths of the population were drawn, which says nothing of the other outcomes."""
    data = population(rng, ROWS)
    options = {"features": features, "inference": "sample", "fpc": np.full(ROWS, 0.8)}
    fit = cb.cross_balance(FORMULA, data, **options)
    yield effect("The sample's ATT, with `fpc=`", fit, (data.y1 - data.y0)[data.treat].mean())


@case
def costs(rng: np.random.Generator, features: str) -> Records:
    """800 rows. Half cost nothing, and the rest are lognormal, with a log SD of 1.2."""
    for name, slope, truth in (
        ("Costs", 0.0, 1),
        ("Costs that rise with x1", COST_SLOPE, truths()["cost"]),
    ):
        data = population(rng, 800)
        data["y"] = (rng.random(800) < 0.5) * rng.lognormal(slope * data.x1, 1.2)
        table = cb.cross_balance(FORMULA, data, features=features).tidy()
        yield interval(f"{name}, `mean_y0`", table.loc["mean_y0"], truth * np.exp(1.2**2 / 2) / 2)
        yield interval(f"{name}, the effect", table.loc["effect"], 0)
