"""The selectors against scikit-learn, statsmodels and cvxpy, and on degenerate problems."""

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import expit, may_warn, regression
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import crossbal as cb
from crossbal.numerics.kernel import minimise

FAMILIES = ["gaussian", "binomial"]
SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_the_kernel_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(1, 20))
    A = rng.normal(size=(rng.integers(1, 30), k))  # often singular
    G, c = A.T @ A / len(A), rng.normal(size=k)
    penalty, cap = rng.choice([0, 0.1, 0.5], k), rng.uniform(0.5, 3, k)
    start = rng.choice([-1, -0.3, 0, 0.5, 1], k) * cap
    b = minimise(G, G @ start - c, penalty, start, cap)
    moved = b - (G @ b - c)  # a minimum is a fixed point of the proximal step
    np.testing.assert_allclose(
        b, np.sign(moved) * (np.abs(moved) - penalty).clip(0, cap), atol=1e-9
    )


def test_gaussian_lasso_coefficients_are_scikit_learns():
    X, y = regression(0, "gaussian")
    fit = cb.cv_lasso(X, y)
    for penalty, coef in ((fit.lambda_1se, fit.coef), (fit.lambda_min, fit.coef_min)):
        model = Lasso(penalty, tol=1e-14, max_iter=10**5).fit(X / X.std(0), y)
        np.testing.assert_allclose(coef * X.std(0), model.coef_, atol=1e-8)
    np.testing.assert_allclose(fit.intercept_min, model.intercept_, atol=1e-8)


@settings(max_examples=25)
@given(SEEDS)
def test_logistic_lasso_meets_its_optimality_conditions(seed):
    X, y = regression(seed, "binomial")
    fit = cb.cv_lasso(X, y, family="binomial", seed=seed)
    pull = (y - fit.predict(X)) @ ((X - X.mean(0)) / X.std(0)) / len(y) / fit.lambda_1se
    np.testing.assert_allclose(pull[fit.support], np.sign(fit.coef[fit.support]), atol=1e-6)
    assert np.abs(pull).max() <= 1 + 1e-6


def test_the_weight_lasso_minimises_the_papers_loss_and_cross_validates_it():
    X, y = regression(3, "binomial", 600, 8)
    fit = cb.cv_lasso(X, y, family="weights")
    Z = np.column_stack([np.ones(len(y)), X / X[y == 0].std(0)])
    b = cp.Variable(9)
    loss = cp.mean(cp.square(Z[y == 0] @ b)) - 2 * Z[y == 1].mean(0) @ b
    cp.Problem(cp.Minimize(loss + 2 * fit.lambda_1se * cp.norm1(b[1:]))).solve(cp.CLARABEL)
    assert len(fit.support) > 0
    np.testing.assert_allclose(fit.predict(X), Z @ b.value, atol=1e-4)
    at = np.flatnonzero(fit.lambdas == fit.lambda_1se)[0]
    assert loss.value < fit.cv_error[at] < fit.cv_error[0] == pytest.approx(-1, abs=0.05)


def test_the_sandwich_test_holds_its_level():
    rng, hits = np.random.default_rng(0), np.zeros(6)
    for _ in range(300):
        X = rng.uniform(-1, 1, (1500, 6))
        odds = 0.6 + 0.5 * X[:, 0]
        hits[cb.significant_columns(X, rng.random(1500) < odds / (1 + odds), family="weights")] += 1
    assert hits[0] == 300
    assert 0.035 < hits[1:].mean() / 300 < 0.065


def glm(X, y, family):
    design = np.column_stack([np.ones(len(y)), X])
    return (
        sm.OLS(y, design) if family == "gaussian" else sm.GLM(y, design, sm.families.Binomial())
    ).fit()


