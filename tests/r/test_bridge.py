"""The bridge's back ends, `crosscheck`, and how R's faults arrive: live."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, NINE, assert_same, may_warn, study

import crossbal as cb
import r_bridge
from r_bridge.installation import first_missing
from r_bridge.session import RFunction

pytestmark = pytest.mark.r()
WEIGHTS = 1e-6  # quadprog is exact up to rounding


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        pytest.param("lasso", cb.Select(r_bridge.Glmnet()), marks=pytest.mark.r("glmnet")),
        ("aic", cb.Select(r_bridge.Step())),
        ("lm", cb.Select(r_bridge.Lm())),
        pytest.param(
            cb.Learn("lasso", "lasso"),
            cb.Learn(r_bridge.Glmnet(), r_bridge.Glmnet()),
            marks=pytest.mark.r("glmnet"),
        ),
        (cb.Learn("linear", "linear"), cb.Learn(r_bridge.Lm(), r_bridge.Lm())),
    ],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"sample_weight": "w", "cluster": "site"}])
@pytest.mark.filterwarnings("ignore:imbalance is left")
def test_an_r_stage_gives_the_native_fit(ours, theirs, options, capfd):
    data = study().rename(columns={"x4": 'stop("$"); \\'})
    formula = "y ~ . - site - w | treat"
    fits = [cb.cross_balance(formula, data, features=f, **options) for f in (ours, theirs)]
    assert_same(*fits, 1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.r("glmnet")
@may_warn
def test_nhanes_splines_give_glmnets_columns(nhanes):
    formula = f"bpSystolic ~ {NINE} + spline(age) | AlcGroup"
    ours, theirs = (
        cb.cross_balance(formula, nhanes, treated="B", control="P", features=features).selected
        for features in ("lasso", cb.Select(r_bridge.Glmnet()))
    )
    pd.testing.assert_frame_equal(ours, theirs)


def with_glmnet(n_jobs):
    return cb.cross_balance(FORMULA, study(), features=cb.Select(r_bridge.Glmnet()), n_jobs=n_jobs)


@pytest.mark.slow
@pytest.mark.r("glmnet")
def test_r_runs_in_separate_processes():
    assert_same(with_glmnet(1), with_glmnet(2), 0)


@pytest.mark.r("glmnet")
def test_r_refuses_to_run_in_a_thread():
    with ThreadPoolExecutor() as pool, pytest.raises(r_bridge.RUnavailableError, match="thread"):
        pool.submit(with_glmnet, 1).result()


def test_rs_errors_and_warnings_arrive_as_ours_and_its_chatter_does_not(capfd):
    noisy = RFunction("demo", "function(x) { print(x); message('hello'); warning('careful'); x }")
    with pytest.warns(cb.CrossbalWarning, match="R's demo: careful"):
        np.testing.assert_array_equal(noisy(x=[[1, 2, 3], [4, 5, 6]]), [[1, 2, 3], [4, 5, 6]])
    with pytest.raises(r_bridge.RError, match="R's demo failed: no good"):
        RFunction("demo", "function() stop('no good')")()
    assert capfd.readouterr() == ("", "")


@pytest.mark.r("glmnet")
def test_crosscheck_agrees_where_it_ran_and_says_where_it_did_not():
    features = ["lasso", "aic", cb.Learn(["lasso", "boosting"], "linear")]
    table = r_bridge.crosscheck(
        cb.cross_balance(FORMULA, study(), features=features, estimand="ate")
    )
    absent = table.stage.str.contains("boosting")
    absent |= table.stage.isin(["weights", "estimate"]) & bool(first_missing("sbw", "quadprog"))
    assert list(table.verdict) == list(np.where(absent, "not run", "agrees"))
    assert table.note[absent].str.len().min() > 0
    assert (table[["crossbal_seconds", "r_seconds"]][~absent] > 0).all(axis=None)
    assert "glmnet" in table.versions[0]


def test_crosscheck_notices_a_changed_selection():
    fit = cb.cross_balance(FORMULA, study(), features="lm")
    reasons = fit._design.plan.features[0, False, 1].reasons
    assert 2 in reasons["outcome"] and 2 not in reasons["treatment"]
    reasons["treatment"] = np.append(reasons["treatment"], 2)
    table = r_bridge.crosscheck(fit).set_index("stage")
    assert table.verdict["selection by treatment, fold 0"] == "agrees"
    assert table.verdict["selection by treatment, fold 1"] == "disagrees"


@pytest.mark.r("sbw", "quadprog")
def test_crosscheck_notices_changed_weights():
    fit = cb.cross_balance(FORMULA, study(), features="all")
    fit._design.weights[np.flatnonzero(study().treat == 0)[0]] += 1e-7
    assert list(r_bridge.crosscheck(fit).verdict) == ["disagrees", "agrees"]


@pytest.mark.r("sbw", "quadprog", "glmnet")
@may_warn
@pytest.mark.parametrize("shift", [0, 3], ids=["feasible", "relaxed"])
@pytest.mark.parametrize("options", [{}, {"estimand": "ate"}, {"nonnegative": False, "repeats": 2}])
def test_the_papers_own_pipeline(options, shift):
    data = study().assign(x4=lambda d: d.x4 + shift * d.treat)
    ours = cb.cross_balance(FORMULA, data, features="lasso", **options)
    theirs = cb.cross_balance(
        FORMULA, data, features=cb.Select(r_bridge.Glmnet()), solver=r_bridge.Sbw(), **options
    )
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=WEIGHTS)
    assert set(r_bridge.crosscheck(ours).verdict) == {"agrees"}


@pytest.mark.r("sbw", "quadprog", "glmnet")
@may_warn
@pytest.mark.parametrize(("shift", "estimand"), [(0, "att"), (0, "ate"), (1.5, "att")])
def test_sbw_gives_the_defaults_weights(shift, estimand):
    data = study().assign(x4=lambda d: d.x4 + shift * d.treat)
    ours, theirs = (
        cb.cross_balance(FORMULA, data, estimand=estimand, solver=solver)
        for solver in ("native", r_bridge.Sbw())
    )
    assert 0 < (ours.weights - theirs.weights).abs().max() < WEIGHTS
    table = r_bridge.crosscheck(ours)
    scores = table.stage.str.startswith("auto's scores")
    assert list(table.verdict) == list(np.where(scores, "not run", "agrees"))


@pytest.mark.r("sbw", "osqp")
@may_warn
def test_osqp_is_close():
    ours, theirs = (
        cb.cross_balance(FORMULA, study(), solver=s) for s in ("native", r_bridge.Sbw("osqp"))
    )
    assert theirs.estimate == pytest.approx(ours.estimate, abs=0.1 * ours.std_error)


@pytest.mark.parametrize(
    "options", [{"sample_weight": "w"}, {"dispersion": "entropy"}, {"tolerance": 0}]
)
def test_what_sbw_cannot_do_is_refused(options):
    with pytest.raises(cb.OptionError, match="sbw"):
        cb.cross_balance(FORMULA, study(), solver=r_bridge.Sbw(), **options)


@pytest.mark.r("grf")
def test_grf_as_a_learner_and_in_crosscheck():
    features = cb.Learn(r_bridge.Grf(200), r_bridge.Grf(200))
    one, again = (cb.cross_balance(FORMULA, study(), features=features) for _ in range(2))
    assert one.estimate == again.estimate == pytest.approx(2, abs=3 * one.std_error)
    forests = r_bridge.crosscheck(cb.cross_balance(FORMULA, study(), features="forest"))[:4]
    assert set(forests.verdict) == {"agrees"}
    assert forests.note.str.contains("statistically").all()


@pytest.mark.r("iTOS")
def test_itos_equals_the_file(nhanes):
    pd.testing.assert_frame_equal(r_bridge.load_itos("binge"), nhanes, check_categorical=False)
    assert r_bridge.load_itos("binge").educationf.cat.ordered
    assert len(r_bridge.load_itos("bingeM")) == 3 * 206
    with pytest.raises(cb.OptionError, match="'aHDL'"):
        r_bridge.load_itos("q()")
