"""Columns whose plain reading would be wrong: statuses, rounded times, codes and long ids."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, follow_up, may_warn, study
from scipy import sparse

import crossbal as cb

DATA = study(400).assign(age=lambda d: (50 + 12 * d.x3).round())
TIMES = follow_up(500, competing=0.1)
EXACT = {"features": "all", "folds": 1}


def fit(right, data=DATA, **options):
    return cb.cross_balance(f"y ~ {right} | treat", data, **EXACT | options)


def survival(status, values, data=TIMES, **options):
    data = data.assign(**{status: values})
    return cb.survival(f"Surv(time, {status}) ~ x1 | treat", data, **EXACT | options)


def advised(text, number=0):
    """The options that a message tells the user to pass."""
    value = r"(?:\{.*?\}|\[.*?\]|'.*?'|\d+)"
    found = re.findall(rf"\w+={value}(?:, \w+={value})*", str(text))
    return eval(f"dict({found[number]})")


def same_risks(one, other):
    pd.testing.assert_frame_equal(one.risk(3), other.risk(3))


@pytest.mark.parametrize("levels", [(1, 2), (2, 1), ("relapse", "transplant")])
def test_a_second_level_that_may_compete_is_read_aloud(levels):
    rng = np.random.default_rng(0)
    causes = rng.exponential(size=(6000, 2)) / [0.2, 0.5]
    data = study(6000).assign(time=causes.min(axis=1))
    status = np.array(levels)[causes.argmin(axis=1)]
    with pytest.warns(cb.CrossbalWarning, match="taken to be censored") as caught:
        taken = survival("s", status, data, event=levels[0])
    same_risks(taken, survival("s", status, data, event=levels[0], **advised(caught[0].message)))
    other = survival("s", status, data, event=levels[0], **advised(caught[0].message, 1))
    assert other.risk(4).estimate["mean_y1"] == pytest.approx(2 / 7 * (1 - np.exp(-2.8)), abs=0.025)


def test_death_is_never_taken_for_censoring_unasked():
    status = np.where(TIMES.event == 1, "relapse", "death")
    with pytest.warns(cb.CrossbalWarning, match="taken for a competing event"):
        found = survival("s", status, event="relapse")
    same_risks(found, survival("s", status, event="relapse", censored=[]))


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "OS.Cens", "isAlive"])
@pytest.mark.parametrize("kinds", [1, 3, True])
def test_a_name_that_says_censored_is_asked_about(name, kinds):
    flag = (TIMES.event != 1) * (1 + TIMES.site % kinds)
    flag = flag > 0 if kinds is True else flag
    with pytest.raises(cb.DataError, match="marks censoring") as caught:
        survival(name, flag)
    expected = survival("dead", TIMES.event == 1)
    same_risks(survival(name, flag, **advised(caught.value)), expected)
    same_risks(survival(name, flag, event=0, censored=[1, 2, 3]), expected)
    data = TIMES.assign(**{name: flag})
    same_risks(cb.survival(f"Surv(time, {name} == 0) ~ x1 | treat", data, **EXACT), expected)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death", "status"])
def test_other_names_are_not(name):
    same_risks(survival(name, TIMES.event == 1), survival("dead", TIMES.event == 1))


def test_words_for_leaving_are_asked_about():
    ends = np.array(["censored", "lost to follow-up", "Withdrawn"])[TIMES.site % 3]
    status = np.where(TIMES.event == 1, "dead", ends)
    with pytest.warns(
        cb.CrossbalWarning, match="'Withdrawn', 'lost to follow-up' of 's'"
    ) as caught:
        taken = survival("s", status, event="dead")
    leaving, competing = (advised(caught[0].message, k) for k in (0, 1))
    same_risks(survival("s", status, event="dead", **leaving), survival("s", TIMES.event == 1))
    same_risks(survival("s", status, event="dead", **competing), taken)
    survival("s", np.array(["censored", "relapse", "other death"])[TIMES.event], event="relapse")


@pytest.mark.parametrize("stored", [lambda t, e: (e + t) - e, lambda t, e: t.astype("float32")])
def test_times_that_differ_by_rounding_are_tied(stored):
    whole = TIMES.assign(time=np.ceil(TIMES.time) / 10)
    rounded = whole.assign(time=stored(whole.time, 2000 * TIMES.w))
    assert (rounded.time != whole.time).any()
    found, expected = (survival("s", TIMES.event == 1, data) for data in (rounded, whole))
    at = [0.1, 0.2, 0.3, 0.4, 0.5]
    pd.testing.assert_frame_equal(found.risk(at), expected.risk(at))
    pd.testing.assert_frame_equal(found.at_risk(at), expected.at_risk(at))
    pd.testing.assert_frame_equal(found.hazard_ratio(), expected.hazard_ratio())


@pytest.mark.parametrize("code", [-2147483648, -32768, 255, 32767, 65535, 2147483647, 2**63 - 1])
def test_the_limits_of_the_integer_types_are_codes(code):
    data = DATA.assign(age=np.where(DATA.site < 2, code, DATA.age.astype(int)))
    with pytest.warns(cb.CrossbalWarning) as caught:
        fit("age", data)
    (message,) = (item.message for item in caught if "looks like a code" in str(item.message))
    with pytest.warns(cb.CrossbalWarning, match="rows have missing"):
        assert_same(fit("age", data, **advised(message)), fit("age", DATA[DATA.site >= 2]))


def test_sas_zeros_are_zeros():
    data = DATA.assign(y=1.0 * (DATA.y > 1), w=DATA.w * (DATA.site > 9), k=DATA.site % 3)
    data = data[["y", "treat", "w", "k", "x1"]].astype(float)
    stored = data.replace(0.0, 5.397605346934028e-79)
    found, expected = (fit("x1 + factor(k)", d, sample_weight="w") for d in (stored, data))
    assert found.summary() == expected.summary() and "risk_ratio" in found.tidy().index


@pytest.mark.parametrize("kind", ["int64", "uint64", "Int64", object])
def test_long_identifiers_stay_exact(kind):
    data = DATA.assign(k=DATA.site % 12)
    data["id"] = (12345678901234560 + data.k).astype(kind)
    assert_same(fit("factor(id)", data), fit("factor(k)", data))
    assert_same(fit("I(id == 12345678901234561)", data), fit("I(k == 1)", data))
    moved = (cb.transport(f"y ~ factor({x})", data, data[:200], **EXACT) for x in ("id", "k"))
    assert_same(*moved)


def test_long_identifiers_that_are_already_floats_warn():
    with pytest.warns(cb.CrossbalWarning, match="may have become equal"):
        fit("x1", DATA.assign(id=1.2e16 + DATA.site), cluster="id")


@pytest.mark.parametrize("form", [sparse.coo_array, lambda coo: coo.tocsr()])
def test_a_boolean_entry_that_is_given_twice_counts_once(form):
    rng = np.random.default_rng(0)
    places = rng.integers(400, size=900), rng.integers(5, size=900)
    X = form(sparse.coo_array((np.ones(900, bool), places), shape=(400, 5)))
    assert_same(
        *(cb.cross_balance_matrix(DATA.y, x, DATA.treat, **EXACT) for x in (X, X.toarray()))
    )
    weights = (cb.balancing_weights(x, np.full(5, 0.4), 0).weights for x in (X, X.toarray()))
    np.testing.assert_allclose(*weights, atol=1e-8)


@pytest.mark.parametrize("shares", [(0.2, 0.3, 0.4), (0.5, 0.3, 0.4), (0.5, 0.4)])
def test_published_shares_must_sum_to_one(shares):
    def moved(shares):
        return cb.transport("y ~ group", data, dict(zip(names, shares, strict=True)))

    data = DATA[DATA.group.isin(list("abc")[: len(shares)])]
    names = [f"group[{level}]" for level in sorted(set(data.group))]
    with pytest.raises(cb.DataError, match=f"shares of 'group' sum to {sum(shares):g}"):
        moved(shares)
    moved(np.divide(shares, sum(shares)).round(2))


def test_fpc_plays_no_part_in_the_samples_own_effect():
    found = fit("x1 + x2", inference="sample", fpc=np.full(400, 0.8))
    assert_same(found, fit("x1 + x2", inference="sample"))
    assert "is not used" in found.summary() and "finite population" not in found.methods()


def through_csv(data, units=None, **options):
    header, *rows = data.to_csv(index=False).splitlines()
    text = "\n".join([header, *filter(None, [units]), *rows])
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("units", ["-,-,", ",-,"])
def test_a_row_of_units_with_dashes_is_named(units):
    data = DATA[["y", "age", "treat"]]
    with pytest.raises(cb.DataError, match=r"first row has '-'.*skiprows=\[1\]"):
        fit("age", through_csv(data, units))
    assert_same(fit("age", through_csv(data, units, skiprows=[1])), fit("age"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "see note"])
def test_a_bad_cell_in_the_first_row_is_no_row_of_units(cell):
    data = through_csv(DATA.assign(age=[cell, *DATA.age[1:]]))
    with pytest.raises(cb.DataError, match=f"such as '{cell}'") as caught:
        fit("age", data)
    assert "skip" not in str(caught.value)
    with pytest.warns(cb.CrossbalWarning, match="1 of 400 rows"):
        assert_same(fit("age", data, **advised(caught.value)), fit("age", DATA[1:]))


@may_warn
def test_a_typo_is_named_and_no_other_population_is_advised():
    data = DATA[:200].assign(group=DATA.group.map({"a": "north", "b": "south", "c": "east"}))
    data.loc[data.treat.idxmax(), "group"] = "nroth"
    said = " ".join(fit("x1 + group", data).warnings)
    assert "typo for 'north'" in said and "estimand='ato'" not in said
    assert "typo for" not in " ".join(fit("group", data.replace("nroth", "west")).warnings)


def test_a_level_that_the_reader_made_missing_is_suspected():
    data = DATA.assign(treat=np.where(DATA.treat, "Statin", "None"))
    with pytest.raises(cb.DataError, match="missing in 2.. more rows.*keep_default_na=False"):
        fit("x1", through_csv(data), treated="Statin")
    again = through_csv(data, keep_default_na=False, na_values="")
    assert_same(fit("x1", again, treated="Statin"), fit("x1"))


@may_warn
@pytest.mark.parametrize("copy", [np.where(DATA.treat, "drug", "placebo"), DATA.treat * DATA.w])
def test_a_copy_of_the_treatment_is_named(copy):
    data = DATA[["y", "x1", "treat"]].assign(arm=copy)
    said = " ".join(fit(".", data).warnings)
    assert "'. - arm'" in said and "ato" not in said
    with pytest.raises(cb.DataError, match="'. - arm'"):
        fit(".", data, trim=0.1)
    assert_same(fit(". - arm", data), fit("x1"))


def test_losing_many_rows_to_a_covariate_points_to_the_indicator():
    data = DATA.assign(age=DATA.age.where(DATA.index % 5 == 0))
    with pytest.warns(cb.CrossbalWarning, match="missing='indicator' keeps the 320"):
        fit("x1 + age", data)
    assert fit("x1 + age", data, missing="indicator").weights.notna().all()


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: cb.cross_balance(DATA, FORMULA), "formula first"),
        (lambda: cb.design_weights(DATA, "treat ~ x1"), "formula first"),
        (lambda: fit("x1", weights="w"), "sample_weight="),
        (lambda: cb.multi_arm(FORMULA, DATA, **{"s.weights": "w"}), "sample_weight="),
        (lambda: fit("x1", method="ebal"), "dispersion='entropy'"),
        (lambda: fit("x1", by="group"), "subgroup_effects"),
        (lambda: fit("x1", estimnd="ate"), "did you mean 'estimand'"),
        (lambda: fit("i.site"), r"write factor\(site\)"),
        (lambda: fit("c.age"), "write age"),
        (lambda: fit("age##group"), r"a \* b"),
        (lambda: fit("x1", cluster=["site", "group"]), "name the outer one"),
    ],
)
def test_other_packages_ways_are_answered_with_ours(call, advice):
    with pytest.raises(cb.CrossbalError, match=advice):
        call()


def test_statas_estimand_and_several_columns_of_subgroups_work():
    assert_same(fit("x1", estimand="ATET"), fit("x1"))
    data = DATA[["y", "treat", "x1", "group"]].assign(k=DATA.site % 2)
    found = cb.subgroup_effects("y ~ . | treat", data, by=["group", "k"], **EXACT)
    assert len(found) == 6 and "subgroup of group, k" in found.summary()
    assert_same(found["b, 1"], fit("x1", data.query("group == 'b' and k == 1")))
