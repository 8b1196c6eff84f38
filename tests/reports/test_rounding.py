"""Printed numbers are those that a journal would print, worked out here by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import study
from hypothesis import given
from hypothesis import strategies as st

import crossbal as cb
from crossbal.reports.sheets import as_sheet


def table(rows, index=None, **more):
    """From each row's estimate, standard error and p-value."""
    estimate, error, p_value = np.array(rows, float).T
    columns = {"estimate": estimate, "std_error": error, "statistic": 0.0, "p_value": p_value}
    limits = {"conf_low": estimate - 2 * error, "conf_high": estimate + 2 * error}
    return pd.DataFrame(columns | limits | more, index)


def cells(found, **options):
    return [list(line.cells) for line in as_sheet(found, **options).lines]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ((3.34567, 0.48123, 1e-9), ["3.35 (2.38 to 4.31)", "0.48", "<0.001"]),
        ((1794.34, 671.0, 0.00751), ["1,794 (452 to 3,136)", "671", "0.008"]),
        ((-0.00123, 0.00061, 0.0496), ["−0.00123 (−0.00245 to −0.00001)", "0.00061", "0.050"]),
        ((-0.01, 2.6, 0.997), ["0.0 (−5.2 to 5.2)", "2.6", ">0.99"]),
        ((1, 1.234, 0.4178), ["1.0 (−1.5 to 3.5)", "1.2", "0.42"]),
    ],
)
def test_digits_follow_the_standard_error(row, expected):
    assert cells(table([row], ["effect"])) == [["Difference", *expected]]


@given(st.floats(-1e5, 1e5), st.lists(st.floats(1e-7, 1e6), min_size=1, max_size=4))
def test_rounding_never_moves_a_number_by_much_of_its_error(estimate, errors):
    found = cells(table([(estimate, error, 0.5) for error in errors]))
    for (_, text, *_), error in zip(found, errors, strict=True):
        printed = float(text.split()[0].replace(",", "").replace("−", "-"))
        assert abs(printed - estimate) <= error / 4


def test_a_mean_that_is_known_exactly_is_rounded_like_its_neighbours():
    found = cells(table([(3.3217, 0.42, 0.5), (4.52508, 3e-17, 0)]))
    assert found[1][1:3] == ["4.53 (4.53 to 4.53)", "0.00"]


def test_ratios_have_two_decimals_unless_they_need_more():
    found = table(
        [(1.23456, 0.2, 0.3), (0.0412, 1.3, 0.01), (1.00312, 0.002, 0.1)],
        ["risk_ratio", "odds_ratio", "hazard_ratio"],
        conf_low=[0.8342, 0.0032, 0.99921],
        conf_high=[1.8271, np.inf, 1.00708],
    )
    assert [row[1] for row in cells(found)] == [
        "1.23 (0.83 to 1.83)", "0.041 (0.003 to ∞)", "1.003 (0.999 to 1.007)",
    ]  # fmt: skip


def test_a_curve_has_a_band_a_tidy_index_and_one_number_of_decimals():
    doses = pd.Index(np.linspace(0, 20, 4), name="dose")
    rows = [(0, 0, np.nan), (1.234, 0.09, 0.5), (2.345, 0.12, 0.5), (3.456, 0.3, 0.5)]
    found = table(rows, doses, band_low=[0, 1, 2, 2.7], band_high=[0, 1.468, 2.69, 4.212])
    assert as_sheet(found).header[:3] == ["dose", "Estimate (CI)", "Simultaneous band"]
    assert [row[:3] for row in cells(found)][:2] == [
        ["0.0", "0.00 (0.00 to 0.00)", "0.00 to 0.00"],
        ["6.7", "1.23 (1.05 to 1.41)", "1.00 to 1.47"],
    ]
    for index, expected in [
        ([2004.0, 2005, 2006, 2007], ["2004", "2005", "2006", "2007"]),
        (np.arange(-1, 3) * 0.1 + 0.1, ["0", "0.1", "0.2", "0.3"]),
        ([-2, -1, 0, 1], ["−2", "−1", "0", "1"]),
    ]:
        assert [row[0] for row in cells(found.set_axis(index))] == expected


def test_digits_overrides_and_the_header_has_the_tables_level(tmp_path):
    fit = cb.cross_balance("y ~ x1 + x2 | treat", study(), features="all", folds=1)
    text = cb.export(fit.tidy(0.9), tmp_path / "t.md", digits=4).read_text("utf-8")
    assert "{:.4f} ({:.4f} to {:.4f})".format(fit.estimate, *fit.conf_int(0.9)) in text
    assert "Estimate (90% CI)" in text
    refused = [("t.md", -1, "whole"), ("t.md", 99, "most"), ("t.csv", 2, "every")]
    for name, digits, message in refused:
        with pytest.raises(cb.OptionError, match=message):
            cb.export(fit, tmp_path / name, digits=digits)
