"""Censored outcomes: the estimates, their influence values, and the inputs that people bring."""

import numpy as np
import pandas as pd
import pytest
from helpers import follow_up, may_warn
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb
from crossbal.questions.survival.estimators.cox import log_hazard_ratios
from crossbal.questions.survival.estimators.risk_sets import Incidence, RiskSets

RIGHT = "x1 + x2 + x3 + x4 | treat"
FORMULA = f"Surv(time, event) ~ {RIGHT}"
EXACT = {"features": "all", "folds": 1}


@pytest.fixture(scope="module")
def data():
    return follow_up()


@pytest.fixture(scope="module")
def found(data):
    return cb.survival(FORMULA, data, **EXACT)


def small(seed, strata):
    """Heavily tied, with competing events; some rows of each stratum outlast all the times."""
    rng = np.random.default_rng(seed)
    places, status = np.append(rng.integers(6, size=34), [6] * 6), rng.integers(3, size=40)
    return places, status, rng.dirichlet(np.full(40, 3)), np.arange(40) % 3 if strata else None


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_the_rows_values_are_the_derivatives_in_their_weights(seed, strata):
    places, status, weights, labels = small(seed, strata)
    multiples, step = np.maximum(5.5 - np.arange(7), 0), 1e-7

    def total(weights):
        return Incidence(RiskSets(places, 7, status, weights, labels)).total(multiples)

    value, values = total(weights)
    slopes = [(total(weights + step * unit)[0] - value) / step for unit in np.eye(40)]
    np.testing.assert_allclose(values, slopes, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1, 99]))
def test_so_are_those_of_the_hazard_ratio(seed, most_tied):
    (p0, s0, w0, _), (p1, s1, w1, _) = small(seed, False), small(seed + 1, False)
    tied = np.minimum(np.bincount(np.append(p0[s0 == 1], p1[s1 == 1]), None, 7), most_tied)

    def ratio(weights):
        groups = [RiskSets(p0, 7, s0, w0, None), RiskSets(p1, 7, s1, weights, None)]
        (slope,), values = log_hazard_ratios(groups, np.ones(2), tied)
        return slope, [own[0] for own in values]

    value, values = ratio(w1)
    slopes = [(ratio(w1 + 1e-7 * unit)[0] - value) / 1e-7 for unit in np.eye(40)]
    np.testing.assert_allclose(values[1], slopes, atol=1e-4)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_censoring_weights_give_the_mean_of_the_stratas_own_curves(seed):
    places, status, weights, labels = small(seed, True)
    parts = [labels == stratum for stratum in range(3)]
    mean = sum(
        weights[x].sum() * Incidence(RiskSets(places[x], 7, status[x], weights[x], None)).curve
        for x in parts
    )
    np.testing.assert_allclose(Incidence(RiskSets(places, 7, status, weights, labels)).curve, mean)


@pytest.mark.parametrize("options", [{}, {"estimand": "ate", "cluster": "site"}])
def test_without_censoring_they_are_plain_means_with_the_same_errors(data, options):
    whole = data.assign(time=data.uncensored, event=1)
    found = cb.survival(FORMULA, whole, **EXACT, **options)
    for ours, left in ((found.risk(3), "I(time <= 3)"), (found.rmst(3), "pmin(time, 3)")):
        theirs = cb.cross_balance(f"{left} ~ {RIGHT}", whole, **EXACT, **options).tidy()
        pd.testing.assert_frame_equal(ours, theirs.loc[ours.index], atol=1e-9)


@pytest.mark.parametrize("features", ["auto", "lasso"])
def test_the_features_follow_the_censored_outcome_of_the_other_folds(data, features):
    found = cb.survival(FORMULA, data, features=features)
    assert "x1" in set(found.selected.query("reason == 'outcome'").column)
    own = found.folds == 0
    other = cb.survival(
        FORMULA, data.assign(time=data.time.mask(own, 8 - data.time)), features=features
    )
    np.testing.assert_allclose(other.weights[own], found.weights[own], atol=1e-9)
    assert not np.allclose(other.weights, found.weights)


@pytest.mark.parametrize("options", [{}, {"censoring": "covariates"}, {"cluster": "site"}])
def test_the_bands_have_the_variance_of_the_risk_at_each_time(data, options):
    found = cb.survival(FORMULA, data, **EXACT, **options)
    curve = found.curves().query("group == 'control'")
    for row in curve.iloc[[60, 150, 250, 340]].itertuples():
        risk = found.risk(row.time).loc["mean_y0"]
        assert row.survival == pytest.approx(1 - risk.estimate)
        assert row.conf_high - row.conf_low == pytest.approx(
            risk.conf_high - risk.conf_low, rel=0.06
        )


