"""The weighted study in R: as a file, in the session, in survey and in cobalt."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn, survey, three_arms

import crossbal as cb
import r_bridge
from r_bridge.session import RFunction

pytestmark = may_warn
SAME = 1e-9  # the same sums, in another order

LOOK = RFunction(
    "readRDS",
    """function(path) {
      d <- readRDS(path)
      list(names = names(d), rows = rownames(d), classes = sapply(d, function(x) class(x)[1]),
           levels = levels(d$grade), grade = as.character(d$grade), day = format(d$day),
           na = is.na(d$x3) & !is.nan(d$x3), weights = d$weights)
    }""",
)
EFFECT = RFunction(
    "svyglm",
    """function(d) coef(survey::svyglm(y ~ arm, survey::svydesign(
      ids = ~psu, strata = ~stratum, weights = ~weights, nest = TRUE, data = d)))""",
    ("survey",),
)
BALANCE = RFunction(
    "bal.tab",
    """function(d, names, denominator, sampled) {
      s <- if (sampled) d$w else rep(1, nrow(d))
      b <- cobalt::bal.tab(d[strsplit(names, " ")[[1]]], treat = d$arm, weights = d$weights / s,
        s.weights = s, s.d.denom = denominator, binary = "std", un = TRUE, disp = c("m", "sd"),
        stats = c("m", "v", "ks"), method = "weighting", estimand = "ATE")
      b <- if (is.null(b$Balance)) b$Balance.Across.Pairs else b$Balance
      lapply(b[!grepl("<NA>", rownames(b)), -1], as.numeric)
    }""",
    ("cobalt",),
)


@pytest.fixture(scope="module")
def data():
    data = survey().set_axis([f"é{i}" for i in range(960)])
    grade = pd.Categorical.from_codes(np.arange(960) % 3, ["low", "mid <ü>", "high"], ordered=True)
    data["grade"] = pd.Series(grade, data.index).mask(np.arange(960) % 17 == 0)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.site, "D")
    data["x3"], data["y"] = data.x3.mask(data.site < 4), data.y.mask(data.site == 9)
    return data.assign(arm=np.where(data.treat, "A", "B"), flag=data.x4 > 0)


def weighted(data, **options):
    formula = "y ~ bs(x1) + x3 + flag + grade + day | arm"
    return cb.cross_balance(
        formula, data, treated="A", missing="indicator", features="lasso", **options
    )


@pytest.mark.r()
def test_r_reads_the_file_with_its_factors_dates_and_missing_values(data, tmp_path):
    fit = weighted(data)
    used, found = (
        data[fit.weights.notna()],
        LOOK(path=str(r_bridge.write_rds(fit, tmp_path / "a.rds", extra="group"))),
    )
    assert found["names"] == ["arm", "y", "x1", "x3", "flag", "grade", "day", "group", "weights"]
    assert found["classes"][5:8] == ["ordered", "Date", "factor"]
    assert found["rows"] == list(used.index) and found["levels"] == ["low", "mid <ü>", "high"]
    assert found["grade"] == [None if pd.isna(level) else level for level in used.grade]
    assert found["day"] == list(used.day.astype(str))
    np.testing.assert_array_equal(found["na"], used.x3.isna())
    np.testing.assert_array_equal(found["weights"], fit.weights.dropna())


@pytest.mark.r("survey")
def test_survey_takes_the_weights_as_they_are(data):
    fit = weighted(data, strata="stratum", cluster="psu", sample_weight="w", estimand="ate")
    assert EFFECT(d=r_bridge.to_r(fit))[1] == pytest.approx(fit.estimate, abs=SAME)


@pytest.mark.r("cobalt")
@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("denominator", ["pooled", "treated", "control", "all"])
def test_table1_is_cobalts(data, denominator, sampled):
    fit = weighted(data, estimand="ate", sample_weight="w" if sampled else None)
    ours = fit.table1(formatted=False, denominator=denominator).drop("day", level=0)
    theirs = BALANCE(
        d=r_bridge.to_r(fit), names="x1 x3 flag grade", denominator=denominator, sampled=sampled
    )
    numbers = (ours.kind == "number").to_numpy()
    for stage, suffix in (("before", "Un"), ("after", "Adj")):
        # With missing values, cobalt 4.4.1's distance is not ks.test's. SciPy checks ours there.
        whole = ours.index.get_level_values(0) != "x3"
        np.testing.assert_allclose(
            ours[f"ks_{stage}"][whole], theirs[f"KS.{suffix}"][whole], atol=SAME
        )
        names = {"smd": "Diff", "mean_treated": "M.1", "mean_control": "M.0"}
        for name, other in names.items():
            np.testing.assert_allclose(
                ours[f"{name}_{stage}"], theirs[f"{other}.{suffix}"], atol=SAME
            )
        for name, other in {"variance_ratio": "V.Ratio", "sd_control": "SD.0"}.items():
            np.testing.assert_allclose(
                ours[f"{name}_{stage}"][numbers], theirs[f"{other}.{suffix}"][numbers], atol=SAME
            )


@pytest.mark.r("cobalt")
def test_so_is_that_of_several_arms():
    arms = cb.multi_arm("y ~ x1 + x2 | arm", three_arms(), features="lasso")
    theirs = BALANCE(d=r_bridge.to_r(arms), names="x1 x2", denominator="pooled", sampled=False)
    for name, other in {"smd": "Diff", "ks": "KS", "variance_ratio": "V.Ratio"}.items():
        ours = arms.table1(formatted=False)[f"{name}_after"]
        np.testing.assert_allclose(ours, theirs[f"Max.{other}.Adj"], atol=SAME)


@pytest.mark.slow
def test_the_file_needs_no_r_and_a_column_called_weights_is_kept(tmp_path):
    code = (
        "import sys, rdata, crossbal as cb, r_bridge; sys.modules['rpy2'] = None;"
        "d = cb.datasets.simulate('lowdim-2', 200).data.rename(columns={'x1': 'weights'});"
        "fit = cb.cross_balance('y ~ weights | treat', d, features='all');"
        "print(*rdata.read_rds(r_bridge.write_rds(fit, sys.argv[1])))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "a.rds"], capture_output=True, text=True
    )
    assert done.stdout.split() == ["treat", "y", "weights_", "weights"], done.stderr
    with pytest.raises(cb.OptionError, match="one result with weights"):
        r_bridge.write_rds(survey(), tmp_path / "b.rds")
