"""Whole fits with our forest loop and our ridge, against the same fits with scikit-learn's.

Code that repeats a library's stays only while it makes a whole fit at least 1.2 times faster.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np
from measure import Row, faster, seconds, timed
from processes import python
from sklearn.ensemble import ExtraTreesRegressor

import crossbal as cb
from crossbal.extend import Predictor
from crossbal.models import trees
from crossbal.recipes import learners

ROUNDS = 5
DEFAULT_FIT = """
import crossbal as cb
print(cb.cross_balance("wt82_71 ~ age + sex + race + wt71 | qsmk", cb.datasets.nhefs()).estimate)
"""
THEIR_RIDGE = """
from sklearn.linear_model import RidgeCV
from crossbal.recipes.default import prognosis
prognosis.ridge_slopes = lambda Z, y, weights, ridges: RidgeCV(ridges).fit(Z, y, weights).coef_
"""


def _ensemble(Z: np.ndarray, y: np.ndarray, family: str, _: np.ndarray, seed: int) -> Predictor:
    """The same trees, from other random numbers."""
    leaf = trees.PROBABILITY_LEAF if family == "binomial" else 1
    model = ExtraTreesRegressor(trees.TREES, min_samples_leaf=leaf, random_state=seed)
    return model.fit(Z, y).predict


def _fit(rows: int, forest: Callable[..., Predictor]) -> tuple[cb.Fit, float]:
    data = cb.datasets.simulate("lowdim-2", rows).data
    with mock.patch.object(learners, "forest", forest):
        start = time.process_time()
        fit = cb.cross_balance("y ~ . | treat", data, features="forest")
        return fit, time.process_time() - start


def forest_loop() -> Iterator[Row]:
    """The two take turns, since a machine's speed drifts."""
    forests = trees.forest, _ensemble
    for rows in (1000, 5000):
        mine, other = (_fit(rows, forest)[0] for forest in forests)  # off the clock
        rounds = [[_fit(rows, forest)[1] for forest in forests] for _ in range(ROUNDS)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        gap = abs(mine.estimate - other.estimate) / mine.std_error
        labels = f"Forest fit, {rows:,} rows", "the same with `ExtraTreesRegressor`"
        times = seconds(ours), seconds(theirs)
        yield Row(*labels, *times, faster(ours, theirs), f"estimates (in SEs) within {gap:.1g}")


def ridge() -> Iterator[Row]:
    """In a new process, since most of the gain is that the default need not import scikit-learn."""
    programs = [partial(python, "-c", start + DEFAULT_FIT) for start in ("", THEIR_RIDGE)]
    mine, other = (float(program()) for program in programs)  # off the clock
    rounds = [[timed(program)[1] for program in programs] for _ in range(ROUNDS)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    labels = "A new process's first NHEFS default fit", "the same with `RidgeCV`"
    times = seconds(ours), seconds(theirs)
    yield Row(*labels, *times, faster(ours, theirs), f"estimates within {abs(mine - other):.0e}")
