"""Given the same weights: curves, means and hazard ratios against survival, and against glm."""

import numpy as np
import pytest
from helpers import entering_late, follow_up, may_warn, three_arms

import crossbal as cb
from r_bridge.session import RFunction

pytestmark = may_warn
SAME = 1e-7  # R's iterations are asked for more
FORMULA = "Surv(time, event) ~ x1 + x2 + x3 | treat"

CURVE = RFunction(
    "survfit",
    """function(time, event, w, at) {
      fit <- survival::survfit(survival::Surv(time, event) ~ 1, weights = w)
      list(time = fit$time, survival = fit$surv, rmst = summary(fit, rmean = at)$table[["rmean"]])
    }""",
    ("survival",),
)
INCIDENCE = RFunction(
    "survfit",
    """function(time, event, w, at) {
      fit <- survival::survfit(survival::Surv(time, factor(event)) ~ 1, weights = w)
      list(curve = fit$pstate[, 2], lost = summary(fit, rmean = at)$table[2, "rmean"])
    }""",
    ("survival",),
)
COX = RFunction(
    "coxph",
    """function(time, event, w, treat, ties) {
      fit <- survival::coxph(survival::Surv(time, event) ~ treat, weights = w, ties = ties,
                             robust = TRUE, eps = 1e-11)
      c(coef(fit), sqrt(vcov(fit)))
    }""",
    ("survival",),
)
GLM = RFunction(
    "glm",
    """function(y, arm, x1, x3, w, family) coef(glm(
      y ~ factor(arm) + x1 + I(x3^2) + factor(arm):x1, family, weights = w, epsilon = 1e-13))""",
)


def weighted(data, found, group=None):
    rows = (found.weights > 0) & ((data.treat == group) | (group is None))
    return data[rows], {
        "time": data.time[rows],
        "event": data.event[rows],
        "w": found.weights[rows],
    }


@pytest.mark.slow
@pytest.mark.r("survival")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"estimand": "ate", "sample_weight": "w"}, {"estimand": "atc", "repeats": 2}]
)
def test_curves_means_and_the_hazard_ratio(options, tied):
    data = follow_up()
    data["time"] = data.time.round() if tied else data.time
    found = cb.survival(FORMULA, data, features="lasso", **options)
    curves = found.curves().set_index(["group", "time"]).survival
    for group, name in enumerate(["control", "treated"]):
        theirs = CURVE(**weighted(data, found, group)[1], at=5.5)
        np.testing.assert_allclose(curves[name][theirs["time"]], theirs["survival"], atol=SAME)
        assert found.rmst(5.5).estimate[f"mean_y{group}"] == pytest.approx(
            theirs["rmst"][0], abs=SAME
        )
        risk = 1 - theirs["survival"][theirs["time"] <= 4][-1]
        assert found.risk(4).estimate[f"mean_y{group}"] == pytest.approx(risk, abs=SAME)
    used, columns = weighted(data, found)
    for ties in ("efron", "breslow"):
        slope, _ = COX(**columns, treat=used.treat, ties=ties)
        assert found.hazard_ratio(ties=ties).estimate.item() == pytest.approx(
            np.exp(slope), abs=SAME
        )


@pytest.mark.r("survival")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_with_nothing_balanced_the_hazard_ratios_error_is_the_sandwichs(ties):
    data = follow_up(2000).assign(time=lambda d: d.time.round(), one=1)
    found = cb.survival("Surv(time, event) ~ one | treat", data, features="all", sample_weight="w")
    _, error = COX(**weighted(data, found)[1], treat=data.treat, ties=ties)
    # Leave-one-out residuals add about one part in the number of rows.
    assert found.hazard_ratio(ties=ties).std_error.item() == pytest.approx(error, rel=3e-3)


@pytest.mark.r("survival")
def test_cumulative_incidence():
    data = follow_up(competing=0.15).assign(time=lambda d: d.time.round(1) + 0.1)
    found = cb.survival(FORMULA, data, event=1, features="lasso")
    theirs = INCIDENCE(**weighted(data, found, 0)[1], at=5)
    ours = found.curves().query("group == 'control'").survival[1:]
    np.testing.assert_allclose(1 - ours, theirs["curve"], atol=SAME)
    assert found.rmst(5).estimate["mean_y0"] == pytest.approx(5 - theirs["lost"][0], abs=SAME)


