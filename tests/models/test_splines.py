"""Adaptive splines and their stepwise search, against brute force and known functions."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.spline_scan import Bins
from crossbal.recipes.default.spline_terms import ABOVE, BELOW, FALL, RISE, Factor, term_values
from crossbal.recipes.default.splines import fit_splines
from crossbal.recipes.default.subset import best_subset


def predicted(model, Z):
    return model(Z.T, len(Z))


@given(st.integers(0, 10_000))
def test_the_subset_is_what_least_squares_would_keep(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(150, 8)) + rng.normal(size=(150, 1))
    y = X @ (rng.normal(size=8) * (rng.random(8) < 0.5)) / 2 + rng.normal(size=150)
    cost, start = rng.uniform(2, 9, 8), rng.random(8) < 0.5
    inside, slopes, _ = best_subset(np.corrcoef(X.T, y), start, cost, 150.0, 8)
    model = sm.OLS(y, sm.add_constant(X[:, inside], has_constant="add")).fit()
    np.testing.assert_allclose(slopes * y.std() / X[:, inside].std(axis=0), model.params[1:])
    assert (model.tvalues[1:] ** 2 > cost[inside] - 1e-3).all()
    for j in np.flatnonzero(~inside):
        larger = sm.OLS(y, np.column_stack([model.model.exog, X[:, j]])).fit()
        assert (model.ssr - larger.ssr) / model.scale < cost[j] + 1e-3


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_the_scan_finds_the_knots_that_trying_each_one_does(seed):
    rng = np.random.default_rng(seed)
    x, parent = rng.integers(12, size=300) * 1.0, np.maximum(rng.normal(size=300) + 0.5, 0)
    residuals, weights = rng.normal(size=300), rng.uniform(0.5, 2, 300)
    bins = Bins(x[None])

    def error(*factors):
        return (
            sm.WLS(residuals, parent[:, None] * np.column_stack([x**0, *factors]), weights)
            .fit()
            .ssr
        )

    sides = [(np.sum(x[parent > 0] <= k), np.sum(x[parent > 0] > k)) for k in range(11)]
    cuts = [k for k, counts in enumerate(sides) if min(counts) >= RECIPE.least_rows]
    steps = [error() - error(x > k + 0.5) for k in cuts]
    hinges = [error(x) - error(x, np.maximum(k + 1 - x, 0)) for k in cuts if k < 10]
    gains, _ = bins.scan(parent[None] * weights**0.5, residuals * weights**0.5)
    np.testing.assert_allclose(
        gains[0, 0], [error() - error(x), max(steps), max(hinges)], atol=1e-8
    )


@pytest.mark.parametrize("rows", [0, 5, 2500])
def test_a_term_is_the_product_of_its_factors(rows):
    x, z, base = columns = np.random.default_rng(0).integers(-3, 4, (3, rows)) * 1.0
    expected = {
        (): 1,
        (Factor(0), Factor(1, ABOVE, 1)): x * (z > 1),
        (Factor(0, BELOW, 0), Factor(1, RISE, -1)): (x <= 0) * np.maximum(z + 1, 0),
        (Factor(1), Factor(1, FALL, 2)): z * np.maximum(2 - z, 0),
    }
    found = np.hstack(list(term_values(expected, columns, base)))
    np.testing.assert_array_equal(found, [base * values for values in expected.values()])


def test_steps_hinges_and_products_are_recovered_among_noise():
    def truth(Z):
        return (Z[:, 0] > 0.5) * Z[:, 1] + np.maximum(Z[:, 2], 0) + Z[:, 3] ** 2 / 2 + Z[:, 1] / 2

    rng = np.random.default_rng(0)
    Z, new = rng.normal(size=(2, 2000, 30))
    model = fit_splines(Z, truth(Z) + 0.3 * rng.normal(size=2000), np.ones(2000), RECIPE.rounds)
    assert np.std(predicted(model, new) - truth(new)) < 0.1 * truth(new).std()
    assert set(np.argsort(-model.importance)[:4]) == {0, 1, 2, 3}
    used = {j: new[:, j] for j in np.flatnonzero(model.importance)}
    np.testing.assert_array_equal(model(used, len(new)), predicted(model, new))


@pytest.mark.parametrize("columns", [3, RECIPE.most_inputs])
def test_noise_is_not_fitted(columns):
    rng = np.random.default_rng(1)
    Z, y = rng.normal(size=(1000, columns)), rng.normal(size=1000)
    assert np.var(predicted(fit_splines(Z, y, np.ones(1000), RECIPE.rounds), Z)) < 0.05


def test_rows_count_by_their_weights():
    rng = np.random.default_rng(2)
    Z, heavy = rng.normal(size=(1000, 2)), np.arange(1000) < 500
    y = np.where(heavy, 1, -1) * Z[:, 0] + 0.1 * rng.normal(size=1000)
    model = fit_splines(Z, y, np.where(heavy, 1, 1e-4), RECIPE.rounds)
    np.testing.assert_allclose(predicted(model, np.array([[1.0, 0], [-1, 0]])), [1, -1], atol=0.03)


def test_a_search_keeps_the_terms_that_it_starts_from_on_other_bins():
    def truth(Z):
        return 3 * (Z[:, 0] > 0.5) * np.maximum(Z[:, 1], 0) * (Z[:, 2] < 0) + Z[:, 3] ** 2

    rng = np.random.default_rng(3)
    Z, other = rng.normal(size=(1500, 8)), 0.5 + 1.3 * rng.normal(size=(1500, 9))
    noise, ones = 0.2 * rng.normal(size=1500), np.ones(1500)
    start = fit_splines(Z, truth(Z) + noise, ones, RECIPE.rounds)
    warm, cold = (fit_splines(other, truth(other) + noise, ones, 2, x) for x in (start.slopes, ()))
    warm, cold = (np.std(predicted(model, other) - truth(other)) for model in (warm, cold))
    assert warm < cold / 2


def test_rows_without_weight_leave_the_importance_finite():
    rng = np.random.default_rng(0)
    Z, weights = rng.normal(size=(300, 2)), 1.0 * (np.arange(300) % 3 > 0)
    found = fit_splines(Z, 2 * Z[:, 0] + rng.normal(size=300), weights, 4)
    assert found.importance[0] > 1 > found.importance[1]


def test_in_clusters_the_splines_keep_real_terms_and_pass_over_the_clusters_noise():
    clusters, ones, errors = np.arange(4000) % 100, np.ones(4000), np.zeros(2)
    for rng in map(np.random.default_rng, range(8)):
        Z = np.column_stack([rng.normal(size=(100, 3))[clusters], rng.normal(size=4000)])
        mean = 0.6 * Z[:, 0] + 0.2 * np.abs(Z[:, 3])
        y = mean + 0.7 * rng.normal(size=100)[clusters] + 0.7 * rng.normal(size=4000)
        fits = [fit_splines(Z, y, ones, RECIPE.rounds, (), x) for x in (clusters, None)]
        assert fits[0].importance[[0, 3]].all()
        errors += [np.var(predicted(fit, Z) - mean) for fit in fits]
    assert errors[0] < errors[1] / 5
