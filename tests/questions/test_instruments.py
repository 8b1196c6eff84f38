"""The effect among compliers."""

import numpy as np
import pandas as pd
import pytest
from helpers import expit, may_warn, study
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crossbal as cb
from crossbal.inference.means import Means
from crossbal.questions.instrument.result import EFFECT, ON_OUTCOME, ON_TREATMENT
from simulations.curved.effects import doubleml_on_compliers

FORMULA = "y ~ x1 + x2 + x3 | took"
EXACT = {"features": "all", "folds": 1, "tolerance": 0}


def offered(n=800, seed=0, strength=0.6):
    """The effect is 2. A fifth always take the treatment, and do far better anyway."""
    data = study(n, seed).rename(columns={"treat": "offer"})
    kind = np.random.default_rng([seed, 1]).random(n)
    took = (kind < 0.2) | (data.offer == 1) & (kind < 0.2 + strength * expit(1 + data.x1))
    return data.assign(took=1 * took, y=data.y + 2 * (took - data.offer) + 3 * (kind < 0.2))


def fitted(data, formula=FORMULA, **options):
    return cb.complier_effect(formula, data, **{"instrument": "offer"} | EXACT | options)


def test_it_is_the_ratio_of_two_effects_with_one_set_of_weights():
    data = offered()
    table = fitted(data).tidy()
    both = cb.multi_outcome("cbind(y, took) ~ x1 + x2 + x3 | offer", data, estimand="ate", **EXACT)
    np.testing.assert_allclose(table.iloc[1:], both.tidy(), rtol=1e-8)
    assert table.estimate.effect == pytest.approx(both["y"].estimate / both["took"].estimate)


def test_at_each_limit_the_adjusted_outcome_shows_an_effect_at_exactly_that_level():
    data = offered(strength=0.4)
    for limit in fitted(data).conf_int(0.9):
        adjusted = data.assign(y=data.y - limit * data.took)
        fit = cb.cross_balance("y ~ x1 + x2 + x3 | offer", adjusted, estimand="ate", **EXACT)
        assert fit.p_value == pytest.approx(0.1, rel=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_limits_enclose_just_the_effects_that_the_test_accepts(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 4))
    means = Means(rng.normal(0, 4, 4), root @ root.T)
    low, high, bounded = EFFECT.ends(means, 0.025)
    effects = np.tan(np.linspace(-1.57, 1.57, 301))
    slopes = ON_OUTCOME - effects[:, None] * ON_TREATMENT
    accepted = np.abs(slopes @ means.values) < stats.norm.isf(0.025) * np.linalg.norm(
        slopes @ root, axis=1
    )
    between = (low < effects) & (effects < high)
    np.testing.assert_array_equal(accepted, between if bounded else ~between)
    assert np.isinf(EFFECT.row(means, 0.025).conf_high) != bounded


def test_the_default_removes_curved_confounding_of_the_instrument():
    data = offered(3000).assign(y=lambda d: d.y + 2 * np.abs(d.x1 + 0.5))
    found = cb.complier_effect(FORMULA, data, instrument="offer")
    assert abs(found.estimate - 2) < 3 * found.std_error < 0.5
    assert cb.cross_balance(FORMULA, data, features="all").estimate > 3


def test_a_weak_instrument_says_so_everywhere(tmp_path):
    with pytest.warns(cb.CrossbalWarning, match="'offer' is weak.*no finite limits"):
        found = fitted(offered(strength=0))
    assert found.conf_int() == (-np.inf, np.inf) and found.first_stage_f < 4
    assert found.p_value == pytest.approx(found.tidy().p_value.intention_to_treat)
    assert "too little" in found.report(tmp_path / "report.html").read_text("utf-8")
    assert "−∞ to ∞" in cb.export(found, tmp_path / "table.md").read_text("utf-8")


def test_codings_change_nothing_and_one_sided_uptake_gives_no_warning():
    data = offered().assign(took=lambda d: d.took * d.offer)
    found = fitted(data, features="auto", folds=4, tolerance=None)
    words = data.assign(
        offer=pd.Categorical(data.offer.map({1: "yes", 0: "no"}), ["yes", "no"]),
        took=data.took.map({1: "drug", 0: "placebo"}),
    )
    plain = fitted(data).tidy()
    for instrument in ("offer", "offer == 'yes'", data.offer.to_numpy()):
        np.testing.assert_allclose(
            fitted(words, instrument=instrument, treated="drug").tidy(), plain
        )
    assert not found.warnings and fitted(
        data.assign(offer=1 - data.offer)
    ).conf_int() == pytest.approx(tuple(plain.iloc[0, 4:]))


