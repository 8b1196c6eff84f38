"""Table 1, the methods paragraph, and benchmarks of confounding."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, expit, follow_up, may_warn, study, survey, three_arms
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp
from statsmodels.stats.weightstats import DescrStatsW

import crossbal as cb
from crossbal.diagnostics.description import quartiles

EXACT = {"features": "all", "folds": 1}


@pytest.fixture(scope="module")
def data():
    data = study().assign(flag=lambda d: d.x4 > 0, grade=lambda d: d.site % 3)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.site, "D")
    return data.assign(x3=data.x3.mask(data.index < 40)).set_axis([f"r{i}" for i in range(600)])


@pytest.fixture(scope="module")
def fit(data):
    formula = "y ~ bs(x1) + log(w) + x3 + flag + group + factor(grade) + day | treat"
    return cb.cross_balance(formula, data, missing="indicator", **EXACT)


def test_it_shows_the_original_variables_and_every_level(data, fit):
    table, treated = fit.table1(), data[data.treat == 1]
    assert list(table.index.unique(0))[2:] == ["x1", "w", "x3", "flag", "group", "grade", "day"]
    assert list(table.loc["group"].index) == ["a", "b", "c"] and len(table.loc["grade"]) == 3
    cells = table.treated_before
    assert cells["N", ""] == str(len(treated))
    assert cells["w", "mean (SD)"] == f"{treated.w.mean():.3f} ({treated.w.std():.3f})"
    assert cells["flag", "n (%)"] == f"{treated.flag.sum()} ({treated.flag.mean():.1%})"
    assert cells["day", "mean (SD)"].startswith(str(treated.day.mean().round("D").date()))
    assert table.missing["x3", "mean (SD)"] == 40
    middle = "{1:.3f} ({0:.3f}, {2:.3f})".format(*treated.w.quantile([0.25, 0.5, 0.75]))
    assert fit.table1(median="w").treated_before["w", "median (IQR)"] == middle


def test_the_weighted_statistics_leave_missing_values_out(data, fit):
    row = fit.table1(formatted=False).loc["x3", ""]
    rows = (data.treat == 0) & data.x3.notna()
    theirs = DescrStatsW(data.x3[rows], fit.weights[rows])
    assert row.mean_control_after == pytest.approx(theirs.mean)
    groups = (data.x3[data.treat == arm].dropna() for arm in (0, 1))
    assert row.ks_before == pytest.approx(ks_2samp(*groups).statistic)
    assert row.median_control_after == pytest.approx(theirs.quantile(0.5).item())
    assert row.sd_control_after**2 == pytest.approx(
        np.cov(data.x3[rows], aweights=fit.weights[rows])
    )


@pytest.mark.parametrize("denominator", ["pooled", "treated", "control", "all"])
def test_denominators(data, fit, denominator):
    groups = data.groupby("treat").x1
    control, treated = groups.var()
    variance = {"pooled": (control + treated) / 2, "treated": treated, "control": control}
    expected = groups.mean().diff()[1] / variance.get(denominator, data.x1.var()) ** 0.5
    assert fit.table1(denominator=denominator).smd_before["x1"].item() == pytest.approx(expected)


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=2, max_size=12))
def test_weighted_quartiles_are_those_of_the_repeated_values(pairs):
    values, counts = np.array([*pairs, (0, 5), (1, 6)]).T
    expected = np.quantile(
        np.repeat(values, counts), [0.25, 0.5, 0.75], method="averaged_inverted_cdf"
    )
    np.testing.assert_allclose(quartiles(values * 1.0, counts / counts.sum()), expected)


def test_other_variables_come_by_name_or_as_columns_and_are_never_stored(data, fit, tmp_path):
    table = fit.table1(["x2"], {"x2": "Height", "group[a]": "First"})
    assert ("Height", "mean (SD)") in table.index and ("group", "First") in table.index
    for other in (cb.load(fit.save(tmp_path / "fit")), pickle.loads(pickle.dumps(fit))):
        assert other.table1(data.x2, {"x2": "Height", "group[a]": "First"}).equals(table)
        with pytest.raises(cb.DataError, match="give the columns themselves"):
            other.table1(["x2"])
    assert data.x2.to_numpy().tobytes() not in pickle.dumps(fit)
    for options, message in [
        ({"extra": "x9"}, "no column 'x9'"),
        ({"extra": data.x2[::-1]}, "another order"),
        ({"median": "group"}, "no numeric variable"),
        ({"denominator": "sd"}, "'pooled'"),
        ({"labels": ["a"]}, "takes a dict"),
    ]:
        with pytest.raises(cb.CrossbalError, match=message):
            fit.table1(**options)


def test_changing_the_data_afterwards_changes_nothing():
    data = study()
    fit = cb.cross_balance("y ~ bs(x1) + x2 | treat", data, **EXACT)
    before = fit.table1()
    data.loc[:, ["x1", "x2"]] = 0.0
    assert fit.table1().equals(before)


def test_every_design_has_one():
    data = study().assign(flag=lambda d: d.x4 > 0, n=lambda d: d.site % 3 + 1)
    collapsed = cb.cross_balance(FORMULA, data, frequency="n", **EXACT).table1(median=True)
    with pytest.warns(cb.CrossbalWarning, match="duplicates"):
        full = cb.cross_balance(FORMULA, data.loc[data.index.repeat(data.n)], **EXACT)
    pd.testing.assert_frame_equal(collapsed, full.table1(median=True))
    parts = cb.subgroup_effects("y ~ x1 + flag | treat", data, by="flag", **EXACT).table1()
    assert parts.treated_after[True, "flag", "n (%)"].endswith("(100.0%)")
    arms = cb.multi_arm("y ~ x1 | arm", three_arms(), **EXACT)
    assert arms.table1().smd_before["x1"].item() == pytest.approx(arms.balance().smd_before["x1"])
    means = {"x1": 0.25, "group[b]": 0.5, "group[c]": 0.2}
    published = cb.transport("y ~ x1 + group", data, means).table1()
    assert (
        published.target_after["group", "a"] == "30.0%" and published.smd_after.abs().max() < 0.01
    )
    moved = cb.transport("y ~ x1", data[:300], data[300:], **EXACT)
    assert moved.table1("w").equals(moved.table1((data[["w"]][:300], data[["w"]][300:])))


@may_warn
@pytest.mark.parametrize(
    ("make", "said", "unsaid"),
    [
        (
            lambda: cb.cross_balance(FORMULA, study(), features="lasso", repeats=2, keep="x4"),
            ["among the treated", "600 observations", "lasso (Tib", "always x4", "2 random splits"],
            ["clusters", "sampling weights", "boosted", "relaxed"],
        ),
        (
            lambda: cb.cross_balance(
                FORMULA,
                survey(),
                strata="stratum",
                cluster="psu",
                sample_weight="w",
                estimand="ate",
                dispersion="entropy",
                **EXACT,
            ),
            [
                "whole population",
                "12 strata and 48 clusters",
                "36 degrees",
                "Hainmueller",
                "not split",
            ],
            ["cross-balancing", "least variance"],
        ),
        (
            lambda: cb.aipw(FORMULA, study(), features=cb.Learn("linear", "linear"), trim=0.1),
            ["augmented inverse", "after trimming", "below 0.1"],
            ["tolerance", "least variance"],
        ),
        (
            lambda: cb.survival(
                "Surv(time, event) ~ x1 | treat", follow_up(competing=0.1), event=1, **EXACT
            ),
            ["Aalen-Johansen", "cause-specific", "within each group"],
            ["Kaplan"],
        ),
        (
            lambda: cb.design_weights("treat ~ x1", study()),
            ["Without using any outcome"],
            ["error"],
        ),
    ],
)
def test_the_methods_paragraph_says_what_was_done_and_nothing_else(make, said, unsaid):
    result = make()
    text = result.methods()
    assert [part for part in said if part not in text] == []
    assert [part for part in unsaid if part in text] == []
    assert f"{result.effective_sample_size['control']:,.0f} (control)" in text
    assert result.summary() == repr(result) == repr(result.summary())


def test_a_benchmark_is_what_leaving_the_covariate_out_would_cost():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20_000, 3)), columns=["a", "b", "noise"])
    data["t"] = rng.random(20_000) < expit(0.5 * data.a)
    data["y"] = data.t + 0.5 * data.a + data.b + rng.normal(size=20_000)
    fit = cb.cross_balance("y ~ a + I(a^2) + b + noise | t", data, estimand="ate", **EXACT)
    found = fit.sensitivity(benchmark=["a", "noise", ["a", "b"]])
    table = found.benchmarks
    # E[1/e + 1/(1 - e)] is 2 + 2 exp(slope² / 2), against 4 without a.
    assert table.cf_d["a"] == pytest.approx((np.exp(0.125) - 1) / 2, rel=0.15)
    assert table.cf_y["a"] == pytest.approx(0.25 * data.groupby("t").a.var().mean(), rel=0.08)
    assert table.loc["noise", ["cf_y", "cf_d"]].max() < 0.005 and table.cf_y["a + b"] == 0.99
    short = cb.cross_balance("y ~ b + noise | t", data, estimand="ate", **EXACT)
    assert table.estimate_without["a"] == pytest.approx(short.estimate)
    assert table.upper["a"] - fit.estimate == pytest.approx(short.estimate - fit.estimate, rel=0.2)
    marks = {line.get_label(): line.get_xydata()[0] for line in found.plot().axes[0].lines}
    np.testing.assert_allclose(marks["As strong as a"], table.loc["a", ["cf_d", "cf_y"]])
    with pytest.raises(cb.OptionError, match="did you mean 'noise'"):
        fit.sensitivity(benchmark="nose")


@pytest.mark.parametrize("treated", [0, 1])
def test_e_values_are_vanderweele_and_dings(treated, tmp_path):
    def e_value(ratio):
        ratio = max(ratio, 1 / ratio)
        return ratio + np.sqrt(ratio * (ratio - 1))

    data = study()
    risks = cb.cross_balance(FORMULA, data.assign(y=data.y > 1), treated=treated, **EXACT)
    row, found = risks.tidy().loc["risk_ratio"], risks.sensitivity(benchmark="x1")
    limit = row.conf_low if treated else row.conf_high
    assert (found.e_value, found.e_value_ci) == pytest.approx(
        (e_value(row.estimate), e_value(limit))
    )
    assert repr(cb.load(found.save(tmp_path / "bounds"))) == repr(found)
    fit = cb.cross_balance("x4 ~ x1 | treat", data, **EXACT)
    d = fit.estimate / data.groupby("treat").x4.var(ddof=0).mean() ** 0.5
    assert fit.sensitivity().e_value == pytest.approx(e_value(np.exp(0.91 * d)))
    assert fit.p_value > 0.001 and fit.sensitivity(level=0.999).e_value_ci == 1


@may_warn
@pytest.mark.parametrize("sparse", [False, True])
def test_a_variable_that_is_constant_in_a_subgroup_is_balanced_there(sparse):
    for seed in range(8):  # whether the shares' sum rounds to 1 is chance
        data = study(200, seed).assign(sex=lambda d: 1.0 * (d.x4 > 0))
        data["kind"] = np.where(data.sex, "a", "b")
        data["sex"] = data.sex.astype(pd.SparseDtype(float, 0) if sparse else float)
        formula, weights = "y ~ x1 + sex + kind | treat", np.exp(data.x2 / 3)
        groups = cb.subgroup_effects(formula, data, by="kind", sample_weight=weights, **EXACT)
        table = groups.table1(formatted=False).query("variable != 'x1'")
        np.testing.assert_allclose(table[["smd_before", "smd_after"]], 0, atol=1e-6)
