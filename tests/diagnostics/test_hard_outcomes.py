"""Long tails, curves that a design never saw, extreme regressions and dependent censoring."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import FORMULA, expit, may_warn, study

import crossbal as cb

EXACT = {"features": "all", "folds": 1}


def costs(seed, slope=0.0, n=800):
    data, rng = study(n, seed), np.random.default_rng([seed, 2])
    return data.assign(y=(rng.random(n) < 0.5) * rng.lognormal(slope * data.x1, 1.2))


@may_warn
def test_a_long_tail_lengthens_the_limit_on_its_side_and_the_p_value_agrees():
    for sign in (1, -1):
        fit = cb.cross_balance(FORMULA, costs(0).eval(f"y = {sign} * (y - 1.3)"), **EXACT)
        row = fit.tidy().loc["mean_y0"]
        near, far = (row[["conf_low", "conf_high"]] - row.estimate).abs()[::sign] / row.std_error
        assert near == pytest.approx(1.96, abs=0.01) and far > 2.4
        limits = fit.tidy(1 - row.p_value).loc["mean_y0", ["conf_low", "conf_high"]]
        assert limits.abs().min() < 1e-9


@may_warn
def test_pooled_and_joint_tables_keep_that_and_symmetric_noise_gets_walds_limits():
    data = costs(0).assign(other=lambda d: d.x3 + d.w)
    row = cb.cross_balance(FORMULA, data, **EXACT).tidy().iloc[0]
    both = cb.multi_outcome(FORMULA.replace("y", "cbind(y, other)"), data, **EXACT)
    np.testing.assert_allclose(both.tidy().loc["y"], row)
    copies = [data.assign(x4=data.x4 + k * data.w) for k in (0, 0.1)]
    pooled = cb.pool([cb.cross_balance(FORMULA, x, **EXACT) for x in copies]).tidy().loc["mean_y0"]
    assert pooled.conf_high - pooled.estimate > 1.2 * (pooled.estimate - pooled.conf_low)
    explained = data.assign(x1=np.exp(1.5 * data.x3), y=lambda d: 5 * d.x1 + d.w)
    table = cb.cross_balance(FORMULA, explained, **EXACT).tidy()
    np.testing.assert_allclose(table.conf_low + table.conf_high, 2 * table.estimate)


def test_a_few_rows_that_carry_the_mean_are_pointed_out():
    data = costs(1)
    data.loc[data.treat.idxmax(), "y"] = 500
    with pytest.warns(cb.CrossbalWarning, match="a few rows carry the mean.*treated rows"):
        cb.cross_balance(FORMULA, data, **EXACT)


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize(("slope", "least"), [(0, 0.92), (0.7, 0.9)])
def test_the_mean_of_costs_is_covered(slope, least):
    fits = (cb.cross_balance(FORMULA, costs(seed, slope), **EXACT) for seed in range(500))
    table = pd.DataFrame([fit.tidy().loc["mean_y0"] for fit in fits])
    treated = study(10**6).query("treat == 1")
    truth = np.exp(1.2**2 / 2 + slope * treated.x1).mean() / 2
    assert ((table.conf_low < truth) & (truth < table.conf_high)).mean() >= least


@may_warn
def test_a_row_with_binomial_limits_has_no_statistic():
    data = study(200).assign(y=lambda d: 1 * (d.w > 1.85))
    table = cb.cross_balance(FORMULA, data, **EXACT).tidy()
    assert table.statistic.isna().all() and table.p_value.notna().all()


def test_a_design_warns_of_a_curve_that_it_did_not_balance_and_the_advice_works():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(5000, 3)), columns=["a", "b", "c"])
    data["t"] = rng.random(5000) < expit(0.4 * data.a + 0.3 * data.b**2 - 0.8)
    data["line"] = data.t + data.a + data.b + rng.normal(size=5000)
    data["curve"] = data.line + data.b**2
    design = cb.design_weights("t ~ a + b + c", data)
    design.analyse("line", data)
    with pytest.warns(cb.CrossbalWarning, match="'curve' is curved") as caught:
        found = design.analyse("curve", data)
    said = float(str(caught[0].message).split("about ")[1].split(",")[0])
    assert said == pytest.approx(found.estimate - 1, rel=0.3)
    with pytest.warns(cb.CrossbalWarning, match="'curve' is curved"):
        design.regress("curve ~ t", data)
    mended = cb.design_weights("t ~ a + bs(b, df=5) + c", data).analyse("curve", data)
    assert mended.estimate == pytest.approx(1, abs=3 * mended.std_error)


@pytest.fixture(scope="module")
def weighted():
    data, rng = study(1500), np.random.default_rng(3)
    data["year"], data["cost"] = 2015 + data.site % 5, rng.lognormal(0, 2.5, 1500)
    data["sick"] = 1 * (rng.random(1500) < expit(0.3 * (data.year - 2017) * data.treat))
    data["dear"] = 1 * (rng.random(1500) < expit(data.cost - 2))
    return data, cb.cross_balance(FORMULA, data, **EXACT)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("sick ~ treat * year", "binomial"),
        ("sick ~ treat + year + I(year**2)", "binomial"),
        ("site ~ treat + year + I(year**2)", "poisson"),
        ("dear ~ treat + cost", "binomial"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_large_coefficients_are_not_infinite(weighted, formula, family):
    data, fit = weighted
    kind = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    centred = data.assign(year=data.year - 2017)  # the last coefficient is the same, and precise
    expected = smf.glm(formula, centred, family=kind, var_weights=fit.weights).fit(tol=1e-12)
    found = fit.regress(formula, data, family).tidy()
    assert found.estimate.iloc[-1] == pytest.approx(expected.params.iloc[-1], rel=1e-5)
    assert (found.std_error > 0).all()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_found_at_any_scale(weighted, scale, family):
    data, fit = weighted
    data = data.assign(level=scale * (2000 + (data.site < 3)), sick=data.sick * (data.site >= 3))
    with pytest.raises(cb.DataError, match="infinite, probably that of 'level'"):
        fit.regress("sick ~ treat + level", data, family)


@may_warn
@pytest.mark.slow
def test_censoring_weights_leave_little_bias_with_many_covariates():
    errors = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(X := rng.normal(size=(800, 15))).add_prefix("x")
        event = rng.exponential(size=800) / (0.2 * np.exp(0.8 * X[:, 0] + 0.5 * X[:, 1]))
        end = rng.exponential(size=800) / (0.15 * np.exp(0.7 * X[:, 0] + 0.5 * X[:, 1]))
        data = data.assign(time=np.minimum(event, end), dead=event < end, t=rng.random(800) < 0.5)
        fit = cb.survival("Surv(time, dead) ~ . | t", data, censoring="covariates", **EXACT)
        errors.append(fit.risk(4).estimate["mean_y1"] - np.mean(event[data.t] <= 4))
    assert abs(np.mean(errors)) < 0.008  # ignoring the covariates leaves -0.05
