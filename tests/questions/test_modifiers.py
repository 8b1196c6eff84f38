"""The best linear projection of an effect."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, expit, may_warn, study
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

EXACT = {"features": "all", "folds": 1, "tolerance": 0}


def varying(n=900, seed=0):
    """The effect is 2 + x3, and 1 more in group b."""
    data = study(n, seed)
    return data.assign(y=data.y + data.treat * (data.x3 + (data.group == "b")))


@pytest.mark.parametrize("features", ["auto", "lasso", cb.Learn("linear", "linear")], ids=str)
def test_the_weights_reproduce_the_coefficients(features):
    data = varying()
    found = cb.effect_modifiers(FORMULA, data, by="x3 + group", features=features)
    theirs = smf.wls("y ~ treat * (x3 + group)", data, weights=found.weights).fit().params
    names = ["treat", "treat:x3", "treat:group[T.b]", "treat:group[T.c]"]
    np.testing.assert_allclose(
        found.params[["Intercept", "x3", "group[b]", "group[c]"]], theirs[names]
    )
    assert found.joint_test().df == 3 and found.joint_test("group").df == 2
    assert found.joint_test("x3").p_value == pytest.approx(found.tidy().p_value.x3)


@may_warn  # that the covariates reproduce the outcome
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from(["ate", "att"]))
def test_without_noise_it_is_the_regression_of_the_true_effects(seed, estimand):
    """The effect rests on x1, which is no modifier but goes with one."""
    data = study(900, seed).assign(v=lambda d: d.x3 + 0.3 * d.x1, gain=lambda d: d.x1 - d.x4)
    data["y"] = data.x1 + data.x2 + data.treat * data.gain
    found = cb.effect_modifiers(
        "y ~ x1 + x2 + x4 | treat", data, by="v", estimand=estimand, **EXACT
    )
    target = data if estimand == "ate" else data[data.treat == 1]
    np.testing.assert_allclose(found.params, smf.ols("gain ~ v", target).fit().params, atol=1e-6)


def test_confounding_that_turns_with_a_modifier_is_not_taken_for_modification():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(4000, 2)), columns=["x", "v"])
    data["treat"] = rng.random(4000) < expit(np.sign(data.v) * (np.abs(data.x) - 0.8))
    data["y"] = 2 * np.abs(data.x) + data.treat + rng.normal(size=4000)
    row = cb.effect_modifiers("y ~ x + v | treat", data, by="v").tidy().loc["v"]
    assert abs(row.estimate) < 3 * row.std_error < 0.15
    plain = cb.cross_balance("y ~ x + v | treat", data, estimand="ate")
    assert plain.regress("y ~ treat * v", data).params["treat:v"] > 0.3


def test_units_change_only_the_coefficients_scale():
    data = varying()
    one, other = (
        cb.effect_modifiers(FORMULA, x, by=["x3", "x4"])
        for x in (data, data.assign(x3=2000 - 50 * data.x3))
    )
    np.testing.assert_allclose(one.weights, other.weights, atol=1e-4)
    assert one.params.x3 == pytest.approx(-50 * other.params.x3, rel=1e-5)


def test_a_profile_is_the_projection_with_the_others_at_their_means():
    data = varying()
    found = cb.effect_modifiers(FORMULA, data, by="x3 + I(x3^2) + group + x1:x2", **EXACT)
    slopes, table = found.params, found.profile("x3")
    others = slopes["x1:x2"] * (data.x1 * data.x2).mean()
    others += sum(slopes[f"group[{k}]"] * (data.group == k).mean() for k in "bc")
    line = slopes.Intercept + others + slopes.x3 * table.index + slopes["I(x3^2)"] * table.index**2
    np.testing.assert_allclose(table.estimate, line)
    assert np.diff(found.profile("group").estimate)[0] == pytest.approx(slopes["group[b]"])
    assert [ax.get_xlabel() for ax in found.plot().axes] == ["x3", "group", "x1", "x2"]


def test_labels_saving_and_pooling(tmp_path):
    data, labels = varying(), {"x3": "Age", "group": "Clinic", "group[b]": "Boston"}
    copies = [data.assign(x3=data.x3 + k * data.x4) for k in (0, 0.1, 0.2)]
    fits = [
        cb.effect_modifiers(FORMULA, x, by="x3 + group", labels=labels, **EXACT) for x in copies
    ]
    pooled = cb.load(cb.pool(fits).save(tmp_path / "pooled"))
    np.testing.assert_allclose(pooled.params, np.mean([fit.params for fit in fits], axis=0))
    assert "Clinic: Boston" in repr(pooled) and "the effect on Age and Clinic" in pooled.methods()
    assert "varies with Age and Clinic" in pooled.report(tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(cb.OptionError, match="differ in their"):
        cb.pool([fits[0], cb.effect_modifiers(FORMULA, data, by="x4 + group", **EXACT)])


@may_warn
@pytest.mark.parametrize(
    ("by", "options", "told"),
    [
        (None, {}, "takes formula terms"),
        (np.ones(900), {}, "takes formula terms"),
        ("1", {}, "names no modifier"),
        ("treat", {}, "treatment 'treat' is also among"),
        ("y", {}, "outcome 'y' is also among"),
        ("x3 - 1", {}, "always has an intercept"),
        ("I(x3 > 9)", {}, "constant"),
        ("x3 + I(2 * x3)", {}, "follow from earlier"),
        ("gaps", {"missing": "indicator"}, "cannot be filled in"),
        ("I(x3 > 1 & treat == 0)", {}, "treatment 'treat' is also among"),
        ("rare", {}, "among the treated rows"),
        ("agee", {}, "agee"),
    ],
)
def test_what_is_no_modifier_is_refused(by, options, told):
    data = varying().assign(gaps=lambda d: d.x4.mask(d.x1 > 1), rare=lambda d: (d.x4 > 2) > d.treat)
    with pytest.raises(cb.CrossbalError, match=told):
        cb.effect_modifiers(FORMULA, data, by=by, features="all", **options)


def test_a_date_is_a_modifier_by_the_day():
    data = varying().assign(day=lambda d: pd.Timestamp("2020") + pd.to_timedelta(d.site, "D"))
    dated, plain = (cb.effect_modifiers(FORMULA, data, by=x, **EXACT) for x in ("~ day", "site"))
    np.testing.assert_allclose(dated.profile("day"), plain.profile("site"), rtol=1e-5)
    assert dated.profile("day").index.year.unique() == [2020] and dated.plot()


def test_a_profile_is_the_mean_prediction_with_one_modifier_set_for_everyone():
    data = varying().assign(age=lambda d: 50 + 10 * d.x3)
    found = cb.effect_modifiers(FORMULA, data, by="age * group", **EXACT)
    model = smf.wls("y ~ treat * age * group", data, weights=found.weights).fit()
    for name in ("age", "group"):
        for value, estimate in found.profile(name).estimate.items():
            one, zero = (model.predict(data.assign(treat=t, **{name: value})) for t in (1, 0))
            assert estimate == pytest.approx((one - zero).mean())


def test_modifiers_that_cannot_move_alone_have_no_profile(tmp_path):
    found = cb.effect_modifiers(FORMULA, varying(), by="x1 + x3 + I(x1 * x3)", **EXACT)
    with pytest.raises(cb.OptionError, match="write a product as a:b"):
        found.plot()
    assert found.report(tmp_path / "report.html").exists()


def by_income(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=1500), "income": rng.lognormal(size=1500)})
    data["t"] = rng.binomial(1, expit(data.x / 2))
    return data.assign(y=data.x + data.t * np.log(data.income) + rng.normal(size=1500))


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("seed", range(3))
def test_the_defaults_errors_along_a_spline_are_near_those_of_all_columns(seed):
    ask = partial(cb.effect_modifiers, "y ~ x | t", by_income(seed), by="ns(income, df=3)")
    ratios = ask().profile("income").std_error / ask(**EXACT).profile("income").std_error
    assert ratios[:10].between(0.6, 1.7).all()


@may_warn
def test_copies_with_other_knots_pool_their_profiles_and_say_so():
    data = by_income(0)
    copies = [data.assign(income=data.income.mask(data.index == 0, x)) for x in (60, 1, 1)]
    fits = [cb.effect_modifiers("y ~ x | t", x, by="ns(income, df=3)", **EXACT) for x in copies]
    with pytest.warns(cb.CrossbalWarning, match="other knots"):
        pooled = cb.pool(fits).profile("income").estimate
    each = [
        np.interp(pooled.index, x.index, x.estimate) for x in (f.profile("income") for f in fits)
    ]
    np.testing.assert_allclose(pooled, np.mean(each, axis=0))
    logged = [cb.effect_modifiers("y ~ x | t", x, by="log(income)", **EXACT) for x in copies]
    assert not any("knots" in text for text in cb.pool(logged).warnings)
