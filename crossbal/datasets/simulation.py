"""Simulated data: the 15 settings of Jin and Zubizarreta's study, and a survey.

docs/simulations.md lists where the settings depart from the printed text. The survey has the
faults of a real one, and a known answer.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, check_choice, check_count, is_number
from crossbal.models.regression import probability as expit
from crossbal.numerics.arrays import Floats
from crossbal.numerics.limits import check_size

Setting = Literal[
    "lowdim-1",
    "lowdim-2",
    "lowdim-3",
    "lowdim-4",
    "lowdim-5",
    "highdim-1",
    "highdim-2",
    "highdim-3",
    "highdim-4",
    "raw-1",
    "raw-2",
    "raw-3",
    "basis-1",
    "basis-2",
    "basis-3",
]
# A setting turns independent uniforms, one column each, into covariates, the prognostic score and
# the propensity score. Random and quasi-random points then serve alike.
Draw = tuple[Floats, Floats, Floats]

# The survey's strata, the clusters in each stratum, and the people in each cluster.
STRATA, CLUSTERS, APPROACHED = 25, 2, 100


def _normal(uniform: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(uniform)


def _kang_schafer(uniform: Floats) -> Draw:
    u1, u2, u3, u4 = _normal(uniform).T
    X = [np.exp(u1 / 2), u2 / (1 + np.exp(u1)) + 10, (u1 * u3 / 25 + 0.6) ** 3, (u2 + u4 + 20) ** 2]
    outcome = 210 + 27.4 * u1 + 13.7 * (u2 + u3 + u4)
    return np.column_stack(X), outcome, expit(-u1 + 0.5 * u2 - 0.25 * u3 - 0.1 * u4)


def _mixed_covariates(uniform: Floats) -> Floats:
    """Chattopadhyay, Hase and Zubizarreta's six covariates, then standard normals."""
    X = _normal(uniform)
    covariance = np.array([[2, 1, -1], [1, 1, -0.5], [-1, -0.5, 1]], dtype=float)
    X[:, :3] = X[:, :3] @ np.linalg.cholesky(covariance).T
    X[:, 3], X[:, 4], X[:, 5] = 6 * uniform[:, 3] - 3, X[:, 4] ** 2, uniform[:, 5] < 0.5
    return X


def _low(quadratic: bool, noise: float, uniform: Floats) -> Draw:
    from scipy.special import ndtr

    X = _mixed_covariates(uniform)
    outcome = (X[:, 0] + X[:, 1] + X[:, 4]) ** 2 if quadratic else X.sum(axis=1)
    return X, outcome, ndtr(X @ [1, 2, -2, -1, -0.5, 1] / noise)


def _high(outcome: tuple[float, float], treatment: tuple[float, float], uniform: Floats) -> Draw:
    """Each pair mixes the raw covariates and their transformation."""
    X = np.clip(_normal(uniform), -1, 1)
    x1, x2, x3, x4, x5, x6 = X[:, :6].T
    bent = np.column_stack(
        [np.exp(x1 / 2), np.sin(x2), x3**2, x6 / (1 + np.exp(x1)), x4, x5, X[:, 6:10]]
    )
    prognosis, logit = (raw * X[:, :10] + share * bent for raw, share in (outcome, treatment))
    return X, prognosis.sum(axis=1), expit(logit[:, :5].sum(axis=1))


def _raw_1(uniform: Floats) -> Draw:
    X = uniform.copy()
    u1, u2, u3, u4, x5, _, _, x8 = uniform[:, :8].T
    x2, x3 = 2 * u2 / (1 + np.exp(x5)), (u2 * u3 / 2 + 0.6) ** 3
    X[:, :4] = np.column_stack([3 * (np.exp(u1 / 2) - 1), x2, x3, (u2 + u4) ** 2])
    bend = 0.2 * (x8 - 0.5) ** 2
    outcome = 1.74 * x2 + 2 * x3 + 0.1 * (x5 > 0.5) + bend + 0.1 * u1
    return X, outcome, expit(1 - 0.5 * x2 - x3 - 2 * x5 - 0.1 * x8 - bend)


