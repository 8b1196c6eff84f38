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
