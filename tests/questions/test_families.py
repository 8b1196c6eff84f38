"""Subgroups, several outcomes, and pooled imputations."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, may_warn, study, three_arms
from scipy import stats

import crossbal as cb

EXACT = {"features": "all", "folds": 1}
BOTH = "cbind(y, z) ~ x1 + x2 + x3 + x4 | treat"


def test_independent_subgroups_give_cochrans_q():
    data = study(900)
    found = cb.subgroup_effects(FORMULA, data, by="group", **EXACT)
    table = cb.compare(found)
    precision = table.std_error**-2
    q = precision @ (table.estimate - np.average(table.estimate, weights=precision)) ** 2
    test = found.joint_test()
    assert (test.statistic, test.df, test.p_value) == pytest.approx((q, 2, stats.chi2.sf(q, 2)))
    row = found.contrasts(reference="b").loc["a - b"]
    assert row.estimate == pytest.approx(found["a"].estimate - found["b"].estimate)
    assert row.std_error == pytest.approx(np.hypot(found["a"].std_error, found["b"].std_error))
    assert "subgroup of group" in repr(found)
    assert f" {((data.group == 'c') & (data.treat == 1)).sum()} " in repr(found)


def test_subgroups_that_share_clusters_covary():
    data = study(2400)
    data["y"] += 2 * data.treat * np.random.default_rng(0).normal(size=60)[data.site]
    found = cb.subgroup_effects(FORMULA, data, by=data.x4 > 0, cluster="site", **EXACT)
    gaps = found[True].influence.fillna(0) - found[False].influence.fillna(0)
    error = np.sqrt((gaps.groupby(data.site).sum() ** 2).sum() * 60 / 59)
    assert found.contrasts().std_error.item() == pytest.approx(error)
    assert error < 0.7 * np.hypot(found[True].std_error, found[False].std_error)
    assert found.joint_test().p_value == pytest.approx(found.contrasts().p_value.item())


def test_one_subgroup_has_nothing_to_compare():
    found = cb.subgroup_effects(FORMULA, study(100), by=np.ones(100), **EXACT)
    assert "rows" in repr(found)
    with pytest.raises(cb.DataError, match="only one subgroup"):
        found.joint_test()


@pytest.fixture(scope="module")
def two():
    """Only x4 predicts z, and in other units."""
    data = study(800)
    return data.assign(z=1e4 * (3 * data.x4 + np.random.default_rng(1).normal(size=800)))


@pytest.mark.parametrize("features", ["auto", "lasso", cb.Learn("linear", "linear")], ids=repr)
def test_one_set_of_weights_serves_every_outcome(two, features):
    found = cb.multi_outcome(BOTH, two, features=features)
    for name, truth, noise in (("y", 2, 1), ("z", 0, 1e4)):
        fit, signed = found[name], found.weights * (2 * two.treat - 1)
        assert fit.estimate == pytest.approx((signed * two[name]).groupby(two.treat).mean().sum())
        assert abs(fit.estimate - truth) < 3 * fit.std_error < 0.35 * noise
    assert list(found.tidy().index) == ["y", "z"]
    assert (found.tidy(simultaneous=True).conf_low < found.tidy().conf_low).all()
    assert found.joint_test().df == 2


def test_the_weights_do_not_depend_on_an_outcomes_units_or_on_a_folds_own_outcomes(two):
    found = cb.multi_outcome(BOTH, two[:300])
    own = found["y"].folds == 0
    moved = two[:300].assign(z=lambda d: d.z.mask(own, 0) / 1e4)
    np.testing.assert_allclose(
        cb.multi_outcome(BOTH, moved).weights[own], found.weights[own], atol=1e-5
    )


def test_copies_of_an_outcome_need_no_wider_interval(two):
    found = cb.multi_outcome(BOTH, two.assign(z=2 * two.y), features="lasso")
    np.testing.assert_allclose(found.tidy(simultaneous=True), found.tidy(), rtol=1e-6, atol=1e-9)
    assert_same(found["y"], cb.cross_balance(FORMULA, two, features="lasso"))


@may_warn
def test_a_row_that_lacks_one_outcome_lacks_all(two):
    data = two.assign(z=two.z.mask(two.index < 50))
    assert cb.multi_outcome(BOTH, data, **EXACT).weights.isna().sum() == 50
    assert (cb.multi_outcome(BOTH, data, missing_outcome="weight", **EXACT).weights[:50] == 0).all()


@pytest.mark.parametrize(
    ("run", "left", "message"),
    [
        (cb.cross_balance, "cbind(y, z)", "multi_outcome"),
        (cb.multi_outcome, "y + z", "cbind"),
        (cb.multi_outcome, "y", "cbind"),
        (cb.multi_outcome, "cbind(y, y)", "twice"),
        (cb.multi_outcome, "cbind(y, )", "empty"),
        (cb.multi_outcome, "cbind(y, x1)", "among the covariates"),
    ],
)
def test_outcomes_that_are_written_wrongly(two, run, left, message):
    with pytest.raises(cb.FormulaError, match=message):
        run(f"{left} ~ x1 | treat", two)


def copies(data, count=4):
    rng = np.random.default_rng(0)
    lost = data.index % 5 == 0
    return [data.assign(x1=data.x1.mask(lost, rng.normal(size=len(data)))) for _ in range(count)]


def rubin(tables):
    estimates = np.array([table.estimate for table in tables])
    within = np.mean([table.std_error**2 for table in tables], axis=0)
    return estimates.mean(0), np.sqrt(within + (1 + 1 / len(tables)) * estimates.var(0, ddof=1))


@pytest.mark.parametrize(
    ("analyse", "data", "table"),
    [
        (lambda d: cb.cross_balance(FORMULA, d, **EXACT), study(), "tidy"),
        (lambda d: cb.multi_arm("y ~ x1 + x2 | arm", d, **EXACT), three_arms(), "tidy"),
        (lambda d: cb.multi_arm("y ~ x1 + x2 | arm", d, **EXACT), three_arms(), "means"),
        (lambda d: cb.subgroup_effects(FORMULA, d, by="group", **EXACT), study(), "contrasts"),
        (lambda d: cb.multi_outcome("cbind(y, w) ~ x1 | treat", d, **EXACT), study(), "tidy"),
    ],
)
def test_every_kind_of_result_pools_and_is_saved(analyse, data, table, tmp_path):
    results = [analyse(copy) for copy in copies(data)]
    pooled = cb.pool(iter(results))
    expected = rubin([getattr(result, table)() for result in results])
    np.testing.assert_allclose(getattr(pooled, table)()[["estimate", "std_error"]].T, expected)
    mean = np.mean([result.balance().smd_before for result in results], axis=0)
    np.testing.assert_allclose(pooled.balance().smd_before, mean)
    for result in (results[0], pooled):
        loaded = cb.load(result.save(tmp_path / "result"))
        assert repr(loaded) == repr(result) and loaded._repr_html_() == result._repr_html_()
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(result, table)())


@may_warn
def test_pooling_keeps_the_care_for_rare_events():
    data = study(2000)
    data["treat"] = data.index < 80
    data["y"] = data.index % 100 == 99
    assert cb.pool([cb.cross_balance(FORMULA, d, **EXACT) for d in copies(data)]).p_value > 0.2


def test_only_like_analyses_of_different_copies_are_pooled():
    one, other = copies(study(200), 2)
    fit = cb.cross_balance(FORMULA, one, **EXACT)
    for fits, message in [
        (fit, "at least 2"),
        ([fit], "at least 2"),
        ([fit, fit.tidy()], "not DataFrame"),
        ([fit, cb.cross_balance(FORMULA, other, estimand="ate", **EXACT)], "their population"),
        ([fit, cb.cross_balance("w ~ x1 | treat", other, **EXACT)], "their outcome"),
        ([fit, cb.cross_balance(FORMULA, other, treated=0, **EXACT)], "their treatment"),
    ]:
        with pytest.raises(cb.OptionError, match=message):
            cb.pool(fits)
    with pytest.warns(cb.CrossbalWarning, match="same estimate"):
        assert cb.pool([fit, fit]).std_error == pytest.approx(fit.std_error)


@pytest.mark.slow
def test_subgroups_are_the_same_in_several_processes():
    data = study(900)
    with pytest.warns(cb.CrossbalWarning, match="in the subgroup '[abc]'"):
        one, two = (
            cb.subgroup_effects("y ~ x4 | treat", data, by="group", features="lasso", n_jobs=jobs)
            for jobs in (1, 2)
        )
    assert one.tidy().equals(two.tidy()) and one.table1("w").equals(two.table1("w"))
