"""Labels reach all that people read, and change no number and no name that a program uses."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import follow_up, may_warn, study, with_slow
from matplotlib.text import Text

import crossbal as cb

pytestmark = may_warn
# Every column's name starts with "zq", so one that is left in a document is easy to find.
DATA = (
    follow_up(400)
    .assign(
        sex=lambda d: (d.x4 > 0) * 1,
        ill=lambda d: (d.y > 1) * 1,
        arm=np.arange(400) % 3,
        school=np.arange(400) // 3 % 3 + 1,
        x2=lambda d: d.x2.mask(d.index < 3),
    )
    .add_prefix("zq")
)
VARIABLES = {
    "zqy": "Weight", "zqill": "Illness", "zqtreat": "Diet", "zqx1": "Age {years}", "zqx2": "Height",
    "zqsex": "Sex", "zqschool": "School", "zqarm": "Plan", "zqtime": "Years", "zqevent": "Death",
}  # fmt: skip
VALUES = {
    "zqtreat": {0: "Usual", 1: "Vegan"},
    "zqsex": {0: "Male", 1: "Female"},
    "zqschool": {1: "Low", 2: "Middle", 3: "High"},
    "zqarm": {0: "None", 1: "Half", 2: "Full"},
}
LABELS = VARIABLES | {f"{k}[{code}]": x for k, own in VALUES.items() for code, x in own.items()}
X = "zqx1 + I(zqx1^2) + zqx2 + zqsex + factor(zqschool)"
FORMULA, EXACT = f"zqy ~ {X} | zqtreat", {"features": "all", "folds": 1}
TERM = re.compile(r"zq|mean_y|_ratio|smd_|mean of \d")


def fit(formula=FORMULA, entry=cb.cross_balance, data=DATA, **options):
    return entry(formula, data, **EXACT | options)


def pooled(**options):
    return cb.pool([fit(data=DATA.eval(f"zqx1 = zqx1 + {k} * zqx3"), **options) for k in (0, 0.1)])


RESULTS = {
    "risks": lambda **x: fit(f"zqill ~ {X} | zqtreat", trim=0.2, keep="zqsex", **x),
    "arms": lambda **x: fit(f"zqy ~ {X} | zqarm", cb.multi_arm, estimand="att", treated=1, **x),
    "outcomes": lambda **x: fit(f"cbind(zqy, zqill) ~ {X} | zqtreat", cb.multi_outcome, **x),
    "subgroups": lambda **x: fit("zqy ~ zqx1 | zqarm", cb.multi_arm, by="zqsex", **x),
    "survival": lambda **x: fit(f"Surv(zqtime, zqevent) ~ {X} | zqtreat", cb.survival, **x),
    "transport": lambda **x: cb.transport("zqy ~ zqx1", DATA, {"zqx1": 0.1}, **x),
    "design": lambda **x: fit(f"zqtreat ~ {X}", cb.design_weights, **x),
    "regression": lambda **x: fit(**x).regress("zqill ~ zqtreat * zqsex", DATA, "binomial"),
    "pooled": pooled,
    "bootstrap": lambda **x: fit(**x).bootstrap(5, refit=False),
    "sensitivity": lambda **x: fit(**x).sensitivity(benchmark=["zqx1"]),
}


@pytest.fixture
def figures(monkeypatch):
    """The text of each figure that a report draws. They are not rendered, which takes long."""
    from crossbal.reports.plots import canvas

    texts, blank = [], canvas.png(canvas.Canvas((1, 1)))

    def note(figure, dpi):
        texts.extend(text.get_text() for text in figure.findobj(Text))
        return blank

    monkeypatch.setattr(canvas, "png", note)
    return texts


def words(file):
    """All but the warnings, which say what to type."""
    document = docx.Document(file)
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    return [x.text for x in document.paragraphs if not x.text.startswith("Warning")] + cells


def rows(table, tmp_path, **options):
    lines = cb.export(table, tmp_path / "t.md", **options).read_text("utf-8").splitlines()
    lines = [x.replace("&emsp;", "") for x in lines if x.startswith("|") and ":--" not in x]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def first_cells(table, tmp_path, **options):
    return [row[0] for row in rows(table, tmp_path, **options)[1:]]


@pytest.mark.parametrize(
    "kind", with_slow(RESULTS, "subgroups", "risks", "design", "survival", "regression")
)
def test_a_report_has_no_name_left_whether_labelled_at_the_fit_or_later(kind, tmp_path, figures):
    saved = cb.load(RESULTS[kind](labels=LABELS).save(tmp_path / "fit"))
    early = words(saved.report(tmp_path / "early.docx")) + figures
    assert [text for text in early if TERM.search(text)] == []
    figures.clear()
    plain = RESULTS[kind]()
    assert words(plain.report(tmp_path / "late.docx", labels=LABELS)) + figures == early
    assert plain.summary(labels=LABELS) == saved.summary()
    assert "Weight" not in plain.summary().replace("Weights", "").replace("Weighted", "")


def test_labels_change_nothing_that_a_program_reads(tmp_path):
    plain, labelled = fit(), fit(labels=LABELS)
    for name in ("tidy", "balance", "to_frame"):
        one, other = (getattr(found, name)() for found in (plain, labelled))
        pd.testing.assert_frame_equal(one, other, check_exact=True)
        files = (cb.export(x, tmp_path / f"{k}.csv") for k, x in enumerate((one, other)))
        assert len({file.read_bytes() for file in files}) == 1


def test_each_group_and_level_gets_its_own_label_and_no_other(tmp_path):
    found = fit(labels=LABELS, treated=0)
    header, sizes, *lines = rows(found.table1(), tmp_path)
    used = DATA.dropna()
    for name, code in {"Usual": 0, "Vegan": 1}.items():
        own, at = used[used.zqtreat == code], header.index(f"Before weighting: {name}")
        assert int(sizes[at]) == len(own)
        counts = {line[0]: line[at].split(" ")[0] for line in lines}
        assert int(counts["Sex: Female, n (%)"]) == own.zqsex.sum()
        assert int(counts["Middle"]) == (own.zqschool == 2).sum()
    mean = {row[0]: row[1] for row in rows(found.tidy(), tmp_path, digits=3)}["Mean, Usual"]
    assert mean.replace("−", "-").startswith(f"{used.zqy[used.zqtreat == 0].mean():.3f}")
    assert "We compared Diet = Usual (treated) with Vegan (control)." in found.methods()


def test_a_later_label_goes_before_the_fits(tmp_path):
    found, later = (
        fit(labels=LABELS),
        {"zqx2": "Stature", "zqschool": {3: "Top"}, "control": "Rest"},
    )
    for table, options in ((found.table1(labels=later), {}), (found.table1(), {"labels": later})):
        header, *lines = rows(table, tmp_path, **options)
        assert {"Stature, mean (SD)", "Top", "Low"} <= {line[0] for line in lines}
        assert "After weighting: Rest" in header
    assert "Stature" in found.methods(later) and "Stature" not in found.methods()


def test_a_table_keeps_its_labels_through_concat_and_parquet(tmp_path):
    tables = {
        "a": fit(labels=LABELS).tidy(),
        "b": fit("zqx3 ~ zqx1 | zqtreat", labels=LABELS).tidy(),
    }
    pd.concat(tables).to_parquet(file := tmp_path / "both.parquet")
    each = ["Difference", "Mean, Vegan", "Mean, Usual"]
    assert first_cells(pd.read_parquet(file), tmp_path) == ["a", *each, "b", *each]
    # Tables whose groups differ must not lend each other their words.
    tables["b"] = fit(labels=LABELS, treated=0).tidy()
    assert "Mean, Vegan" not in first_cells(pd.concat(tables), tmp_path)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("zqsex", ["Sex: Female"]),
        ("zqschool", ["School"]),
        ("zqx1:factor(zqsex)", ["Age {years} × Sex: Male", "Age {years} × Sex: Female"]),
        ("log(zqw) + I(zqx2^2) + exp(zqx2)", ["log(zqw)", "Height^2", "exp(Height)"]),
        ("relevel(factor(zqschool), ref='3')", ["School: Low", "School: Middle"]),
        ("factor(zqsex, labels=c(1, 0))", ["factor(Sex, labels=c(1, 0)): 0"]),
        ("zqgroup", ["zqgroup[b]", "zqgroup[c]"]),
    ],
)  # fmt: skip
def test_a_dictionarys_columns_in_words(right, expected):
    found = fit(f"zqy ~ {right} | zqtreat", labels=LABELS | {"log": "Logbook", "labels": "Tags"})
    assert list(map(found._names.column, found.balance().index)) == expected


def test_a_column_called_control_or_effect_is_no_group_and_no_term(tmp_path):
    data = DATA.rename(columns={"zqx1": "control", "zqx3": "effect"})
    found = fit("zqy ~ control | zqtreat", data=data, labels={"control": "Locus of control"})
    header, *lines = rows(found.table1(), tmp_path)
    assert "After weighting: Control" in header and lines[2][0].startswith("Locus")
    assert "Mean, control" in first_cells(found.tidy(), tmp_path)
    assert first_cells(found.regress("zqy ~ effect", data).tidy(), tmp_path)[1] == "effect"


@pytest.fixture
def stata(tmp_path):
    file = tmp_path / "study.dta"
    DATA.to_stata(file, write_index=False, variable_labels=VARIABLES, value_labels=VALUES)
    return file


@pytest.mark.parametrize("convert", [True, False])
def test_a_stata_file_brings_its_labels(stata, convert, tmp_path):
    data = cb.read_stata(stata, convert_categoricals=convert)
    assert isinstance(data.zqschool.dtype, pd.CategoricalDtype) == convert
    found, typed = fit(data=data.query("zqy > -99")), fit(labels=LABELS)
    assert found.estimate == pytest.approx(typed.estimate, abs=1e-9)
    assert rows(found.table1(), tmp_path) == rows(typed.table1(), tmp_path)
    assert found.methods() == typed.methods()
    assert "Stature" in fit(data=data, labels={"zqx2": "Stature"}).methods()
    # So do variables that are named only later.
    design = cb.design_weights("zqtreat ~ zqx1", data)
    assert "Sex: Female" in design.table1(extra=["zqsex"]).index
    assert "on Illness" in design.analyse("zqill", data).methods()
    assert "Sex: Female" in first_cells(design.regress("zqy ~ zqsex", data).tidy(), tmp_path)


def test_labels_as_read_spss_leaves_them_but_not_those_of_a_recoded_column():
    data = DATA.assign(zqschool=DATA.zqschool - 1)
    data.attrs = {
        "column_names_to_labels": {"zqsex": "Sex", "zqx1": "Score", "zqx2": "Score", "zqy": None},
        "variable_value_labels": {k: {1.0 * c: x for c, x in v.items()} for k, v in VALUES.items()},
    }
    index = fit(data=data).table1().index
    assert {"Sex: Female", "Score (zqx1)", "Score (zqx2)"} <= set(index.get_level_values(0))
    assert [level for name, level in index if name == "zqschool"] == ["0", "1", "2"]


def test_a_stata_file_whose_labels_repeat_or_that_is_none(tmp_path):
    values = VALUES | {"zqarm": {0: "Other", 1: "Other", 2: "Full"}}
    DATA.to_stata(file := tmp_path / "study.dta", value_labels=values)
    with pytest.warns(cb.CrossbalWarning, match=r"factor\(zqarm\)"):
        data = cb.read_stata(file)
    assert data.zqarm.tolist() == DATA.zqarm.tolist() and data.zqschool[0] == "Low"
    file.write_text("a,b\n1,2")
    with pytest.raises(cb.DataError, match="that Stata saved"):
        cb.read_stata(file)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["arms", "survival"])
def test_labels_stay_text_in_a_word_report_and_its_figures(kind, tmp_path):
    odd = r"$\frac{$ <b> {0} &"
    found = RESULTS[kind](labels={key: f"{odd}\n{x}" for key, x in LABELS.items()})
    assert f"{odd} Height, mean (SD)" in words(found.report(tmp_path / "paper.docx"))


def test_bad_labels_are_explained():
    for labels, message in [
        (["Age"], "takes a dict"),
        ({"zqsex": ["Male", "Female"]}, r"zqsex\[1\]"),
        ({"zqsex": {"Male": 0}}, "from each level to its words"),
    ]:
        with pytest.raises(cb.OptionError, match=message):
            fit(labels=labels)
    assert "did you mean 'zqsex'" in fit(labels={"zqsexx": "Sex"}).warnings[0]


def test_the_subgroups_table_1_keeps_its_labels_when_exported(tmp_path):
    options = {"by": "group", "features": "all", "labels": {"x1": "Age"}}
    table = cb.subgroup_effects("y ~ x1 | treat", study(), **options).table1()
    text = cb.export(table, tmp_path / "table.html").read_text("utf-8")
    assert "Age, mean" in text and "x1" not in text


def test_an_indicator_of_missingness_and_an_array_of_weights_are_in_words():
    data = study().assign(x1=lambda d: d.x1.mask(d.index < 60))
    options = {"missing": "indicator", "sample_weight": data.w.to_numpy(), "features": "all"}
    fit = cb.cross_balance("y ~ x1 | treat", data, labels={"x1": "Age (years)"}, **options)
    assert "Age (years), missing" in fit.methods() and "Sampling weights: as given" in str(fit)
