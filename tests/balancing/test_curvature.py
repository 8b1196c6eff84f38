"""The default's score for weak curves, against scikit-learn and known differences."""

import numpy as np
import pandas as pd
import pytest
from helpers import expit
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import PolynomialFeatures

import crossbal as cb
from crossbal.balancing.curvature import curvature_score

FORMULA = "y ~ . | treat"


def weakly_curved(seed, size=0.25, rows=1200):
    """With the sum of the curves. The outcome is noise, so that its scores learn nothing."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1.7, 1.7, (rows, 8))
    curves = (X**2 - 1).sum(axis=1) / 2 + (X[:, :4] * X[:, 4:]).sum(axis=1) / 2
    treat = 1 * (rng.random(rows) < expit(size * 2 * curves + 0.3 * X[:, 0] - 0.5))
    return pd.DataFrame(X).add_prefix("x").assign(treat=treat, y=rng.normal(size=rows)), curves


def score_of(data, **options):
    fit = cb.cross_balance(FORMULA, data, features="all", folds=1, **options)
    reweighting = fit._design.plan.weighted[0]
    return reweighting, [score for found in curvature_score(reweighting) for score in found.scores]


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_it_is_a_ridge_regression_on_what_the_columns_leave_of_their_curves(estimand):
    data, _ = weakly_curved(0)
    own, (score,) = score_of(data, estimand=estimand)
    Z, both = own.centred(np.arange(8)), (own.source_mass + own.target_mass) / 2
    curves = np.hstack([PolynomialFeatures((2, 2), include_bias=False).fit_transform(Z), Z**3])
    curves -= LinearRegression().fit(Z, curves, both).predict(Z)
    side = (own.target_mass - own.source_mass) / both
    expected = Ridge(0.1).fit(curves, side, both).predict(curves)
    np.testing.assert_allclose(
        score.values - both @ score.values, expected / np.sqrt(both @ expected**2), atol=1e-8
    )


def test_its_penalty_follows_the_evidence_that_the_groups_differ_in_curves():
    def penalty(seed, size):
        return sum(score.penalty for score in score_of(weakly_curved(seed, size)[0])[1])

    none, weak, strong = (np.mean([penalty(k, size) for k in range(8)]) for size in (0, 0.2, 1))
    assert 10 * none < weak < strong < 0.2


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 999))
def test_units_signs_the_order_of_columns_and_the_outcome_do_not_change_it(seed):
    data, rng = weakly_curved(seed, 0.5, 400)[0], np.random.default_rng(seed)
    X = data.filter(like="x") * rng.choice([-1e3, 1e-3], 8) + rng.normal(size=8)
    other = X.iloc[:, rng.permutation(8)].assign(treat=data.treat, y=rng.normal(size=400))
    (ours,), (theirs,) = score_of(data)[1], score_of(other)[1]
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-7)
    assert ours.penalty == pytest.approx(theirs.penalty)


def test_the_default_closes_most_of_a_gap_in_curves_that_no_model_chooses():
    gaps = []
    for data, curves in map(weakly_curved, range(4)):
        fit, side = cb.cross_balance(FORMULA, data), 2 * data.treat - 1
        share = side / data.groupby("treat").y.transform("size")
        gaps.append([share @ curves, (share * fit.weights) @ curves])
        assert "a score of powers and products" in fit.methods()
    before, after = np.mean(gaps, axis=0)
    assert abs(after) < 0.15 * before
