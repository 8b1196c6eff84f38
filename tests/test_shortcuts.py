"""What is done here for speed, against the library that would otherwise do it."""

import formulaic
import numpy as np
import pandas as pd
import pytest

from crossbal.data.reading import inputs
from crossbal.data.reading.roles import Roles
from crossbal.numerics.kernel import minimise, minimise_many
from crossbal.numerics.moments import mean_and_variance

LONG = " + ".join(f"x{j}" for j in range(150))


@pytest.mark.parametrize(
    "right",
    [
        "x3 + x1 + x3 - x1 - x2",
        f"{LONG} - x70",
        f"x5:x6 + {LONG}*x0 - x64",
        f"x1:x0 + x2*{LONG}:x9",
        f"({LONG}):x1 - x1:x65",
    ],
    ids=range(5),
)
def test_sums_have_formulaics_terms(right):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 150))).add_prefix("x")
    data = data.assign(y=1.0, t=np.arange(20) % 2)
    study = inputs.from_formula(f"y ~ {right} | t", data, Roles(), {})
    assert ["1", *study.dictionary.terms] == list(map(str, formulaic.Formula(right)))


def test_sweeping_first_reaches_the_same_minimum():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(600, 350)) + rng.normal(size=(600, 1))
    G, gradient = Z.T @ Z / 600, rng.normal(size=350)
    penalty, cap = np.r_[0, np.inf, rng.random(348)], np.r_[np.inf, np.full(349, 1.5)]
    found = minimise_many(G, gradient, penalty, np.zeros(350), cap)
    assert (found == 0).any() and (np.abs(found) == 1.5).any()
    np.testing.assert_allclose(found, minimise(G, gradient, penalty, np.zeros(350), cap), atol=1e-9)


@pytest.mark.parametrize("rows", [50, 40_000])
def test_moments_are_numpys_on_few_rows_and_on_many(rows):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(rows, 5)), rng.random(rows)
    mean, variance = mean_and_variance(X + 1e6, weights)
    np.testing.assert_allclose(mean - 1e6, np.average(X, 0, weights), atol=1e-8)
    np.testing.assert_allclose(variance, np.diag(np.cov(X.T, aweights=weights)), rtol=1e-8)