def _raw_2(uniform: Floats) -> Draw:
    X = _mixed_covariates(uniform)
    index = (X[:, :6] @ [1, 0.2, 0.2, 4, -0.1, 0.5] - 6) / np.sqrt(10)
    return X, X[:, :6] @ [1, 0, 0, 0.1, 1, 0.1], expit(-1.5 - index)


def _raw_3(uniform: Floats) -> Draw:
    X = _normal(uniform)
    alpha = np.concatenate([[0.4] * 4, [0, 0], 0.1 / np.arange(1, 95) ** 2])
    beta = np.concatenate([[0] * 4, 1 / np.arange(1, 97) ** 2])
    return X, X @ (0.5 * alpha + 0.1 * beta), expit(1 - 2 * X @ alpha - 0.2 * X**2 @ beta)


def _basis(number: int, uniform: Floats) -> Draw:
    u1, u2, u3, u4 = uniform.T
    X = np.column_stack(
        [np.exp(u1 / 2), u2 / (1 + np.exp(u1)), (u1 * u3 / 25 + 0.6) ** 3, (u2 + u4) ** 2]
    )
    if number == 2:
        outcome = 210 + 27.4 * np.exp(u1) + 13.7 * (u2**2 * (u2**2 > 0.2) + (u2 + u3) ** 2 + u4)
        outcome += 0.05 * (u2 + u3) * u2**2 * (u2**2 > 0.6)
        return X, outcome, expit(-1 - uniform @ [1, -1, 1.5, 0.1])
    index = uniform @ [1, -0.5, 0.25, 0.1] if number == 1 else X @ [1, -0.5, 0.25, -0.1]
    return X, 210 + 27.4 * u1 + 13.7 * (u2 + u3 + u4), 1 / (1 + np.exp(1 + index) / 2)


_DESIGNS: dict[Setting, tuple[int, Callable[[Floats], Draw]]] = {
    "lowdim-1": (4, _kang_schafer),
    "lowdim-2": (6, functools.partial(_low, False, 10)),
    "lowdim-3": (6, functools.partial(_low, True, 10)),
    "lowdim-4": (6, functools.partial(_low, False, np.sqrt(30))),
    "lowdim-5": (6, functools.partial(_low, True, np.sqrt(30))),
    "highdim-1": (100, functools.partial(_high, (1, 0), (1, 0))),
    "highdim-2": (100, functools.partial(_high, (1, 0), (0, 1))),
    "highdim-3": (100, functools.partial(_high, (0, 1), (1, 0))),
    "highdim-4": (100, functools.partial(_high, (1, 0.2), (1, 0.2))),
    "raw-1": (100, _raw_1),
    "raw-2": (100, _raw_2),
    "raw-3": (100, _raw_3),
    "basis-1": (4, functools.partial(_basis, 1)),
    "basis-2": (4, functools.partial(_basis, 2)),
    "basis-3": (4, functools.partial(_basis, 3)),
}
SETTINGS = tuple(_DESIGNS)


