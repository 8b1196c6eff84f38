"""Several arms, weighted to one population."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn, three_arms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crossbal as cb

FORMULA = "y ~ x1 + x2 + x3 | arm"
EXACT = {"features": "all", "folds": 1, "tolerance": 0}


@pytest.fixture(scope="module")
def data():
    return three_arms()


@pytest.fixture(scope="module")
def arms(data):
    return cb.multi_arm(FORMULA, data, **EXACT)


@pytest.mark.parametrize("focal", [None, "A", "C"])
def test_unbounded_weights_are_regression_in_each_arm_predicted_on_one_population(data, focal):
    options = {} if focal is None else {"estimand": "ATT", "treated": focal}
    found = cb.multi_arm(FORMULA, data, nonnegative=False, **EXACT, **options).means()
    X = np.column_stack([np.ones(len(data)), data[["x1", "x2", "x3"]]])
    target = X[(data.arm == focal) | (focal is None)].mean(axis=0)
    for level, rows in data.groupby("arm").indices.items():
        slopes = np.linalg.lstsq(X[rows], data.y.to_numpy()[rows])[0]
        assert found.estimate[level] == pytest.approx(target @ slopes)


@may_warn
@pytest.mark.parametrize("features", ["auto", "lasso", "aic", cb.Learn("linear", "linear")])
def test_every_builder_finds_the_means_and_the_weights_reproduce_them(data, features):
    found = cb.multi_arm(FORMULA, data, features=features)
    means = found.means()
    assert (np.abs(means.estimate - [0, 1, 3]) < 3 * means.std_error).all()
    np.testing.assert_allclose((found.weights * data.y).groupby(data.arm).mean(), means.estimate)
    np.testing.assert_allclose((found.influence**2).sum() ** 0.5, means.std_error)


def test_two_arms_are_cross_balances_ate(data):
    two = data[data.arm != "C"]
    found = cb.multi_arm(FORMULA, two, features="lasso").tidy().loc["B - A"]
    fit = cb.cross_balance(FORMULA, two, treated="B", estimand="ate", features="lasso")
    np.testing.assert_allclose(found, fit.tidy().loc["effect"])


def test_contrasts_and_the_joint_test_follow_from_the_influence_values(arms):
    assert list(arms.tidy().index) == ["B - A", "C - A", "C - B"]
    assert list(arms.tidy(reference="B").index) == ["A - B", "C - B"]
    gaps = arms.influence[["B", "C"]].sub(arms.influence["A"], axis=0)
    table, test = arms.tidy(reference="A"), arms.joint_test()
    np.testing.assert_allclose(table.std_error, np.sqrt((gaps**2).sum()))
    wald = table.estimate.to_numpy() @ np.linalg.solve(gaps.T @ gaps, table.estimate)
    assert (test.statistic, test.df) == (pytest.approx(wald), 2)
    assert test.p_value == pytest.approx(stats.chi2.sf(wald, 2))


def test_simultaneous_intervals_are_those_of_the_multivariate_normal(arms):
    table = arms.tidy(reference="A", simultaneous=True)
    gaps = arms.influence[["B", "C"]].sub(arms.influence["A"], axis=0).to_numpy()
    gaps = gaps / np.linalg.norm(gaps, axis=0)
    reach = ((table.conf_high - table.estimate) / table.std_error).to_numpy()
    inside = stats.multivariate_normal(cov=gaps.T @ gaps).cdf(reach, lower_limit=-reach)
    assert inside == pytest.approx(0.95, abs=2e-4)


def test_an_adjusted_p_value_is_the_level_at_which_its_interval_reaches_zero(data):
    shifted = data.assign(y=data.y - 0.85 * (data.arm == "B"))
    found = cb.multi_arm(FORMULA, shifted, **EXACT)
    p_value = found.tidy(simultaneous=True).p_value["B - A"]
    assert p_value > found.tidy().p_value["B - A"]
    row = found.tidy(1 - p_value, simultaneous=True).loc["B - A"]
    assert min(abs(row.conf_low), abs(row.conf_high)) < 1e-6


def test_ratios_of_a_binary_outcome(data):
    found = cb.multi_arm(FORMULA, data.assign(y=data.y > 1), **EXACT)
    risks, table = found.means().estimate, found.tidy(reference="A", scale="risk_ratio")
    assert table.estimate["C / A"] == pytest.approx(risks["C"] / risks["A"])
    wider = found.tidy(reference="A", scale="risk_ratio", simultaneous=True)
    assert (wider.conf_low < table.conf_low).all()


@may_warn
def test_an_arm_without_events_is_not_taken_for_certain():
    arm = np.repeat(["A", "B", "C"], [60, 1500, 1500])
    data = pd.DataFrame({"arm": arm, "y": (np.arange(3060) % 100 == 99), "x": np.arange(3060) % 7})
    assert cb.multi_arm("y ~ x | arm", data, **EXACT).joint_test().p_value > 0.3


def test_balance_is_the_worst_pair_and_every_arm_is_at_the_target(data, arms):
    table, groups = arms.balance(), data.groupby("arm").x1
    spread = np.ptp(groups.mean()) / np.sqrt(groups.var().mean())
    assert table.smd_before["x1"] == pytest.approx(spread)
    columns = [values for _, values in groups]
    worst = max(stats.ks_2samp(a, b).statistic for a in columns for b in columns)
    assert table.ks_before["x1"] == pytest.approx(worst)
    for level in "ABC":
        assert table[f"mean_{level}_after"]["x1"] == pytest.approx(data.x1.mean())


@pytest.mark.slow
@may_warn
@settings(max_examples=10)
@given(st.permutations([2, 10, 7.5]))
def test_the_arms_names_do_not_matter(data, names):
    renamed = data.assign(arm=data.arm.map(dict(zip("ABC", names, strict=True))))
    found, same = (cb.multi_arm(FORMULA, d, features="lasso") for d in (renamed, data))
    np.testing.assert_allclose(found.means().loc[names], same.means(), atol=1e-8)
    assert found.joint_test().statistic == pytest.approx(same.joint_test().statistic)


@pytest.mark.slow
@may_warn
def test_the_bootstrap_agrees_and_sensitivity_is_for_one_pair(data, arms):
    drawn = arms.bootstrap(150).tidy()
    np.testing.assert_allclose(drawn.std_error[:3], arms.tidy().std_error, rtol=0.2)
    bound = arms.sensitivity("C", "A")
    assert bound.estimate == pytest.approx(arms.tidy().estimate["C - A"])
    assert len(bound.elements) == (data.arm != "B").sum()
    truth = (1 / data.chance_A + 1 / data.chance_C).mean() * (data.arm != "B").mean()
    assert bound.mean_square == pytest.approx(truth, rel=0.12)


def test_arms_combine_with_subgroups_and_outcomes(data):
    by = cb.multi_arm(FORMULA, data, by=data.x3 > 0, **EXACT)
    assert by.joint_test().df == 2 and len(by.effects()) == 6
    alone = cb.multi_arm(FORMULA, data[data.x3 > 0], **EXACT)
    np.testing.assert_allclose(by[True].tidy(), alone.tidy())
    both = cb.multi_arm("cbind(y, x3) ~ x1 + x2 | arm", data, **EXACT)
    assert both.joint_test().df == 4 and both.tidy().index[3] == ("x3", "B - A")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "att"}, "treated= naming it"),
        ({"treated": "A"}, "estimand='att'"),
        ({"estimand": "atc"}, "estimand='att'"),
        ({"control": "A"}, "reference="),
        ({"estimand": "att", "treated": "Z"}, "not a level"),
        ({"estimand": "att", "treated": ["A", "B"]}, "one arm"),
    ],
)
def test_options_without_a_meaning_are_refused(data, options, message):
    with pytest.raises(cb.CrossbalError, match=message):
        cb.multi_arm(FORMULA, data, **options)


def test_messages_point_the_way(data, arms):
    with pytest.raises(cb.DataError, match="multi_arm"):
        cb.cross_balance(FORMULA, data)
    with pytest.raises(cb.DataError, match="continuous"):
        cb.multi_arm("y ~ x1 | x2", data)
    with pytest.raises(cb.DataError, match="arm=D rows"):
        cb.multi_arm(FORMULA, data.assign(arm=data.arm.mask(data.index == 0, "D")))
    with pytest.raises(cb.OptionError, match="'A', 'B', 'C'"):
        arms.tidy(reference="D")
    with pytest.raises(cb.OptionError, match="0s and 1s"):
        arms.tidy(scale="risk_ratio")
