"""Difference in differences, against closed forms, known truths and panels as people have them."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crossbal as cb
from simulations.panels.designs import effect, staggered

pytestmark = may_warn
PLAIN, FORMULA = "y ~ 1 | start", "y ~ x0 + x1 + x2 + x3 + x4 | start"
NUMBERS = ["estimate", "std_error"]


def did(data, formula=PLAIN, **options):
    return cb.did(formula, data, "unit", "year", **options)


@pytest.fixture(scope="module")
def data():
    return staggered(1, 300)


@pytest.fixture(scope="module")
def plain(data):
    return did(data)


def change(data, period, base):
    wide = data.pivot(index="unit", columns="year", values="y")
    return wide[period] - wide[base], data.groupby("unit").start.first()


def assert_same(found, expected):
    np.testing.assert_allclose(found.group_time()[NUMBERS], expected.group_time()[NUMBERS])
    np.testing.assert_allclose(found.tidy()[NUMBERS], expected.tidy()[NUMBERS])


def test_a_cell_is_welchs_comparison_of_the_changes(data, plain):
    moved, start = change(data, 5, 3)
    ours, theirs = moved[start == 4], moved[np.isinf(start)]
    row = plain.group_time().loc[4, 5]
    assert row.estimate == pytest.approx(ours.mean() - theirs.mean())
    assert row.statistic == pytest.approx(stats.ttest_ind(ours, theirs, equal_var=False)[0], 0.01)


def test_the_overall_error_is_the_jackknifes(data, plain):
    """Which knows of shared units, and that the cohorts' sizes were estimated."""
    y, start = data.y.to_numpy().reshape(-1, 6), data.start.to_numpy()[::6]

    def overall(kept):
        gains = {g: (y[:, g - 1 :].mean(axis=1) - y[:, g - 2]) for g in (3, 4, 6)}
        each = [x[kept & (start == g)] - x[kept & np.isinf(start)].mean() for g, x in gains.items()]
        return np.concatenate(each).mean()

    assert plain.estimate == pytest.approx(overall(np.ones(300, bool)))
    left_out = [overall(np.arange(300) != unit) for unit in range(300)]
    assert plain.std_error == pytest.approx(np.sqrt(299 * np.var(left_out)), 0.02)


@pytest.mark.slow
def test_the_default_follows_curved_trends_where_no_covariates_mislead():
    data = staggered(2)
    fit, naive = did(data, FORMULA), did(data)
    table = fit.event_study()
    assert (np.abs(table.estimate - effect(table.index.to_numpy())) < 3.5 * table.std_error).all()
    assert naive.pretest().p_value < 0.001 < fit.pretest().p_value
    assert (table.band_low < table.conf_low).all()


@pytest.mark.slow
@pytest.mark.parametrize("comparison", ["never", "not_yet"])
def test_the_weights_reproduce_each_cell_and_balance_the_base_periods_covariates(data, comparison):
    moving = data.assign(x0=data.x0 + np.random.default_rng(0).normal(size=len(data)))
    fit = did(moving, "y ~ x0 | start", comparison=comparison, features="all", folds=1, tolerance=0)
    for (cohort, year), weights in fit.weights.items():
        moved, start = change(data, year, min(year, cohort) - 1)
        signed = (weights / weights.groupby(start == cohort).transform("sum")).fillna(0)
        signed *= np.where(start == cohort, 1, -1)
        assert signed @ moved == pytest.approx(fit.group_time().estimate[cohort, year])
        if year >= cohort:
            before = moving[moving.year == cohort - 1].x0.to_numpy()
            assert signed @ before == pytest.approx(0, abs=1e-7)
    assert fit.overlap().covariates_from.tolist() == ["2", "3", "5"]


def test_covariates_after_treatment_change_nothing(data):
    spoilt = data.assign(x0=data.x0.where(data.year < data.start, data.y))
    options = {"formula": "y ~ x0 + x1 | start", "features": "all", "comparison": "not_yet"}
    assert_same(did(spoilt, **options), did(data, **options))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0, np.nan, np.inf]), st.floats(-50, 50))
def test_order_coding_and_each_units_and_years_level_change_nothing(data, plain, seed, never, size):
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=300)[data.unit] + rng.normal(size=7)[data.year]
    messy = data.assign(y=data.y + size * levels, start=data.start.replace(np.inf, never))
    assert_same(did(messy.sample(frac=1, random_state=seed)), plain)


