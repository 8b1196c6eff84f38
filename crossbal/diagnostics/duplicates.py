"""Warn of rows that the data hold more than once, as after a merge on a key that repeats.

Rows may well share their covariates. A row is a copy if it also has the outcome of such an earlier
row, and chance can explain some of that. Let `alike` rows repeat an earlier row's covariates and
group, `same` rows its outcome too, and `chance` rows do so once the outcomes are shuffled. Then

    (same - chance) / (alike - chance)

estimates the share of the `alike` rows that are copies.
"""

import numpy as np
import pandas as pd

from crossbal.data.study import Study
from crossbal.errors import warn
from crossbal.numerics.arrays import Floats

# The odds ratio of `same` to `chance`. Covariates that predict the outcome raise it too, but would
# have to explain four fifths of a 0/1 outcome's variance.
CLEAR = 10
MANY = 0.15  # of all rows; as many copies make a standard error about an eighth too small
BEYOND_CHANCE = 20  # rows
MOST_KINDS = 20_000  # of rows that are alike, which are enough to tell


def check_duplicates(study: Study, values: Floats) -> None:
    sampling, rng = study.sampling, np.random.default_rng(0)
    if sampling.clusters is not None or sampling.replicates is not None:
        return  # the user has said which rows belong together
    # `frequency=` writes out a row's copies, one after another.
    X, rows = study.dictionary.X, study.observed & (np.diff(study.rows, prepend=-1) != 0)
    keys = X @ (rng.normal(size=X.shape[1]) / study.moments.scale) + study.groups
    kinds = pd.factorize(keys[rows])[0]
    kinds, y = kinds[some := kinds < MOST_KINDS], values[rows][some]
    alike, same, chance = (
        len(y) - len(pd.unique(kinds + 1j * own)) for own in (0, y, rng.permutation(y))
    )
    if same - chance < BEYOND_CHANCE or same * (alike - chance) < CLEAR * chance * (alike - same):
        return
    if (copies := alike / len(y) * (same - chance) / (alike - chance)) > MANY:
        warn(
            f"about {copies:.0%} of the rows are duplicates: they repeat another row's covariates "
            "and outcome, but count as independent, so the intervals may be too short. If a merge "
            "made them, use data.drop_duplicates(); if they are one person's or site's, name that "
            "in cluster="
        )