def test_dependent_censoring_is_noticed_and_mended():
    data = follow_up(6000, leaving=1.2)
    truth = (data.uncensored <= 3)[data.treat == 1].mean()
    with pytest.warns(cb.CrossbalWarning, match="leave sooner.*censoring='covariates'"):
        plain = cb.survival(FORMULA, data, **EXACT).risk(3).loc["mean_y1"]
    mended = cb.survival(FORMULA, data, censoring="covariates", **EXACT).risk(3).loc["mean_y1"]
    assert plain.conf_high < truth and abs(mended.estimate - truth) < 2 * mended.std_error


DAY = pd.Timestamp("2020-01-01")


@pytest.mark.parametrize(
    ("left", "columns", "options"),
    [
        ("Surv(time, event)", lambda d: {"event": d.event + 1}, {}),
        ("Surv(time, event)", lambda d: {"event": d.event == 1}, {}),
        ("Surv(time, event)", lambda d: {"event": d.event.map({0: "No", 1: "Yes"})}, {}),
        ("Surv(time, event)", lambda d: {"event": d.event.map({0: "Alive", 1: "Dead"})}, {}),
        ("Surv(time, event)", lambda d: {"event": d.event.map({0: "censored", 1: "MI"})}, {}),
        (
            "Surv(time, event)",
            lambda d: {"event": d.event.map({0: "b", 1: "a"})},
            {"censored": "b"},
        ),
        ("Surv(time, event)", lambda d: {"event": 1 - d.event}, {"censored": 1}),
        ("Surv(time, event)", lambda d: {"event": 2 - d.event}, {"event": 1, "censored": 2}),
        ("Surv(time, event)", lambda d: {"time": pd.to_timedelta(d.time, unit="D")}, {}),
        ("Surv(time, event == 1)", lambda d: {}, {}),
        ("survival::Surv(event = event, time = time)", lambda d: {}, {}),
        ("Surv(b - a, event)", lambda d: {"a": DAY, "b": DAY + pd.to_timedelta(d.time, "D")}, {}),
        (
            "Surv(b - a, event)",
            lambda d: {"a": "2020-01-01", "b": (DAY + pd.to_timedelta(d.time, "D")).astype(str)},
            {},
        ),
    ],
)
def test_times_and_events_as_people_code_them(data, left, columns, options):
    data = data.assign(time=(10 * data.time).round())
    expected = cb.survival(FORMULA, data, **EXACT).risk(30)
    found = cb.survival(f"{left} ~ {RIGHT}", data.assign(**columns(data)), **EXACT, **options)
    pd.testing.assert_frame_equal(found.risk(pd.Timedelta(days=30)), expected)


@pytest.mark.parametrize(
    ("left", "columns", "options", "message"),
    [
        ("Surv(time, event)", lambda d: {"time": d.time - 0.1}, {}, "negative in"),
        ("Surv(time, event)", lambda d: {"time": d.time / d.event}, {}, "infinite"),
        ("Surv(time, event)", lambda d: {"time": DAY}, {}, "holds dates"),
        ("Surv(time, event)", lambda d: {"time": "2020-01-03"}, {}, "holds dates"),
        ("Surv(time, event)", lambda d: {"event": 0}, {}, "no event"),
        ("Surv(time, event)", lambda d: {"event": d.index % 3}, {}, "event=.*competing"),
        ("Surv(time, event)", lambda d: {"event": d.group}, {"event": "a"}, "censored="),
        ("Surv(time, event)", lambda d: {"event": d.event.map({0: "b", 1: "a"})}, {}, "event="),
        ("Surv(time, event)", lambda d: {}, {"event": 1, "censored": 1}, "both name"),
        ("Surv(event, time)", lambda d: {}, {}, "time first"),
        ("Surv(w, time, event)", lambda d: {}, {}, "not after the entry .w. in 246"),
        ("time", lambda d: {}, {}, r"form Surv\(time, event\)"),
        ("Surv(time, event)", lambda d: {}, {"nonnegative": False}, "negative weights"),
        ("Surv(time, event)", lambda d: {}, {"inference": "sample"}, "no meaning"),
        ("Surv(time, event)", lambda d: {}, {"censoring": "x1"}, "'covariates'"),
    ],
)
def test_what_cannot_be_read_says_why(data, left, columns, options, message):
    with pytest.raises(cb.CrossbalError, match=message):
        cb.survival(f"{left} ~ {RIGHT}", data.assign(**columns(data)), **options)


