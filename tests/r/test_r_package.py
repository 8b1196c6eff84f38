"""The R package passes R's checks, and gives Python's numbers."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import NINE, ROOT, may_warn

import crossbal as cb
import r_bridge
from r_bridge.advice import spelt_for_r
from r_bridge.session import RFunction

PACKAGE = ROOT / "r_bridge" / "rpackage"
SAME = 1e-10
needs_r = pytest.mark.r("reticulate", "generics")
MIXED = """local({
  set.seed(2); n <- 500; gaps <- function(x) replace(x, sample(n, 12), NA)
  d <- data.frame(
    f = factor(sample(c("z", "é", "a"), n, TRUE), c("z", "é", "a")),
    text = sample(c("NA", "b", "c d"), n, TRUE), flag = runif(n) < 0.5,
    count = rpois(n, 4), day = as.Date("2020-01-01") + sample(400, n, TRUE), x = round(rnorm(n), 3)
  )
  d$treat <- runif(n) < plogis(d$x / 2 + d$flag - 0.5)
  d$y <- d$treat + d$x + as.numeric(d$f) + d$count / 4 + sample(-40:40, n, TRUE) / 32
  d$y <- round(d$y, 3)
  d[] <- lapply(d, gaps)
  d
})"""


def run(*command, folder, **variables):
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable} | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def rscript(tmp_path_factory):
    """Runs code with the package attached, and gives what it prints."""
    folder = tmp_path_factory.mktemp("library")
    run("R", "CMD", "INSTALL", "-l", folder, PACKAGE, folder=folder)

    def script(code):
        start = f".libPaths(c({folder.as_posix()!r}, .libPaths())); library(crossbal)\n"
        (folder / "script.R").write_text(start + code, "utf-8")
        return run("Rscript", "script.R", folder=folder, LC_ALL="C.UTF-8")

    return script


def assert_rs_fit_is(fit, rscript, code):
    """The code makes `fit` in R."""
    printing = 'cat("\nnumbers", sprintf("%.17g", c(coef(fit), confint(fit), weights(fit))))'
    numbers = rscript(f"{code}\n{printing}").split("numbers")[-1].replace("NA", "nan").split()
    table = fit.tidy()
    expected = np.concatenate([table.estimate, table.conf_low, table.conf_high, fit.weights])
    np.testing.assert_allclose(np.array(numbers, float), expected, rtol=0, atol=SAME)


@pytest.mark.r("reticulate", "generics", "testthat", "haven", "bit64", "tibble", "data.table")
@pytest.mark.slow
def test_r_cmd_check_with_the_packages_own_tests(tmp_path):
    run("R", "CMD", "build", PACKAGE, folder=tmp_path)
    (built,) = tmp_path.glob("crossbal_*.tar.gz")
    assert built.name == f"crossbal_{cb.__version__}.tar.gz"
    # Without a repository to ask, R looks for no dependency cycles, and so needs no network.
    (tmp_path / "profile").write_text("options(repos = character())\n")
    printed = run(
        *("R", "CMD", "check", "--no-manual", built),
        folder=tmp_path,
        R_PROFILE_USER=str(tmp_path / "profile"),
        _R_CHECK_FORCE_SUGGESTS_="false",
    )
    assert "Status:" in printed and not re.search("ERROR|WARNING", printed), printed


@needs_r
@pytest.mark.slow
def test_the_first_example_gives_pythons_numbers(rscript):
    page = (ROOT / "docs" / "from-r.md").read_text("utf-8")
    code = re.search(r"(?s)```r\n(library\(crossbal\).*?)```", page)[1]
    formula = "wt82_71 ~ sex + race + age + wt71 + smokeintensity | qsmk"
    assert_rs_fit_is(cb.cross_balance(formula, cb.datasets.nhefs()), rscript, code)


@needs_r
@pytest.mark.slow
def test_so_does_the_binge_drinking_study_from_rs_own_file(rscript, nhanes):
    formula = f"bpSystolic ~ {NINE} + spline(age) | AlcGroup"
    code = f"""load(file.path(Sys.getenv("CROSSBAL_DATA"), "binge.rda"))
      fit <- cross_balance({formula}, binge, treated = "B", control = "N")"""
    assert_rs_fit_is(cb.cross_balance(formula, nhanes, treated="B", control="N"), rscript, code)


@needs_r
@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_one_frame_gives_one_fit_by_every_route(rscript, tmp_path, missing):
    formula = "y ~ f + text + flag + count + day + x | treat"
    rds, csv = (tmp_path / "d.rds").as_posix(), (tmp_path / "d.csv").as_posix()
    rscript(f"""d <- {MIXED}; saveRDS(d, {rds!r})
      write.csv(d, {csv!r}, na = "", row.names = FALSE)""")
    frame = pd.read_csv(csv, keep_default_na=False, na_values="", parse_dates=["day"])
    frame["f"] = pd.Categorical(frame.f, ["z", "é", "a"])
    fit = cb.cross_balance(formula, frame, missing=missing)
    code = f"fit <- cross_balance({formula}, readRDS({rds!r}), missing = {missing!r})"
    assert_rs_fit_is(fit, rscript, code)

    own = RFunction("readRDS", "function(path) readRDS(path)")(path=rds)
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    wrapped = robjects.DataFrame(own)
    with (robjects.default_converter + pandas2ri.converter).context() as converter:
        converted = converter.rpy2py(wrapped)
    for data in (own, wrapped, dict(wrapped.items()), converted, r_bridge.read_rds(rds)):
        other = cb.cross_balance(formula, data, missing=missing)
        assert list(other.balance().index) == list(fit.balance().index)
        np.testing.assert_allclose(other.tidy(), fit.tidy(), rtol=0, atol=SAME)
        np.testing.assert_allclose(other.weights, fit.weights, rtol=0, atol=SAME)
    for name in ("text", "flag", "count"):
        with pytest.raises(cb.DataError, match=f"'{name}' in 12"):
            cb.cross_balance(f"y ~ {name} | treat", converted, missing="raise")


@pytest.mark.r("haven", "bit64", "tibble")
def test_a_file_and_rpy2_keep_labels_times_and_long_integers(tmp_path):
    made = RFunction(
        "saveRDS",
        """function(path) {
          d <- tibble::tibble(
            arm = haven::labelled(c(2, 1, NA), c(low = 1, high = 2)),
            age = haven::labelled_spss(c(30, 999, 41), c(refused = 999), na_values = 999),
            id = bit64::as.integer64(c("12345678901234567", NA, "12345678901234568")),
            at = as.POSIXct(c("2020-01-01 12:00", NA, "9999-12-31 00:00"), tz = "UTC"),
            stay = as.difftime(c(1, 2, NA), units = "weeks"), nested = list(1, 2:3, "a"),
            sex = haven::labelled(c(0, 1, 1), c(Male = 0, Female = 1), label = "Sex"),
            kg = structure(c(60, 70, 80), label = "Weight"))
          saveRDS(d, path)
          d
        }""",
    )(path=str(tmp_path / "d.rds"))
    from crossbal.data.tables.table import as_frame

    for frame in (r_bridge.read_rds(tmp_path / "d.rds"), as_frame(made, "data")):
        assert frame.iloc[:, :5].isna().to_numpy().argmax(axis=0).tolist() == [2, 1, 1, 1, 2]
        assert list(frame.arm.cat.categories) == ["low", "high"] and frame.arm[0] == "high"
        assert frame.id[2] == 12345678901234568 and frame.age[2] == 41
        assert str(frame["at"][0]) == "2020-01-01 12:00:00" and frame["at"][2].year == 9999
        assert frame.stay[1] == pd.Timedelta(days=14)
        assert frame.attrs["column_names_to_labels"] == {"sex": "Sex", "kg": "Weight"}
        assert frame.attrs["variable_value_labels"]["sex"] == {0: "Male", 1: "Female"}


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("pass na_values={'age': [998, 999]}", "pass na_values=list('age' = c(998, 999))"),
        ("with event=0, censored=[1, 2]", "with event=0, censored=c(1, 2)"),
        ("or censored=[]; use refit=False", "or censored=list(); use refit=FALSE"),
        ("the level 'None', 'fit.x' or 'a=[1]'", "the level 'None', 'fit.x' or 'a=[1]'"),
        ("the target's rows; see fit.balance()", "the target's rows; see fit$balance()"),
        ("a pair such as ('w', None)", "a pair such as list('w', NULL)"),
    ],
)
def test_advice_is_respelt_and_the_users_own_words_are_not(python, r):
    assert spelt_for_r(python) == r
