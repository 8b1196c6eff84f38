"""Regression after weighting."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, follow_up, may_warn, study, survey, three_arms

import crossbal as cb

EXACT = {"features": "all", "folds": 1}


@may_warn
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimand": "ate", "inference": "sample"},
        {"features": "lasso", "repeats": 2, "estimand": "atc"},
        {"features": cb.Learn("linear", "linear"), "estimand": "ato"},
        {"features": "lasso", "strata": "stratum", "cluster": "psu", "sample_weight": "w"},
        {"features": "lasso", "missing_outcome": "weight", "nonnegative": False},
        {"features": "lasso", "frequency": "psu"},
    ],
    ids=str,
)
def test_on_the_treatment_alone_it_is_the_fit(options):
    data = survey()[:480]
    data = data.assign(y=data.y.mask(data.index % 11 == 0)).sample(frac=1, random_state=0)
    fit = cb.cross_balance(FORMULA, data, **options)
    table = fit.regress("y ~ treat", data).tidy()
    np.testing.assert_allclose(table, fit.tidy().loc[["mean_y0", "effect"]], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("family", "term"), [("binomial", "odds_ratio"), ("poisson", "risk_ratio")]
)
def test_so_are_its_ratios(family, term):
    data = study().assign(y=lambda d: d.y > 1)
    fit = cb.cross_balance(FORMULA, data)
    row = fit.regress("y ~ treat", data, family).tidy(exponentiate=True).loc["treat"]
    np.testing.assert_allclose(row, fit.tidy().loc[term], rtol=1e-6)


def test_several_arms_and_their_joint_test():
    data = three_arms()
    arms = cb.multi_arm("y ~ x1 + x2 | arm", data, features="lasso")
    found = arms.regress("y ~ arm", data)
    np.testing.assert_allclose(found.tidy()[1:], arms.tidy(reference="A"), atol=1e-9)
    assert found.joint_test("arm").statistic == pytest.approx(arms.joint_test().statistic)
    varying = arms.regress("y ~ arm * x1", data)
    assert abs(varying.params["arm[B]:x1"] - 1) < 3 * varying.tidy().std_error["arm[B]:x1"]
    with pytest.raises(cb.OptionError, match="did you mean 'arm:x1'"):
        varying.joint_test("arm*x1")


@may_warn
@pytest.mark.parametrize("cluster", [None, "site"])
def test_with_nothing_balanced_the_errors_are_the_sandwichs(cluster):
    data = study(3000).assign(one=1)
    fit = cb.cross_balance("y ~ one | treat", data, cluster=cluster, **EXACT)
    robust = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data.site}}
        if cluster
        else {"cov_type": "HC2"}
    )
    for formula in ("y ~ treat * x1", "y ~ x1"):
        ours, theirs = fit.regress(formula, data), smf.ols(formula, data).fit(**robust)
        np.testing.assert_allclose(ours.params, theirs.params)
        np.testing.assert_allclose(np.diag(ours.cov_params()) ** 0.5, theirs.bse, rtol=0.02)


def test_a_coefficient_that_rests_on_four_rows_gets_a_t_interval():
    data = study().assign(rare=lambda d: d.index.isin(d.index[d.treat == 1][:4]))
    row = (
        cb.cross_balance(FORMULA, data, **EXACT)
        .regress("y ~ treat + rare", data)
        .tidy()
        .loc["rare"]
    )
    assert (row.conf_high - row.estimate) / row.std_error > 3


@pytest.mark.parametrize(
    ("formula", "change", "family", "message"),
    [
        ("y ~ treat | x1", None, "gaussian", "must have the form"),
        ("y ~ treat - 1", None, "gaussian", "intercept"),
        ("y ~ treat + y", None, "gaussian", "both sides"),
        ("y ~ treat + I(1 - treat)", None, "gaussian", "follow from earlier"),
        ("y ~ treat + z", lambda d: d.assign(z=3), "gaussian", "constant"),
        ("y ~ treat + w", lambda d: d.assign(w=d.w.mask(d.index < 2)), "gaussian", "missing in 2"),
        ("y ~ treat", lambda d: d[1:], "gaussian", "600 rows"),
        ("y ~ treat", lambda d: d[::-1], "gaussian", "another order"),
        ("y ~ treat", None, "binomial", "between 0 and 1"),
        ("y ~ treat", None, "poisson", "zero or more"),
        ("y ~ treat", None, "gamma", "'poisson'"),
        ("I(x1 > 0) ~ treat + x1 + x2", lambda d: d, "binomial", "both sides"),
        ("y ~ treat + x1", lambda d: d.assign(y=d.x1 > 0), "binomial", "infinite.*'x1'"),
        (
            "y ~ treat + group",
            lambda d: d.assign(y=(d.group != "b") & (d.x4 > 0)),
            "poisson",
            r"group\[b",
        ),
    ],
)
def test_what_has_no_answer_says_why(formula, change, family, message):
    data = study()
    fit = cb.cross_balance(FORMULA, data, **EXACT)
    with pytest.raises(cb.CrossbalError, match=message):
        fit.regress(formula, change(data) if change else data, family)


def test_few_events_warn_and_aipw_is_refused():
    data = study()
    with pytest.warns(cb.CrossbalWarning, match="few events"):
        cb.cross_balance(FORMULA, data, **EXACT).regress("I(y > 8) ~ treat", data)
    with pytest.raises(cb.OptionError, match="outcome model"):
        cb.aipw(FORMULA, data, features=cb.Learn("linear", "linear")).regress("y ~ treat", data)


def test_pooling_saving_and_the_report(tmp_path):
    data, rng = study(), np.random.default_rng(0)
    copies = [data.assign(x2=data.x2 + rng.normal(size=600)) for _ in range(3)]
    results = [cb.design_weights("treat ~ x1 + x2", d).regress("y ~ treat * x2", d) for d in copies]
    pooled, params = cb.pool(results), pd.DataFrame([result.params for result in results])
    within = sum(result.cov_params() for result in results) / 3
    np.testing.assert_allclose(pooled.cov_params(), within + 4 / 3 * params.cov())
    for result in (results[0], pooled):
        loaded = cb.load(result.save(tmp_path / "regression"))
        assert repr(loaded) == repr(result) and loaded.tidy().equals(result.tidy())
    assert "treat:x2" in results[0].report(tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(cb.OptionError, match="differ in their model"):
        cb.pool([results[0], cb.design_weights("treat ~ x1", data).regress("y ~ treat", data)])


def test_an_offset_gives_the_ratio_of_the_weighted_rates():
    data = follow_up().assign(event=lambda d: d.event == 1)
    fit = cb.cross_balance("event ~ x1 + x3 | treat", data, features="all")
    totals = data[["event", "time"]].mul(fit.weights, axis=0).groupby(data.treat).sum()
    rates = totals.event / totals.time
    for offset in ("log(time)", np.log(data.time), "log(time / 2) + log(2)"):
        model = fit.regress("event ~ treat", data, "poisson", offset=offset)
        expected = [rates[0], rates[1] / rates[0]]
        np.testing.assert_allclose(model.tidy(exponentiate=True).estimate, expected, rtol=1e-8)
    assert "rate ratio" in model._answer() and "with the offset log(time" in model.methods()


def test_a_time_in_place_of_its_log_gives_a_warning():
    data = follow_up()
    data["visits"] = np.random.default_rng(0).poisson(data.time)
    fit = cb.cross_balance("visits ~ x1 + x3 | treat", data, features="all")
    with pytest.warns(cb.CrossbalWarning, match=r"offset='log\(time\)'"):
        fit.regress("visits ~ treat", data, "poisson", offset="time")
    fit.regress("visits ~ treat", data, "poisson", offset=np.log(data.time) + 20)


@pytest.mark.parametrize(
    ("right", "offset", "told"),
    [
        ("treat + offset(log(w))", None, "give it as an option"),
        ("treat", "log(pmax(x1, 0))", "infinite or undefined"),
        ("treat", "group", "holds labels"),
        ("treat", "gaps", "'gaps' is missing"),
        ("treat", np.ones(3), "each of the 800 rows"),
    ],
)
def test_a_bad_offset_is_refused(right, offset, told):
    data = follow_up().assign(gaps=lambda d: d.w.mask(d.x1 > 1))
    fit = cb.cross_balance("event ~ x1 | treat", data, features="all")
    with pytest.raises(cb.CrossbalError, match=told):
        fit.regress(f"event ~ {right}", data, "poisson", offset=offset)


def test_an_offset_may_be_a_column_of_any_name():
    data = study(300).assign(**{"x3-x4": lambda d: d.x1})
    fit = cb.cross_balance("y ~ x1 | treat", data, features="all")
    found, expected = (fit.regress("y ~ treat", data, offset=x).tidy() for x in ("x3-x4", "x1"))
    np.testing.assert_allclose(found, expected)
