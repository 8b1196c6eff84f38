"""Columns that the other folds cannot judge are balanced, against fixed-effects least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import may_warn

import crossbal as cb

FORMULA = "y ~ a + factor(site) | t"
LINEAR = cb.Learn("linear", "linear")


def sites(count=25, rows=1500, seed=0):
    """A site's level moves both the treatment and the outcome; the effect is 1."""
    rng = np.random.default_rng(seed)
    site = rng.integers(count, size=rows)
    level, a = np.linspace(-1.5, 1.5, count)[site], rng.normal(size=rows)
    t = (rng.logistic(size=rows) < 0.5 * a + level) * 1
    data = pd.DataFrame({"a": a, "site": site, "t": t, "y": t + a + level + rng.normal(size=rows)})
    return data.assign(hospital=site // 2, ward=3 * site + rng.integers(3, size=rows))


def assert_like_fixed_effects(fit, data, terms="a + C(site)"):
    theirs = smf.ols(f"y ~ t + {terms}", data).fit()
    assert abs(smf.ols("y ~ t + a", data).fit().params["t"] - theirs.params["t"]) > 0.3
    assert fit.estimate == pytest.approx(theirs.params["t"], abs=2 * theirs.bse["t"])
    assert 0.6 < fit.std_error / theirs.bse["t"] < 2


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("features", ["auto", "lasso", "aic", "lm", "all", "forest", LINEAR])
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_site_effects_with_clusters_are_adjusted_for(features, estimand):
    data = sites()
    fit = cb.cross_balance(FORMULA, data, cluster="site", features=features, estimand=estimand)
    assert_like_fixed_effects(fit, data)
    assert fit.balance(all_levels=True).smd_after.filter(like="site").abs().max() < 0.01
    assert "unjudged" in set(fit.selected.reason)


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("features", ["auto", "lasso"])
@pytest.mark.parametrize(
    ("count", "options"),
    [(50, {"cluster": "hospital"}), (25, {"cluster": "ward"}), (4, {"folds": "site"})],
    ids=["sites within clusters", "clusters within sites", "sites as folds"],
)
def test_other_nestings(features, count, options):
    data = sites(count, 2000)
    assert_like_fixed_effects(cb.cross_balance(FORMULA, data, features=features, **options), data)


@may_warn
def test_every_entry_point():
    data = sites(rows=2400)
    X = pd.get_dummies(data.site, drop_first=True, dtype=float).assign(a=data.a)
    options = {"features": "lasso", "cluster": data.site}
    assert_like_fixed_effects(cb.cross_balance_matrix(data.y, X, data.t, **options), data)
    assert_like_fixed_effects(cb.aipw(FORMULA, data, features=LINEAR, cluster="site"), data)
    halves = data.index % 2
    found = cb.subgroup_effects(FORMULA, data, by=halves, **options)
    assert_like_fixed_effects(found[0], data[halves == 0])
    source, target = data[data.t == 0], data[data.t == 1]
    moved = cb.transport("y ~ a + factor(site)", source, target, features="lasso", cluster="site")
    assert moved.estimate == pytest.approx(target.y.mean() - 1, abs=0.15)


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("refit", [True, False])
def test_the_bootstrap_adjusts_too(refit):
    fit = cb.cross_balance(FORMULA, sites(), cluster="site", features="lasso")
    assert fit.bootstrap(30, refit).draws.effect.mean() == pytest.approx(fit.estimate, abs=0.08)


@may_warn
@pytest.mark.parametrize("features", ["auto", "lasso"])
@pytest.mark.parametrize("options", [{"cluster": "site"}, {"folds": "half"}])
def test_one_dummy_that_lies_in_one_fold(features, options):
    data = sites().assign(half=lambda d: d.site % 2, big=lambda d: (d.site == 22) * 1)
    data["y"] = data.t + data.a + 12 * data.big + np.random.default_rng(1).normal(size=len(data))
    fit = cb.cross_balance("y ~ a + big | t", data, features=features, **options)
    assert_like_fixed_effects(fit, data, "a + big")


@may_warn
def test_a_number_whose_values_are_the_users_folds():
    data = sites(4)
    fit = cb.cross_balance("y ~ a + site | t", data, features="lasso", folds="site")
    assert_like_fixed_effects(fit, data)
    assert not fit.relaxed


@pytest.mark.parametrize("empty", [0, 24], ids=["the reference level", "another"])
def test_a_site_without_controls_is_left_out_with_a_warning(empty):
    data = sites()
    data = data[(data.site != empty) | (data.t == 1)]
    count = (data.site == empty).sum()
    with pytest.warns(cb.CrossbalWarning, match=f"overlap: {count} rows in the 1 of 25 levels"):
        fit = cb.cross_balance(FORMULA, data, cluster="site", features="lasso")
    assert fit.weights.isna().equals(data.site == empty)
    assert f"Left out: {count} rows" in str(fit)


@may_warn
def test_sites_that_are_treated_whole_cannot_be_adjusted_for():
    data = sites(50).assign(t=lambda d: d.site % 2)
    fit = cb.cross_balance(FORMULA, data, cluster="site", features="lasso")
    assert "cannot be told from the treatment's" in fit.warnings[0]
    assert fit.weights.notna().all()


@may_warn
def test_many_thin_levels_without_clusters_are_balanced_or_named():
    data = sites(80, 2000)
    assert_like_fixed_effects(cb.cross_balance(FORMULA, data), data)
    fit = cb.cross_balance(FORMULA, data, features="lasso")
    (message,) = (text for text in fit.warnings if "the levels of 'factor(site)'" in text)
    truth = smf.ols("y ~ t + a + C(site)", data).fit().params["t"]
    stated = float(message.split("by about ")[1].split(";")[0])
    assert stated == pytest.approx(fit.estimate - truth, abs=0.1)


def test_a_factor_that_has_nothing_to_do_with_the_treatment_is_quiet():
    for seed in range(5):
        rng, data = np.random.default_rng([1, seed]), sites(30, 3000, seed)
        data["t"] = rng.logistic(size=len(data)) < data.a / 2
        data["y"] = data.a + np.sin(data.site) / 4 + rng.normal(size=len(data))
        assert not cb.cross_balance(FORMULA, data, features="lasso").warnings


@pytest.mark.parametrize("features", ["auto", "lasso"])
def test_matched_pairs_as_site_effects_warn_and_the_advice_is_right(features):
    rng, pair, t = np.random.default_rng(0), np.repeat(np.arange(100), 2), np.tile([0, 1], 100)
    a = rng.normal(size=200) + 0.5 * t
    data = {
        "pair": pair,
        "t": t,
        "a": a,
        "y": t + a + rng.normal(size=100)[pair] + rng.normal(size=200),
    }
    with pytest.warns(cb.CrossbalWarning) as caught:
        cb.cross_balance("y ~ a + factor(pair) | t", data, cluster="pair", features=features)
    assert any("so few rows at each level" in str(w.message) for w in caught)
    low, high = cb.cross_balance("y ~ a | t", data, cluster="pair", features=features).conf_int()
    assert low < 1 < high