@may_warn
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(4))
def test_against_statsmodels_with_heavy_tails(family, seed):
    X, y = regression(seed, family, 300, 6)
    X = X / X.std(0)
    X = np.column_stack([X, X[:, 0] ** 3, X[:, 2] ** 3, np.exp(2 * X[:, 3])])
    expected = np.flatnonzero(glm(X, y, family).pvalues[1:] < 0.1)
    np.testing.assert_array_equal(cb.significant_columns(X, y, family=family, alpha=0.1), expected)
    path = []  # refit every candidate at every step
    while True:
        scores = {j: glm(X[:, [*path, j]], y, family).aic for j in range(9) if j not in path}
        if min(scores.values(), default=np.inf) >= glm(X[:, path], y, family).aic:
            break
        path.append(min(scores, key=scores.get))
    assert list(cb.forward_aic(X, y, family=family)) == path


@pytest.mark.parametrize("family", FAMILIES)
def test_aliased_columns(family):
    X, y = regression(1, family, 300, 5)
    wider = np.column_stack([X, 2 * X[:, 0], np.ones(300)])
    with pytest.warns(cb.CrossbalWarning, match="aliased"):
        found = cb.significant_columns(wider, y, family=family)
    np.testing.assert_array_equal(found, cb.significant_columns(X, y, family=family))
    with pytest.warns(cb.CrossbalWarning, match="aliased"):
        found = cb.forward_aic(wider, y, family=family)
    np.testing.assert_array_equal(found, cb.forward_aic(X, y, family=family))
    fits = [cb.cv_lasso(matrix, y, family=family).predict(matrix) for matrix in (X, wider)]
    np.testing.assert_allclose(*fits, atol=1e-6)


def test_separation_warns_and_still_finds_the_column():
    X = np.random.default_rng(0).normal(size=(200, 6))
    y = X[:, 2] > 0
    for select in (cb.forward_aic, cb.significant_columns):
        with pytest.warns(cb.CrossbalWarning, match="separation"):
            assert 2 in select(X, y, family="binomial")
    assert 2 in cb.cv_lasso(X, y, family="binomial").support


@pytest.mark.parametrize("family", FAMILIES)
def test_more_columns_than_rows(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 150))
    y = (
        3 * X[:, 7] + rng.normal(size=60)
        if family == "gaussian"
        else rng.random(60) < expit(4 * X[:, 7])
    )
    with pytest.raises(cb.DataError, match="60 rows for 150 columns; select with 'lasso'"):
        cb.significant_columns(X, y, family=family)
    with pytest.warns(cb.CrossbalWarning) as caught:
        path = cb.forward_aic(X, y, family=family)
    assert "overfits" in str(caught[0].message)
    assert path[0] == 7
    assert len(path) <= 30


def test_constant_and_perfectly_fitted_responses():
    X = np.random.default_rng(0).normal(size=(80, 6))
    for select in (
        cb.forward_aic,
        cb.significant_columns,
        lambda *data: cb.cv_lasso(*data).support,
    ):
        assert list(select(X, np.full(80, 0.1))) == []
        assert list(select(X, 3 * X[:, 4] + 1)) == [4]


@pytest.mark.parametrize("select", [cb.cv_lasso, cb.forward_aic, cb.significant_columns])
def test_bad_input_is_named(select):
    X, y = regression(0, "gaussian", 50, 3)
    for arguments, options, message in (
        ((X, y[1:]), {}, "y must have 50 values"),
        ((X, y), {"family": "binomial"}, "0s and 1s"),
        ((X, y), {"family": "poisson"}, "'gaussian', 'binomial'"),
        ((X * np.nan, y), {}, "X is missing or infinite in 50 rows"),
    ):
        with pytest.raises(cb.CrossbalError, match=message):
            select(*arguments, **options)


@may_warn
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_p_values_on_nearly_dependent_columns_do_not_hang_on_rounding(family):
    rng = np.random.default_rng(0)
    a, b = rng.lognormal(size=(2, 500))
    X = np.column_stack([a**i * b**j for i in np.arange(14) / 4 for j in np.arange(14) / 4])
    y = a + rng.normal(size=500)
    y = y > 1.5 if family == "binomial" else y
    chosen = []
    for _ in range(5):
        rows, units = rng.permutation(500), rng.uniform(0.5, 2, X.shape[1])
        chosen.append(cb.significant_columns(X[rows] * units, y[rows], family=family).tolist())
    assert chosen[1:] == chosen[:-1]
