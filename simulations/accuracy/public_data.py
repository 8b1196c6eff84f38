"""RealCause's samples of LaLonde's data, and new outcomes for the IHDP's children.

docs/evidence/accuracy_errors.csv credits both, and describes the files.
"""

import functools

import numpy as np
import pandas as pd

from simulations.accuracy.sample import Sample, folder, with_known_means

REALCAUSE = {"psid": {"att": 1956.0, "ate": -13347.0}, "cps": {"att": 551.0, "ate": -7028.0}}


@functools.cache
def _lalonde(name: str) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    stem = folder("realcause") / f"lalonde_{name}"
    return pd.read_csv(f"{stem}.csv"), dict(np.load(f"{stem}.npz"))


def realcause(name: str, number: int) -> Sample:
    covariates, draws = _lalonde(name)
    return Sample(
        covariates.assign(treat=draws["t"][number], y=draws["y"][number]), REALCAUSE[name]
    )


def ihdp(_: str, number: int) -> Sample:
    """Hill's response surface B: exponential without treatment, linear with it, and an ATT of 4."""
    table = np.loadtxt(folder("ihdp") / "ihdp_npci_1.csv", delimiter=",")
    treat, X, rng = table[:, 0] == 1, table[:, 5:], np.random.default_rng([6, number])
    X -= np.where(X.min(axis=0) == 1, 1, 0)  # one 0/1 column is coded 1/2
    slopes = rng.choice([0, 0.1, 0.2, 0.3, 0.4], X.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
    untreated = np.exp((X + 0.5) @ slopes)
    effects = X @ slopes - untreated
    effects += 4 - effects[treat].mean()
    y = untreated + treat * effects + rng.normal(size=len(X))
    return with_known_means(pd.DataFrame(X).add_prefix("x").assign(treat=treat * 1, y=y), effects)
