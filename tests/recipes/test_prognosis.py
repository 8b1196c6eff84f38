"""The default's prognostic scores, and how far it trusts each."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study, three_arms
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb
from crossbal.recipes.default.auto import trust

POOLED = "prognostic score (pooled splines)"


def errors(data, truth, formula=FORMULA):
    """Each score's root mean square error for the treated's Y(0), out of sample."""
    folds = cb.cross_balance(formula, data).each_fold()
    scores = pd.concat(pd.DataFrame(dict(fold.scores), fold.rows) for fold in folds)
    return np.sqrt((scores.sub(truth, axis=0)[data.treat.sort_index() == 1] ** 2).mean())


@may_warn
@pytest.mark.parametrize("seed", range(3))
def test_the_treated_teach_a_bend_that_few_controls_reach(seed):
    data = study(1200, seed)
    data = data[(data.treat == 1) | (data.x4 < 1)].reset_index(drop=True)
    bend = 4 * np.maximum(data.x4 - 1, 0)
    found = errors(data.assign(y=data.y + bend), 2 * data.x1 + data.x2 + data.x3 + bend)
    assert found[POOLED] < 0.7 * found["prognostic score (lasso)"]


def test_an_effect_that_varies_stays_out_of_the_scores():
    """On average: about one draw in ten lets a fifth of it in."""
    shares = []
    for data in (study(1200, seed) for seed in range(5)):
        effect, truth = 2 * data.x4 + data.x1**2, 2 * data.x1 + data.x2 + data.x3
        found = errors(data.assign(y=data.y + data.treat * effect), truth)
        shares.append(found[POOLED] / effect.std())
    assert np.mean(shares) < 0.2


def test_the_quadratic_finds_a_smooth_curve_in_too_few_rows_for_the_splines():
    found = []
    for seed in range(3):
        data = study(90, seed)
        mean = (data.x1 + data.x2 + data.x3) ** 2
        noise = np.random.default_rng([seed, 1]).normal(size=len(data))
        with warnings.catch_warnings(action="ignore", category=cb.CrossbalWarning):
            found.append(errors(data.assign(y=mean + noise), mean).drop("propensity score"))
    assert sum(found).idxmin() == "prognostic score (quadratic)"


@given(st.integers(0, 10_000))
def test_trust_follows_the_errors_on_the_target_unless_the_effect_drowns_them(seed):
    rng = np.random.default_rng(seed)
    on_source, on_target = rng.uniform(1, 2, (2, 4))
    before = trust(on_source, on_target)
    assert before.sum() == pytest.approx(1)
    drowned = trust(on_source, 20 * on_target + 1e4)
    np.testing.assert_allclose(drowned, trust(on_source, np.full(4, 2)), rtol=0.01)
    on_target[seed % 4] += 400
    assert trust(on_source, on_target)[seed % 4] < 1e-4 < before[seed % 4]


@may_warn
@pytest.mark.parametrize("multiple, noise", [(-7, 0.3), (0, 0)])  # of the treated's outcome
def test_an_effect_that_cancels_a_curve_does_not_take_the_trust_from_its_model(multiple, noise):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 4)), columns=["x1", "x2", "x3", "x4"])
    data["treat"] = rng.binomial(1, 0.4, 2000)
    curve, errors = 3 * np.cos(3 * data.x1), rng.normal(size=2000)
    data["y"] = np.where(data.treat, multiple * curve + noise * errors, curve + 0.3 * errors)
    for fold in cb.cross_balance(FORMULA, data)._design.plan.features.values():
        assert "splines" in fold.score_names[fold.penalties[:4].argmax()]


@pytest.mark.slow
@may_warn
@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(-1e3, 1e3), st.sampled_from(["att", "ate"]))
def test_a_constant_added_to_one_group_moves_the_effect_and_no_weight(seed, shift, estimand):
    data = study(300, seed).assign(y=lambda d: d.y + 3 * d.treat * d.x4)
    fit, moved = (
        cb.cross_balance(FORMULA, data.assign(y=data.y + more * data.treat), estimand=estimand)
        for more in (0, shift)
    )
    np.testing.assert_allclose(moved.weights, fit.weights, atol=1e-5)
    assert moved.estimate == pytest.approx(fit.estimate + shift, abs=1e-5)


class Watcher:
    def __init__(self):
        self.seen = []

    def build(self, training):
        self.seen.append(training)
        return cb.Features({"mine": [0]})


@may_warn
def test_a_builder_sees_each_other_groups_outcomes_apart_and_outside_its_fold():
    data, watcher = three_arms(300), Watcher()
    data.loc[::10, "y"] = np.nan
    fit = cb.multi_arm("y ~ x1 | arm", data, features=watcher, missing="drop")
    assert len(watcher.seen) == 6
    for training in watcher.seen:
        rest = data[fit.folds.reindex(data.index).eq(1 - training.fold).fillna(False)].dropna()
        arms = [y[~np.isnan(y)].tolist() for y in (training.outcome, *training.other_outcomes)]
        assert sorted(arms) == sorted(own.tolist() for _, own in rest.groupby("arm").y)


@may_warn
def test_a_target_without_outcomes_gives_none():
    data, watcher = study(200), Watcher()
    cb.transport("y ~ x1", data, data[:80], features=watcher)
    cb.design_weights("treat ~ x1", data, features=watcher)
    assert {training.other_outcomes for training in watcher.seen} == {()}


@may_warn
def test_a_censored_outcome_gives_each_groups_own_residuals():
    data, watcher = study(200).assign(time=lambda d: np.exp(d.y / 5 + d.treat)), Watcher()
    cb.survival("Surv(time, x4 > 0) ~ x1 | treat", data, features=watcher)
    for training in watcher.seen:
        (treated,) = training.other_outcomes
        np.testing.assert_array_equal(np.isnan(treated), training.source)
        assert np.nansum(treated) == pytest.approx(0, abs=1e-9) and np.nanstd(treated) > 0.3


@pytest.mark.parametrize("features", ["auto", "lasso", "forest"])
def test_the_treateds_outcomes_move_only_the_defaults_weights(features):
    data = study()
    changed = data.assign(y=data.y + 5 * data.treat * data.x4**2)
    plain, other = (cb.cross_balance(FORMULA, x, features=features) for x in (data, changed))
    assert other.weights.equals(plain.weights) == (features != "auto")


@may_warn
@pytest.mark.parametrize("seed", range(3))
def test_the_interval_holds_where_splines_run_wild_beyond_the_controls(seed):
    """A steep rise levels off just where the controls end."""
    data = study(1200, seed)
    data["x4"] = np.where(data.treat & (data.x4 > 1.3), 4 * data.x4, np.minimum(data.x4, 1.3))
    fit = cb.cross_balance(FORMULA, data.assign(y=data.y + 10 * np.clip(data.x4 - 0.5, 0, 0.8)))
    unchecked = (10 * np.maximum(data.x4 - 1.3, 0))[data.treat == 1].mean()  # if the rise went on
    assert abs(fit.estimate - 2) < min(2 * fit.std_error, unchecked / 8)
