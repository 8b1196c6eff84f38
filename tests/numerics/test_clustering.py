"""Design effects, against the covariance matrix of clustered rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossbal.numerics.clustering import correlations_within, design_effect


def clustered(rng, clusters, correlation):
    shared, own = rng.normal(size=(2, len(clusters)))
    return correlation**0.5 * shared[clusters] + (1 - correlation) ** 0.5 * own


@pytest.mark.parametrize("of_column", [0, 0.4, 1])
@pytest.mark.parametrize("of_errors", [0, 0.3, 1])
def test_the_formula_gives_the_variance_of_a_sum_of_products(of_column, of_errors):
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(8000), rng.integers(2, 15, 8000))
    x, errors = (clustered(rng, clusters, r) for r in (of_column, of_errors))
    weights = rng.uniform(0.5, 2, len(x))
    v = weights * x
    exact = 1 - of_errors + of_errors * np.sum(np.bincount(clusters, v) ** 2) / (v @ v)
    (alike,) = correlations_within(x[None], weights, clusters)
    excess = design_effect(weights * errors, clusters) - 1
    assert 1 + alike * excess == pytest.approx(exact, rel=0.07)


@given(st.integers(0, 999), st.integers(2, 50))
def test_rows_in_clusters_of_their_own_have_no_design_effect(seed, rows):
    rng = np.random.default_rng(seed)
    values, weights, clusters = rng.normal(size=(3, rows)), rng.random(rows), rng.permutation(rows)
    assert design_effect(values[0], clusters) == pytest.approx(1)
    assert not correlations_within(values, weights, clusters).any()


def test_a_constant_column_and_zero_errors_give_finite_answers():
    clusters = np.arange(12) // 3
    assert design_effect(np.zeros(12), clusters) == 1
    assert correlations_within(np.zeros((1, 12)), np.ones(12), clusters) == [0]
