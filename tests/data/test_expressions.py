"""R's expressions have R's values, and Python's keep Python's. tests/r checks the first live."""

import _thread
import functools
import io
import queue

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, may_warn, study

import crossbal as cb
from crossbal.data.reading.inputs import from_formula
from crossbal.data.reading.roles import Roles

DATA = study(400).assign(
    age=lambda d: (50 + 12 * d.x3).round(), stage=lambda d: d.site % 4 + 1, ill=lambda d: d.x4 > 0
)
GAPS = DATA.assign(x1=DATA.x1.mask(DATA.site < 9), x2=DATA.x2.mask(DATA.site % 5 == 0))
SCOPE = {"knots": [40, 60], "names": {"a": 1, "b": 5, "c": 2}, "twice": lambda x: 2 * x}
x1, x2, age, stage, group = (DATA[name] for name in ("x1", "x2", "age", "stage", "group"))


def values(text, data=DATA, **roles):
    """On the rows that stay."""
    found = from_formula(f"I({text}) ~ w | treat", data, Roles(**roles), SCOPE)
    return pd.Series(*found.outcomes.values.values(), found.rows)


def fit(right, data=DATA, **options):
    return cb.cross_balance(f"y ~ {right} | treat", data, features="all", **options)


def through_stata(data, **options):
    data.to_stata(file := io.BytesIO(), write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ill + stage %in% 3:4", DATA.ill + 1 * (stage >= 3)),
        ("10 * age %/% 10", 10 * (age // 10)),
        ("2 * age %% 7", 2 * (age % 7)),
        ("stage %in% (c(1, 2) * 2)", stage % 2 == 0),
        ("stage %in% 1:2 * 2", 2 * (stage <= 2)),
        ("pmin(x1, x2, 0L)", np.minimum(np.minimum(x1, x2), 0)),
        ("as.numeric(cut(age, c(0, 40, 60, Inf)))", 1 + 1 * (age > 40) + (age > 60)),
        ("as.numeric(factor(10 * stage))", stage),
        ("factor(stage, levels = c('1', '2', '3', '4')) == '2'", stage == 2),
        ("x1 - mean(x1[group == 'a'])", x1 - x1[group == "a"].mean()),
        ("log(base = 2, age)", np.log2(age)),
        # Python's own.
        ("10 * age // 10 + 2 * age % 7", 10 * age // 10 + 2 * age % 7),
        ("-x1**2", -(x1**2)),
        ("40 < age <= 60 and not stage in [1, 2]", age.between(41, 60) & (stage > 2)),
        ("group not in ('a', 'b')", group == "c"),
        ("np.where(x1 > 0, x2, 0)", x2.where(x1 > 0, 0)),
        ("(x1 > 0).astype('int') + x2.abs().round(2**0)", (x1 > 0) + x2.abs().round(1)),
        ("group.map({'a': 1, 'b': 5, 'c': 2})", group.map(SCOPE["names"])),
        ("age > knots[1]", age > 60),
        ("age > sum(knots) / len(knots)", age > 50),
        ("stage in range(1, 3)", stage < 3),
        ("x1 - x1[0] + x2.values[::-1]", x1 - x1[0] + x2.values[::-1]),
        ("x1.apply(lambda x1: max(x1, 0))", x1.clip(lower=0)),
        ("np.array([names[v] for v in group if v])", group.map(SCOPE["names"])),
        ("twice(x1) if True else x2", 2 * x1),
        ("np.clip(x1, *knots) + np.clip(x2, **{'a_min': 0, 'a_max': 1})", 40 + x2.clip(0, 1)),
        ("x1<-1", x1 < -1),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(values(text), expected * 1.0, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1 - quantile(x1)[2]", "R counts from 1 and Python from 0"),
        ("x1 - c(1, 2)[1]", "R counts from 1"),
        ("d$x1", r"'\$' is not supported there; name the column itself"),
        ("if (ill) x1 else x2", "use ifelse"),
        ("x1 %*% x2", "'%\\*%' is not supported"),
        ("x1 |> abs()", "'|>' is not supported"),
        ("x1:x2", "for a product write"),
        ("ifelse(TRUE, x1, x2)", "only the first row"),
        ("group > 'a'", "have no order"),
        pytest.param("+".join(["x1"] * 2000), "too many parts", id="long"),
        ("x1 +", "not supported there"),
        ("mean(x1, trim = 0.1) + x1", "trim"),
    ],
)
def test_what_has_no_safe_value_is_refused_by_name(text, cause):
    with pytest.raises(cb.FormulaError, match=cause):
        values(text)


@pytest.mark.parametrize(
    ("r", "plain"),
    [
        ("bs(age, df = 4L)", "bs(age, df=4)"),
        ("stats::poly(age, deg = 4 / 2)", "poly(age, 2)"),
        ("splines::ns(df = 3, age)", "ns(age, 3)"),
    ],
)
def test_rs_spellings(r, plain):
    assert_same(fit(r), fit(plain))


@may_warn
def test_a_term_that_deals_with_missing_values_loses_only_the_rows_without_a_value():
    either = GAPS.x1.fillna(GAPS.x2).dropna()
    pd.testing.assert_series_equal(values("ifelse(is.na(x1), x2, x1)", GAPS), either.rename(None))
    least = GAPS[["x1", "x2"]].min(axis=1).dropna()
    pd.testing.assert_series_equal(values("pmin(x1, x2, na.rm = TRUE)", GAPS), least)
    assert list(values("ifelse(stage == 4, NA, x1)").index) == list(DATA.index[stage < 4])
    lost = DATA.assign(stage=stage.mask(stage == 4))
    assert_same(fit("factor(stage, exclude = NULL)", lost), fit("factor(stage)"))


def test_a_summary_with_na_rm_takes_all_rows_as_r_does_and_one_without_says_that_it_does_not():
    used = GAPS.dropna()
    with pytest.warns(cb.CrossbalWarning, match="are left out; missing_outcome=[^;]*$"):
        found = values("x2 + x1 - median(x1, na.rm = TRUE)", GAPS)
    np.testing.assert_allclose(found, used.x2 + used.x1 - GAPS.x1.median())
    with pytest.warns(cb.CrossbalWarning, match=r"median\(\) in .* uses the rows that remain"):
        found = values("x2 + x1 - median(x1)", GAPS)
    np.testing.assert_allclose(found, used.x2 + used.x1 - used.x1.median())


def test_where_a_factors_labels_are_read_and_r_would_take_positions_the_fit_says_so():
    data = DATA.assign(dose=(10 * stage).astype(str).astype("category"))
    with pytest.warns(cb.CrossbalWarning, match="reads the labels of the factor 'dose'"):
        np.testing.assert_array_equal(values("as.numeric(dose)", data), 10 * stage)
    np.testing.assert_array_equal(values("as.numeric(as.character(dose))", data), 10 * stage)
    np.testing.assert_array_equal(values("as.integer(factor(dose))", data), stage)


@pytest.mark.parametrize("widened", [False, True])
def test_single_precision_is_the_value_that_was_typed(widened):
    typed = DATA.assign(hba1c=(5.7 + x1 / 3).round(1), dose=np.where(DATA.treat, 5.7, 0.1))
    stored = through_stata(typed.astype({"hba1c": "float32", "dose": "float32"}))
    stored = stored.astype({"hba1c": float, "dose": float}) if widened else stored
    for text in (
        "hba1c >= 5.7",
        "hba1c %in% c(5.7, 5.8)",
        "floor(10 * hba1c)",
        "cut(hba1c, c(0, 5.7, 5.9, 9), FALSE, right = FALSE)",
        "hba1c == 5.699999809265137",
    ):
        np.testing.assert_array_equal(values(text, stored), values(text, typed))
    found = cb.cross_balance("y ~ factor(round(hba1c, 1) > 5.7) | dose", stored, treated=5.7)
    assert "treated = 5.7; control = 0.1" in found.summary()


@pytest.mark.parametrize("column", ["age", "stage"])
@pytest.mark.parametrize("term", ["as.numeric({})", "as.integer({})", "I({}^2)", "bs({})"])
def test_one_labelled_value_is_named_and_the_advice_leaves_a_number(column, term):
    data = DATA[["y", "treat", column]].astype({column: "int16"})
    data.loc[::20, column] = 999
    labelled, term = (
        through_stata(data, value_labels={column: {999: "Refused"}}),
        term.format(column),
    )
    with pytest.raises(cb.DataError, match=rf"na_values=\{{'{column}': \['Refused'\]\}}"):
        fit(term, labelled)
    with pytest.warns(cb.CrossbalWarning, match="20 of 400 rows have missing"):
        found = fit(f"{column} + {term}", labelled, na_values={column: ["Refused"]})
    assert_same(found, fit(f"{column} + {term}", data[data[column] < 999]))


def test_a_fit_needs_no_caller():
    """As from R: a bare thread has no Python frame beneath the entry point."""
    results = queue.Queue()
    call = functools.partial(cb.cross_balance, data=DATA, features="all")
    _thread.start_new_thread(list, (map(results.put, map(call, [FORMULA])),))
    assert_same(results.get(timeout=120), fit("x1 + x2 + x3 + x4"))


def test_a_whole_number_is_one_whatever_its_type():
    counts = {"folds": 3, "seed": 1, "repeats": 2, "n_jobs": 1}
    found = cb.cross_balance(
        FORMULA, DATA, features="lasso", **{k: x * 1.0 for k, x in counts.items()}
    )
    expected = cb.cross_balance(FORMULA, DATA, features="lasso", **counts)
    assert found.summary() == expected.summary()
    assert found.bootstrap(4.0, False, seed=2.0).draws.equals(
        expected.bootstrap(4, False, seed=2).draws
    )
    with pytest.raises(cb.OptionError, match="whole number"):
        cb.cross_balance(FORMULA, DATA, folds=2.5)


def test_a_columns_name_does_not_change_the_reason_for_a_refusal():
    with pytest.raises(cb.FormulaError, match="'category' holds text, so compare it with a level"):
        values("category == 1", DATA.assign(category=group))
