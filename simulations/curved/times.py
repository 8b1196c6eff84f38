"""Times to an event, and rates. Given the covariates, each hazard is constant."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.special import softmax

import crossbal as cb
from simulations.curved.population import COVARIATES, ROWS, census, people, scored
from simulations.resumable import Record

END, HORIZON, LEAVING = 6.0, 3.0, 0.1  # of all follow-up; of risks; the hazard of censoring
STEP = 0.02
TIMES = np.arange(STEP / 2, END, STEP)
SOME = 100_000  # of the census


def _hazards(data: pd.DataFrame, arms: int = 2) -> np.ndarray:
    """They span a factor of 20. Without a cap, a count's variance would be all but infinite."""
    effects = np.outer([0, -0.3, 0.2][:arms], data.gain.clip(upper=3))
    return 0.2 * np.exp(0.6 * data.prognosis.clip(-2.5, 2.5).to_numpy() + effects)


def _entries(data: pd.DataFrame) -> np.ndarray:
    """A third enter at 0, and the treated later than the controls."""
    return (0.5 + data.x5.to_numpy()).clip(0, 3)


def _arm_chances(data: pd.DataFrame) -> np.ndarray:
    odds = np.log(data.chance / (1 - data.chance))
    return softmax([np.zeros(len(data)), odds, 0.5 * data.prognosis], axis=0)


def _followed(
    data: pd.DataFrame,
    hazard: np.ndarray,
    rng: np.random.Generator,
    start: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    event, loss = start + rng.exponential(size=(2, len(data))) / [
        hazard,
        np.full(len(data), LEAVING),
    ]
    return data.assign(time=np.minimum(event, loss).clip(max=END), event=event < loss.clip(max=END))


def _limits(
    hazards: np.ndarray, mass: np.ndarray, shares: np.ndarray, entries: np.ndarray | float = 0.0
) -> dict[str, np.ndarray]:
    """What the curves and Cox's model tend to, if all who have `mass` were given each arm."""
    at_risk, events = np.zeros((2, len(hazards), len(TIMES)))
    for j, time in enumerate(TIMES):
        staying = (time > entries) * np.exp(-(hazards + LEAVING) * np.maximum(time - entries, 0))
        at_risk[:, j], events[:, j] = staying @ mass, staying * hazards @ mass
    steps = (events / at_risk * STEP)[:, TIMES < HORIZON]

    def scores(logs: np.ndarray) -> np.ndarray:
        parts = (shares * np.exp(np.append(0, logs)))[:, None] * at_risk
        return (shares * events.sum(axis=1) - parts / parts.sum(axis=0) @ (shares @ events))[1:]

    return {
        "risk": 1 - np.exp(-steps.sum(axis=1)),
        "rmst": np.exp(steps / 2 - steps.cumsum(axis=1)).sum(axis=1) * STEP,
        "hazard": np.exp(np.append(0, fsolve(scores, np.zeros(len(hazards) - 1)))),
    }


@functools.cache
def _truths(design: str) -> dict[str, np.ndarray]:
    data = census()[:SOME]
    if design == "arms":
        return _limits(_hazards(data, 3), np.full(SOME, 1 / SOME), _arm_chances(data).mean(axis=1))
    data = data[data.x6 == int(design)] if design.isdigit() else data
    mass, share = (data.chance / data.chance.sum()).to_numpy(), data.chance.mean()
    entries = _entries(data) if design == "delayed" else 0.0
    return _limits(_hazards(data), mass, np.array([1 - share, share]), entries)


def _two_groups(study: cb.Survival, truth: dict[str, np.ndarray]) -> Iterator[Record]:
    risks = study.risk(HORIZON)
    yield scored("risk difference", risks.iloc[0], np.diff(truth["risk"]).item())
    yield scored("risk ratio", risks.loc["risk_ratio"], truth["risk"][1] / truth["risk"][0])
    yield scored("restricted mean", study.rmst(HORIZON).iloc[0], np.diff(truth["rmst"]).item())
    yield scored("hazard ratio", study.hazard_ratio().iloc[0], truth["hazard"][1])


def delayed(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """The treatment starts at entry."""
    data = people(rng).assign(entry=_entries)
    data = _followed(data, np.choose(data.treat, _hazards(data)), rng, data.entry.to_numpy())
    study = cb.survival(f"Surv(entry, time, event) ~ {COVARIATES} + entry | treat", data)
    return _two_groups(study, _truths("delayed"))


def prevalent(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """The treatment starts at 0, and only those who last until their entry are seen.

    The truth is that of all the treated, which weights on the survivors do not quite recover.
    """
    data = people(rng, 5 * ROWS // 4).assign(entry=lambda d: rng.uniform(-1, 3, len(d)).clip(0))
    data = _followed(data, np.choose(data.treat, _hazards(data)), rng).query("time > entry")
    study = cb.survival(f"Surv(entry, time, event) ~ {COVARIATES} | treat", data)
    return _two_groups(study, _truths("plain"))


def arms(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    data, truth = people(rng), _truths("arms")
    data["arm"] = (rng.random(ROWS) > _arm_chances(data).cumsum(axis=0)[:2]).sum(axis=0)
    data = _followed(data, np.choose(data.arm, _hazards(data, 3)), rng)
    study = cb.survival(f"Surv(time, event) ~ {COVARIATES} | arm", data)
    risks, ratios = study.risk(HORIZON), study.hazard_ratio()
    for arm in (1, 2):
        gap = truth["risk"][arm] - truth["risk"][0]
        yield scored(f"risk difference, arm {arm}", risks.loc[f"{arm} - 0"], gap)
        yield scored(f"hazard ratio, arm {arm}", ratios.loc[f"{arm} / 0"], truth["hazard"][arm])


def subgroups(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    data, zero, one = people(rng), _truths("0"), _truths("1")
    data = _followed(data, np.choose(data.treat, _hazards(data)), rng)
    groups = cb.survival(f"Surv(time, event) ~ {COVARIATES} | treat", data, by="x6")
    gap = np.diff(one["risk"] - zero["risk"]).item()
    yield scored("difference of risk differences", groups.contrasts(at=HORIZON).iloc[0], gap)
    yield scored(
        "ratio of hazard ratios", groups.contrasts().iloc[0], one["hazard"][1] / zero["hazard"][1]
    )


def _years(data: pd.DataFrame) -> np.ndarray:
    return 5 * np.exp(0.4 * np.tanh(data.x3.to_numpy()))


def rates(rng: np.random.Generator, _: bool) -> Iterator[Record]:
    """Counts that vary more than Poisson's, over times that depend on a confounder."""
    data, everyone = people(rng), census()
    data["years"] = _years(data) * rng.uniform(0.5, 1.5, ROWS)
    expected = np.choose(data.treat, _hazards(data)) * data.years * rng.gamma(4, 1 / 4, ROWS)
    data["events"] = rng.poisson(expected)
    fit = cb.cross_balance(f"events ~ {COVARIATES} | treat", data)
    model = fit.regress("events ~ treat", data, "poisson", offset="log(years)")
    without, with_it = _hazards(everyone) @ (_years(everyone) * everyone.chance)
    yield scored("rate ratio", model.tidy(exponentiate=True).iloc[1], with_it / without)
