"""What formulas mean, against patsy and columns made by hand."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import FORMULA, assert_same, may_warn, study

import crossbal as cb
from crossbal.data.formulas.transforms import bs
from crossbal.data.reading.inputs import from_formula
from crossbal.data.reading.roles import Roles

DATA = study(200).assign(pos=lambda d: np.exp(d.x1), k=lambda d: d.site % 3)


def dictionary(right, data=DATA, left="y", treatment="treat", **roles):
    found = from_formula(f"{left} ~ {right} | {treatment}", data, Roles(**roles), {}).dictionary
    return pd.DataFrame(found.X, columns=found.names).iloc[:, : found.width]


def sorted_columns(matrix):
    values = np.asarray(matrix, dtype=float)
    return values[:, np.argsort(np.linspace(1, 2, len(values)) @ values)]


@pytest.mark.parametrize(
    "right",
    [
        "x1 * x2 + group",
        "group * x1",
        "x1 + group:x1",
        "C(k) * group",
        "(x1 + x2 + x3)**2 - x1:x2",
        "group / x1",
        "bs(x1, df=6) + np.log(pos)",
        "bs(x1, df=4):bs(x2, df=3) + center(x3)",
        "bs(x1, df=3) * group",
        "C(group, Treatment(reference='b'))",
        "cr(x1, df=4) + cc(x2, df=3)",
    ],
)
def test_the_dictionary_is_patsys(right):
    expected = patsy.dmatrix(right, DATA)[:, 1:]
    np.testing.assert_allclose(
        sorted_columns(dictionary(right)), sorted_columns(expected), atol=1e-12
    )


def test_every_column_is_what_its_name_says():
    table = dictionary("group * factor(k) + x1:group + monomials(x2, x3, degree=2)")
    expected = {
        "group[c]": DATA.group == "c",
        "group[b]:factor(k)[2]": (DATA.group == "b") & (DATA.k == 2),
        "x1:group[a]": DATA.x1 * (DATA.group == "a"),
        "x2*x3": DATA.x2 * DATA.x3,
        "x3^2": DATA.x3**2,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values * 1.0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x1^2)", DATA.x1**2),
        ("I(-x1^2 + 2^x2)", -(DATA.x1**2) + 2**DATA.x2),
        ("{x1 * 2}", DATA.x1 * 2),
        ("log(pos)", DATA.x1),
        ("log(pos, base=2)", DATA.x1 / np.log(2)),
        ("I(x1 > 0 & x2 < 0 | !k == 1)", (DATA.x1 > 0) & (DATA.x2 < 0) | (DATA.k != 1)),
        ("I((x1 > 0) + (x2 > 0))", (DATA.x1 > 0) * 1 + (DATA.x2 > 0)),
        ("I(~(x1 > 0))", DATA.x1 <= 0),
        ("I(group %in% c('a', 'c'))", DATA.group != "b"),
        ("I(site %% 3)", DATA.k),
        ("ifelse(group == 'a', x1, 0)", DATA.x1.where(DATA.group == "a", 0)),
        ("I(x1.clip(0, 1))", DATA.x1.clip(0, 1)),
        ("scale(x1)", (DATA.x1 - DATA.x1.mean()) / DATA.x1.std()),
        ("poly(x1, 2, raw=TRUE)", np.column_stack([DATA.x1, DATA.x1**2])),
        ("factor(k)", np.column_stack([DATA.k == 1, DATA.k == 2])),
        ("relevel(group, ref='c')", np.column_stack([DATA.group == "a", DATA.group == "b"])),
        ("Q('x1')", DATA.x1),
    ],
)
def test_r_habits(term, expected):
    np.testing.assert_allclose(dictionary(term), np.reshape(expected * 1.0, (200, -1)), atol=1e-12)


def test_spline_has_equally_spaced_knots():
    knots = np.linspace(DATA.x1.min(), DATA.x1.max(), 6)[1:-1]
    expected = patsy.dmatrix("bs(x1, knots=knots) - 1", {"x1": DATA.x1, "knots": knots})
    np.testing.assert_allclose(dictionary("spline(x1, knots=4)"), expected, atol=1e-12)


def test_splines_of_a_column_with_many_ties_are_a_partition_of_one():
    tied = DATA.assign(x1=DATA.x1.clip(-0.3, 0.3))
    np.testing.assert_allclose(dictionary("bs(x1, df=9, intercept=TRUE)", tied).sum(axis=1), 1)


@pytest.mark.parametrize(
    "name", ["my var", "a.b", "âge", "class", "X1", "weights", "C", "I", "f0", "df", "a|b~c", "2x"]
)
def test_any_column_name(name):
    data = DATA.rename(columns={"x1": name})
    right = "{0} + I({0}^2) + bs({0}, df=4) + C(k):{0}"
    expected = dictionary(right.format("x1")).to_numpy()
    np.testing.assert_array_equal(dictionary(right.format(f"`{name}`"), data), expected)
    if name.replace(".", "").isidentifier():
        np.testing.assert_array_equal(dictionary(right.format(name), data), expected)
    assert list(dictionary(".", data[["y", "treat", name]])) == [name]
    assert list(dictionary("x2", data, left=f"`{name}`")) == ["x2"]


def test_the_dot_leaves_out_columns_with_another_role():
    data = DATA[["y", "treat", "x1", "x2", "site", "w", "k"]]
    roles = {"cluster": "site", "sample_weight": "w", "folds": "k"}
    assert list(dictionary(".", data, left="exp(y)", **roles)) == ["x1", "x2"]
    assert list(dictionary(".^2", data, **roles)) == ["x1", "x2", "x1:x2"]


def test_a_bare_power_warns():
    with pytest.warns(cb.CrossbalWarning, match=r"I\(x1\^2\)"):
        assert list(dictionary("x1 + x1^2")) == ["x1"]


def test_expressions_on_both_ends_and_names_from_the_caller():
    def shifted(x):
        x += offset  # in place, which must not reach the data
        return x

    offset, extra = 3, DATA.x2.to_numpy()  # noqa: F841
    data = DATA.assign(y=np.exp(DATA.y), arm=np.where(DATA.treat, "B", "A"))
    formula = 'log(y) ~ shifted(x1) + extra + I(x3 + offset) + x4 | I(arm == "B")'
    fit = cb.cross_balance(formula, data, features="all")
    assert_same(fit, cb.cross_balance(FORMULA, DATA, features="all"))
    assert data.x1.equals(DATA.x1)


def test_a_baseline_may_be_a_covariate_of_its_change_score():
    change = cb.cross_balance("I(y - x1) ~ x1 + x2 | treat", DATA, features="all", tolerance=0)
    level = cb.cross_balance("y ~ x1 + x2 | treat", DATA, features="all", tolerance=0)
    assert change.estimate == pytest.approx(level.estimate)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1", "outcome ~ covariates | treatment"),
        ("y ~ x1 | treat | site", "must have the form"),
        ("~ x1 | treat", "must have the form"),
        ("y | treat ~ x1", "must have the form"),
        (None, "must be text"),
        ("y + x2 ~ x1 | treat", "one outcome"),
        ("y ~ x1 | treat + k", "one treatment"),
        ("y ~ x1 + gruop | treat", "did you mean 'group'"),
        ("y ~ log(poss) | treat", "did you mean 'pos'"),
        ("y ~ x1 | Treat", "did you mean 'treat'"),
        ("y ~ splin(x1) | treat", "did you mean 'spline'"),
        ("y ~ x1 + y | treat", "outcome 'y' is also among"),
        ("y ~ x1:treat | treat", "treatment 'treat' is also among"),
        ("treat ~ x1 | treat", "both the outcome and"),
        ("y ~ bs(x1 | treat", "brackets"),
        ("y ~ `x1 | treat", "never closed"),
        ("y ~ x1 x2 | treat", "join terms with"),
        ("y ~ x1 + | treat", "cannot be read"),
        ("y ~ x1 > 0 | treat", r"inside I\(\)"),
        ("y ~ 2 * x1 | treat", r"inside I\(\)"),
        ("y ~ bs(x1, df=1) | treat", r"'bs\(x1, df=1\)'.*at least 3"),
        ("y ~ bs(x1, knots=10) | treat", "positions"),
        ("y ~ log(group) | treat", r"'log\(group\)' cannot be evaluated"),
        ("y ~ mean(x1) | treat", "one value for each row"),
        ("y ~ log(k) | treat", r"'log\(k\)' is infinite or undefined in \d+ rows"),
        ("y ~ bs(log(k)) | treat", r"infinite or undefined in \d+ rows"),
        ("y ~ I(k == '1') | treat", "holds numbers"),
        ("y ~ I(DATA['x1'] * x2) | treat", "table outside the data"),
        ("y ~ group[b] | treat", "whole term"),
        ("group ~ x1 | treat", "must be numbers or yes/no"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises((cb.FormulaError, cb.DataError, cb.OptionError), match=message):
        cb.cross_balance(formula, DATA)


@pytest.mark.parametrize(
    "right",
    [
        "spline(x1, 900):spline(x2, 900):spline(x3, 900):spline(x4, 900)",
        "monomials(x1, x2, x3, x4, degree=3000)",
        "spline(x1, knots=10**12)",
    ],
)
def test_a_dictionary_too_large_is_refused_before_it_is_built(right):
    with pytest.raises(cb.DataError, match=r"columns would take [\d,.]+ GB, and the limit is"):
        dictionary(right)


def test_keep_takes_terms_in_or_out_of_the_formula():
    data = DATA.assign(twin=DATA.x4)
    fit = cb.cross_balance(
        "y ~ x1 + x4 + x2:x3 | treat", data, keep="twin + x3:x2 + group", folds=2
    )
    kept = fit.selected.query("reason == 'kept'").groupby("fold").column.agg(set)
    assert list(kept) == [{"x4", "x2:x3", "group[b]", "group[c]"}] * 2


def test_matrices_of_every_kind_equal_the_formula():
    expected = cb.cross_balance(FORMULA, DATA, keep="x4")
    right, columns = "x1 + x2 + x3 + x4", ["x1", "x2", "x3", "x4"]
    for X, keep in (
        (DATA[columns], "x4"),
        (DATA[columns].to_numpy(), [3]),
        (DATA[columns].to_numpy().tolist(), "x3"),
        (patsy.dmatrix(right, DATA), ["x4"]),
        (formulaic.model_matrix(right, DATA), "x4"),
        (formulaic.model_matrix(right, DATA, output="sparse"), "x4"),
    ):
        assert_same(cb.cross_balance_matrix(DATA[["y"]], X, DATA.treat, keep=keep), expected)
    with pytest.raises(cb.DataError, match="each of the 200 rows"):
        cb.cross_balance_matrix(DATA.y[1:], DATA[columns], DATA.treat)
    with pytest.raises(cb.FormulaError, match="'y' is also among"):
        cb.cross_balance_matrix(DATA.y, DATA[["x1", "y"]], DATA.treat)


@may_warn
@pytest.mark.parametrize("features", ["lasso", "aic", "lm"])
@pytest.mark.parametrize(
    ("level", "columns"), [(1, 9), (2, 48), (3, 218), pytest.param(4, 937, marks=pytest.mark.slow)]
)
def test_every_nhanes_dictionary_runs_with_every_selector(nhanes, level, columns, features):
    formula = f"bpSystolic ~ {list(cb.datasets.NHANES_DICTIONARIES.values())[level - 1]} | AlcGroup"
    fit = cb.cross_balance(formula, nhanes, treated="B", control="N", features=features)
    assert len(fit.balance()) == columns
    low, high = fit.tidy().loc["mean_y0", ["conf_low", "conf_high"]]
    assert low < 123.1 < high  # sbw's value on the nine covariates
    assert (low + high) / 2 == pytest.approx(123.1, abs=1.5)
    assert high - low < 6


@pytest.mark.parametrize("knots", [[0, 0, 4], [4, 9], [0, 4, 4, 9, 9]])
def test_b_splines_sum_to_one_even_with_knots_on_the_boundary(knots):
    basis = bs(np.arange(-2.0, 12), knots=knots, intercept=True, Boundary_knots=[0, 9])
    np.testing.assert_allclose(basis.sum(axis=1), 1)
