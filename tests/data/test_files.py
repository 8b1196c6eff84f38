"""A study saved in the ways people save it gives the clean result, or names the column."""

import io

import numpy as np
import pandas as pd
import pytest
import rdata
from helpers import assert_same, study

import crossbal as cb

FORMULA = "y ~ x1 + x2 + group | treat"
DATA = study(200).round(3).assign(treat=lambda d: np.where(d.treat, "yes", "no"))


def fit(data):
    return cb.cross_balance(FORMULA, data, features="all")


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def test_semicolons_and_decimal_commas():
    text = DATA.to_csv(sep=";", decimal=",", index=False)
    assert_same(fit(read(text, sep=";", decimal=",")), fit(DATA))
    with pytest.raises(cb.DataError, match=r"'y' holds numbers as text, such as '-?\d+,\d+'"):
        fit(read(text, sep=";"))
    with pytest.raises(cb.FormulaError, match="check sep="):
        fit(read(DATA.to_csv(sep=";", index=False)))


def test_stray_spaces():
    header, body = DATA.to_csv(index=False).split("\n", 1)
    assert_same(fit(read(f"{header}\n{body.replace(',', ' , ')}")), fit(DATA))
    with pytest.raises(cb.FormulaError, match="did you mean ' y'"):
        fit(read(f"{header.replace(',', ', ')}\n{body}"))


def test_empty_rows():
    with pytest.warns(cb.CrossbalWarning, match="2 of 202 rows"):
        assert_same(fit(read(DATA.to_csv(index=False) + ",,,,,,,,\n" * 2)), fit(DATA))


@pytest.mark.parametrize("spelling", [".", "-", "missing", "?"])
@pytest.mark.parametrize("column", ["x1", "y", "treat"])
@pytest.mark.filterwarnings("ignore:column 'treat' has the level")
def test_other_spellings_of_missing(spelling, column):
    text = DATA.assign(**{column: DATA[column].mask(DATA.index == 5)}).to_csv(na_rep=spelling)
    with pytest.raises(cb.DataError, match=f"'{column}'.*'[{spelling}]+'"):
        fit(read(text))
    with pytest.warns(cb.CrossbalWarning, match=f"'{column}' in 1"):
        assert_same(fit(read(text, na_values=spelling)), fit(DATA.drop(5)))


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), ("T", "F"), ("TRUE", "FALSE"), ("Yes", "No")])
def test_other_spellings_of_yes_and_no(yes, no):
    text = DATA.replace({"treat": {"yes": yes, "no": no}}).to_csv()
    assert_same(fit(read(text)), fit(DATA))


@pytest.mark.parametrize("labels", [True, False])
def test_stata(tmp_path, labels):
    DATA.astype({"treat": "category"}).to_stata(tmp_path / "study.dta")
    assert_same(fit(pd.read_stata(tmp_path / "study.dta", convert_categoricals=labels)), fit(DATA))


@pytest.mark.r()
def test_a_file_written_by_r(tmp_path):
    from r_bridge.session import RFunction

    DATA.to_csv(tmp_path / "study.csv", index=False)
    convert = "function(a, b) saveRDS(read.csv(a, stringsAsFactors = TRUE), b)"
    RFunction("saveRDS", convert)(a=str(tmp_path / "study.csv"), b=str(tmp_path / "study.rds"))
    assert_same(fit(rdata.read_rds(tmp_path / "study.rds")), fit(DATA))