def test_other_entry_points_point_here(data):
    with pytest.raises(cb.FormulaError, match="with survival"):
        cb.cross_balance(FORMULA, data)


def test_horizons(data, found):
    for table in (found.risk, found.rmst):
        with pytest.raises(cb.DataError, match="beyond follow-up.*censored at 8"):
            table(at=8.5)
        for at in (0, -1, "5", None, np.nan, DAY, []):
            with pytest.raises(cb.OptionError, match="time after the start"):
                table(at=at)
    assert found.risk([2, 4]).loc[4].equals(found.risk(4))
    ended = cb.survival(FORMULA, data.assign(event=1), **EXACT)
    assert ended.rmst(100).estimate["mean_y1"] == pytest.approx(data.time[data.treat == 1].mean())
    thin = data.assign(time=data.time.mask(data.index < 12, 20))
    with pytest.warns(cb.CrossbalWarning, match="still at risk at 15"):
        cb.survival(FORMULA, thin, **EXACT).risk(15)


@may_warn
def test_a_group_without_events_is_not_taken_for_certain(data):
    few = data.assign(
        treat=data.index < 25, event=data.event * (data.index >= 25) * (data.index % 20 == 0)
    )
    found = cb.survival(FORMULA, few, **EXACT)
    assert any("few events" in text for text in found.warnings)
    assert found.risk(3).p_value["effect"] > 0.2 and found.risk(3).conf_high["mean_y1"] > 0.05
    with pytest.warns(cb.CrossbalWarning, match="undefined"):
        assert found.hazard_ratio().isna().all(axis=None)
    assert "hazard_ratio" in repr(found)


@may_warn
@pytest.mark.parametrize(
    "options",
    [{"estimand": "ato"}, {"missing_outcome": "weight"}, {"strata": "group", "cluster": "site"}],
)
def test_it_combines_with_the_other_designs(data, found, options):
    lost = data.assign(time=data.time.mask(data.index % 9 == 0))
    other = cb.survival(FORMULA, lost, censoring="covariates", **EXACT, **options)
    for table in (lambda s: s.risk(3), lambda s: s.rmst(3), lambda s: s.hazard_ratio()):
        ours, usual = table(other).iloc[0], table(found).iloc[0]
        assert abs(ours.estimate - usual.estimate) < 1.5 * usual.std_error
        assert ours.std_error == pytest.approx(usual.std_error, rel=0.3)


def test_pooling_saving_and_the_report(data, tmp_path):
    rng = np.random.default_rng(0)
    copies = [data.assign(x2=data.x2 + rng.normal(size=len(data))) for _ in range(3)]
    results = [cb.survival(FORMULA, copy, censoring="covariates", **EXACT) for copy in copies]
    pooled = cb.pool(results)
    for table, scale in ((lambda s: s.rmst(3), np.positive), (lambda s: s.hazard_ratio(), np.log)):
        rows, ours = pd.DataFrame([table(s).iloc[0] for s in results]), table(pooled).iloc[0]
        variance = (rows.std_error**2).mean() + 4 / 3 * scale(rows.estimate).var()
        assert scale(ours.estimate) == pytest.approx(scale(rows.estimate).mean())
        assert ours.std_error == pytest.approx(variance**0.5)
    last = pooled.curves().query("group == 'control' and time <= 3").survival.iloc[-1]
    assert last == pytest.approx(1 - pooled.risk(3).estimate["mean_y0"])
    for result in (results[0], pooled):
        loaded = cb.load(result.save(tmp_path / "survival"))
        assert repr(loaded) == repr(result) and loaded.curves().equals(result.curves())
    assert 'alt="Weighted curves' in results[0].report(tmp_path / "report.html").read_text("utf-8")


def test_an_event_that_is_spelt_in_two_ways_does_not_silently_compete_with_itself(data):
    status = data.event.map({0: "alive", 1: "dead"}).mask(data.index < 5, "Dead")
    with pytest.warns(cb.CrossbalWarning, match="differ only in case"):
        cb.survival(FORMULA, data.assign(event=status), event="dead", **EXACT)
