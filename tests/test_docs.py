"""The examples in the README and the manual run, and so does each vignette and simulation."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import docx
import pandas as pd
import pytest
from helpers import ROOT, may_warn

import crossbal as cb
from benchmarks.processes import LATEST, release
from r_bridge.installation import first_missing
from simulations.accuracy.ablation import VARIANTS
from vignettes.reporting import Output

BLOCK = re.compile(
    r"(?s)(?:<!-- needs: ([\w ]+) -->\n)?```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")
MANUAL = [page for page in sorted(ROOT.glob("docs/**/*.md")) if page.name != "api.md"]
# Questions with a page of their own, each of which may add 600 words.
LATER = ["doses", "panels", "histories", "instruments", "modifiers"]
MOST_PAGES, MOST_WORDS = 18 + len(LATER), 16_000 + 600 * len(LATER)
REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))


def marks_of(page):
    """The README and the tutorials give no warning that they do not show. The README is quick."""
    if page.name == "README.md":
        return []
    silent = page.name.startswith("tutorial") and ".warnings" not in page.read_text("utf-8")
    return [pytest.mark.slow] if silent else [pytest.mark.slow, may_warn]


def assert_reads_alike(printed, shown):
    """Another processor may round a number's last digit the other way."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for ours, theirs in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        ours, theirs = (text.replace(",", "").rstrip(".") for text in (ours, theirs))
        unit = 10.0 ** -len(theirs.partition(".")[2]) if "." in theirs else 0
        assert abs(float(ours) - float(theirs)) <= 1.01 * unit, printed


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=marks_of(page), id=page.name) for page in PAGES],
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    if "minimum_wage()" in page.read_text("utf-8") and not os.environ.get("CROSSBAL_DATA"):
        pytest.skip("set CROSSBAL_DATA to a folder that holds mpdta.csv; tests never download it")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for needs, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if needs and (missing := first_missing(*needs.split())):
            pytest.skip(f"the rest of the page needs {missing.name}")
        exec(code, namespace)
        printed = capsys.readouterr().out
        if shown:
            assert_reads_alike(printed, shown)


def test_the_manual_stays_short():
    """Words are counted as `wc -w` counts them, with code and tables."""
    assert len(MANUAL) <= MOST_PAGES
    assert sum(len(page.read_text("utf-8").split()) for page in MANUAL) <= MOST_WORDS


def test_every_data_file_and_figure_is_linked_from_a_page():
    text = "".join(page.read_text("utf-8") for page in MANUAL)
    files = (*ROOT.glob("docs/evidence/*"), *ROOT.glob("docs/figures/*"))
    assert not [file.name for file in files if f"({file.parent.name}/{file.name})" not in text]


def test_the_pages_tables_are_excerpts_of_the_data_files():
    for page in MANUAL:
        text = page.read_text("utf-8")
        assert REFRESH["with_current_tables"](text) == text, page.name


def test_an_excerpt_keeps_its_rows_and_columns_and_takes_new_values():
    full = [["Work", "Peer", "Note", "Time"], ["fit", "R", "", "9"], ["fit", "cvxpy", "", "3"]]
    titles = ["Work", "Peer", "Time"]
    found = REFRESH["excerpt"]([titles, ["fit", "cvxpy", "9"]], full)
    assert found == [titles, ["fit", "cvxpy", "3"]]
    with pytest.raises(ValueError, match="no single row"):
        REFRESH["excerpt"]([titles, ["fit", "Stata", "9"]], full)


@pytest.mark.parametrize("removed", [".md", ".csv"])
def test_a_rerun_replaces_a_data_files_rows_and_keeps_its_method(tmp_path, removed):
    Output(tmp_path / "study").table("all_rows", pd.DataFrame({"Data": ["a, b"], "RMSE": [0.126]}))
    (tmp_path / "study" / "all_rows").with_suffix(removed).unlink()
    file = tmp_path / "study_all_rows.csv"
    file.write_text("# The method.\nData,RMSE\nold,1\n# The old machine.\n")
    REFRESH["copy_data"](file, tmp_path)
    assert file.read_text() == '# The method.\nData,RMSE\n"a, b",0.13\n'


@pytest.mark.parametrize(("option", "columns"), [("moments = 3", 2 * 3), ("int = TRUE", 3 + 3)])
def test_weightits_options_are_mapped_to_the_columns_that_they_balance(option, columns):
    """Powers of two covariates without their products, and three with their products in pairs."""
    page = (ROOT / "docs" / "from-r.md").read_text("utf-8")
    right = re.search(rf"\| `{option}`[^|]*\| `(.*?)`", page)[1]
    design = cb.design_weights(f"treat ~ {right}", cb.datasets.lalonde("experiment"))
    assert len(design.balance()) == columns


