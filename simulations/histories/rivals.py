"""The sequentially doubly robust estimator (Luedtke and others, 2017), boosted and cross-fitted."""

import numpy as np
import pandas as pd

from simulations.doses.rivals import boosted
from simulations.histories.designs import as_rule

FOLDS, LEAST_CHANCE = 5, 0.025


def sequential_doubly_robust(data: pd.DataFrame, strategy: int | str) -> float:
    """For an outcome at the end, without loss."""
    visits = [own.set_index("id") for _, own in data.groupby("visit")]
    columns = [own.drop(columns=["visit", "a", "y"]).to_numpy() for own in visits]
    given, y = np.column_stack([own.a for own in visits]), visits[-1].y.to_numpy()
    total = 0.0
    for own in np.arange(len(y)) % FOLDS == np.arange(FOLDS)[:, None]:
        ahead = y
        for t in reversed(range(len(visits))):
            past = np.column_stack([*columns[: t + 1], given[:, :t]])
            wanted = np.asarray(as_rule(strategy)(visits[t]), float)
            chance = boosted(past[~own], given[~own, t], 40, 6)(past).clip(
                LEAST_CHANCE, 1 - LEAST_CHANCE
            )
            model = boosted(np.column_stack([past, given[:, t]])[~own], ahead[~own], 120, 8)
            fitted = model(np.column_stack([past, wanted]))
            ratio = (given[:, t] == wanted) / np.where(wanted, chance, 1 - chance)
            ahead = fitted + ratio * (ahead - fitted)
        total += ahead[own].sum()
    return total / len(y)
