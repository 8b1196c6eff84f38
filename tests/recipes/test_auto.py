"""The default: what it balances, what it adapts to, and what must not move it."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, expit, may_warn, study

import crossbal as cb
from crossbal.recipes.default.recipe import RECIPE


@pytest.fixture(scope="module")
def fit():
    return cb.cross_balance(FORMULA, study())


def test_it_is_the_default_of_every_balancing_entry_point():
    data = study(120)
    arms = [data[data.treat == arm] for arm in (0, 1)]
    for found in (
        cb.cross_balance(FORMULA, data),
        cb.cross_balance_matrix(data.y, data[["x1", "x2", "x3"]], data.treat),
        cb.transport("y ~ x1 + x2 + x3", *arms),
        cb.subgroup_effects(FORMULA, data, by=np.zeros(120))[0],
    ):
        assert "Features: auto" in str(found)


def test_it_balances_its_scores_and_every_column(fit):
    reasons = fit.selected.groupby("column").reason.agg(set)
    assert (fit.balance().selected_share == 1).all()
    assert reasons["x1"] == {"outcome", "treatment"}
    assert reasons["propensity score"] == {"treatment"}
    assert reasons.index.str.startswith("prognostic score").sum() == 4
    assert fit.balance().smd_after.abs().max() < 0.03
    assert fit.warnings == fit.relaxed == ()


def propensity_scores(fit):
    """Of each source and fold."""
    folds = fit._design.plan.features.values()
    return np.array([x.scores[:, x.score_names.index("propensity score")] for x in folds])


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_all_folds_share_one_propensity_score_that_no_outcome_moves(estimand):
    data = study()
    other = data.assign(y=np.random.default_rng(0).permutation(data.y))
    scores = np.vstack(
        [propensity_scores(cb.cross_balance(FORMULA, x, estimand=estimand)) for x in (data, other)]
    )
    assert (scores == scores[0]).all()
    assert abs(np.corrcoef(scores[0], data.treat)[0, 1]) > 0.2


@may_warn
def test_chance_differences_between_clusters_leave_the_weights_even():
    """If rows counted as independent evidence, the effective size would be a seventh of theirs."""
    sizes = []
    for rng in map(np.random.default_rng, range(3)):
        sites = pd.DataFrame(rng.normal(size=(60, 5)), columns=["x1", "x2", "x3", "x4", "y"])
        data = sites.assign(treat=np.arange(60) % 3 == 0).loc[np.arange(3000) % 60]
        data = data.assign(y=data.y + rng.normal(size=3000)).reset_index(names="site")
        weights = cb.cross_balance(FORMULA, data, cluster="site").weights[~data.treat]
        sizes.append(weights.mean() ** 2 / np.mean(weights**2))
    assert np.mean(sizes) > 0.5


def test_every_reported_tolerance_is_met(fit):
    assert (fit.constraints.imbalance.abs() <= fit.constraints.tolerance + 1e-8).all()


@may_warn
@pytest.mark.parametrize(("rows", "folds"), [(40, 2), (70, 2), (200, 4)])
def test_the_number_of_folds_follows_the_rows(rows, folds):
    found = cb.cross_balance(FORMULA, study(rows))
    assert found.folds.nunique() == folds
    assert abs(found.estimate - 2) < 3 * found.std_error < 3
    assert cb.cross_balance(FORMULA, study(rows), features="lasso").folds.nunique() == 2


@pytest.mark.slow
def test_many_rows_are_learned_from_in_part():
    data = study(120_000).assign(y=lambda d: d.y + d.x1**2)
    found = cb.cross_balance("y ~ x1 + x2 | treat", data.assign(treat=1 - data.treat))
    assert found.folds.nunique() == 2
    assert abs(found.estimate + 2) < 3 * found.std_error < 0.05


def test_it_sees_curves_that_the_formula_lacks():
    data = study(1500).assign(x4=lambda d: d.x4 * (1 + 0.4 * d.treat))
    data["y"] += 2 * data.x4**2 + 2 * (data.x1 > 0.5) * data.x2
    found = cb.cross_balance(FORMULA, data)
    with pytest.warns(cb.CrossbalWarning, match="'x4' .* their outcomes stand out"):
        lasso = cb.cross_balance(FORMULA, data, features="lasso")
    assert abs(found.estimate - 2) < 3 * found.std_error < 0.3
    assert lasso.estimate > 3


def test_it_keeps_weak_confounders_that_the_lasso_drops():
    rng, left, before, ratios = np.random.default_rng(0), [], [], []
    for _ in range(4):
        X = rng.normal(size=(500, 12))
        treat = rng.random(500) < expit(0.2 * X.sum(axis=1))
        y = 0.1 * X.sum(axis=1) + rng.normal(size=500)
        found, everything = (
            cb.cross_balance_matrix(y, X, treat, **options)
            for options in ({}, {"features": "all", "folds": 1})
        )
        left.append(found.estimate - everything.estimate)
        before.append(y[treat].mean() - y[~treat].mean() - everything.estimate)
        ratios.append(found.std_error / everything.std_error)
    assert np.linalg.norm(left) < np.linalg.norm(before) / 4
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_folds_share_the_cost_of_the_columns():
    """Without scores, ten shared folds cost hardly more than none; ten separate folds do."""

    class Loose:
        def build(self, training):
            return cb.Features({"mine": range(4)}, loose=True, uses_outcome=False)

    def size(features, folds):
        found = cb.cross_balance(FORMULA, study(400), features=features, folds=folds, tolerance=0)
        np.testing.assert_allclose(found.balance().smd_after, 0, atol=1e-3)
        return found.effective_sample_size["control"]

    assert size(Loose(), 10) > 0.93 * size(Loose(), 1)  # nine more conditions, not 45
    assert size("all", 10) < 0.85 * size(Loose(), 1)


def test_what_the_user_asks_for_is_met_or_reported():
    data = study().assign(x4=lambda d: d.x4 + 1.2 * d.treat)
    for options in ({"keep": "x4"}, {"tolerance": {"x4": 0}}, {"tolerance": 0.001}):
        assert abs(cb.cross_balance(FORMULA, data, **options).balance().smd_after["x4"]) < 0.004
    exact = cb.cross_balance(FORMULA, study(), tolerance=0).constraints
    # A score that the others nearly span may give way at its price, and then says how far.
    gave_way = exact.feature.str.contains("score") & np.isclose(exact.dual.abs(), RECIPE.price)
    np.testing.assert_allclose(exact.imbalance.abs(), exact.tolerance * gave_way, atol=1e-8)
    apart = data.assign(x4=data.x4 + 4 * data.treat)
    with pytest.warns(cb.CrossbalWarning):
        assert "x4" in cb.cross_balance(FORMULA, apart, keep="x4").relaxed
    with pytest.raises(cb.InfeasibleError):
        cb.cross_balance(FORMULA, apart, on_infeasible="raise")


def test_the_coding_of_the_data_does_not_matter(fit):
    data = study()
    other = cb.cross_balance(FORMULA, data.assign(x1=-3 * data.x1, y=100 - data.y))
    np.testing.assert_allclose(other.weights, fit.weights, atol=1e-6)


@may_warn
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_awkward_data_give_an_estimate(estimand):
    data = study(300)
    for changed in (
        data.assign(y=data.y > 7),
        data.assign(x1=data.x1 + 9 * data.treat),
        data.assign(x1=data.x1.mask(data.index == 0, 1e4), y=data.y + data.x1**2),
        pd.concat([data[data.treat == 1], data[data.treat == 0].head(4)]),
    ):
        assert 0 < cb.cross_balance(FORMULA, changed, estimand=estimand).std_error < np.inf


def test_the_interval_allows_for_the_imbalance_that_a_wide_tolerance_leaves(fit):
    with pytest.warns(cb.CrossbalWarning, match="imbalance is left"):
        found = cb.cross_balance(FORMULA, study(), tolerance=0.3)
    low, high = found.conf_int()
    assert low < 2 < high
    assert found.std_error > 1.5 * fit.std_error


def test_it_combines_with_a_builder_that_changes_its_argument(fit):
    class Careless:
        def build(self, training):
            return cb.Features(scores=[cb.Score("x4", lambda X: np.abs(X, out=X)[:, 3])])

    both = cb.cross_balance(FORMULA, study(), features=["auto", Careless()])
    assert both.constraints.query('feature == "x4\'"').imbalance.abs().max() <= 2 / 600 + 1e-8
    pd.testing.assert_series_equal(both.balance().smd_before, fit.balance().smd_before)


@may_warn
def test_cvxpy_gives_the_same_weights_when_conditions_give_way():
    data = study(300).assign(x4=lambda d: d.x4 + 1.5 * d.treat)
    ours, theirs = (
        cb.cross_balance(FORMULA, data, keep="x3", solver=s) for s in ("native", "cvxpy")
    )
    assert ours.balance().smd_after["x4"] > 0.05
    assert_same(ours, theirs, 1e-4)
