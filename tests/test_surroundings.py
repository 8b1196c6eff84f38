"""Oversized requests, a failing cache, a missing library, and awkward text in files."""

import itertools
import os
import subprocess
import sys

import markdown
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, ROOT, follow_up, may_warn, study

import crossbal as cb

EXACT = {"features": "all", "folds": 1}


def test_oversized_requests_are_refused_at_a_stated_limit():
    fit = cb.cross_balance(FORMULA, study(), **EXACT)
    lasting = cb.survival("Surv(time, event) ~ x1 | treat", follow_up(), **EXACT)
    for call, limit in (
        (lambda: fit.bootstrap(10**9), "100,000"),
        (lambda: fit.bootstrap(10, n_jobs=10**9), "4,096"),
        (lambda: lasting.risk(np.linspace(1, 2, 10**7)), "1,000"),
        (lambda: lasting.rmst(itertools.count(1)), "1,000"),
        (lambda: lasting.at_risk(range(10**12)), "1,000"),
        (lambda: cb.datasets.simulate("lowdim-1", 10**12), "GB"),
    ):
        with pytest.raises(cb.CrossbalError, match=f"limit.* {limit}"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["full", "damaged"])
def test_a_cache_that_fails_is_done_without(tmp_path, fault):
    (tmp_path / "loop.py").write_text(
        "from crossbal.numerics.jit import jit\n@jit\ndef twice(x):\n    return 2 * x\n"
    )

    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def run(before=""):
        return subprocess.run(
            [sys.executable, "-B", "-c", f"import loop; {before}print(loop.twice(21))"],
            cwd=tmp_path, env=os.environ | variables,
            capture_output=True, text=True,
        )  # fmt: skip

    if fault == "damaged":
        run()
        (index,) = tmp_path.rglob("*.nbi")
        index.write_bytes(index.read_bytes()[:5])
    # No file may grow, as on a full disk.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    done = run(full if fault == "full" else "")
    assert done.stdout == "42\n", done.stderr


@may_warn
def test_without_lightgbm_everything_works(monkeypatch, tmp_path):
    data, options = study(), {"features": "lasso", "estimand": "ato", "trim": 0.05}
    expected = cb.cross_balance(FORMULA, data, **options)
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    fit = cb.cross_balance(FORMULA, data, **options)
    assert any("scikit-learn's boosted trees stand in" in text for text in fit.warnings)
    assert fit.estimate == pytest.approx(expected.estimate, abs=0.3 * fit.std_error)
    assert not cb.cross_balance(FORMULA, data).warnings
    assert fit.report(tmp_path / "report.html").exists() and fit.sensitivity().bias_scale > 0
    formula, times = "Surv(time, event) ~ x1 | treat", follow_up(leaving=0.5)
    lasting = cb.survival(formula, times, features="lasso", censoring="covariates")
    assert np.isfinite(lasting.risk(2).estimate).all()


def test_infinities_stay_numbers(tmp_path):
    table = pd.DataFrame({"limit": [-np.inf, 1.5, np.inf]})
    assert pd.read_csv(cb.export(table, tmp_path / "a.csv")).equals(table)


@pytest.mark.parametrize("note", ["1. First", "2) Second", "- dash", "+ plus", "---", "    code"])
def test_a_markdown_note_stays_a_paragraph(tmp_path, note):
    text = cb.export(pd.DataFrame({"a": [1]}), tmp_path / "a.md", notes=note).read_text("utf-8")
    assert markdown.markdown(text).endswith(f"<p>{note.strip()}</p>")


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cb.export(pd.DataFrame({"a": [1]}), "~$table.csv")
    assert (tmp_path / "~$table.csv").exists()


@pytest.mark.slow
def test_a_variant_of_the_constants_that_changes_nothing_is_an_error(tmp_path):
    script = (
        "from crossbal.balancing.weighers import outcome_model as influence;"
        "from simulations import choose_defaults as own;"
        "own.VARIANTS['Moved'] = [(influence, 'MAX_LEVERAGE', 0)]; own.main()"
    )
    command = [sys.executable, "-c", script, "--quick", "--jobs", "1", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "'Moved' gives the very results of 'The defaults'" in done.stderr
