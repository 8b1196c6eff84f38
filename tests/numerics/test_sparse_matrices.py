"""Each operation on a sparse matrix against NumPy on the same numbers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import crossbal as cb
from crossbal.balancing.weighers import leave_out
from crossbal.balancing.weighers.outcome_model import outcome_model
from crossbal.data.tables.sparse_columns import SparseColumn, in_full, product
from crossbal.numerics import limits, matrices
from crossbal.numerics.moments import mean_and_variance
from crossbal.numerics.sparse import Sparse

SEEDS = st.integers(0, 10**6)


def example(seed):
    """With an empty column, and a full one whose offset is a billion times its spread."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(5, 40), rng.integers(3, 9)
    X = rng.normal(size=(n, p)) * (rng.random((n, p)) < rng.random(p))
    X[:, 0], X[:, 1] = 1e9 + rng.normal(size=n), 0
    return rng, X, Sparse.of(X)


@given(SEEDS)
def test_operations(seed):
    rng, X, S = example(seed)
    weights = rng.random(len(X)) * (np.arange(len(X)) != 2)
    (mean, variance), scale = mean_and_variance(X, weights), rng.uniform(0.5, 2, X.shape[1])
    assert_allclose(mean_and_variance(S, weights), (mean, variance), rtol=1e-12, atol=1e-14)
    assert_array_equal(matrices.indicator_columns(S), matrices.indicator_columns(X))
    X, S = (X - mean) / scale, (S - mean) / scale
    rows, columns = rng.integers(len(X), size=7), rng.permutation(X.shape[1])[:2]
    left, right = rng.normal(size=(3, len(X))), rng.normal(size=(X.shape[1], 2))
    for operation in (
        lambda M: M[rows],
        lambda M: M[weights > 0.5, 1:],
        lambda M: M[np.ix_(rows, columns)],
        lambda M: M[3],
        lambda M: M[rows, 2],
        lambda M: M @ right,
        lambda M: left @ M,
        lambda M: left[0] @ M,
        lambda M: right.T @ M.T[:, 1:4],
        lambda M: M.T[columns] @ left[0],
        lambda M: matrices.gram(M, weights, scale),
        lambda M: matrices.ranges(M, weights > 0),
        lambda M: matrices.side_by_side([left.T, M]),
    ):
        assert_allclose(matrices.dense(operation(S)), operation(X), atol=1e-10)
    with pytest.raises(TypeError, match="made dense"):
        np.asarray(S)


@given(SEEDS)
def test_columns(seed):
    rng, X, _ = example(seed)
    first, second = SparseColumn.of(X[:, 2]), SparseColumn.of(X[:, -1])
    rows = np.sort(rng.integers(len(X), size=len(X)))
    assert_array_equal(in_full(first[rows]), X[rows, 2])
    assert_array_equal(in_full(first.above(second)), np.append(X[:, 2], X[:, -1]))
    assert_array_equal(in_full(product([first, X[:, 0], second])), X[:, 2] * X[:, 0] * X[:, -1])


def codes(seed, n, p):
    """They rise together with one cause, and stand beside nearly dependent powers."""
    rng = np.random.default_rng(seed)
    frailty, age = rng.gamma(2, 0.5, (n, 1)), rng.random((n, 1))
    X = np.hstack([age ** np.arange(1, 5) + 100, rng.random((n, p)) < 0.03 * frailty])
    signal = X[:, 4:14] @ rng.normal(0, 1.5, 10) + np.sin(4 * age[:, 0])
    return rng, X, signal - signal.mean()


@settings(max_examples=9)
@given(SEEDS, st.sampled_from(["gaussian", "binomial", "weights"]), st.sampled_from([60, 450]))
def test_the_lasso_is_the_dense_one(seed, family, width):
    rng, X, signal = codes(seed, 900, width)
    y = signal + rng.normal(size=900) if family == "gaussian" else rng.logistic(size=900) < signal
    options = {"family": family, "sample_weight": rng.integers(8, size=900)}
    fit, dense = cb.cv_lasso(sp.csc_matrix(X), y, **options), cb.cv_lasso(X, y, **options)
    assert_array_equal(fit.support, dense.support)
    steps = slice(20 if family == "weights" else None)  # later that path can run away
    assert_allclose(fit.cv_error[steps], dense.cv_error[steps], rtol=1e-3)
    assert_allclose(fit.predict(sp.csr_array(X)), dense.predict(X), atol=1e-6)


@pytest.mark.slow
@pytest.mark.r("glmnet")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_and_glmnets(family):
    import r_bridge

    rng, X, signal = codes(0, 1500, 450)
    y = signal + rng.normal(size=1500) if family == "gaussian" else rng.logistic(size=1500) < signal
    options = {"family": family, "fold_ids": np.arange(1500) % 10, "sample_weight": np.ones(1500)}
    chosen = r_bridge.Glmnet(1e-10).select(X[:, 3:], y * 1.0, **options)
    assert len(chosen) > 2
    assert_array_equal(cb.cv_lasso(sp.csr_array(X[:, 3:]), y, **options).support, chosen)


@pytest.mark.parametrize("dispersion", ["variance", "entropy"])
def test_weights(dispersion):
    _, X, signal = codes(0, 2000, 30)
    problem = X[signal > -0.5].mean(axis=0), 0.02
    found = [cb.balancing_weights(x, *problem, dispersion=dispersion) for x in (sp.coo_array(X), X)]
    assert np.ptp(found[0].weights) > 1
    assert_allclose(found[0].weights, found[1].weights, atol=1e-6)


def test_a_large_cluster_is_left_out_as_a_refit_would(monkeypatch):
    monkeypatch.setattr(leave_out, "BLOCK_CELLS", 0)
    rng, X, y = codes(0, 1200, 10)
    X, clusters, weights = X[:, 3:], np.arange(1200) % 7, rng.uniform(1, 2, 1200)
    found = outcome_model(Sparse.of(X), y, weights, clusters).residuals
    design, root, own = np.column_stack([np.ones(1200), X]), np.sqrt(weights), clusters == 3
    slopes = np.linalg.lstsq((design * root[:, None])[~own], (y * root)[~own])[0]
    assert_allclose(found[own], (y - design @ slopes)[own], atol=1e-8)


def test_faults_are_named(monkeypatch):
    rng, X, y = codes(0, 400, 300)
    X[5, 7] = X[9, 7] = np.inf
    with pytest.raises(cb.DataError, match="X is missing or infinite in 2 rows"):
        cb.cv_lasso(sp.csr_array(X), y)
    with pytest.raises(cb.DataError, match="'x7' is infinite or undefined in 2 rows"):
        cb.cross_balance_matrix(y, sp.csr_array(X), y > 0)
    X, treat = (
        sp.random_array((30_000, 3000), density=1e-3, random_state=rng),
        np.arange(30_000) % 2,
    )
    monkeypatch.setattr(limits, "usable_memory", lambda: (65 * 10**7, "this machine's memory"))
    with pytest.raises(cb.DataError, match="features='aic' needs a dense copy of 7,500 rows"):
        cb.cross_balance_matrix(rng.normal(size=30_000), X, treat, features="aic")
    with pytest.raises(cb.DataError, match="the products of 3,001 columns with each other"):
        cb.cross_balance_matrix(rng.normal(size=30_000), X, treat, features="all")
