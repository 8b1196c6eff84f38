"""Intervals that rest on few rows or few events, against Welch's, Fisher's and binomial sums."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import crossbal as cb

pytestmark = may_warn


def counts(events, treated, others, controls):
    y = np.r_[np.arange(treated) < events, np.arange(controls) < others]
    return pd.DataFrame({"y": y * 1.0, "t": np.arange(len(y)) < treated, "one": 1.0})


def plain(data, **options):
    return cb.cross_balance("y ~ one | t", data, features="all", folds=1, **options)


def handful(treated, seed=0):
    rng = np.random.default_rng(seed)
    t, a = np.arange(300) < treated, rng.normal(size=300)
    return pd.DataFrame({"t": t, "a": a, "one": 1.0, "y": t + a + rng.normal(size=300)})


@pytest.mark.parametrize("features", ["auto", "lasso", "forest", "all"])
def test_no_events_in_a_small_arm_is_no_evidence(features):
    data = counts(0, 100, 30, 2900).assign(a=np.random.default_rng(0).normal(size=3000))
    fit = cb.cross_balance("y ~ a | t", data, features=features)
    assert fit.p_value == pytest.approx(stats.fisher_exact([[0, 100], [30, 2870]])[1], abs=0.2)
    assert any("few events" in text and "0 of 100 treated" in text for text in fit.warnings)
    table = fit.tidy()
    assert table.loc["mean_y1", "conf_high"] == pytest.approx(3 / 100, rel=0.1)  # the rule of three
    assert table.loc["risk_ratio", "conf_low"] == 0 < 1 < table.loc["risk_ratio", "conf_high"]
    assert fit.bootstrap(20, refit=False).p_value >= fit.p_value


@pytest.mark.slow
@pytest.mark.parametrize(("treated", "risk"), [(30, 0.005), (30, 0.05), (100, 0.03), (300, 0.01)])
def test_the_exact_size_is_at_most_five_percent(treated, risk):
    size, arms = 0, [stats.binom(n, risk) for n in (treated, 600)]
    for one, zero in itertools.product(*(range(int(arm.isf(0.002)) + 1) for arm in arms)):
        if (chance := arms[0].pmf(one) * arms[1].pmf(zero)) > 2e-4:
            size += chance * (plain(counts(one, treated, zero, 600)).p_value < 0.05)
    assert 0.002 < size < 0.05


def test_a_real_difference_in_rare_events_is_found():
    table = plain(counts(8, 100, 10, 1000)).tidy()
    exact = stats.contingency.odds_ratio([[8, 92], [10, 990]]).confidence_interval()
    assert table.p_value["effect"] < 0.001
    limits = table.loc["odds_ratio", ["conf_low", "conf_high"]]
    np.testing.assert_allclose(limits, exact, rtol=0.15)


@pytest.mark.slow
@given(st.integers(0, 30), st.integers(0, 80), st.sampled_from([0.5, 0.9, 0.95, 0.9999]))
def test_limits_are_possible_and_agree_with_the_p_value(events, others, level):
    table = plain(counts(events, 30, others, 80)).tidy(level)
    risks = table.loc[["mean_y1", "mean_y0"]]
    assert (risks.conf_low >= 0).all() and (risks.conf_high <= 1).all()
    assert not (table.conf_low > table.estimate + 1e-12).any()
    assert not (table.conf_high < table.estimate - 1e-12).any()
    for name, row in table.drop(risks.index).dropna(subset="p_value").iterrows():
        null = float(name != "effect")
        assert (row.p_value < 1 - level) == (not row.conf_low <= null <= row.conf_high)
    flipped = plain(counts(30 - events, 30, 80 - others, 80)).conf_int(level)
    assert flipped == pytest.approx((-table.conf_high["effect"], -table.conf_low["effect"]))


def test_rare_costs_and_other_codings_count_as_events():
    data = counts(0, 100, 30, 2900)
    assert plain(data.assign(y=data.y + 1)).p_value == pytest.approx(plain(data).p_value)
    costs = data.y * np.random.default_rng(0).exponential(500, len(data))
    assert plain(data.assign(y=costs)).p_value > 0.3


def test_a_subgroup_without_events_has_an_interval():
    data = pd.concat([counts(0, 40, 0, 60).assign(g="a"), counts(9, 40, 9, 60).assign(g="b")])
    low, high = cb.subgroup_effects("y ~ one | t", data, by="g", features="all")["a"].conf_int()
    assert (low, high) == pytest.approx((-3 / 60, 3 / 40), rel=0.1)


@pytest.mark.parametrize("treated", [4, 6, 10])
def test_a_handful_of_treated_rows_get_welchs_interval(treated):
    data = handful(treated)
    welch = stats.ttest_ind(data.y[data.t], data.y[~data.t], equal_var=False)
    assert plain(data).conf_int() == pytest.approx(tuple(welch.confidence_interval()), rel=0.02)


def test_a_tiny_effective_size_counts_as_few_rows():
    data = handful(150).assign(w=lambda d: np.where(d.index < 4, 1e4, 1))
    fit = plain(data, sample_weight="w")
    assert np.diff(fit.conf_int())[0] / 2 / fit.std_error == pytest.approx(
        stats.t.isf(0.025, 3), 0.02
    )


def test_the_bootstrap_and_the_sensitivity_limits_allow_for_few_rows():
    fit = cb.cross_balance("y ~ a | t", handful(6), features="all", folds=1)
    (low, high), drawn = fit.conf_int(), fit.bootstrap(100)
    assert drawn.conf_int()[0] <= low and high <= drawn.conf_int()[1]
    assert "widened" in str(drawn)
    assert fit.sensitivity(0, 0, level=0.975).conf_int() == pytest.approx((low, high))
    assert any("only 6 treated rows" in text for text in fit.warnings)
