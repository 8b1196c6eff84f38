"""Data that get a warning from `cross_balance` get one from each other question that they harm."""

import numpy as np
import pandas as pd
import pytest
from helpers import expit, may_warn

import crossbal as cb

pytestmark = may_warn
FORMULA, QUICK = "y ~ a + b + c | t", {"features": "all"}


def sound(n=1000):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=[*"abcve"]).assign(id=range(n), time=1)
    return data.assign(
        t=1 * (rng.random(n) < expit(0.6 * data.a - 0.5)), y=data.a + data.b + data.e
    )


def island():
    data = sound(3000)
    return data.assign(t=data.t | (data.c > 1.7), y=data.y + 6 * (data.c > 1.7))


def _did(data, **options):
    return cb.did(
        FORMULA, pd.concat([data.assign(time=0, y=0, t=0), data]), "id", "time", **options
    )


def _complier(data, **options):
    data = data.assign(took=data.t * (data.v > -0.5))
    return cb.complier_effect("y ~ a + b + c | took", data, instrument="t", **options)


def _regression(data, **options):
    """With weights that were made for another outcome."""
    return cb.cross_balance("v ~ a + b + c | t", data, **options).regress("y ~ t", data)


QUESTIONS = {
    "effect": lambda data, **options: cb.cross_balance(FORMULA, data, estimand="ate", **options),
    "modifiers": lambda data, **options: cb.effect_modifiers(FORMULA, data, by="v", **options),
    "complier": _complier,
    "did": _did,
    "subgroups": lambda data, **options: cb.subgroup_effects(
        FORMULA, data, by=data.v > 0, **options
    ),
    "regression": _regression,
    "over_time": lambda data, **options: cb.over_time(FORMULA, data, "id", "time", **options),
    "dose": lambda data, **options: cb.dose_response(FORMULA, data, **options),
    "shift": lambda data, **options: cb.shift(FORMULA, data, to=lambda t: 0 * t, **options),
}
GROUPS = ["effect", "modifiers", "complier", "did", "subgroups", "regression"]
# By the warning's words: the data, the options, and the questions that must give it.
FAULTS = {
    "equals the outcome": (lambda: sound().eval("c = y"), {}, list(QUESTIONS)),
    "of the rows are duplicates": (
        lambda: pd.concat([sound(500)] * 2, ignore_index=True).assign(id=range(1000)),
        {},
        list(QUESTIONS),
    ),
    "their outcomes stand out": (island, {}, GROUPS),
    "imbalance is left on 'a'": (sound, {"tolerance": {"a": 1}}, [*GROUPS, "over_time"]),
    "a few rows carry the mean": (
        lambda: sound(400).eval("y = exp(3 * e)"),
        {},
        list(QUESTIONS),
    ),
    "there are few events": (
        lambda: sound(600).eval("y = 1 * (e > 2.2)"),
        {},
        [*GROUPS, "over_time", "dose"],
    ),
    "there are few clusters": (
        lambda: sound().eval("site = id % 8"),
        {"cluster": "site"},
        [name for name in QUESTIONS if name != "did"],
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_sound_data_get_no_warning(question):
    assert not QUESTIONS[question](sound(), **QUICK).warnings


@pytest.mark.parametrize(
    ("words", "question"), [(words, name) for words, own in FAULTS.items() for name in own[2]]
)
def test_a_fault_is_named(words, question):
    draw, options, _ = FAULTS[words]
    assert words in " ".join(QUESTIONS[question](draw(), **QUICK, **options).warnings)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_regression_is_not_blamed_for_what_it_adjusts_for(family):
    data = sound().eval("y = 1 * (y > 0)") if family == "binomial" else sound()
    design = cb.design_weights("t ~ a + b + c", data, tolerance={"a": 1})
    assert (
        "imbalance is left on 'a'" in design.regress("y ~ factor(t) * b", data, family).warnings[0]
    )
    assert not design.regress("y ~ t + a + b", data, family).warnings
    assert not design.regress("y ~ b", data, family).warnings


def test_a_curve_in_another_outcome_is_named_unless_the_regression_has_it():
    data = sound(2000).eval("a = a * (1 + 0.4 * t)").eval("y = y + a ** 2")
    fit = cb.cross_balance("v ~ a + b + c | t", data, estimand="ato", **QUICK)
    assert "is curved in the covariates" in " ".join(fit.regress("y ~ t + b", data).warnings)
    assert not fit.regress("y ~ t + a + I(a^2)", data).warnings


def test_a_covariate_that_is_the_follow_up_in_other_units_is_named():
    data = sound().eval("years = exp(y / 4)").eval("days = 365 * years").eval("died = e > -0.5")
    named, plain = (
        cb.survival(f"Surv(years, died) ~ a + {term} | t", data, **QUICK) for term in ("days", "c")
    )
    assert "'days' all but reproduce the outcome" in " ".join(named.warnings)
    assert "reproduce" not in " ".join(plain.warnings)


def test_an_unmatched_tail_with_its_own_deaths_is_named_in_a_survival_analysis():
    data = island().eval("years = exp(v)")
    harmed, plain = (
        cb.survival("Surv(years, died) ~ a + b + c | t", data.assign(died=died), **QUICK)
        for died in ((data.e > 0.8) | (data.c > 1.7), data.e > 0.8)
    )
    assert "their outcomes stand out" in " ".join(harmed.warnings)
    assert not plain.warnings


def test_imbalance_that_a_shift_leaves_is_named():
    """Its dose score would balance `a`, which alone predicts the dose."""
    loose = QUESTIONS["shift"](sound(), **QUICK, tolerance={"a": 1, "dose score": 1})
    assert "imbalance is left on" in loose.warnings[0] and "'a'" in loose.warnings[0]


def test_an_age_at_entry_is_no_copy_of_the_age_at_exit():
    data = sound().eval("age = 60 + 10 * a").eval("exit = age + exp(b / 4)").eval("died = e > 1")
    fit = cb.survival("Surv(age, exit, died) ~ age + c | t", data, **QUICK)
    assert "reproduce" not in " ".join(fit.warnings)