def vignette(name, folder, *more):
    arguments = [] if name == "quickstart" else ["--quick", "--jobs", "1", "--out", folder]
    script = ["-m", name] if "." in name else [ROOT / "vignettes" / f"{name}.py"]
    done = subprocess.run(
        [sys.executable, *script, *arguments, *more],
        cwd=ROOT if "." in name else folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def table(file):
    return pd.read_csv(file, sep=r"\s*\|\s*", engine="python", skiprows=[1], index_col=1)


@pytest.mark.slow
def test_quickstart(tmp_path):
    printed = vignette("quickstart", tmp_path)
    assert "Features: auto" in printed and "Warning" not in printed
    effect = float(re.search(r"\neffect +(\S+)", printed)[1])
    assert 2.4 < effect < 4.5  # Hernán and Robins's interval


@pytest.mark.slow
def test_a_stata_file_becomes_a_paper_with_nothing_to_edit(tmp_path):
    vignette("paper", tmp_path)
    paper = docx.Document(tmp_path / "paper.docx")
    estimates, table1, _ = ([[x.text for x in row.cells] for row in t.rows] for t in paper.tables)
    text = " ".join([*(x.text for x in paper.paragraphs), *map(" ".join, estimates + table1)])
    assert not re.search(r"qsmk|wt71|smoke[iy]|\w_\w|\w\[|\.\d{5}|\de-\d|Warning", text)
    assert not re.search(r"[1-9]\d*\.\d{3}|\.[1-9]\d{3}", text)
    effect = re.fullmatch(r"(\d\.\d\d) \(\d\.\d\d to \d\.\d\d\)", estimates[1][1])
    assert 2.4 < float(effect[1]) < 4.5  # Hernán and Robins's interval
    assert table1[1][1:3] == ["Quit", "Kept smoking"] and table1[2][1:3] == ["403", "1,163"]
    assert table1[4][:2] == ["Age (years), mean (SD)", "46.2 (12.2)"]
    assert "We estimated the average effect of Smoking cessation" in text and paper.inline_shapes


@pytest.mark.slow
def test_lalonde(tmp_path):
    vignette("lalonde", tmp_path)
    estimates = table(tmp_path / "estimates.md").Effect
    assert (estimates["Experiment"], estimates["CPS, unadjusted"]) == (1794, -8498)


@pytest.mark.slow
def test_nhanes_binge(tmp_path, nhanes):
    vignette("nhanes_binge", tmp_path)
    assert len(table(tmp_path / "estimates.md")) == 9
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.r("glmnet")
@pytest.mark.slow
def test_validate_against_r(tmp_path):
    vignette("validate_against_r", tmp_path)
    checks = table(tmp_path / "crosscheck.md")
    assert set(checks.Verdict[checks.Stage.str.startswith("selection")]) == {"agrees"}


@pytest.mark.slow
def test_every_design_covers_unless_its_option_is_left_out(tmp_path):
    vignette("simulations.design_coverage", tmp_path)
    coverage = table(tmp_path / "coverage.md").Coverage
    wrong = coverage.index.str.contains("ignored|unadjusted|taken|only one|plain")
    # 95% less about four Monte Carlo errors: of 12 replications, and of all designs together.
    assert coverage[~wrong].min() > 0.66 and coverage[~wrong].mean() > 0.89
    assert coverage[["Sampling weights, ignored", "Missing outcomes, ignored"]].max() < 0.6


@pytest.mark.slow
def test_the_simulation_study_resumes_on_dask_with_the_same_results(tmp_path, cluster):
    vignette("simulations.simulation_study", tmp_path)
    whole, log = (tmp_path / "summary.csv").read_text(), tmp_path / "replications.jsonl"
    lines = log.read_text().strip().splitlines()
    assert len({tuple(json.loads(line)["task"]) for line in lines}) == 16
    log.write_text("\n".join(lines[1:])[:-40])  # one is lost, and one is cut short
    printed = vignette(
        "simulations.simulation_study", tmp_path, "--jobs=-1", "--dask", cluster.scheduler.address
    )
    assert "14 of 16 replications are already done" in printed
    assert (tmp_path / "summary.csv").read_text() == whole


@pytest.mark.slow
def test_choose_defaults(tmp_path):
    vignette("simulations.choose_defaults", tmp_path)
    assert table(tmp_path / "weights.md").index[0] == "The defaults"
    assert table(tmp_path / "forests.md")["lowdim-1"].nunique() == 2


@pytest.mark.slow
def test_accuracy(tmp_path):
    options = "--only", "weak", "selection", "--methods", "crossbal", "all columns", "DoubleML"
    vignette("simulations.accuracy", tmp_path, *options)
    errors = table(tmp_path / "errors.md")
    assert errors["crossbal"].iloc[-1] < errors["all columns"].iloc[-1] / 3
    assert len(table(tmp_path / "intervals.md")) == 3
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.pickle")}
    vignette("simulations.accuracy", tmp_path, *options, "--reweigh")
    assert len(saved) == 3 and all(file.stat().st_mtime_ns == at for file, at in saved.items())
    pd.testing.assert_frame_equal(table(tmp_path / "errors.md"), errors)


@pytest.mark.slow
def test_the_released_default_is_scored_beside_todays(tmp_path):
    with release(LATEST) as folder:
        if folder is None:
            pytest.skip("the release is not in git's history here")
    options = "--only", "small", "--methods", "crossbal", "released"
    vignette("simulations.accuracy", tmp_path, *options)
    errors = table(tmp_path / "errors.md").iloc[0]
    assert 0 < abs(errors["released"] - errors["crossbal"]) < 1


@pytest.mark.slow
def test_each_part_that_the_ablation_takes_out_moves_the_estimate(tmp_path):
    vignette("simulations.accuracy.ablation", tmp_path, "--only", "selection")
    records = json.loads((tmp_path / "ablation.jsonl").read_text())["records"]
    records = [record for record in records if record["Without"] != "The reach"]  # it is 1 here
    parts = len(VARIANTS) - 1  # one variant takes nothing out; each has an ATE and an ATT
    assert len({record["square"] for record in records}) == len(records) == 2 * parts
    assert len(table(tmp_path / "ablation.md")) == parts


@pytest.mark.slow
def test_the_competition_is_scored(tmp_path):
    if not Path(os.environ.get("CROSSBAL_DATA", ""), "acic2016").is_dir():
        pytest.skip("set CROSSBAL_DATA to a folder that holds acic2016")
    options = "--only", "acic", "--sets", "choose", "--methods", "crossbal", "all columns"
    vignette("simulations.accuracy", tmp_path, *options)
    scores = table(tmp_path / "acic.md")
    assert len(scores) == 6
    assert scores.RMSE["crossbal"] == scores.RMSE["crossbal, sample"] < 0.05
    assert scores.Length["crossbal, sample"] < scores.Length["crossbal"]


@pytest.mark.slow
def test_doses(tmp_path):
    vignette("simulations.doses", tmp_path, "--only", "linear")
    assert table(tmp_path / "summary.md").RMSE.item() < 0.3


@pytest.mark.slow
def test_panels(tmp_path):
    vignette("simulations.panels", tmp_path)
    assert len(errors := table(tmp_path / "summary.md").RMSE) == 5 and errors.max() < 1


@pytest.mark.slow
def test_histories(tmp_path):
    vignette("simulations.histories", tmp_path, "--only", "curved")
    assert table(tmp_path / "summary.md").RMSE.item() < 0.7


@pytest.mark.slow
def test_curved_outcomes(tmp_path):
    vignette("simulations.curved", tmp_path)
    covered = table(tmp_path / "summary.md").Coverage == "100.0%"
    assert covered.index.nunique() == 11 and covered.mean() > 0.7


@pytest.mark.slow
def test_repeats(tmp_path):
    vignette("simulations.repeats", tmp_path)
    lengths = table(tmp_path / "variances.md").iloc[:, -3:-1].map(lambda x: float(x.split()[-1]))
    assert (lengths.iloc[:, 0] >= lengths.iloc[:, 1]).all()


@pytest.mark.slow
def test_small_samples(tmp_path):
    vignette("simulations.small_samples", tmp_path)
    assert table(tmp_path / "events.md").Treated.tolist() == [30, 100, 300]
    assert table(tmp_path / "rows.md").Treated.tolist() == [4, 6, 10]
    assert table(tmp_path / "sites.md").Bias.abs().max() < 0.2  # without the sites it is 0.6


@pytest.mark.slow
def test_rotterdam(tmp_path):
    vignette("rotterdam", tmp_path)
    ratios = table(tmp_path / "estimates.md")["Hazard ratio"].str.split().str[0].astype(float)
    assert ratios["Unadjusted"] == 1.51 and ratios["Weighted"] < 1  # coxph gives 1.51
