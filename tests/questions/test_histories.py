"""Treatments over time, against the g-formula, Kaplan-Meier curves and known truths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import expit, may_warn, study
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb
from simulations.histories.designs import DESIGNS, feedback, keogh, truth

pytestmark = may_warn
FORMULA, NUMBERS = "y ~ age + l1 + l2 | a", ["estimate", "std_error"]
EXACT = {"features": "all", "folds": 1, "tolerance": 0}


def over_time(data, formula=FORMULA, **options):
    return cb.over_time(formula, data, "id", "visit", **{"features": "all"} | options)


@pytest.fixture(scope="module")
def data():
    return feedback(0, 900)


@pytest.fixture(scope="module")
def events():
    return feedback(0, 1200, events=True)


@pytest.mark.parametrize("features", ["auto", "lasso", "all"])
def test_one_period_is_the_ate(features):
    data, formula = study(400).assign(id=range(400), visit=1), "y ~ x1 + x2 + x3 | treat"
    found = over_time(data, formula, features=features).tidy()
    expected = cb.cross_balance(formula, data, estimand="ate", features=features)
    assert found.estimate["always - never"] == pytest.approx(expected.estimate, abs=1e-6)
    assert found.std_error["always - never"] == pytest.approx(expected.std_error, 0.01)


def discrete(n=4000):
    """Two periods, in a row for each person."""
    rng = np.random.default_rng(1)

    def flip(odds):
        return 1 * (rng.random(n) < expit(odds))

    l0 = flip(0)
    a0 = flip(l0 - 0.5)
    l1 = flip(l0 - a0)
    a1 = flip(l1 * l0 + a0 - 0.7)
    return pd.DataFrame(
        {
            "l0": l0,
            "a0": a0,
            "l1": l1,
            "a1": a1,
            "y": 2 * l0 * l1 - a0 - a1 * l1 + rng.normal(size=n),
        }
    )


def g_formula(wide, first, second):
    total = 0.0
    for l0, l1 in itertools.product((0, 1), repeat=2):
        then = wide[(wide.l0 == l0) & (wide.a0 == first(l0))]
        last = then[(then.l1 == l1) & (then.a1 == second(l1))]
        total += (wide.l0 == l0).mean() * (then.l1 == l1).mean() * last.y.mean()
    return total


def test_a_saturated_formula_gives_the_g_formula_and_its_bootstraps_error():
    wide = discrete()
    first = wide.assign(visit=0, l=wide.l0, before=0, a=wide.a0)
    second = wide.assign(visit=1, l=wide.l1, before=wide.l0, a=wide.a1)
    long = pd.concat([first, second]).rename_axis("id").reset_index()
    strategies = {"never": 0, "late": [0, 1], "when high": "l == 1"}
    found = over_time(long, "y ~ l * before | a", strategies=strategies, **EXACT).means()
    rules = (lambda _: 0,) * 2, (lambda _: 0, lambda _: 1), (int, int)
    np.testing.assert_allclose(found.estimate, [g_formula(wide, *x) for x in rules], atol=1e-8)
    draws = [
        g_formula(wide.sample(frac=1, replace=True, random_state=k), int, int) for k in range(200)
    ]
    assert found.std_error["when high"] == pytest.approx(np.std(draws), 0.12)


def test_without_covariates_the_risks_are_kaplan_meiers_with_greenwoods_errors(events):
    curves = over_time(events, "y ~ 1 | a", outcome="event").curves().loc["always"]
    hazards = events[events.groupby("id").a.cummin() == 1].groupby("visit").y.agg(["mean", "size"])
    survival = (1 - hazards["mean"]).cumprod()
    greenwood = (hazards["mean"] / (1 - hazards["mean"]) / hazards["size"]).cumsum()
    np.testing.assert_allclose(curves.estimate, 1 - survival)
    np.testing.assert_allclose(curves.std_error, survival * greenwood**0.5, rtol=0.02)


def test_the_weights_reproduce_the_curves_and_only_followers_have_any(events):
    fit = over_time(events, outcome="event")
    weights, ended = fit.weights, events[events.y == 1].set_index("id").visit
    for (strategy, visit), risk in fit.curves().estimate.items():
        assert weights[strategy][ended[ended <= visit].index].sum() / 1200 == pytest.approx(risk)
    assert (weights >= 0).all(axis=None) and np.allclose(weights.mean(), 1)
    assert not weights["never"][events.groupby("id").a.max() == 1].any()
    first = events[events.visit == 1]
    assert fit.followers().following["always", 1] == first.a.sum()
    assert fit.risk(2).estimate["always - never"] == pytest.approx(
        np.diff(fit.means(at=2).estimate)[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["curved", "rule", "risk"])
def test_the_default_finds_the_truth_under_curved_feedback(name):
    design = DESIGNS[name]
    options = {"strategies": design.strategies, "outcome": "event" if design.events else "end"}
    fit = over_time(design.draw(5, 3000), features="auto", **options)
    assert abs(fit.estimate - truth(design)[-1]) < 3 * fit.std_error


def test_a_folds_outcomes_reach_none_of_its_own_scores(data):
    data = data[data.visit > 2].assign(fold=data.id % 2)
    fits = [
        over_time(own, features="auto", folds="fold", strategies={"always": 1})
        for own in (data, data.assign(y=data.y + 3 * np.sin(data.l2) * (data.fold == 0)))
    ]
    for key in fits[0].steps:
        one, other = (fit.steps[key]._design.plan.features for fit in fits)
        if key[1] == "visit 3":  # later steps' rows follow these weights
            np.testing.assert_array_equal(one[0, 0, 0].scores, other[0, 0, 0].scores)
            assert not np.allclose(one[0, 0, 1].scores[:, 0], other[0, 0, 1].scores[:, 0])


def test_a_kind_of_person_who_is_always_treated_is_named_with_the_period():
    data = feedback(0, 3000)
    assert not over_time(data).warnings
    data.loc[(data.l2 > 1.2) & (data.visit == 2), "a"] = 1
    (message,) = over_time(data).warnings
    assert "'never', visit 2" in message and "'l2' at 1." in message and "beside 0" in message


class CountingTreatmentModels:
    def __init__(self):
        self.count = 0

    def build(self, training):
        def fit():
            self.count += 1
            return training.source

        source = training.once("treatment", fit, np.logical_not)
        np.testing.assert_array_equal(source, training.source)
        return cb.Features({"outcome": np.arange(training.X.shape[1])})


@pytest.mark.parametrize(
    ("strategies", "models"),
    [
        ({"always": 1, "never": 0}, 4),
        ({"always": 1, "late": [0, 0, 1, 1]}, 2 + 2 * 2),
        ({"high": "l1 > 0", "low": "l1 <= 0"}, 2 * 4),  # their rules are different columns
    ],
)
def test_opposite_strategies_share_a_periods_model_of_the_treatment(data, strategies, models):
    over_time(data, features=(builder := CountingTreatmentModels()), folds=2, strategies=strategies)
    assert builder.count == 2 * models


def test_a_strategys_mean_is_the_same_beside_its_opposite(data):
    options = {"features": "aic", "folds": "fold"}
    data = data.assign(fold=data.id % 2)
    both = over_time(data, **options).means()
    for name, dose in {"never": 0, "always": 1}.items():
        alone = over_time(data, strategies={name: dose}, **options).means()
        np.testing.assert_allclose(both.loc[[name], NUMBERS], alone[NUMBERS], rtol=1e-9)


@settings(max_examples=5)
@given(st.integers(0, 999), st.floats(-9, 9), st.floats(0.1, 9))
def test_the_rows_order_changes_nothing_and_the_means_follow_the_outcomes_units(data, seed, a, b):
    expected = over_time(data).means()
    found = over_time(data.assign(y=a + b * data.y).sample(frac=1, random_state=seed)).means()
    np.testing.assert_allclose(found.estimate, a + b * expected.estimate, atol=1e-8)
    np.testing.assert_allclose(found.std_error, b * expected.std_error, rtol=1e-6)


def test_a_gap_is_a_loss_and_a_late_entry_is_left_out(data):
    with pytest.warns(cb.CrossbalWarning, match="50 persons with a gap.*id 0 in visit 2"):
        found = over_time(data[(data.id >= 50) | (data.visit != 2)])
    pd.testing.assert_frame_equal(
        found.weights, over_time(data[(data.id >= 50) | (data.visit < 2)]).weights
    )
    with pytest.warns(cb.CrossbalWarning, match="50 of 900 units.*lack the first period"):
        assert len(over_time(data[(data.id >= 50) | (data.visit > 1)]).weights) == 850


def test_a_last_visit_may_have_the_outcome_alone(data):
    last = data.loc[data.visit == 4, ["id", "y"]].assign(visit=5)
    found = over_time(pd.concat([data.assign(y=np.nan), last], ignore_index=True))
    np.testing.assert_allclose(found.means()[NUMBERS], over_time(data).means()[NUMBERS])


def test_whole_sampling_weights_are_repeated_persons_and_a_cluster_of_copies_adds_nothing(data):
    twice = pd.concat([data, data[data.id < 300].assign(id=data.id + 900)])
    weighted = over_time(data, sample_weight=1 + (data.id < 300), **EXACT).means()
    copied = over_time(twice, cluster=twice.id % 900, **EXACT).means()
    np.testing.assert_allclose(weighted.estimate, copied.estimate, atol=1e-6)
    np.testing.assert_allclose(weighted.std_error, copied.std_error, rtol=0.05)


@pytest.mark.parametrize("features", ["auto", "all"])
def test_one_person_who_is_lost_changes_little(data, features):
    data = data[data.visit > 2].assign(a=lambda d: d.groupby("id").a.transform("first"))
    options = {"features": features, "strategies": {"always": 1}}
    lost = data.y.mask(data.index == data[data.a == 1].index[-1])
    found, whole = over_time(data.assign(y=lost), **options), over_time(data, **options)
    assert abs(found.estimate - whole.estimate) < whole.std_error
    assert found.followers().effective_size.iloc[1] > 0.9 * whole.followers().effective_size.iloc[1]


def test_an_event_that_never_happens_has_an_interval(events):
    none = events.assign(y=events.y * (events.visit > 1))
    row = over_time(none, outcome="event").curves().loc["never", 1]
    assert row.estimate == 0 and 0.003 < row.conf_high < 0.02


def test_a_strategy_that_few_follow_names_its_period(data):
    odd = {"never": 0, "odd": [1, 0, 1, 0]}
    with pytest.warns(
        cb.CrossbalWarning, match=r"'odd' rests on \d+ effective persons in visit [34]"
    ):
        over_time(data, strategies=odd)
    with pytest.raises(cb.DataError, match="only 0 persons still follow.*'odd' through visit 2"):
        over_time(data.assign(a=data.groupby("id").a.cummax()), strategies=odd)


def with_empty_rows(data):
    return data.pivot(index="id", columns="visit").stack(future_stack=True).reset_index()


def test_empty_rows_after_an_event_change_nothing(events):
    found, expected = (over_time(x, outcome="event") for x in (with_empty_rows(events), events))
    np.testing.assert_allclose(found.tidy()[NUMBERS], expected.tidy()[NUMBERS])


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: pd.concat([d, d[:1]]), {"outcome": "event"}, "repeat a unit and period"),
        (
            lambda d: d.assign(y=d.y.mask(d.id == 3, 1)),
            {"outcome": "event"},
            "after their person's",
        ),
        (lambda d: d.assign(y=2 * d.y), {"outcome": "event"}, "0 or 1 in each period"),
        (lambda d: d, {}, "use outcome='event'"),
        (lambda d: d.assign(y=d.y.mask(d.index == 3, 1)), {}, "use outcome='event'"),
        (lambda d: with_empty_rows(d), {}, "use outcome='event'"),
        (lambda d: d.assign(age=d.age.where(d.visit == 1)), {}, "row of visit 2 lacks 'age'"),
        (lambda d: d.assign(a=d.a.where(d.visit < 4)), {"outcome": "event"}, "visit 4 lacks 'a'"),
    ],
)
def test_long_data_that_cannot_work_name_their_cause(events, spoil, options, message):
    with pytest.raises(cb.DataError, match=message):
        over_time(spoil(events), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategies": [0, 1]}, "a dict by name"),
        ({"strategies": {"x": [0, 1]}}, "each of the 4 periods"),
        ({"strategies": {"x": 2}}, "give 0 or 1"),
        ({"strategies": {"x": "l1"}}, "yes or no"),
        ({"strategies": {"x": "a == 1"}}, "only the formula's covariates"),
        ({"strategies": {"x": 1, "z": "l1 < 99"}}, "the same treatments"),
        ({"features": cb.Learn("linear", None)}, "use features='auto'"),
        ({"history": -1}, "history"),
    ],
)
def test_an_option_that_cannot_work_names_its_cause(data, options, message):
    with pytest.raises(cb.OptionError, match=message):
        over_time(data, **options)


def test_it_is_pooled_saved_reported_and_labelled(events, tmp_path):
    options = {"outcome": "event", "labels": {"y": "Stroke", "l1": "Pressure"}}
    fits = [
        over_time(events.assign(l2=events.l2 + np.sin(k * events.index)), **options) for k in (1, 2)
    ]
    pooled = cb.load(cb.pool(fits).save(tmp_path / "fit"))
    np.testing.assert_allclose(
        pooled.curves().estimate, np.mean([x.curves().estimate for x in fits], 0)
    )
    page = pooled.report(tmp_path / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("Stroke", "visit 1, Pressure, mean", "before its treatment")
    )
    assert (
        "Risk ratio by visit 4"
        in cb.export(fits[0].tidy(scale="risk_ratio"), tmp_path / "t.tex").read_text()
    )


def test_an_event_that_is_repeated_on_all_of_a_persons_rows_is_not_taken_for_loss(events):
    with pytest.raises(cb.DataError, match="they would count as lost"):
        over_time(events.assign(y=events.groupby("id").y.transform("max")))


def test_the_persons_who_were_lost_are_counted(events):
    last = events.groupby("id").last()
    lost = ((last.visit < 4) & (last.y == 0)).sum()
    fit = over_time(events, outcome="event")
    assert all(f"{lost} of 1,200 persons were lost" in x for x in (fit.summary(), fit.methods()))


def test_a_period_may_be_named_as_a_date(events):
    dated = events.assign(visit=pd.to_datetime(events.visit.map("200{}-01-01".format)))
    found, expected = (over_time(x, outcome="event") for x in (dated, events))
    np.testing.assert_allclose(found.risk("2002-01-01").estimate, expected.risk(2).estimate)
    with pytest.raises(cb.OptionError, match="at"):
        found.risk("soon")


def test_a_fold_whose_followers_have_all_lost_their_weight_gets_none():
    with pytest.warns(cb.CrossbalWarning, match="'never' rests on .* effective persons"):
        fit = over_time(keogh(3020, 1000, pull=3), "y ~ . | a", outcome="event", features="auto")
    last = fit._stages["never", "visit 5"]._design
    assert np.bincount(last.plan.labels[0], last.weights).min() == 0
    assert abs(fit.estimate) < 1 and 0.05 < fit.std_error < 1


@pytest.mark.slow
def test_keoghs_design_has_the_risks_that_its_authors_found():
    np.testing.assert_allclose(
        truth(DESIGNS["keogh 1"]), [-0.033, -0.066, -0.096, -0.120, -0.137], atol=0.002
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_lasso_does_not_run_away_where_the_treated_never_stop():
    fit = over_time(keogh(647, 200, pull=3), "y ~ marker | a", outcome="event", features="lasso")
    assert abs(fit.estimate + 0.137) < 3 * fit.std_error < 3


def test_a_long_tail_lengthens_the_interval_as_it_does_the_ates(tmp_path):
    data = study(600).assign(id=range(600), visit=1, y=lambda d: np.exp(2 * d.x4))
    formula, limits = "y ~ x1 + x2 | treat", ["conf_low", "conf_high"]
    found = over_time(data, formula)
    expected = cb.cross_balance(formula, data, estimand="ate", features="all").tidy()
    np.testing.assert_allclose(
        found.means()[limits], expected.loc[["mean_y0", "mean_y1"], limits], 0.02
    )
    mean, low, high = found.means().loc["always", ["estimate", *limits]]
    assert high - mean > 1.2 * (mean - low)
    pd.testing.assert_frame_equal(cb.load(found.save(tmp_path / "fit")).means(), found.means())


@pytest.mark.parametrize("outcome", ["end", "event"])
def test_a_covariate_that_records_the_outcome_is_named(data, events, outcome):
    own = (data if outcome == "end" else events).assign(status=lambda d: d.y.fillna(0))
    found = over_time(own, "y ~ l1 + status | a", outcome=outcome)
    assert any("'status' equals the outcome" in message for message in found.warnings)