@pytest.mark.parametrize("kind", [int, bool, lambda on: np.where(on, "yes", "no")])
def test_a_switch_is_a_first_period(data, plain, kind):
    on = data.year >= data.start
    assert_same(did(data.assign(start=on.astype(kind) if kind in (int, bool) else kind(on))), plain)


@pytest.mark.parametrize(
    "periods",
    [
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        pd.period_range("2020Q1", periods=6, freq="Q"),
        pd.CategoricalIndex(list("fedcba"), list("fedcba"), ordered=True),
    ],
    ids=["dates", "periods", "ordered"],
)
def test_time_may_be_dates_periods_or_ordered_labels(data, plain, periods, tmp_path):
    named = pd.Series(periods, range(1, 7))
    fit = did(data.assign(**{k: named.reindex(data[k]).array for k in ("year", "start")}))
    assert_same(fit, plain)
    assert list(fit.by_cohort().index) == list(periods[[2, 3, 5]])
    assert cb.load(fit.save(tmp_path / "fit")).summary() == fit.summary()


@pytest.mark.parametrize(("odd", "advice"), [("year", "give both alike"), ("start", "to_datetime")])
def test_dates_beside_categories_of_dates_are_refused_as_such(data, odd, advice):
    named = pd.Series(pd.date_range("2001", periods=6, freq="YS"), range(1, 7))
    dated = data.assign(**{k: named.reindex(data[k]).array for k in ("year", "start")})
    with pytest.raises(cb.DataError, match=f"categories.*{advice}"):
        did(dated.astype({odd: pd.CategoricalDtype(named, ordered=True)}))


def test_units_treated_from_the_start_are_left_out_aloud(data):
    with pytest.warns(cb.CrossbalWarning, match="10 of 300 units, such as unit 0, were treated"):
        fit = did(data.assign(start=data.start.mask(data.unit < 10, 1)))
    assert_same(fit, did(data[data.unit >= 10]))
    assert "10 of 300 units" in fit.methods()


def test_units_that_lack_a_period_are_dropped_aloud_or_kept(data):
    gaps = data[(data.unit >= 40) | (data.year != 5)]
    with pytest.warns(cb.CrossbalWarning, match="lack a period.*incomplete='keep'"):
        assert_same(did(gaps), did(data[data.unit >= 40]))
    kept = did(gaps, incomplete="keep").group_time().estimate
    assert kept[3, 4] == pytest.approx(did(data).group_time().estimate[3, 4])
    assert kept[3, 5] == pytest.approx(did(data[data.unit >= 40]).group_time().estimate[3, 5])


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_cohort_of_a_few_units_has_an_honest_interval(size):
    covered = 0
    for seed in range(60):
        y = np.random.default_rng(seed).normal(size=120)
        small = pd.DataFrame({"unit": np.arange(120) // 2, "year": np.arange(120) % 2 + 1, "y": y})
        with pytest.warns(cb.CrossbalWarning, match="fewer than 5 units"):
            low, high = did(small.assign(start=2 * (small.unit < size))).conf_int()
        covered += low <= 0 <= high
    assert covered >= 52


def test_a_cohort_too_small_to_split_still_has_its_covariates_balanced(data):
    few = data[data.start != 4].assign(start=lambda d: d.start.mask(d.unit < 3, 4))
    fit = did(few, "y ~ x0 | start")
    assert fit.overlap().smd_after[4] < fit.overlap().smd_before[4]
    assert "too small for an outcome model" in fit.methods()


def test_whole_sampling_weights_are_repeated_units(data):
    twice = pd.concat([data, data[data.unit < 99].assign(unit=lambda d: d.unit + 300)])
    weighted = did(data, sample_weight=1 + (data.unit < 99))
    np.testing.assert_allclose(weighted.event_study().estimate, did(twice).event_study().estimate)


def test_copies_of_a_unit_in_one_cluster_add_nothing(data, plain):
    twice = pd.concat([data.assign(site=data.unit, unit=data.unit + k) for k in (0, 300)])
    found = did(twice, cluster="site").group_time().std_error
    np.testing.assert_allclose(found, plain.group_time().std_error, rtol=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(start=1 * (d.year == d.start)), "switches off.*such as unit"),
        (
            lambda d: pd.concat([d, d.iloc[[8]]]),
            "repeat a unit and period, such as unit 1 in year 3",
        ),
        (lambda d: d.assign(unit=range(len(d))), "repeated cross-sections"),
        (lambda d: d.assign(start=d.start.mask(d.index == 0, 5)), "changes within unit 0"),
        (lambda d: d.assign(start=0), "no unit as treated"),
        (lambda d: d[np.isfinite(d.start)], "comparison='not_yet'"),
        (lambda d: d[d.year == 2], "one period"),
        (lambda d: d.assign(year=d.year.map("abcdefg".__getitem__)), "order is not known"),
        (lambda d: d.assign(year=d.year + 10, start=1 * (d.start < 9)), "but not when"),
    ],
)
def test_a_panel_that_cannot_work_names_its_cause(data, spoil, message):
    with pytest.raises(cb.DataError, match=message):
        did(spoil(data))


