"""Fits that run in a process of their own, so that its peak memory is theirs.

`python fresh.py NAME` prints the seconds, the peak bytes and the estimate. It uses only what the
releases had, so that they can run it too.
"""

import json
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import crossbal as cb


def claims(rows: int, codes: int, density: float) -> tuple[np.ndarray, Any, np.ndarray]:
    """40 codes move the treatment and 40 the outcome; 20 move both. The effect is 1."""
    rng = np.random.default_rng(0)
    on_treatment, on_outcome = np.zeros((2, codes))
    on_treatment[:40], on_outcome[20:60] = rng.normal(0, 0.7, 40), rng.normal(0, 1, 40)
    X = sparse.random_array((rows, codes), density=density, random_state=rng, format="csr")
    X.data[:] = 1
    treat = rng.logistic(size=rows) < X @ on_treatment - 0.5
    return X @ on_outcome + treat + rng.normal(size=rows), X, treat


def lasso(rows: int, codes: int, density: float) -> Callable[[], cb.Fit]:
    data = claims(rows, codes, density)
    return lambda: cb.cross_balance_matrix(*data, features="lasso")


def sites(rows: int, levels: int) -> Callable[[], cb.Fit]:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": rng.integers(levels, size=rows), "x": rng.normal(size=rows)})
    risk = rng.normal(size=levels)[data["site"]] + data["x"]
    data["treat"] = rng.logistic(size=rows) < 0.3 * risk
    data["y"] = risk + data["treat"] + rng.normal(size=rows)
    return lambda: cb.cross_balance("y ~ x + factor(site) | treat", data, features="all")


def normal(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """50 columns. The effect is 1."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 50))
    treat = rng.logistic(size=len(X)) < 0.3 * X[:, :5].sum(axis=1) - 0.5
    return X[:, :10].sum(axis=1) + treat + rng.normal(size=len(X)), X, treat


def default(rows: int) -> Callable[[], cb.Fit]:
    data = normal(rows)
    return lambda: cb.cross_balance_matrix(*data)


def acic_sets(count: int) -> list[pd.DataFrame]:
    """Data sets of ACIC 2016, from settings that are evenly spaced."""
    folder = Path(os.environ["CROSSBAL_DATA"], "acic2016")
    covariates, draws = pd.read_csv(folder / "covariates.csv"), dict(np.load(folder / "draws.npz"))
    chosen = np.flatnonzero(draws["replication"] == 3)[:: 77 // count][:count]
    return [covariates.assign(y=draws["y"][at], treat=draws["z"][at]) for at in chosen]


def acic(count: int) -> Callable[[], cb.Fit]:
    sets = acic_sets(count)
    return lambda: [cb.cross_balance("y ~ . | treat", data) for data in sets][-1]


def _peak_bytes() -> int:
    """On Linux `ru_maxrss` may be that of the parent."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(name: str, *sizes: str) -> None:
    warnings.simplefilter("ignore")
    small = {lasso: (2000, 500, 0.02), sites: (4000, 320), default: (3000,), acic: (1,)}
    make: Any = next(work for work in small if work.__name__ == name)
    make(*small[make])()  # loads the compiled code
    work, start = make(*map(json.loads, sizes)), time.perf_counter()
    fit = work()
    print(json.dumps([time.perf_counter() - start, _peak_bytes(), fit.estimate, fit.std_error]))


if __name__ == "__main__":
    main(*sys.argv[1:])
