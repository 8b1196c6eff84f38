"""Survival with delayed entry, several arms and subgroups. tests/r compares them with R's."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import entering_late, follow_up, may_warn
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb
from crossbal.questions.survival.estimators.risk_sets import Incidence, RiskSets

EXACT = {"features": "all", "folds": 1}
DELAYED = "Surv(entry, time, event) ~ x1 + x3 | treat"
ARMS = "Surv(time, event) ~ x1 + x3 | arm"


@pytest.fixture(scope="module")
def data():
    return entering_late(follow_up(1500))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_with_delayed_entry_a_rows_value_is_still_the_slope_in_its_weight(seed):
    rng = np.random.default_rng(seed)
    places, status, weights = (
        rng.integers(7, size=60),
        rng.integers(3, size=60),
        rng.uniform(1, 2, 60),
    )
    starts, multiples = rng.integers(places + 1), rng.random(7)

    def total(own):
        return Incidence(RiskSets(places, 7, status, own, None, starts)).total(multiples)

    value, values = total(weights)
    slopes = [(total(weights + 1e-7 * unit)[0] - value) / 1e-7 for unit in np.eye(60)]
    np.testing.assert_allclose(values, slopes, atol=1e-5)


def test_moving_the_clock_moves_only_the_times(data):
    data = data.round({"entry": 2, "time": 2}).query("time > entry")
    here = cb.survival(DELAYED, data)
    later = cb.survival(DELAYED, data.assign(entry=data.entry + 1990, time=data.time + 1990))
    np.testing.assert_allclose(here.risk(3), later.risk(1993), rtol=1e-6)
    np.testing.assert_allclose(here.at_risk([0, 1, 4]), later.at_risk([1990, 1991, 1994]))
    assert 1990 < later._usual_time() < 1998 and later.plot().axes[0].get_xlim()[0] == 1990
    with pytest.raises(cb.DataError, match="not after the first entry, at 1990"):
        later.risk(3)


def test_entries_of_zero_and_rs_names_change_nothing(data):
    plain = cb.survival("Surv(time, event) ~ x1 | treat", data, **EXACT).tidy()
    for left in ("Surv(zero, time, event)", "Surv(event=event, time2=time, zero)"):
        found = cb.survival(f"{left} ~ x1 | treat", data.assign(zero=0), **EXACT)
        pd.testing.assert_frame_equal(found.tidy(), plain)


def test_a_group_that_enters_later_gives_warnings_until_that_is_mended(data):
    data = data[data.entry > 0.4 * data.treat - 0.1]
    with pytest.warns(cb.CrossbalWarning) as caught:
        cb.survival(DELAYED, data, **EXACT)
    thin, uneven = (str(x.message) for x in caught)
    assert "treated rows are at risk" in thin and "add entry to the covariates" in uneven
    start = thin.rpartition(" ")[2].rstrip(")")
    late = f"pmax(entry, {start})"
    mended = f"Surv({late}, time, event) ~ x1 + x3 + entry | treat"
    assert not cb.survival(mended, data[data.time > 1.001 * float(start)], **EXACT).warnings


def test_arms_are_weighted_as_multi_arm_weights_them(data):
    for options in ({}, {"treated": 2}, {"estimand": "ato"}):
        found = cb.survival("Surv(uncensored, x4 < 9) ~ x1 + x3 | arm", data, **EXACT, **options)
        options |= {"estimand": "att"} if "treated" in options else {}
        arms = cb.multi_arm("I(uncensored <= 3) ~ x1 + x3 | arm", data, **EXACT, **options)
        theirs = pd.concat([arms.tidy(), arms.means(), arms.tidy(scale="risk_ratio")])
        np.testing.assert_allclose(found.risk(3), theirs, rtol=1e-6)
        assert found.joint_test(at=3).p_value == pytest.approx(arms.joint_test().p_value)


def test_the_tables_of_arms(data):
    found = cb.survival(ARMS, data, labels={"arm[2]": "High"}, **EXACT)
    ratios = found.hazard_ratio().estimate
    assert ratios["2 / 1"] == pytest.approx(ratios["2 / 0"] / ratios["1 / 0"])
    assert list(found.rmst(3, reference=1).index[:2]) == ["0 - 1", "2 - 1"]
    assert (found.hazard_ratio(simultaneous=True).conf_high > found.hazard_ratio().conf_high).all()
    assert found.joint_test().df == 2 and found.e_value(3, arms=(2, 0))[0] > 1
    assert "Hazard ratio, High / arm=0" in repr(found) and len(found.plot().axes[0].lines) == 3
    assert list(cb.survival(ARMS, data, treated=2, control=0, **EXACT).hazard_ratio().index) == [
        "hazard_ratio"
    ]
    with pytest.raises(cb.OptionError, match=r"arms=\(1, 0\)"):
        found.e_value(3)


@may_warn
def test_an_arm_without_events_has_no_hazard_ratio(data):
    found = cb.survival(ARMS, data.assign(event=data.event * (data.arm < 2)), **EXACT)
    assert found.hazard_ratio().estimate.isna().all() and found.risk(3).estimate["mean of 2"] == 0
    assert np.isnan(found.joint_test().p_value) and "The data show that these" in found._answer()


def test_subgroups_are_their_own_analyses_and_are_compared_through_their_clusters(data):
    groups = cb.survival(DELAYED, data, by=data.x4 > 0, **EXACT)
    apart = [cb.survival(DELAYED, own, **EXACT) for _, own in data.groupby(data.x4 > 0)]
    for at, rows in (
        (None, [x.hazard_ratio() for x in apart]),
        (3, [x.risk(3)[:1] for x in apart]),
    ):
        np.testing.assert_allclose(groups.effects(at=at), table := pd.concat(rows))
        row, (zero, one) = groups.contrasts(at=at).iloc[0], table.estimate
        assert row.estimate == pytest.approx(one - zero if at else one / zero)
        assert row.std_error == pytest.approx(np.hypot(*table.std_error))
        assert groups.joint_test(at).p_value == pytest.approx(row.p_value)
    twins = pd.concat([data.assign(half=0), data.assign(half=1)]).reset_index()
    same = cb.survival(DELAYED, twins, by="half", cluster="index", **EXACT)
    assert same.contrasts().std_error.item() == pytest.approx(0, abs=1e-6)


@may_warn
@pytest.mark.slow
def test_subgroups_of_arms_are_pooled_saved_and_reported(data, tmp_path):
    copies = [data.assign(x3=data.x3 + k * data.x2, old=data.x4 > 0) for k in (0, 0.3)]
    fits = [cb.survival(ARMS, copy, by="old", **EXACT) for copy in copies]
    pooled = cb.load(cb.pool(fits).save(tmp_path / "pooled"))
    for table in (lambda x: np.log(x.contrasts().estimate), lambda x: x.effects(at=2).estimate):
        np.testing.assert_allclose(table(pooled), np.mean(list(map(table, fits)), axis=0))
    assert len(pooled.plot().axes) == 2 and list(pooled.curves().index.unique()) == [False, True]
    assert "by time 2.5" in pooled.report(tmp_path / "r.html", at=2.5).read_text("utf-8")


def test_subgroups_that_start_at_different_times_are_not_compared_in_silence(data):
    late = data.assign(late=1 * (data.index % 2 == 0))
    late[["entry", "time"]] += 2 * late[["late"]].to_numpy()
    groups = cb.survival(DELAYED, late, by="late", **EXACT)
    assert len(groups.contrasts()) == 1
    with pytest.warns(cb.CrossbalWarning, match="subgroup 1 is at risk only from time 2"):
        groups.contrasts(at=4)


@may_warn
def test_a_subgroup_without_a_hazard_ratio_leaves_the_difference_untested(tmp_path):
    data = follow_up(600).assign(half=lambda d: d.index % 2)
    data["event"] *= (data.half == 0) | (data.treat == 0)
    groups = cb.survival("Surv(time, event) ~ x1 | treat", data, by="half", **EXACT)
    assert groups.effects().loc[1].isna().all() and "jointly" not in groups.methods()
    assert "cannot be tested" in groups.report(tmp_path / "report.html").read_text()


@may_warn
def test_survival_is_pooled_only_with_one_kind_of_censoring():
    fit = partial(cb.survival, "Surv(time, event) ~ x1 | treat", follow_up(600), **EXACT)
    with pytest.raises(cb.OptionError, match="differ in their censoring"):
        cb.pool([fit(), fit(censoring="covariates")])
    with pytest.warns(cb.CrossbalWarning, match="the same estimate"):
        cb.pool([fit(), fit()])