@functools.cache
def _population(setting: Setting) -> tuple[float, float]:
    """The share treated and θ₀, integrated over 2¹⁸ Sobol points."""
    from scipy.stats import qmc

    width, design = _DESIGNS[setting]
    points, sums = qmc.Sobol(width, seed=0), np.zeros(2)
    for _ in range(16):
        _, outcome, propensity = design(np.clip(points.random(2**14), 1e-12, None))
        sums += propensity.mean(), (propensity * outcome).mean()
    return float(sums[0] / 16), float(sums[1] / sums[0])


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated sample, with the truth about it.

    Attributes
    ----------
    data : DataFrame
        The outcome `y`, the treatment `treat`, and the covariates `x1`, `x2` and so on.
    prognostic_score, propensity_score, weight_function : ndarray
        For each row: the mean of Y(0), the chance of treatment, and the density ratio of the
        treated to the controls.
    theta0 : float
        The population mean of Y(0) among the treated.
    att : float
        The effect, which is the same for everyone.

    Examples
    --------
    >>> cb.datasets.simulate("lowdim-2", 300).data.shape
    (300, 8)
    """

    data: pd.DataFrame
    prognostic_score: Floats
    propensity_score: Floats
    weight_function: Floats
    theta0: float
    att: float


def simulate(setting: Setting, n: int = 1000, seed: int = 0, *, effect: float = 1.0) -> Simulation:
    """Draw a sample from one of the paper's settings.

    Parameters
    ----------
    setting : str
        `"lowdim-1"` to `-5`, `"highdim-1"` to `-4`, `"raw-1"` to `-3` or `"basis-1"` to `-3`.
    n : int
        Rows.
    seed : int
        Of the sample.
    effect : float
        Y(1) - Y(0).

    Examples
    --------
    >>> sample = cb.datasets.simulate("lowdim-1", n=500, effect=2)
    >>> list(sample.data.columns), sample.att
    (['y', 'treat', 'x1', 'x2', 'x3', 'x4'], 2.0)
    """
    check_choice("setting", setting, SETTINGS)
    n, seed = check_count("n", n, 1), check_count("seed", seed, 0)
    if not is_number(effect):
        raise OptionError(f"effect must be a number, not {effect!r}")
    width, design = _DESIGNS[setting]
    check_size(n, width)
    rng = np.random.default_rng([seed, SETTINGS.index(setting)])
    X, prognosis, propensity = design(rng.uniform(2**-53, 1, (n, width)))
    treat = (rng.random(n) < propensity).astype(np.int64)
    data = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(width)])
    data.insert(0, "treat", treat)
    data.insert(0, "y", prognosis + rng.normal(size=n) + effect * treat)
    share, theta0 = _population(setting)
    ratio = propensity / (1 - propensity) * (1 - share) / share
    return Simulation(data, prognosis, propensity, ratio, theta0, float(effect))


def health_survey(seed: int = 0) -> pd.DataFrame:
    """About 3,000 simulated adults, for whom regular `exercise` lowers `pressure` by 4 on average.

    They come from 2 clusters (`psu`) in each of 25 strata, and older people were more likely to be
    drawn, which `weight` undoes. Exercise helps them more, so ignoring it overstates the effect.
    Some did not state their `income`, which is then 999; some missed the examination, and have no
    `pressure`. Both are missing at random.

    Examples
    --------
    >>> adults = cb.datasets.health_survey()
    >>> adults.groupby(["stratum", "psu"]).ngroups
    50
    """
    seed = check_count("seed", seed, 0)
    rng, rows = np.random.default_rng(seed), STRATA * CLUSTERS * APPROACHED
    unit = np.arange(rows) // APPROACHED
    age, female = rng.integers(20, 81, rows), rng.random(rows) < 0.5
    years, wealth = (age - 50) / 10, rng.normal(size=rows)
    smoker = rng.random(rows) < expit(-1.2 - 0.5 * wealth)
    exercise = rng.random(rows) < expit(-0.3 - 0.3 * years + 0.6 * wealth - 0.5 * smoker)
    pressure = 124 + 4 * years + 0.5 * years**2 - 3 * female + 4 * smoker - 3 * wealth
    pressure += 2 * rng.normal(size=STRATA * CLUSTERS)[unit] + 10 * rng.normal(size=rows)
    pressure -= exercise * (4 + 1.5 * years)
    unstated = rng.random(rows) < expit(-1.8 + 0.3 * years)
    unexamined = rng.random(rows) < expit(-2.4 + 0.3 * years + 0.6 * smoker)
    chance = 0.6 + 0.12 * years
    columns = {
        "stratum": 1 + unit // CLUSTERS,
        "psu": 1 + unit % CLUSTERS,
        "weight": (1000 / chance).round(1),
        "age": age,
        "female": female * 1,
        "smoker": smoker * 1,
        "income": np.where(unstated, 999, np.maximum(60 + 15 * wealth, 1).round()),
        "exercise": exercise * 1,
        "pressure": np.where(unexamined, np.nan, pressure.round()),
    }
    return pd.DataFrame(columns)[rng.random(rows) < chance].reset_index(drop=True)
