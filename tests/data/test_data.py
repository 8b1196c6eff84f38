"""Data as people bring them, through every entry point."""

import copy
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same, may_warn, study

import crossbal as cb

COVARIATES = ["x1", "x2", "age", "flag", "group"]
RIGHT = " + ".join(COVARIATES)
LINEAR = cb.Learn("linear", "linear")


def clean():
    data = study(300)
    data["x2"] = data.x2.astype(np.float32).astype(float)
    data["age"] = np.round(50 + 10 * data.x3)
    data["flag"] = (data.x4 > 0) * 1.0
    return data


def _transport(data, right, **options):
    treated = np.asarray(data["treat"]) == 1
    return cb.transport(f"y ~ {right}", data[~treated], data[treated], features="all", **options)


ENTRIES = {
    "formula": lambda data, right=RIGHT, **options: cb.cross_balance(
        f"y ~ {right} | treat", data, features="all", **options
    ),
    "matrix": lambda data, right=RIGHT, **options: cb.cross_balance_matrix(
        data["y"], data[right.split(" + ")], data["treat"], features="all", **options
    ),
    "aipw": lambda data, right=RIGHT, **options: cb.aipw(
        f"y ~ {right} | treat", data, features=LINEAR, **options
    ),
    "subgroups": lambda data, right=RIGHT, **options: cb.subgroup_effects(
        f"y ~ {right} | treat", data, by=np.zeros(len(data["y"])), features="all", **options
    )[0],
    "transport": lambda data, right=RIGHT, **options: _transport(data, right, **options),
}


@pytest.fixture(params=ENTRIES)
def fit(request):
    return ENTRIES[request.param]


@pytest.fixture(params=[name for name in ENTRIES if name != "transport"])
def effect(request):
    return ENTRIES[request.param]


def words(column, yes, no):
    return [(yes if value else no)[i % len(yes)] for i, value in enumerate(column)]


@pytest.mark.parametrize(
    "recode",
    [
        lambda t: t.astype(float),
        lambda t: t.astype(bool),
        lambda t: t.astype("Int64"),
        lambda t: t.astype("boolean"),
        lambda t: t.astype(bool).astype(object),
        lambda t: t.astype("category"),
        lambda t: pd.Categorical(t.astype(bool), [True, False]),
        lambda t: pd.Categorical(words(t, ["yes"], ["no"]), ["yes", "unsure", "no"]),
        lambda t: words(t, ["yes", " Yes", "YES "], ["no", "No ", " NO"]),
        lambda t: words(t, ["TRUE", "true"], ["FALSE", "False"]),
        lambda t: words(t, ["1", " 1"], ["0", "0 "]),
    ],
)
def test_treatment_codings_are_the_same(effect, recode):
    data = clean()
    result = effect(data.assign(treat=recode(data.treat)))
    assert_same(result, effect(data))
    assert "Treatment treat: treated = " in str(result)


def test_other_levels_need_naming(effect):
    data = clean()
    ones = data.treat.sum()
    letters = data.assign(treat=np.where(data.treat, "A", "B"))
    with pytest.raises(cb.DataError, match=rf"'A' \({ones} rows\) and 'B' .* treated='A'"):
        effect(letters)
    with pytest.raises(cb.DataError, match=r"levels 1 \(\d+ rows\) and 2 "):
        effect(data.assign(treat=data.treat + 1))
    assert_same(effect(letters, treated="A"), effect(data))
    assert_same(effect(letters, control="B"), effect(data))
    assert_same(effect(data.assign(treat=data.treat + 1), treated=2), effect(data))
    assert_same(effect(data.assign(treat=1 - data.treat), treated=0), effect(data))
    with pytest.raises(cb.DataError, match="treated='Z' is not a level"):
        effect(letters, treated="Z")
    with pytest.raises(cb.OptionError, match="both name 'A'"):
        effect(letters, treated="A", control=["A", "B"])
    with pytest.raises(cb.DataError, match="has only 1 "):
        effect(data.assign(treat=1))


def test_a_third_arm_is_left_out_or_pooled(effect):
    data = clean()
    arms = data.assign(treat=np.where(data.treat, "A", np.where(data.site % 4, "B", "C")))
    with pytest.raises(cb.DataError, match=r"'C' \(\d+ rows\).*control='B'"):
        effect(arms, treated="A")
    assert_same(effect(arms, treated="A", control=["B", "C"]), effect(data))
    arms.loc[arms.treat == "C", "x1"] = np.nan  # rows that are left out are not even counted
    result = effect(arms, treated="A", control="B")
    assert_same(result, effect(data[arms.treat != "C"]))
    assert result.weights.isna().equals(arms.treat == "C")


