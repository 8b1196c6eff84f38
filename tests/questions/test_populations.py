"""The overlap population, trimming, and outcomes that are missing."""

import importlib

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, expit, may_warn, study, three_arms

import crossbal as cb

EXACT = {"features": "all", "folds": 1, "tolerance": 0}
LINES = cb.Learn("linear", "linear")


@pytest.fixture(scope="module")
def poor():
    """The effect is x1, which is also what separates the groups."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 4)), columns=["x1", "x2", "x3", "x4"])
    data["chance"] = expit(2.5 * data.x1 - 1.5)
    data["treat"] = rng.random(3000) < data.chance
    return data.assign(y=data.x1 * (1 + data.treat) + data.x2 + rng.normal(size=3000))


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize(
    ("run", "features"),
    [(cb.cross_balance, f) for f in ("auto", "lasso", LINES)] + [(cb.aipw, LINES)],
)
def test_the_ato_is_that_of_the_true_overlap_weights(poor, run, features):
    fit = run(FORMULA, poor, estimand="ATO", features=features)
    truth = np.average(poor.x1, weights=poor.chance * (1 - poor.chance))
    assert abs(fit.estimate - truth) < 3 * fit.std_error < 0.25
    assert fit.balance().mean_target["x1"] == pytest.approx(truth, abs=0.05)
    ideal = np.where(poor.treat, 1 - poor.chance, poor.chance)
    for _, rows in poor.groupby("treat").indices.items():
        assert np.corrcoef(fit.weights[rows], ideal[rows])[0, 1] > 0.8
    assert "overlap population" in repr(fit)
    assert not any("overlap" in text for text in fit.warnings)


@pytest.mark.slow
def test_several_arms_have_an_overlap_population():
    data = three_arms(4000)
    found = cb.multi_arm("y ~ x1 + x2 | arm", data.assign(x2=data.x2), estimand="ato", **EXACT)
    tilt = 1 / (1 / data.filter(like="chance")).sum(axis=1)
    assert found.balance().mean_target["x2"] == pytest.approx(
        np.average(data.x2, weights=tilt), abs=0.04
    )


def test_trimming_leaves_out_the_extreme_rows_and_says_so(poor):
    fit = cb.cross_balance(FORMULA, poor, estimand="ate", trim=0.1, **EXACT)
    kept = fit.weights.notna()
    assert np.mean(kept == poor.chance.between(0.1, 0.9)) > 0.95
    assert_same(fit, cb.cross_balance(FORMULA, poor[kept], estimand="ate", **EXACT))
    lost = (~kept & poor.treat).sum()
    assert "after trimming" in repr(fit) and f"Trimmed: {lost} of {poor.treat.sum()}" in repr(fit)


def test_no_outcome_moves_the_population(poor):
    options = {"estimand": "ato", "trim": 0.02, **EXACT}
    one, other = (
        cb.cross_balance(FORMULA, poor.assign(y=y), **options) for y in (poor.y, poor.x3**2)
    )
    pd.testing.assert_series_equal(one.weights, other.weights)


def test_the_overlap_warning_offers_both_ways_out(poor):
    data = poor.assign(treat=poor.x1 + 0.1 * poor.x3 > 0.8)
    with pytest.warns(cb.CrossbalWarning) as caught:
        cb.cross_balance("y ~ x1 | treat", data, features="all")
    assert any("'ato'" in str(w.message) and "trim=" in str(w.message) for w in caught)


@pytest.mark.parametrize("trim", [-0.1, 0.5, 5, "0.05", True, (0.1, 0.9)])
def test_a_trim_that_is_no_small_share_is_refused(trim):
    with pytest.raises(cb.OptionError, match="such as 0.05"):
        cb.cross_balance(FORMULA, study(60), trim=trim)


def test_a_trim_that_leaves_nobody_is_refused(poor):
    with pytest.raises(cb.DataError, match="leaves no"):
        cb.cross_balance(FORMULA, poor.assign(treat=poor.x1 > 0)[:500], trim=0.4999)


@pytest.fixture(scope="module")
def lost():
    """The effect is 2 + x3, and rows with a high x3 are lost."""
    data = study(2000)
    data["y"] += data.treat * data.x3
    return data.assign(y=data.y.mask(np.random.default_rng(1).random(2000) < expit(data.x3 - 1)))


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_each_groups_observed_rows_are_weighted_to_the_whole_target(lost, estimand):
    options = {"missing_outcome": "weight", "nonnegative": False, **EXACT}
    fit = cb.cross_balance(FORMULA, lost, estimand=estimand, **options)
    X = np.column_stack([np.ones(len(lost)), lost[["x1", "x2", "x3", "x4"]]])
    target = X[lost.treat != {"att": 0, "atc": 1, "ate": -1}[estimand]].mean(axis=0)
    for arm in (0, 1):
        rows = (lost.treat == arm) & lost.y.notna()
        slopes = np.linalg.lstsq(X[rows], lost.y[rows])[0]
        assert fit.tidy().estimate[f"mean_y{arm}"] == pytest.approx(target @ slopes)
    assert (fit.weights[lost.y.isna()] == 0).all()


@may_warn
@pytest.mark.parametrize(
    ("run", "features"),
    [(cb.cross_balance, f) for f in ("auto", "lasso", LINES)] + [(cb.aipw, LINES)],
)
def test_weighting_mends_the_bias_of_dropping(lost, run, features):
    fit = run(FORMULA, lost, features=features, missing_outcome="weight")
    assert abs(fit.estimate - 2) < 3 * fit.std_error < 0.25
    assert run(FORMULA, lost, features="all" if run is cb.cross_balance else LINES).estimate < 1.85


@may_warn
@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize(
    "features", ["auto", "lasso", "lm", LINES, cb.Select(candidates=LINES)], ids=repr
)
def test_a_few_missing_outcomes_change_little(count, features):
    data = study(300)
    whole = cb.cross_balance(FORMULA, data, features="all")
    data.loc[data.index[data.treat == 1][:count], "y"] = np.nan
    fit = cb.cross_balance(FORMULA, data, features=features, missing_outcome="weight")
    assert abs(fit.estimate - whole.estimate) < 1.5 * whole.std_error
    assert fit.std_error == pytest.approx(whole.std_error, rel=0.3)
    assert not any("overlap" in text for text in fit.warnings)


def test_a_level_that_is_always_lost_is_a_lack_of_overlap():
    data = study(900)
    data["y"] = data.y.mask(data.group == "a")
    with pytest.warns(cb.CrossbalWarning) as caught:
        cb.cross_balance("y ~ x1 + group | treat", data, missing_outcome="weight", **EXACT)
    assert any("lack of overlap" in str(w.message) and "group[a]" in str(w.message) for w in caught)


def test_dropping_offers_weighting_and_a_group_needs_outcomes(lost):
    with pytest.warns(cb.CrossbalWarning, match="missing_outcome='weight'"):
        cb.cross_balance(FORMULA, lost, **EXACT)
    with pytest.raises(cb.DataError, match="none of the treated rows has an outcome"):
        data = lost.assign(y=lost.y.mask(lost.treat == 1))
        cb.cross_balance(FORMULA, data, missing_outcome="weight")


@pytest.mark.slow
def test_nhefs_with_its_censored_rows_is_near_hernan_and_robins():
    data = importlib.import_module("causaldata.nhefs").load_pandas().data
    squares = " + ".join(f"{x} + I({x}^2)" for x in ("age", "smokeintensity", "smokeyrs", "wt71"))
    formula = f"wt82_71 ~ sex + race + education + exercise + active + {squares} | qsmk"
    fit = cb.cross_balance(formula, data, estimand="ate", missing_outcome="weight")
    assert (fit.weights[data.wt82_71.isna()] == 0).sum() == 63
    assert fit.estimate == pytest.approx(3.5, abs=0.3)  # their interval is 2.5 to 4.5
