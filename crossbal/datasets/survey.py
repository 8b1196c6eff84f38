"""A simulated survey, with the faults of a real one and a known answer."""

import numpy as np
import pandas as pd

from crossbal.errors import check_count
from crossbal.models.regression import probability

STRATA, CLUSTERS, APPROACHED = 25, 2, 100  # clusters in each stratum, and people in each cluster


def health_survey(seed: int = 0) -> pd.DataFrame:
    """About 3,000 simulated adults, for whom regular `exercise` lowers `pressure` by 4 on average.

    They come from 2 clusters (`psu`) in each of 25 strata, and older people were more likely to be
    drawn, which `weight` undoes. Exercise helps them more, so ignoring it overstates the effect.
    Some did not state their `income`, which is then 999; some missed the examination, and have no
    `pressure`. Both are missing at random.
    """
    seed = check_count("seed", seed, 0)
    rng, rows = np.random.default_rng(seed), STRATA * CLUSTERS * APPROACHED
    unit = np.arange(rows) // APPROACHED
    age, female = rng.integers(20, 81, rows), rng.random(rows) < 0.5
    years, wealth = (age - 50) / 10, rng.normal(size=rows)
    smoker = rng.random(rows) < probability(-1.2 - 0.5 * wealth)
    exercise = rng.random(rows) < probability(-0.3 - 0.3 * years + 0.6 * wealth - 0.5 * smoker)
    pressure = 124 + 4 * years + 0.5 * years**2 - 3 * female + 4 * smoker - 3 * wealth
    pressure += 2 * rng.normal(size=STRATA * CLUSTERS)[unit] + 10 * rng.normal(size=rows)
    pressure -= exercise * (4 + 1.5 * years)
    unstated = rng.random(rows) < probability(-1.8 + 0.3 * years)
    unexamined = rng.random(rows) < probability(-2.4 + 0.3 * years + 0.6 * smoker)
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