@pytest.mark.parametrize(
    "recode",
    [
        lambda y: y,
        lambda y: np.where(y, "yes", "no"),
        lambda y: pd.Categorical(np.where(y, "Yes", "No"), ["Yes", "No"]),
    ],
)
def test_a_yes_no_outcome_keeps_its_sign(fit, recode):
    data = clean()
    high = data.y > 1
    assert_same(fit(data.assign(y=recode(high))), fit(data.assign(y=high * 1.0)))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"x2": "float32", "age": "int8", "flag": bool}),
        lambda d: d.astype({"age": "Int64", "flag": "boolean", "group": "string", "x1": "Float64"}),
        lambda d: d.astype({"x1": object, "group": object}),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: pa.table(d.astype({"group": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        lambda d: d.assign(group=pd.Categorical(d.group, ["unused", "a", "b", "c", "z"])),
        lambda d: d.assign(group=d.group + np.where(d.site % 2, " ", "")),
        lambda d: d.assign(flag=words(d.flag, ["yes", "Yes "], ["no", "NO"])),
        lambda d: d.assign(age=pd.Timestamp("2000-01-01") + pd.to_timedelta(d.age, "D")),
        lambda d: d.assign(age=pd.to_datetime(d.age, unit="D", utc=True).dt.date),
        lambda d: d.assign(age=pd.to_timedelta(d.age, "D")),
        lambda d: d.assign(x1=d.x1 * 1e9, x2=d.x2 * 1e-9, age=d.age + 1e9),
        lambda d: d.assign(unused=np.nan, other=[{}] * len(d)),
    ],
)
def test_storage_does_not_matter(fit, convert):
    assert_same(fit(convert(clean())), fit(clean()), 1e-7)


@may_warn
@pytest.mark.parametrize("features", ["lasso", "aic", "lm", "forest", "auto"])
def test_units_do_not_matter_to_any_builder(features):
    data = clean()
    moved = data.assign(x1=data.x1 * 1e9, x2=data.x2 * 1e-9, age=data.age + 1e9)
    fits = [cb.cross_balance(f"y ~ {RIGHT} | treat", d, features=features) for d in (data, moved)]
    assert_same(*fits, 1e-5)


def test_dates_count_in_days():
    data = clean()
    dated = data.assign(age=pd.to_datetime(data.age, unit="D"))
    pd.testing.assert_frame_equal(*(ENTRIES["formula"](d).balance() for d in (data, dated)))


@pytest.mark.parametrize("make", [pl.from_pandas, pa.table, lambda d: d.to_dict("list")])
def test_other_kinds_of_frame(make):
    data, expected = clean(), ENTRIES["formula"](clean())
    assert_same(ENTRIES["formula"](make(data)), expected)
    assert_same(ENTRIES["aipw"](make(data)), ENTRIES["aipw"](data))
    X = make(data[COVARIATES])
    assert_same(
        cb.cross_balance_matrix(pl.Series(data.y), X, list(data.treat), features="all"), expected
    )
    samples = [make(data[data.treat == arm].reset_index(drop=True)) for arm in (0, 1)]
    assert_same(cb.transport(f"y ~ {RIGHT}", *samples, features="all"), _transport(data, RIGHT))


@may_warn
def test_small_integers_do_not_overflow():
    data = clean().assign(educ=lambda d: d.site % 9 + 8)
    formula = "y ~ I(age**2) + age:educ | treat"
    small = cb.cross_balance(formula, data.astype({"age": "int8", "educ": "int8"}), features="all")
    expected = [
        (data.age**2)[data.treat == 1].mean(),
        (data.age * data.educ)[data.treat == 1].mean(),
    ]
    np.testing.assert_allclose(small.balance().mean_treated_before, expected)


@pytest.mark.parametrize(
    "index",
    [
        np.random.default_rng(0).permutation(300),
        np.arange(300) * 7,
        np.arange(300) // 5,
        [f"row {i}" for i in range(300)],
        pd.MultiIndex.from_product([range(30), list("abcdefghij")]),
    ],
)
def test_rows_go_by_position_and_return_on_the_index(fit, index):
    data = clean()
    lost = np.flatnonzero(data.treat == 0)[3]
    expected = fit(data.drop(lost))
    data.loc[lost, "x1"] = np.nan
    data = data.set_axis(index)
    with pytest.warns(cb.CrossbalWarning, match=r"1 of 300 rows .*'x1' in 1\)"):
        result = fit(data)
    assert_same(result, expected)
    shown = data if len(result.weights) == len(data) else data[data.treat == 0]
    for series in (result.weights, result.folds):
        assert series.index.equals(shown.index)
        np.testing.assert_array_equal(series.isna(), shown.x1.isna())


def test_a_reordered_series_is_pointed_out(effect):
    data = clean()
    with pytest.warns(cb.CrossbalWarning, match="index in another order"):
        effect(data, sample_weight=data.w[::-1])


def test_missing_rows_go_before_any_transform():
    data, formula = clean(), "y ~ bs(x1, df=5) + poly(x2, 2) + group | treat"
    holes = data.copy()
    holes.loc[[1, 2], "x1"], holes.loc[[2, 3], "x2"], holes.loc[4, "y"] = np.nan, np.nan, np.nan
    holes.loc[5, "treat"], holes.loc[6, "group"] = np.nan, " "
    with pytest.warns(cb.CrossbalWarning, match="6 of 300 rows"):
        result = cb.cross_balance(formula, holes)
    assert_same(result, cb.cross_balance(formula, data.drop(range(1, 7))))
    assert "'x1' in 2" in " ".join(str(result).split())


def test_missing_raise_and_indicator(fit):
    data = clean()
    gone = data.site % 5 == 0
    holes = data.assign(x1=data.x1.mask(gone))
    with pytest.raises(cb.DataError, match=f"'x1' in {gone.sum()}"):
        fit(holes, missing="raise")
    by_hand = holes.assign(x1=holes.x1.fillna(holes.x1.quantile(0.5, "lower")), gone=gone)
    assert_same(fit(holes, missing="indicator"), fit(by_hand, RIGHT + " + gone"))
    with pytest.raises(cb.DataError, match="'x1'"):
        fit(data.assign(x1=np.nan))


def test_missingness_is_balanced_even_if_not_selected():
    data = clean()
    data["group"] = data.group.mask(data.site % 5 == 0)
    result = cb.cross_balance(f"y ~ {RIGHT} | treat", data, missing="indicator")
    assert abs(result.balance().smd_after["missing(group)"]) <= 2 / 300 + 1e-9
    assert result.weights.notna().all()


@pytest.mark.parametrize("column", ["x1", "y"])
def test_infinite_values_are_named(fit, column):
    data = clean()
    data.loc[np.flatnonzero(data.treat == 0)[:2], column] = np.inf
    with pytest.raises(cb.DataError, match=f"'{column}' is infinite or undefined in 2 rows"):
        fit(data)


@pytest.mark.parametrize(
    ("spell", "shown"),
    [
        (lambda x: x.map("{:.1f}".format).str.replace(".", ","), r"\d+,0"),
        (lambda x: (x * 100).map("{:,.0f}".format), r"\d,\d00"),
        (lambda x: x.map("{:.0f}%".format), r"\d+%"),
        (lambda x: x.astype(object).mask(x.index < 4, "n/a"), "n/a"),
        (lambda x: x.astype(str), r"\d+.0"),
        (lambda x: pd.to_datetime(x, unit="D").dt.strftime("%d/%m/%y"), r"../../70"),
    ],
)
@pytest.mark.parametrize("column", ["age", "y"])
def test_numbers_read_as_text_are_refused(fit, spell, shown, column):
    data = clean()
    with pytest.raises(cb.DataError, match=f"'{column}' holds .* as text, such as '{shown}'"):
        fit(data.assign(**{column: spell(data.age)}))


def test_odd_levels_are_pointed_out(fit):
    data = clean()
    for level, message in (
        ("n/a", "level 'n/a'"),
        *((a, "differ only") for a in ("A", "a.", "ａ")),
    ):
        with pytest.warns(cb.CrossbalWarning, match=f"'group' has .*{message}"):
            fit(data.assign(group=data.group.replace("c", level)))


def test_misread_numbers_in_a_categorical_are_pointed_out(fit):
    data = clean().assign(group=lambda d: (d.site % 3).map("{},5".format).astype("category"))
    with pytest.warns(cb.CrossbalWarning, match="'group' .* look like numbers, such as '0,5'"):
        fit(data)


def test_a_copy_of_the_outcome_is_pointed_out(fit):
    with pytest.warns(cb.CrossbalWarning) as caught:
        fit(clean().assign(x2=lambda d: d.y))
    assert any("'x2' equals the outcome" in str(found.message) for found in caught)


def test_identifiers_are_caught(fit):
    with pytest.raises(cb.DataError, match=r"'group' has 300 different labels"):
        fit(clean().assign(group=[f"person {i}" for i in range(300)]))


def test_row_numbers_caught_by_the_dot_are_pointed_out():
    data = clean()[["y", "treat", "x1"]].assign(id=np.arange(300))
    with pytest.warns(cb.CrossbalWarning, match=r"'\. - id'"):
        cb.cross_balance("y ~ . | treat", data)
    assert list(cb.cross_balance("y ~ . - id | treat", data).balance().index) == ["x1"]


def test_two_used_columns_with_one_name(fit):
    data = clean()
    with pytest.raises(cb.DataError, match="2 columns named 'x1'"):
        fit(pd.concat([data, data.x1], axis=1))
    assert_same(fit(pd.concat([data, data.x4], axis=1)), fit(data))


@may_warn
def test_a_level_in_one_fold_only(fit):
    data = clean()
    data.loc[np.flatnonzero(data.treat == 0)[0], "group"] = "rare"
    result = fit(data)
    assert "group[rare]" in result.balance().index
    assert abs(result.estimate - fit(clean()).estimate) < result.std_error


def test_constant_and_duplicate_columns_are_dropped_and_listed(fit):
    data = clean().assign(one=1.0, twin=lambda d: d.x1)
    result = fit(data, RIGHT + " + one + twin")
    assert_same(result, fit(data))
    assert result.dropped == {"one": "constant", "twin": "duplicate of x1"}
    assert "'one', 'twin'" in str(result)


def test_collinear_columns_change_nothing_at_exact_balance(fit):
    data = clean().assign(total=lambda d: d.x1 + d.x2)
    options = {} if fit is ENTRIES["aipw"] else {"tolerance": 0}
    assert_same(fit(data, RIGHT + " + total", **options), fit(data, **options), 1e-6)


def test_one_covariate_and_a_constant_outcome(fit):
    result = fit(clean().assign(y=0.1), "x1")
    assert result.std_error == 0
    assert result.estimate == (0.1 if fit is ENTRIES["transport"] else 0)
    assert np.isfinite(result.p_value)


def test_an_empty_selection_warns_and_is_the_plain_difference():
    data = clean()
    with pytest.warns(cb.CrossbalWarning, match="estimate is unadjusted"):
        result = cb.cross_balance("y ~ x4 | treat", data, features="lasso")
    groups = data.groupby("treat").y
    assert result.estimate == pytest.approx(groups.mean().diff().iloc[1])
    assert result.std_error == pytest.approx(np.hypot(*groups.sem()), rel=0.01)


@may_warn
@pytest.mark.parametrize("features", ["lasso", "aic", "all", "forest", "auto"])
def test_more_columns_than_rows(features):
    data = study(120)
    X = np.column_stack(
        [data[["x1", "x2", "x3"]], np.random.default_rng(1).normal(size=(120, 200))]
    )
    result = cb.cross_balance_matrix(data.y, X, data.treat, features=features)
    assert abs(result.estimate - 2) < 3 * result.std_error < 6


def test_too_few_rows_or_clusters(fit):
    data = clean()
    few = pd.concat([data[data.treat == 0], data[data.treat == 1].head(3)])
    with pytest.raises(cb.DataError, match=r"data have 3 (treated|target) and \d+ \w+ rows"):
        fit(few)
    data["site"] %= 3
    with pytest.raises(cb.DataError, match=r"3 \w+ and 3 \w+ clusters"):
        fit(data, cluster=data.site if fit is ENTRIES["matrix"] else "site")


@may_warn
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_separating_covariate_is_named(fit, noise):
    data = clean().assign(age=lambda d: d.treat + noise * d.x3.clip(-2, 2))
    messages = fit(data).warnings
    assert any("overlap" in m and "'age'" in m and "effective sample size" in m for m in messages)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("w", -1, "negative in 2 rows"), ("w", np.nan, "in 2 rows"), ("site", np.nan, "in 2 rows")],
)
def test_bad_weights_and_cluster_ids(fit, column, value, message):
    data = clean().astype({"site": float})
    data.loc[:1, column] = value
    given = data[column] if fit is ENTRIES["matrix"] else column
    with pytest.raises(cb.DataError, match=message):
        fit(data, **{"sample_weight" if column == "w" else "cluster": given})