def test_a_dose_has_an_effect_per_unit_and_the_dot_leaves_the_instrument_out():
    data = offered()[["y", "x1", "x2", "x3", "took", "offer"]]
    found = fitted(data.assign(took=5 * data.took), "y ~ . | took")
    assert found.estimate == pytest.approx(fitted(data).estimate / 5)
    assert "each unit of took" in found._answer()


def test_labels_saving_and_pooling(tmp_path):
    data, labels = offered(), {"took": "Training", "offer": "Letter", "y": "Wage"}
    fits = [fitted(data.assign(x3=data.x3 + k * data.x4), labels=labels) for k in (0, 0.2, 0.4)]
    pooled = cb.load(cb.pool(fits).save(tmp_path / "pooled"))
    rows = np.mean([fit.tidy().estimate for fit in fits], axis=0)
    assert pooled.estimate == pytest.approx(rows[1] / rows[2])
    assert pooled.std_error > min(fit.std_error for fit in fits)
    assert (
        "With Letter as an instrument" in pooled.methods() and "Rubin's rules" in pooled.methods()
    )
    assert "Training on Wage among compliers" in pooled.report(tmp_path / "r.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("formula", "options", "told"),
    [
        ("y ~ x1 + offer | took", {}, "also in the covariates"),
        ("y ~ x1 | offer", {}, "also in the treatment"),
        ("y ~ x1 + took | took", {}, "treatment 'took' is also among"),
        (FORMULA, {"instrument": "group"}, r"instrument=.I\(group == 'c'\)"),
        (FORMULA, {"instrument": "x4"}, "must have both 0s and 1s"),
        (FORMULA, {"instrument": "x4 > 9"}, "must have both 0s and 1s"),
        (FORMULA, {"instrument": "ofer"}, "'offer'"),
        (FORMULA, {"instrument": None}, "must name the column"),
        ("y ~ x1 | group", {}, "say which is treated"),
        ("y ~ x1 | I(x4 > 9)", {}, "moves nobody"),
    ],
)
def test_what_is_no_instrument_is_refused(formula, options, told):
    with pytest.raises(cb.CrossbalError, match=told):
        fitted(offered(), formula, **options)


@may_warn
@pytest.mark.slow
def test_on_the_401k_data_it_is_within_a_standard_error_of_doubleml():
    data, covariates = cb.datasets.pension_plans(), ["inc", "age", "fsize", "marr", "male", "pira"]
    found = cb.complier_effect(
        f"nettfa ~ {' + '.join(covariates)} | p401k", data, instrument="e401k"
    )
    theirs, error = doubleml_on_compliers(data[covariates], data.nettfa, data.p401k, data.e401k)
    assert abs(found.estimate - theirs) < min(error, found.std_error)


@may_warn
@pytest.mark.parametrize("events", [0, 1, 4])
@pytest.mark.parametrize("flipped", [False, True])
def test_with_few_events_and_full_compliance_the_effect_is_the_intention_to_treat(events, flipped):
    data = offered().assign(took=lambda d: 1 * ((d.offer == 1) != flipped))
    data["y"] = 1 * data.index.isin(data.index[data.offer == 1][:events])
    effect, intended, _ = fitted(data).tidy()[["conf_low", "conf_high", "p_value"]].to_numpy()
    limits = -intended[1::-1] if flipped else intended[:2]
    np.testing.assert_allclose(effect, [*limits, intended[2]])


def test_loss_that_follows_the_treatment_taken_is_pointed_out():
    data, chance = offered(), np.random.default_rng(0).random(800)
    by_offer, by_uptake = (data.y.mask(chance < 0.4 * data[x]) for x in ("offer", "took"))
    assert not fitted(data.assign(y=by_offer), missing_outcome="weight").warnings
    follows = data.assign(
        took=data.offer * (data.x3 > 0), y=data.y.mask(chance < expit(data.x3 - 1))
    )
    assert not fitted(follows, missing_outcome="weight").warnings
    with pytest.warns(cb.CrossbalWarning, match="missing depends on 'took'"):
        fitted(data.assign(y=by_uptake), missing_outcome="weight")


def test_the_level_that_is_treated_is_named():
    assert "To be treated is to have took = 0." in fitted(offered(), treated=0).methods()


@pytest.mark.slow
@may_warn
def test_the_defaults_error_does_not_grow_with_the_effect():
    ratios = []
    for seed in range(5):
        data = offered(seed=seed)
        pull = data.x2 + data.x3 * data.x4 + np.random.default_rng([seed, 3]).normal(size=800)
        data["took"] = 1 * np.where(data.offer, pull > 0, data.x2 > 1)
        data["y"] = 100 * data.took + data.x1 + np.random.default_rng([seed, 2]).normal(size=800)
        formula = "y ~ x1 + x2 + x3 + x4 | took"
        default = cb.complier_effect(formula, data, instrument="offer")
        ratios.append(default.std_error / fitted(data, formula).std_error)
    assert max(ratios) < 1.3
