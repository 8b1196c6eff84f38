"""Data and checks that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crossbal.datasets import NHANES_DICTIONARIES

ROOT = Path(__file__).parent.parent
FORMULA = "y ~ x1 + x2 + x3 + x4 | treat"
NINE = NHANES_DICTIONARIES["i"]

# Any other CrossbalWarning fails its test.
may_warn = pytest.mark.filterwarnings("ignore::crossbal.CrossbalWarning")


def with_slow(cases, *slow):
    """For `parametrize`: these cases are left to `make test-slow`."""
    assert set(slow) <= set(cases)
    return [pytest.param(x, marks=pytest.mark.slow) if x in slow else x for x in cases]


def expit(x):
    return 1 / (1 + np.exp(-x))


def study(n=600, seed=0):
    """x1 and x2 confound, x3 moves only the outcome, x4 is noise; the effect is 2."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    data["treat"] = (rng.random(n) < expit(0.6 * data.x1 - 0.4 * data.x2 - 0.3)).astype(int)
    data["y"] = 2 * data.treat + 2 * data.x1 + data.x2 + data.x3 + rng.normal(size=n)
    data["group"] = rng.choice(["a", "b", "c"], n)
    data["site"] = rng.integers(60, size=n)
    data["w"] = rng.uniform(0.5, 2, n)
    return data


def regression(seed, family, n=None, p=None):
    """Correlated, unevenly scaled columns, some skewed or binary, with a few fading signals."""
    rng = np.random.default_rng(seed)
    n, p = n or int(rng.integers(120, 400)), p or int(rng.integers(5, 25))
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    X[:, 1::5] = X[:, 1::5] > 0.3
    X[:, 2::5] = np.exp(X[:, 2::5] / 1.5)
    signal = (X - X.mean(0)) / X.std(0) @ (rng.choice([-1, 1], p) / (1 + np.arange(p)))
    y = signal + rng.normal(size=n) if family == "gaussian" else rng.random(n) < expit(signal - 0.5)
    return X * 10 ** rng.uniform(-2, 2, p), y.astype(float)


def assert_same(fit, other, tolerance=1e-8):
    assert fit.estimate == pytest.approx(other.estimate, abs=tolerance)
    assert fit.std_error == pytest.approx(other.std_error, abs=tolerance)
    np.testing.assert_allclose(fit.weights.dropna(), other.weights.dropna(), atol=10 * tolerance)


def weighted_difference(fit, y, treated):
    used = fit.weights.notna().to_numpy()
    w, y, treated = (np.asarray(x)[used] for x in (fit.weights, y, treated))
    one, zero = treated == 1, treated == 0
    return np.mean(w[one] * y[one]) - np.mean(w[zero] * y[zero])


def three_arms(n=1200, seed=0):
    """The means over everyone are 0, 1 and 3; B's effect varies with x1."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    pull = np.column_stack([np.zeros(n), 0.5 * data.x1, 0.4 * (data.x2 - data.x1)])
    data[["chance_A", "chance_B", "chance_C"]] = np.exp(pull) / np.exp(pull).sum(1, keepdims=True)
    arm = (pull + rng.gumbel(size=(n, 3))).argmax(axis=1)
    data["y"] = data.x1 + data.x2 + (arm == 1) * (1 + data.x1) + 3 * (arm == 2) + rng.normal(size=n)
    return data.assign(arm=np.array(list("ABC"))[arm])


def survey(seed=0):
    """`study` in 12 strata of 4 clusters, out of 6 to 17; the effect differs between strata."""
    data, unit = study(960, seed), np.arange(960) % 48
    data = data.assign(stratum=unit // 4, psu=unit % 4, size=6 + unit // 4)
    shock = np.random.default_rng(seed).normal(size=48)[unit]
    return data.assign(y=data.y + data.treat * (0.3 * (data.stratum - 5.5) + 0.4 * shock))


def follow_up(n=800, seed=0, leaving=0.0, competing=0.0):
    """`study` with times. x1 raises the hazard, and that of censoring by the slope `leaving`."""
    data, rng = study(n, seed), np.random.default_rng([seed, 1])
    event = rng.exponential(size=n) / (
        0.2 * np.exp(0.8 * data.x1 + 0.5 * data.x3 - 0.5 * data.treat)
    )
    end = np.minimum(rng.exponential(size=n) / (0.12 * np.exp(leaving * data.x1)), 8)
    other = rng.exponential(size=n) / (1e-12 + competing * np.exp(0.5 * data.x4))
    times = np.column_stack([end, event, other])
    return data.assign(time=times.min(axis=1), event=times.argmin(axis=1), uncensored=event)


def entering_late(data, tied=False):
    """Of `follow_up`, the rows that last until their entry, with three arms. A fifth enter at 0."""
    rng = np.random.default_rng(len(data))
    entry, arm = rng.uniform(-0.5, 2, len(data)).clip(0), data.treat + (data.x2 + data.x4 > 0.5)
    data = data.assign(entry=entry, arm=arm)
    data = data.round({"entry": 0, "time": 0}) if tied else data
    return data[data.time > data.entry]