def test_zero_weights_leave_rows_out(effect):
    data = clean()
    weights = np.where(data.site < 6, 0, 1.0)
    assert_same(effect(data, sample_weight=weights), effect(data[weights > 0]))
    with pytest.raises(cb.DataError, match="zero in every row"):
        effect(data, sample_weight=0 * weights)
    with pytest.raises(cb.DataError, match="no treated rows remain"):
        effect(data, sample_weight=1 - data.treat)


def test_long_cluster_ids_stay_distinct():
    data = clean()
    long = ENTRIES["formula"](data.assign(site=data.site + 2**60), cluster="site")
    assert_same(long, ENTRIES["formula"](data, cluster="site"))


@may_warn
def test_the_callers_data_and_random_state_are_untouched(fit):
    data = clean()
    data.loc[3, "x1"] = np.nan
    before = copy.deepcopy(data), random.getstate(), np.random.get_state()  # noqa: NPY002
    result = fit(data, missing="indicator")
    result.bootstrap(3)
    cb.cross_balance("y ~ x1 | treat", data, features="forest")
    pd.testing.assert_frame_equal(data, before[0])
    assert random.getstate() == before[1]
    np.testing.assert_equal(np.random.get_state(), before[2])  # noqa: NPY002
    table = result.balance()
    data.loc[:, "x2"] = 0.0
    pd.testing.assert_frame_equal(result.balance(), table)
