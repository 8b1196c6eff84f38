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
from simulations.accuracy.sample import Sample

COVARIATES = [
    *("age", "sex", "race", "school", "ht", "wt71", "smokeintensity", "smokeyrs"),
    *("exercise", "active", "asthma", "bronch", "hbp", "alcoholfreq", "nerves"),
]
# The rows, and the log odds of an untreated row's outcome if that is 0/1.
CASES = {
    "400": (400, None),
    "1500": (1500, None),
    "0/1, 400": (400, -0.8),
    "0/1, 1500": (1500, -0.8),
}
RARE = {"2%": (2000, -4.0), "5%": (1000, -3.0)}


@functools.cache
def _population() -> pd.DataFrame:
    return cb.datasets.nhefs()[COVARIATES].astype(float)


def draw(case: str, number: int) -> Sample:
    """The truth is the population's effect on the treated."""
    n, log_odds = (CASES | RARE)[case]
    people, rng = _population(), np.random.default_rng([2, n, number])
    confounders = people[rng.choice(COVARIATES, 8, replace=False)]
    index = ((confounders - confounders.mean()) / confounders.std()).to_numpy()
    index = index @ rng.choice([-1, 1], 8)
    propensity = expit(0.2 * index - 0.8)
    means = np.array([0.12 * index, 0.12 * index + 0.3])
    if log_odds is not None:
        means = expit([0.25 * index + log_odds, 0.25 * index + log_odds + 0.5])
    rows = rng.integers(len(people), size=n)
    treat = (rng.random(n) < propensity[rows]).astype(int)
    mean = means[treat, rows]
    y = mean + rng.normal(size=n) if log_odds is None else 1.0 * (rng.random(n) < mean)
    truth = float(np.average(means[1] - means[0], weights=propensity))
    data = people.iloc[rows].reset_index(drop=True).assign(treat=treat, y=y)
    return Sample(data, {"att": truth}, float(y.std()))