@pytest.mark.parametrize(
    "options", [{"estimand": "ate"}, {"trim": 0.1}, {"comparison": "all"}, {"anticipation": -1}]
)
def test_an_option_without_a_meaning_is_refused_by_name(data, options):
    with pytest.raises(cb.OptionError, match=next(iter(options))):
        did(data, **options)


def test_pooling_follows_rubins_rules(data):
    fits = [did(data.assign(y=data.y + np.sin(k * data.index))) for k in (1, 2, 3)]
    pooled, each = cb.pool(fits).by_cohort(), np.array([x.by_cohort()[NUMBERS] for x in fits])
    np.testing.assert_allclose(pooled.estimate, each[..., 0].mean(axis=0))
    total = (each[..., 1] ** 2).mean(axis=0) + 4 / 3 * each[..., 0].var(axis=0, ddof=1)
    np.testing.assert_allclose(pooled.std_error**2, total)


def test_it_is_saved_reported_and_labelled(data, tmp_path):
    fit = did(data, "y ~ x0 | start", features="all", labels={"y": "Jobs", "x0": "Size"})
    again = cb.load(fit.save(tmp_path / "fit"))
    assert_same(again, fit)
    pd.testing.assert_frame_equal(again.weights, fit.weights)
    page = again.report(tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Jobs", "Size", "By cohort", "Covariates from"))
    assert "Cohort" in cb.export(fit.by_cohort(), tmp_path / "table.tex").read_text()
    assert "Jobs" in fit.plot().axes[0].get_ylabel()


def noise(seed, starts, periods):
    starts = np.asarray(starts)
    unit, year = np.divmod(np.arange(len(starts) * periods), periods)
    y = np.random.default_rng(seed).normal(size=len(unit))
    return pd.DataFrame({"unit": unit, "year": year + 1, "start": starts[unit], "y": y})


@pytest.mark.slow
@pytest.mark.parametrize("never", [4, 12])
def test_the_pretest_allows_for_a_small_comparison_group(never):
    starts = np.repeat([0, 7], [never, 50 - never])
    p_values = [did(noise(seed, starts, 7)).pretest().p_value for seed in range(50)]
    assert np.mean(np.less(p_values, 0.05)) <= 0.12


@pytest.mark.parametrize("left", [1, 2])
def test_a_period_with_few_of_a_cohorts_units_is_judged_as_a_cohort_of_those(left):
    whole = noise(0, np.repeat([2, 0], 40), 3)
    with pytest.warns(cb.CrossbalWarning, match="have fewer than 5 units"):
        fit = did(whole.query("year < 3 or unit < @left or start == 0"), incomplete="keep")
    alone = did(whole.query("unit < @left or start == 0"))
    columns = [*NUMBERS, "conf_low"]
    for cell, expected in (((2, 3), alone), ((2, 2), did(whole))):
        found, expected = (x.group_time().loc[cell, columns] for x in (fit, expected))
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("comparison", ["never", "not_yet"])
@pytest.mark.parametrize(
    ("times", "step"),
    [
        (lambda x: 2000 + x / 12, 1 / 12),
        (lambda x: x / 10, 0.1),
        (lambda x: (2000 + x / 12).round(2), 1 / 12),
        (lambda x: pd.bdate_range("2020-01-02", periods=10)[x], 1),
        (
            lambda x: pd.to_datetime(
                x.map("{:02.0f}/01/2001".format), format="%m/%d/%Y", errors="coerce"
            ),
            1,
        ),
        (lambda x: pd.PeriodIndex([pd.Period("2000", "Y") + int(k) for k in x]), 1),
    ],
)
def test_anticipation_is_the_same_on_any_clock(times, step, comparison):
    plain = noise(0, np.repeat([0, 3, 4, 5, 7, 9], 8), 6)
    other = plain.assign(year=times(plain.year), start=times(plain.start))
    other["start"] = other.start.where(plain.start > 0)
    found = did(other, anticipation=step, comparison=comparison)
    expected = did(plain, anticipation=1, comparison=comparison)
    assert_same(found, expected)
    assert found.pretest() == expected.pretest()


def test_times_in_single_precision_meet_starts_that_were_rounded():
    plain = noise(0, np.repeat([0, 3, 4, 5], 8), 6)
    year, start = (2000 + plain.year / 12).astype("f4"), 2000 + plain.start / 12
    found = did(plain.assign(year=year, start=start.round(2).where(plain.start > 0))).event_study()
    np.testing.assert_allclose(found[NUMBERS], did(plain).event_study()[NUMBERS])


def test_clocks_that_would_mislead_are_named(data):
    dates = pd.to_datetime((data.year + 2000).astype(str), format="%Y")
    zoned = data.assign(year=dates.dt.tz_localize("Europe/Berlin"), start=dates.max())
    with pytest.raises(cb.DataError, match="Berlin, and that of 'start' is None"):
        did(zoned)
    months = {k: 202009 + k + 88 * (k > 3) for k in range(1, 9)}
    with pytest.warns(cb.CrossbalWarning, match="from 1 to 89 apart"):
        did(data.assign(year=data.year.map(months), start=data.start.map(months)))


def test_units_without_a_covariate_count_in_no_cohorts_size(data):
    gaps = data.assign(x0=data.x0.mask((data.start == 4) & (data.unit % 3 > 0)))
    found, expected = (did(x, FORMULA, features="all", folds=1) for x in (gaps, gaps.dropna()))
    np.testing.assert_allclose(found.tidy()[NUMBERS], expected.tidy()[NUMBERS])
    assert f"had {gaps.dropna().unit.nunique()} units" in found.methods()
    assert "which lacked a covariate" in found.methods()


def test_an_unknown_start_is_not_taken_for_never(data):
    coded = data.assign(start=data.start.mask(data.unit < 30, 99))
    with pytest.warns(cb.CrossbalWarning, match="30 of 300 units.*code for missing"):
        assert_same(did(coded, na_values={"start": [99]}), did(data[data.unit >= 30]))
    switch = data.assign(start=(1 * (data.year >= data.start)).mask(data.index == 2, 9))
    assert_same(did(switch, na_values={"start": [9]}), did(data[data.unit > 0]))


def test_a_panel_that_loses_one_side_says_which(data):
    never = np.isinf(data.start)
    with pytest.raises(cb.DataError, match="never treated was left out"):
        did(data[~never | (data.year > 1)])
    with pytest.raises(cb.DataError, match="both before and after its treatment began"):
        did(data[never | (data.year < data.start) & (data.start > 3)], incomplete="keep")


def with_an_island(slope, units=2000):
    """All units with a high x are treated from year 2. Their outcomes part in year 3."""
    rng, years = np.random.default_rng(0), np.arange(4)
    x, z = rng.normal(size=(2, units))
    start = np.where((x > 1.9) | (rng.random(units) < 0.3), 2, np.inf)
    y = np.outer(z, years) + slope * np.outer(x > 1.9, years == 3) + rng.normal(size=(units, 4))
    frame = pd.DataFrame({"unit": range(units), "x": x, "z": z, "start": start})
    return frame.merge(pd.DataFrame({"year": years}), how="cross").assign(y=y.ravel())


@pytest.mark.parametrize("features", ["auto", "all"])
def test_units_that_none_resemble_get_a_warning_if_their_trend_stands_out(features):
    alike, apart = (did(with_an_island(k), "y ~ x + z | start", features=features) for k in (0, 6))
    assert not alike.warnings
    assert apart.estimate - alike.estimate > apart.std_error  # and the effect is zero in both
    (message,) = apart.warnings
    assert "the cohort 2" in message
    assert "'x' at 1.9" in message or "'x' at 2." in message


def test_a_column_that_moves_only_later_periods_is_named_if_it_is_left_imbalanced():
    frame = with_an_island(0).assign(y=lambda d: d.y + 2 * d.x * (d.year == 3))
    found = did(frame, "y ~ x + z | start", features="all", tolerance={"x": 1})
    assert any("imbalance is left on 'x'" in message for message in found.warnings)