@pytest.mark.r()
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_regression_coefficients(family):
    data = three_arms()
    arms = cb.multi_arm("y ~ x1 + x2 | arm", data, features="lasso")
    outcomes = {"gaussian": data.y, "binomial": data.y > 1, "poisson": data.y.clip(0).round()}
    data["u"] = outcomes[family]
    ours = arms.regress("u ~ arm * x1 + I(x3^2)", data, family).params
    codes = data.arm.map({"A": 0, "B": 1, "C": 2})
    name = family.replace("binomial", "quasibinomial")
    theirs = GLM(y=data.u, arm=codes, x1=data.x1, x3=data.x3, w=arms.weights, family=name)
    np.testing.assert_allclose(ours, theirs, atol=SAME)


DELAYED = RFunction(
    "survfit",
    """function(entry, time, event, w) {
      fit <- survival::survfit(survival::Surv(entry, time, factor(event)) ~ 1, weights = w,
                               id = seq_along(w))
      any <- survival::survfit(survival::Surv(entry, time, event > 0) ~ 1, weights = w)
      list(time = fit$time, risk = fit$pstate[, 2], ends = any$time, at_risk = any$n.risk)
    }""",
    ("survival",),
)
COX_OF_ARMS = RFunction(
    "coxph",
    """function(entry, time, event, w, arm, ties) {
      fit <- survival::coxph(survival::Surv(entry, time, event == 1) ~ factor(arm), weights = w,
                             id = seq_along(w), ties = ties, robust = TRUE, eps = 1e-11)
      list(slopes = coef(fit), errors = sqrt(diag(vcov(fit))))
    }""",
    ("survival",),
)


@pytest.mark.r("survival")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("competing", [0, 0.1])
@pytest.mark.parametrize("treatment", ["treat", "arm"])
def test_delayed_entry_and_several_arms(treatment, competing, tied):
    data = entering_late(follow_up(1200, competing=competing), tied)
    found = cb.survival(f"Surv(entry, time, event) ~ x1 + x3 | {treatment}", data, event=1)
    curves = found.curves().set_index(["group", "time"]).survival
    data = data.assign(w=found.weights).query("w > 0")
    for level, own in data.groupby(treatment):
        name = str(level) if treatment == "arm" else ["control", "treated"][level]
        theirs = DELAYED(**own[["entry", "time", "event", "w"]])
        times, risk = theirs["time"], theirs["risk"]
        np.testing.assert_allclose(1 - curves[name][times], risk, atol=SAME)
        at_risk = found.at_risk(theirs["ends"], weighted=True)[name]
        np.testing.assert_allclose(at_risk, theirs["at_risk"], atol=SAME)
        lost = np.diff(risk, prepend=0) @ np.maximum(5 - times, 0)
        term = f"mean of {level}" if treatment == "arm" else f"mean_y{level}"
        assert found.rmst(5).estimate[term] == pytest.approx(5 - lost, abs=SAME)
    for ties in ("efron", "breslow"):
        theirs = COX_OF_ARMS(
            **data[["entry", "time", "event", "w"]], arm=data[treatment], ties=ties
        )
        ours = found.hazard_ratio(ties=ties, reference=0 if treatment == "arm" else None)
        np.testing.assert_allclose(np.log(ours.estimate), theirs["slopes"], atol=SAME)


@pytest.mark.r("survival")
def test_with_delayed_entry_and_nothing_balanced_the_errors_are_the_sandwichs():
    data = entering_late(follow_up(4000), tied=True).assign(one=1)
    found = cb.survival("Surv(entry, time, event) ~ one | arm", data, features="all")
    theirs = COX_OF_ARMS(**data[["entry", "time", "event"]], w=data.one, arm=data.arm, ties="efron")
    ours = found.hazard_ratio(reference=0).std_error
    np.testing.assert_allclose(ours, theirs["errors"], rtol=3e-3)


@pytest.mark.r()
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_an_offset(family):
    data = follow_up().assign(u=lambda d: d.event == 1)
    fit = cb.cross_balance("u ~ x1 + x3 | treat", data, sample_weight="w")
    ours = fit.regress("u ~ treat * x2", data, family, offset="log(time)").params
    theirs = RFunction(
        "glm",
        """function(u, treat, x2, time, w, family)
          coef(glm(u ~ treat * x2, family, weights = w, offset = log(time), epsilon = 1e-13))""",
    )(**data[["u", "treat", "x2", "time"]], w=fit.weights, family=family.replace("bin", "quasibin"))
    np.testing.assert_allclose(ours, theirs, atol=SAME)
