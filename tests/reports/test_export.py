"""Exported tables hold the numbers, and users' text stays text in every format."""

import csv
import subprocess
from html.parser import HTMLParser

import docx
import markdown
import numpy as np
import pandas as pd
import pytest
from helpers import study
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

NASTY = [
    "=1+1",
    "+SUM(A1)",
    "-2+3",
    "@cmd",
    r"\input{x} 50% & $a_b^c$ #~",
    "<script>alert(1)</script>",
    "**b** [a](b) `c` | d",
    "[β ≥ 2] -- é",
    "two\nlines\x00",
]


@pytest.fixture(scope="module")
def fit():
    data = study().assign(kind=np.resize(NASTY, 600))
    return cb.cross_balance("y ~ x1 + x2 + kind | treat", data, features="all", folds=1)


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.cells = set(), [""]
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        self.cells += [""] * (tag in ("td", "th"))

    def handle_data(self, data):
        self.cells[-1] += data


def cells(file):
    if file.suffix == ".docx":
        return [cell.text for row in docx.Document(file).tables[0].rows for cell in row.cells]
    text = file.read_text("utf-8-sig")
    if file.suffix == ".csv":
        return [cell for row in csv.reader(text.splitlines()) for cell in row]
    page = Cells(markdown.markdown(text, extensions=["tables"]) if file.suffix == ".md" else text)
    assert not page.tags & {"script", "a", "em", "code", "img"}
    return [cell.strip() for cell in page.cells]


@pytest.mark.parametrize("suffix", [".docx", ".html", ".md", ".csv"])
def test_levels_stay_text_and_the_cells_are_the_tables(fit, suffix, tmp_path):
    table = fit.table1()
    found = cells(cb.export(table, tmp_path / f"table{suffix}"))
    assert table.treated_after["x1", "mean (SD)"] in found
    for level in NASTY[:-1]:
        assert (f"'{level}" if suffix == ".csv" and level[0] in "=+-@" else level) in found


@settings(max_examples=40)
@given(st.text(alphabet="=+-@ \t\r\n,;\"'1a(", max_size=6))
def test_no_cell_of_a_csv_file_is_a_formula(tmp_path_factory, text):
    table = pd.DataFrame({text: [text]}, index=pd.Index([text], name=text))
    for cell in cells(cb.export(table, tmp_path_factory.getbasetemp() / "formula.csv")):
        assert not cell.lstrip().startswith(("=", "+", "-", "@")) or cell.strip("+-,1") == ""


def test_a_csv_file_keeps_every_digit(fit, tmp_path):
    for table in (fit.tidy(), fit.balance()):
        back = pd.read_csv(cb.export(table, tmp_path / "t.csv"), index_col=0)
        np.testing.assert_allclose(back.to_numpy(float), table.to_numpy(float), rtol=1e-12)


def compiles(latex, file):
    done = subprocess.run(
        [latex, "-interaction=nonstopmode", "-halt-on-error", file.name],
        cwd=file.parent, capture_output=True, text=True, errors="replace",
    )  # fmt: skip
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


def test_latex_compiles_alone_and_inside_a_paper(fit, program, tmp_path):
    latex, long = program("pdflatex"), pd.DataFrame({"a_b": np.arange(70) / 7, NASTY[4]: "[x]"})
    for name, table in {
        "one": fit.table1(),
        "fit": fit,
        "long": long,
        "wide": fit.balance(),
    }.items():
        compiles(latex, cb.export(table, tmp_path / f"{name}.tex", notes=NASTY))
    paper = tmp_path / "paper.tex"
    paper.write_text(
        r"\documentclass{article}\usepackage{booktabs, graphicx, longtable}\begin{document}"
        r"\input{one}\input{fit}\input{long}\input{wide}\typeout{the end}\end{document}"
    )
    log = compiles(latex, paper)
    assert "the end" in log and "Overfull \\hbox" not in log
    with pytest.warns(cb.CrossbalWarning, match="XeLaTeX"):
        compiles(latex, cb.export(pd.DataFrame({"年齢": ["Ж"]}), tmp_path / "other.tex"))


def test_a_result_gives_its_estimates_and_its_warnings(tmp_path):
    with pytest.warns(cb.CrossbalWarning):
        fit = cb.cross_balance("y ~ 1 | treat", study())
    text = cb.export(fit, tmp_path / "fit.MD").read_text("utf-8")
    assert f"| Difference | {fit.estimate:.2f} (" in text and "unadjusted" in text


def test_what_cannot_be_exported_changes_no_file(fit, tmp_path):
    (file := tmp_path / "kept.docx").write_text("old")
    for table, path, message in [
        (fit, tmp_path / "table.xlsx", "'.docx'"),
        ([1, 2], file, "not list"),
        (pd.DataFrame(), file, "no columns"),
        (fit, tmp_path / "nowhere" / "t.md", "folder that exists"),
        (fit, None, "file name"),
    ]:
        with pytest.raises(cb.OptionError, match=message):
            cb.export(table, path)
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"
