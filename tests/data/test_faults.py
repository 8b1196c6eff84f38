"""Inputs that would give a wrong number in silence, or a message that misleads."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, may_warn, study

import crossbal as cb

DATA = study(400).assign(
    age=lambda d: np.clip(np.round(50 + 12 * d.x3), 20, 80), e=lambda d: d.site % 4
)


def fit(right, data=DATA, **options):
    return cb.cross_balance(f"y ~ {right} | treat", data, **{"features": "all", **options})


def stata(data, **options):
    data.to_stata(file := io.BytesIO(), write_index=False, **options)
    return io.BytesIO(file.getvalue())


@may_warn
@pytest.mark.parametrize("features", ["all", "lasso", "aic", "auto"])
@pytest.mark.parametrize("digits", [0, 9])
def test_covariates_that_reproduce_the_outcome_warn_and_give_no_finding(features, digits):
    data = cb.datasets.nhefs()[:700].assign(wt82=lambda d: (2 * d.wt82).round(digits) / 2)
    found = cb.cross_balance("wt82_71 ~ sex + age + wt71 + wt82 | qsmk", data, features=features)
    assert any("'wt71', 'wt82' all but reproduce" in message for message in found.warnings)
    assert found.p_value > 0.05


def test_in_checks_its_members_as_equality_does():
    with pytest.raises(cb.FormulaError, match="'e' holds numbers, but '1' is text"):
        fit('I(e %in% c("1", "2"))')
    with pytest.raises(cb.FormulaError, match="holds text"):
        fit("I(group %in% 1:2)")
    with pytest.warns(cb.CrossbalWarning, match="no row of 'group' equals 'B'"):
        fit('I(group %in% c("a", "B"))')
    assert_same(fit("I(e %in% 1:2)"), fit("I(e == 1 | e == 2)"))


@pytest.mark.parametrize("term", ["I(age > 200)", "I(e %in% c(7, 8))", "x2:I(e < 0)"])
def test_a_computed_term_that_is_constant_warns(term):
    with pytest.warns(cb.CrossbalWarning, match="is the same in every row"):
        fit(f"x1 + {term}")


def test_statas_value_labels_do_not_make_dummies_in_silence():
    data = DATA[["y", "treat", "x1", "age"]].astype({"age": "int16"})
    labelled = pd.read_stata(stata(data, value_labels={"age": {999: "unknown"}}))
    with pytest.warns(cb.CrossbalWarning) as caught:
        fit("x1 + age", labelled, features="lasso")
    assert any("levels look like numbers" in str(item.message) for item in caught)
    with pytest.raises(cb.FormulaError, match=r"as.numeric\(age\).*convert_categoricals=False"):
        fit("I(age^2)", labelled)
    assert_same(fit("x1 + as.numeric(age)", labelled), fit("x1 + age"))
    data.loc[::20, "age"] = 999
    labelled = pd.read_stata(stata(data, value_labels={"age": {999: "unknown"}}))
    with pytest.warns(cb.CrossbalWarning, match="20 of 400 rows have missing"):
        found = fit("x1 + age", labelled, na_values=["unknown"])
    assert_same(found, fit("x1 + age", DATA[DATA.index % 20 > 0]))


@may_warn
def test_statas_missing_values_are_missing():
    data = DATA[["y", "treat", "x1"]].assign(x1=DATA.x1.mask(DATA.index % 9 == 0))
    data["y"] = data.y.mask(data.index == 1)
    assert_same(fit("x1", pd.read_stata(stata(data), convert_missing=True)), fit("x1", data))


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("age", [999]),
        ("age", [99]),
        ("age", [998, 999]),
        ("age", [-9]),
        ("e", [9]),
        ("y", [9999.9]),
    ],
)
def test_a_code_for_missing_warns_and_the_advice_works(column, codes):
    coded = DATA.index % 33 == 0
    data = DATA.assign(**{column: DATA[column].mask(coded, np.resize(codes, 400))})
    with pytest.warns(cb.CrossbalWarning) as caught:
        fit("x1 + age + e", data)
    assert f"na_values={ {column: codes} }" in str(caught[0].message)
    for na_values in ({column: codes}, codes):
        with pytest.warns(cb.CrossbalWarning, match="13 of 400 rows have missing"):
            found = fit("x1 + age + e", data, na_values=na_values)
        assert_same(found, fit("x1 + age + e", DATA[~coded]))


def test_real_spikes_stay_quiet():
    rng = np.random.default_rng(0)
    data = DATA.assign(
        earnings=np.maximum(rng.normal(5000, 9000, 400), 0).round(),
        top=np.minimum(rng.integers(18, 110, 400), 99),
        score=rng.integers(10, size=400),
        change=np.maximum(rng.integers(-12, 30, 400), -9),
        coded=np.where(DATA.index % 9, DATA.e, 99),
    )
    assert not fit("x1 + earnings + top + score + change + factor(coded)", data).warnings


def test_na_values_names_its_faults():
    with pytest.raises(cb.OptionError, match="did you mean 'age'"):
        fit("age", na_values={"agee": [999]})
    with pytest.raises(cb.OptionError, match="numbers or text"):
        fit("age", na_values=[None])


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%d", "%d%b%Y", "%d/%m/%Y", "%m/%d/%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
)
def test_dates_that_read_in_one_way_are_days(layout):
    dates = pd.to_datetime(18_000 + 7 * DATA.age, unit="D")
    text, real = (DATA.assign(day=day) for day in (dates.dt.strftime(layout).str.upper(), dates))
    for right in ("x1 + day", "x1 + ns(day, 2)"):
        pd.testing.assert_frame_equal(fit(right, text).balance(), fit(right, real).balance())


@pytest.mark.parametrize("days", [["01/02/2020", "03/04/2020"], ["01APR20", "02APR20"]])
def test_other_dates_are_refused_as_dates(days):
    with pytest.raises(cb.DataError, match=r"holds dates as text.*to_datetime"):
        fit("day", DATA.assign(day=np.resize(days, 400)))


def test_a_file_name_and_a_row_of_units_are_named():
    with pytest.raises(cb.DataError, match=r"pandas.read_stata\('study.dta'\)"):
        cb.cross_balance(FORMULA, "study.dta")
    header, *rows = DATA[["y", "x1", "treat"]].to_csv(index=False).splitlines()
    with pytest.raises(cb.DataError, match=r"first row has 'kg'.*skiprows"):
        fit("x1", pd.read_csv(io.StringIO("\n".join([header, "kg,,", *rows]))))


@pytest.mark.parametrize(
    ("levels", "advice"),
    [
        (["Control", "Treated"], "treated='Treated'"),
        (["placebo", "drug"], "treated='drug'"),
        ([0, 2], "treated=2"),
        (["Control", "High", "Low"], "treated='High', control='Control'"),
    ],
)
def test_the_advice_on_levels_is_right_if_copied(levels, advice):
    with pytest.raises(cb.DataError, match=advice):
        fit("x1", DATA.assign(treat=np.resize(levels, 400)))


def test_the_advice_on_a_dose_a_function_and_few_clusters():
    with pytest.raises(cb.DataError, match=r"continuous.*I\(x2 > median\(x2\)\)"):
        cb.cross_balance("y ~ x1 | x2", DATA)
    assert cb.cross_balance("y ~ x1 | I(x2 > median(x2))", DATA, features="all").std_error > 0
    with pytest.raises(cb.FormulaError, match="no function 'cbs'; (choose from|did you mean 'bs')"):
        fit("cbs(x1)")
    with pytest.raises(cb.DataError, match="has 2: .* a whole cluster"):
        fit("x1", features="lasso", cluster="e")


@may_warn
@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_is_na_keeps_the_rows_that_it_asks_about(missing):
    data = DATA.assign(x2=DATA.x2.mask(DATA.index % 7 == 0))
    by_hand = data.assign(gap=data.x2.isna(), x2=data.x2.fillna(0))
    found = fit("x1 + is.na(x2) + ifelse(is.na(x2), 0, x2)", data, missing=missing)
    assert_same(found, fit("x1 + gap + x2", by_hand))
