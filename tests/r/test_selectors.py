"""The native selectors and spline bases against R's own, live."""

import numpy as np
import pytest
from helpers import may_warn, regression

import crossbal as cb
import r_bridge
from crossbal.data.formulas import transforms
from r_bridge.session import RFunction

FAMILIES = ["gaussian", "binomial"]
pytestmark = [pytest.mark.r(), may_warn]


def assert_same_lasso(X, y, family, weights, folds):
    options = {"family": family, "sample_weight": weights, "fold_ids": folds}
    ours, theirs = cb.cv_lasso(X, y, **options), r_bridge.Glmnet(1e-13).cv(X, y, **options)
    assert ours.lambda_1se == pytest.approx(theirs["lambda_1se"][0], rel=1e-8)
    assert ours.lambda_min == pytest.approx(theirs["lambda_min"][0], rel=1e-8)
    np.testing.assert_array_equal(ours.support, np.flatnonzero(theirs["coef"][1:]))
    fitted = theirs["coef"][0] + X @ theirs["coef"][1:]
    np.testing.assert_allclose(ours.intercept + X @ ours.coef, fitted, atol=1e-4)
    count = min(len(ours.cv_error), len(theirs["error"]))
    np.testing.assert_allclose(ours.cv_error[:count], theirs["error"][:count], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.r("glmnet")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(24))
def test_lasso_picks_glmnets_penalty_and_columns(family, seed):
    X, y = regression(seed, family)
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.2, 3, len(y)) if seed % 3 == 0 else np.ones(len(y))
    assert_same_lasso(X, y, family, weights, rng.permutation(len(y)) % (5 if seed % 4 else 10))


@pytest.mark.slow
@pytest.mark.r("glmnet")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "p"), [(80, 200), (100, 95), (200, 1), (26, 4)])
def test_lasso_matches_glmnet_at_awkward_shapes(family, n, p):
    X, y = regression(n, family, n, p)
    assert_same_lasso(X, y, family, np.ones(n), np.arange(n) % 10)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(24))
def test_stepwise_and_p_values_choose_rs_columns(family, seed):
    X, y = regression(seed, family)
    weights = np.random.default_rng(seed).uniform(0.2, 3, len(y)) if seed > 19 else np.ones(len(y))
    if seed % 5 == 0:
        X = np.column_stack([X[:, :3], X[:, 0] / X[:, 0].std() - X[:, 2] / X[:, 2].std(), X[:, 3:]])
    options = {"family": family, "sample_weight": weights}
    np.testing.assert_array_equal(
        cb.significant_columns(X, y, **options),
        r_bridge.Lm().select(X, y, fold_ids=None, **options),
    )
    if seed % 5 == 0:
        X = np.delete(X, 3, axis=1)  # R breaks the resulting exact ties by rounding error
    np.testing.assert_array_equal(
        cb.forward_aic(X, y, **options), r_bridge.Step().select(X, y, fold_ids=None, **options)
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bs", {}),
        ("bs", {"df": 7}),
        ("bs", {"df": 5, "degree": 2, "intercept": True}),
        ("bs", {"knots": [0.5, 2.0]}),
        ("ns", {"df": 1}),
        ("ns", {"df": 4}),
        ("ns", {"df": 4, "intercept": True}),
        ("ns", {"knots": [1.0], "Boundary_knots": [0.3, 3.0]}),
        ("poly", {"degree": 3}),
    ],
)
def test_bases_are_rs(name, options):
    x = np.random.default_rng(0).lognormal(size=200)
    call = f"{'stats' if name == 'poly' else 'splines'}::{name}"
    basis = RFunction(name, f"function(...) {{ b <- {call}(...); matrix(b, nrow(b)) }}")
    expected = basis(x=x, **{key.replace("_", "."): value for key, value in options.items()})
    np.testing.assert_allclose(getattr(transforms, name)(x, **options), expected, atol=1e-10)
