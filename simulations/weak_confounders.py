"""Many weak confounders among real covariates: those of the NHEFS, resampled.

Each data set draws 8 of the 15 covariates, with random signs. Their standardised sum moves the log
odds of treatment by 0.2 for each unit, and the outcome by 0.12 of its noise (or its log odds by
0.25). No one of them stands out from chance at n = 400, yet together they bias a plain comparison.
"""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import crossbal as cb
from simulations.resumable import Record
from simulations.scoring import score_fit

COVARIATES = [
    *("age", "sex", "race", "school", "ht", "wt71", "smokeintensity", "smokeyrs"),
    *("exercise", "active", "asthma", "bronch", "hbp", "alcoholfreq", "nerves"),
]
METHODS = {
    "crossbal": {},
    "lasso": {"features": "lasso"},
    "all, no splitting": {"features": "all", "folds": 1},
}


@functools.cache
def _population() -> pd.DataFrame:
    return cb.datasets.nhefs()[COVARIATES].astype(float)


def sample(outcome: str, n: int, seed: int) -> tuple[pd.DataFrame, float]:
    """The data, and the population's effect on the treated."""
    people, rng = _population(), np.random.default_rng([2, n, seed])
    confounders = people[rng.choice(COVARIATES, 8, replace=False)]
    index = ((confounders - confounders.mean()) / confounders.std()).to_numpy()
    index = index @ rng.choice([-1, 1], 8)
    propensity = expit(0.2 * index - 0.8)
    means = np.array([0.12 * index, 0.12 * index + 0.3])
    if outcome == "0/1":
        means = expit([0.25 * index - 0.8, 0.25 * index - 0.3])
    rows = rng.integers(len(people), size=n)
    treat = (rng.random(n) < propensity[rows]).astype(int)
    mean = means[treat, rows]
    y = rng.random(n) < mean if outcome == "0/1" else mean + rng.normal(size=n)
    truth = np.average(means[1] - means[0], weights=propensity)
    return people.iloc[rows].assign(treat=treat, y=y), float(truth)


def replicate(_: None, task: tuple[str, int, int]) -> list[Record]:
    data, truth = sample(*task)
    return [
        score_fit(name, cb.cross_balance("y ~ . | treat", data, seed=task[-1], **options), truth)
        for name, options in METHODS.items()
    ]
