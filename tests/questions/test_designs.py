"""Estimands, sampling weights, clusters, repeats and subgroups: exact identities."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, may_warn, study, weighted_difference

import crossbal as cb

FEATURES = ["lasso", "aic", "lm", "forest", "auto"]
COLUMNS = ["x1", "x2", "x3", "x4"]


@may_warn
@pytest.mark.parametrize("features", FEATURES)
def test_swapping_the_arms_turns_the_att_into_minus_the_atc(features):
    data = study(300)
    att = cb.cross_balance(FORMULA, data, features=features)
    swapped = data.assign(treat=1 - data.treat)
    atc = cb.cross_balance(FORMULA, swapped, features=features, estimand="atc", folds=att.folds)
    assert (atc.estimate, atc.std_error) == pytest.approx((-att.estimate, att.std_error), abs=1e-12)


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("features", FEATURES)
def test_rescaling_the_sampling_weights_changes_nothing(features):
    data = study(300)
    one, other, equal, none = (
        cb.cross_balance(FORMULA, data, features=features, sample_weight=weights)
        for weights in ("w", data.w * 1234.5, np.full(300, 7.0), None)
    )
    assert_same(one, other, 1e-7)
    assert_same(equal, none)
    assert abs(one.estimate - none.estimate) > 1e-4


@may_warn
@pytest.mark.parametrize("features", FEATURES)
def test_a_cluster_for_each_row_equals_none_up_to_n_over_n_minus_1(features):
    data = study(300)
    plain = cb.cross_balance(FORMULA, data, features=features)
    singles = cb.cross_balance(FORMULA, data, features=features, cluster=np.arange(300)[::-1])
    assert singles.estimate == plain.estimate
    assert singles.std_error == pytest.approx(plain.std_error * np.sqrt(300 / 299), rel=1e-10)


def test_whole_number_sampling_weights_equal_repeated_rows():
    data = study().assign(w=lambda d: d.site % 3 + 1, fold=np.arange(600) % 2)
    options = {"features": "all", "tolerance": 0, "folds": "fold", "estimand": "ate"}
    weighted = cb.cross_balance(FORMULA, data, sample_weight="w", **options)
    with pytest.warns(cb.CrossbalWarning, match="duplicates"):
        repeated = cb.cross_balance(FORMULA, data.loc[data.index.repeat(data.w)], **options)
    assert weighted.estimate == pytest.approx(repeated.estimate)


@pytest.mark.parametrize(("estimand", "arms"), [("att", [1]), ("atc", [0]), ("ate", [0, 1])])
def test_both_arms_are_weighted_to_the_estimands_population(estimand, arms):
    data = study()
    fit = cb.cross_balance(
        FORMULA, data, features="all", tolerance=0, estimand=estimand, sample_weight="w"
    )
    target = data[data.treat.isin(arms)]
    for _, arm in data.groupby("treat"):
        np.testing.assert_allclose(
            np.average(arm[COLUMNS], axis=0, weights=fit.weights[arm.index]),
            np.average(target[COLUMNS], axis=0, weights=target.w),
            atol=1e-9,
        )


@may_warn
def test_transport_is_the_atts_control_mean_with_shared_knots_and_levels():
    data = study().sort_values("treat", kind="stable", ignore_index=True)
    data = data[~((data.treat == 1) & (data.group == "a"))]
    source, target = data[data.treat == 0], data[data.treat == 1].drop(columns="y")
    right, options = "bs(x1, df=5) + x2 + group", {"sample_weight": "w", "cluster": "site"}
    # Not the default, whose ATT also learns from the treated's outcomes.
    options["features"] = "lasso"
    moved = cb.transport(f"y ~ {right}", source, target.astype({"group": "category"}), **options)
    att = cb.cross_balance(f"y ~ {right} | treat", data, **options)
    assert list(moved.tidy().index) == ["mean"]
    np.testing.assert_allclose(moved.tidy().loc["mean"], att.tidy().loc["mean_y0"])
    pd.testing.assert_series_equal(moved.weights, att.weights[source.index])


def test_transport_names_what_a_sample_lacks():
    source, target = study(), study(seed=1)[["x1", "group"]]
    with pytest.raises(cb.DataError, match="the target has no column 'x2'"):
        cb.transport("y ~ x1 + x2", source, target)
    with pytest.raises(cb.DataError, match="'group' holds numbers in one sample"):
        cb.transport("y ~ group", source, target.assign(group=1))
    with pytest.raises(cb.DataError, match=r"pair such as \('w', None\)"):
        cb.transport("y ~ x1", source, target, sample_weight="w")
    assert_same(
        cb.transport("y ~ x1", source, target, sample_weight=("w", None)),
        cb.transport("y ~ x1", source, target.assign(w=5.0), sample_weight="w"),
    )


def test_transport_does_not_depend_on_either_samples_scale_of_weights():
    source, target = study(), study(seed=1).assign(x1=lambda d: d.x1 + 0.5)
    fits = [
        cb.transport("y ~ x1 + x2 + x3", source, target.assign(w=target.w * k), sample_weight="w")
        for k in (1, 1e4)
    ]
    assert_same(*fits)


def test_ratios_follow_from_the_two_risks_on_the_log_scale():
    data = study().assign(y=lambda d: d.y > 1)
    table = cb.cross_balance(FORMULA, data).tidy()
    (_, p1, p0), (effect, s1, s0) = table.estimate[:3], table.std_error[:3]
    between = (s1**2 + s0**2 - effect**2) / 2
    for name, value, d1, d0 in (
        ("risk_ratio", p1 / p0, p1, p0),
        ("odds_ratio", p1 * (1 - p0) / (p0 * (1 - p1)), p1 * (1 - p1), p0 * (1 - p0)),
    ):
        error = np.sqrt((s1 / d1) ** 2 + (s0 / d0) ** 2 - 2 * between / (d1 * d0))
        expected = value * np.exp(np.array([0, -1, 1]) * 1.959964 * error)
        np.testing.assert_allclose(table.loc[name, ["estimate", "conf_low", "conf_high"]], expected)
    with pytest.warns(cb.CrossbalWarning, match="ratio is undefined"):
        none = cb.cross_balance(FORMULA, data.assign(y=data.y & (data.treat == 1)), features="all")
    assert np.isnan(none.tidy().estimate["risk_ratio"])


def test_folds_are_stratified_and_never_divide_a_cluster():
    data, seen = study(), []
    counts = pd.crosstab(cb.cross_balance(FORMULA, data, folds=5).folds, data.treat)
    assert list(counts.index) == [0, 1, 2, 3, 4]
    assert (counts.max() - counts.min() <= 1).all()

    class Spy:
        def build(self, training):
            seen.append(pd.Series(training.inner_folds).groupby(training.X[:, 1]).nunique())
            return cb.Features({"mine": [0]})

    fit = cb.cross_balance("y ~ x1 + site | treat", data, features=Spy(), cluster="site")
    assert (fit.folds.groupby(data.site).nunique() == 1).all()
    assert [inner.max() for inner in seen] == [1, 1]


def test_the_users_own_folds():
    data = study()
    fit = cb.cross_balance(FORMULA, data, folds="group")
    assert list(fit.folds) == list(data.group)
    assert set(fit.selected.fold) == {"a", "b", "c"}
    with pytest.raises(cb.DataError, match=r"divides \d+ clusters"):
        cb.cross_balance(FORMULA, data, folds="group", cluster="site")
    with pytest.raises(cb.DataError, match="fold 0 has 0"):
        cb.cross_balance(FORMULA, data, folds=data.treat)


def test_few_clusters_warn():
    with pytest.warns(cb.CrossbalWarning, match="few clusters"):
        cb.cross_balance(FORMULA, study(), cluster=np.arange(600) % 12)


def test_repeats_average_the_splits_and_their_influence_values():
    data = study()
    fit = cb.cross_balance(FORMULA, data, features="all", repeats=4)
    singles = [
        cb.cross_balance(FORMULA, data, features="all", folds=f) for _, f in fit.all_folds.items()
    ]
    estimates = [single.estimate for single in singles]
    np.testing.assert_allclose(fit.splits.effect, estimates)
    np.testing.assert_allclose(fit.weights, np.mean([s.weights for s in singles], axis=0))
    influence = np.mean([single.influence for single in singles], axis=0)
    variance = influence @ influence
    assert fit.std_error == pytest.approx(np.sqrt(variance))
    assert "between splits" in " ".join(str(fit).split())


def test_subgroups_are_balanced_within_each():
    data = study(900)
    found = cb.subgroup_effects(FORMULA, data, by="group", features="all")
    table = found.tidy()
    for label, part in data.groupby("group"):
        alone = cb.cross_balance(FORMULA, part, features="all")
        pd.testing.assert_frame_equal(table.loc[label], alone.tidy())
        np.testing.assert_allclose(found.weights[part.index], alone.weights)
    assert list(cb.compare(found).index) == ["a", "b", "c"]
    with pytest.raises(cb.DataError, match="subgroup 0 has only control rows"):
        cb.subgroup_effects(FORMULA, data, by=data.treat.to_numpy())


CHOICES = {
    "features": ["aic", "lm", "all", "auto", cb.Learn("boosting", "lasso")],
    "keep": ["x4"],
    "estimand": ["atc", "ate"],
    "inference": ["sample"],
    "treated": [0],
    "tolerance": [0, {"x1": 0.05}, "tune"],
    "tolerance_scale": ["source"],
    "nonnegative": [False],
    "dispersion": ["entropy"],
    "on_infeasible": ["raise"],
    "folds": [1, 3, "half"],
    "repeats": [2],
    "sample_weight": ["w"],
    "cluster": ["site"],
    "missing": ["indicator"],
    "solver": ["cvxpy"],
    "outcome": ["high"],
    "by": ["side"],
}
SINGLES = [{name: value} for name, values in CHOICES.items() for value in values]
PAIRS = [a | b for a, b in itertools.combinations(SINGLES, 2) if a.keys() != b.keys()]
REFUSED = [
    {"nonnegative": False, "dispersion": "entropy"},
    {"folds": 1, "repeats": 2},
    {"folds": "half", "repeats": 2},
]


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: str(pair))
def test_every_pair_of_options(pair):
    data = study(500).assign(
        half=lambda d: d.site % 2, high=lambda d: d.y > 1, side=lambda d: d.w > 1.2
    )
    data.loc[::9, "x4"] = np.nan
    options = {"features": "lasso", **pair}
    outcome = options.pop("outcome", "y")
    entry = cb.subgroup_effects if "by" in pair else cb.cross_balance
    if pair in REFUSED:
        with pytest.raises(cb.OptionError):
            entry(FORMULA, data, **options)
        return
    fit = entry(FORMULA.replace("y", outcome), data, **options)
    fit = fit[1] if "by" in pair else fit
    treated = data.treat == pair.get("treated", 1)
    assert weighted_difference(fit, data[outcome] * 1.0, treated) == pytest.approx(fit.estimate)
    if outcome == "y":
        assert abs(abs(fit.estimate) - 2) < 4 * fit.std_error < 2
    x1 = fit.balance().loc["x1"]
    # Scores balance a column only indirectly.
    sides = 2 if pair.get("estimand") == "ate" else 1  # each arm may miss the target by 0.05
    allowed = 0.06 * sides if x1.selected_share == 1 else abs(x1.smd_before)
    assert abs(x1.smd_after) < allowed
    assert 0 < fit.sensitivity().robustness_value < 1
    for refit in (True, False):
        assert fit.bootstrap(3, refit).std_error > 0
