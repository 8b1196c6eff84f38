"""The method's invariants, its agreement with formulas written out by hand, and known answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FORMULA, NINE, assert_same, may_warn, study, weighted_difference, with_slow
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

COLUMNS = ["x1", "x2", "x3", "x4"]
BUILDERS = ["lasso", "aic", "lm", "all", "auto", ["lasso", cb.Learn("lasso", "linear")]]
OPTIONS = st.fixed_dictionaries(
    {"features": st.sampled_from(BUILDERS), "seed": st.integers(0, 99)},
    optional={
        "estimand": st.sampled_from(["atc", "ate"]),
        "sample_weight": st.just("w"),
        "cluster": st.just("site"),
        "dispersion": st.just("entropy"),
        "tolerance": st.just("tune"),
        "folds": st.just(3),
    },
)


@may_warn
@pytest.mark.parametrize("count", with_slow([10, 40], 40))
def test_the_weights_reproduce_the_estimate_and_a_folds_outcomes_never_move_its_own(count):
    settings(max_examples=count)(given(OPTIONS, st.sampled_from([1, 2]))(check_invariants))()


def check_invariants(options, repeats):
    data = study(300, options["seed"])
    fit = cb.cross_balance(FORMULA, data, repeats=repeats, **options)
    assert weighted_difference(fit, data.y, data.treat) == pytest.approx(fit.estimate, abs=1e-12)
    np.testing.assert_allclose(fit.weights.groupby(data.treat).mean(), 1)
    assert fit.weights.min() >= 0
    fit = fit if repeats == 1 else cb.cross_balance(FORMULA, data, **options)
    own = fit.folds == 0
    changed = cb.cross_balance(FORMULA, data.assign(y=data.y.mask(own, 9 * data.x4)), **options)
    np.testing.assert_array_equal(changed.weights[own], fit.weights[own])


def test_the_other_folds_outcomes_do_move_them():
    data = study()
    fit = cb.cross_balance(FORMULA, data)
    own = fit.folds == 0
    changed = cb.cross_balance(FORMULA, data.assign(y=data.y.mask(own, 9 * data.x4)))
    assert np.abs(changed.weights - fit.weights)[~own].max() > 0.01


def test_nhanes_gives_sbws_value(nhanes):
    options = {"features": "all", "folds": 1, "tolerance": 0.01, "tolerance_scale": "source"}
    for control, expected in (("N", 123.105623), ("P", 122.377162)):
        formula = f"bpSystolic ~ {NINE} | AlcGroup"
        fit = cb.cross_balance(formula, nhanes, treated="B", control=control, **options)
        assert fit.tidy().estimate["mean_y0"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_lalondes_interval_covers_the_experiment():
    experiment = cb.datasets.lalonde("experiment").groupby("treat").re78.mean().diff().iloc[1]
    assert experiment == pytest.approx(1794, abs=1)
    low, high = cb.cross_balance("re78 ~ . | treat", cb.datasets.lalonde()).conf_int()
    assert low < experiment < high < low + 3000


@pytest.mark.parametrize("cluster", [None, "site"])
def test_exact_signed_balance_is_regression_imputation_with_its_variance(cluster):
    data = study()
    fit = cb.cross_balance(
        FORMULA, data, features="all", folds=1, tolerance=0, nonnegative=False, cluster=cluster
    )
    X, control = sm.add_constant(data[COLUMNS]), data.treat == 0
    model = sm.OLS(data.y[control], X[control]).fit()
    gaps = (data.y - model.predict(X))[~control]
    assert fit.estimate == pytest.approx(gaps.mean())
    units = data[cluster] if cluster else pd.Series(data.index)
    # The controls' part is the jackknife: refit without each row, or each cluster.
    parts = pd.Series(0.0, index=units.unique())
    for unit in units[control].unique():
        rest = control & (units != unit)
        change = np.linalg.lstsq(X[rest], data.y[rest])[0] - model.params
        parts[unit] = X[~control].mean() @ change
    own = (gaps - gaps.mean()) / np.sqrt(len(gaps) * (len(gaps) - 1))
    parts = parts.add(own.groupby(units).sum(), fill_value=0)
    factor = len(parts) / (len(parts) - 1) if cluster else 1
    assert fit.std_error == pytest.approx(np.sqrt(factor * (parts**2).sum()))


@may_warn
def test_a_tolerance_that_binds_nothing_gives_the_unadjusted_error():
    data = study()
    fit = cb.cross_balance(FORMULA, data, features="all", tolerance=10)
    assert fit.std_error == pytest.approx(np.hypot(*data.groupby("treat").y.sem()), rel=0.01)


@pytest.mark.parametrize("scale", ["pooled", "source", "target", "raw"])
def test_the_tolerance_is_on_the_scale_asked_for(scale):
    data = study().assign(x1=lambda d: d.x1 * (3 + d.treat))
    fit = cb.cross_balance(FORMULA, data, features="all", tolerance=0.05, tolerance_scale=scale)
    source, target = data.groupby("treat").x1.var()
    unit = {"pooled": (source + target) / 2, "source": source, "target": target, "raw": 1}[scale]
    assert weighted_difference(fit, data.x1, data.treat) == pytest.approx(0.05 * np.sqrt(unit))


@may_warn
def test_tolerances_by_term_and_column():
    tolerance = {"bs( x1 )": 0.05, "bs(x1)[2]": 0.2, "x2": 0}
    fit = cb.cross_balance(
        "y ~ bs(x1) + x2 + x3 | treat", study(), features="all", tolerance=tolerance
    )
    expected = {"bs(x1)[1]": 0.05, "bs(x1)[2]": 0.2, "bs(x1)[3]": 0.05, "x2": 0, "x3": 2 / 600}
    assert fit.constraints.groupby("feature").tolerance.max().to_dict() == pytest.approx(expected)
    assert (fit.balance().smd_after.abs() <= pd.Series(expected) + 1e-9).all()
    with pytest.raises(cb.OptionError, match="did you mean 'x1'"):
        cb.cross_balance(FORMULA, study(), tolerance={"x11": 0.1})


@pytest.mark.filterwarnings("ignore:the covariates 'x4' all but reproduce")
def test_tuning_uses_no_outcomes_and_avoids_loose_tolerances():
    data = study()
    fits = [
        cb.cross_balance(FORMULA, d, features="all", tolerance="tune")
        for d in (data, data.assign(y=9 * data.x4))
    ]
    assert fits[0].weights.equals(fits[1].weights)
    assert set(fits[0].constraints.tolerance) <= {0.0001, 0.001, 0.002, 0.005, 0.01, 0.02}


def test_infeasible_folds_are_relaxed_or_raised():
    data = study().assign(x4=lambda d: d.x4 + 4 * d.treat)
    with pytest.warns(cb.CrossbalWarning) as caught:
        fit = cb.cross_balance(FORMULA, data, features="all")
    assert "x4" in fit.relaxed
    assert any("relaxed" in message for message in fit.warnings)
    assert fit.warnings == tuple(str(item.message) for item in caught)
    assert {item.filename for item in caught} == {__file__}
    with pytest.raises(cb.InfeasibleError):
        cb.cross_balance(FORMULA, data, features="all", on_infeasible="raise")


def test_the_cvxpy_solver_gives_the_same_fit():
    assert_same(
        cb.cross_balance(FORMULA, study(), solver="cvxpy"), cb.cross_balance(FORMULA, study()), 1e-5
    )


@pytest.mark.filterwarnings("ignore:imbalance is left")
def test_no_splitting_warns_only_when_outcomes_shaped_the_features():
    data = study()
    for features in ("lasso", cb.Learn("linear", None)):
        with pytest.warns(cb.CrossbalWarning, match="interval is not valid"):
            cb.cross_balance(FORMULA, data, features=features, folds=1)
    for features in ("all", cb.Select(by="treatment"), cb.Learn(None, "linear")):
        assert not cb.cross_balance(FORMULA, data, features=features, folds=1).warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "ridge"}, "'lasso', 'aic', 'lm'"),
        ({"features": []}, "not allowed"),
        ({"inference": "finite"}, "'population', 'sample'"),
        ({"estimand": "late"}, "'att', 'atc', 'ate', 'ato'"),
        ({"tolerance": -0.1}, "zero or more"),
        ({"tolerance": np.zeros(4)}, "dict"),
        ({"tolerance_scale": "group"}, "'source'"),
        ({"folds": 0}, "at least 1"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 1, "repeats": 2}, "repeats="),
        ({"folds": "group", "repeats": 2}, "repeats="),
        ({"seed": None}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"nonnegative": "no"}, "True or False"),
        ({"solver": "osqp"}, "'native', 'cvxpy'"),
        ({"missing": "impute"}, "'indicator'"),
        ({"keep": 3}, "formula terms"),
    ],
)
def test_bad_options_list_what_is_allowed(options, message):
    with pytest.raises(cb.OptionError, match=message):
        cb.cross_balance(FORMULA, study(100), **options)


def test_options_that_do_not_apply_are_refused():
    data = study(100)
    with pytest.raises(cb.OptionError, match="did you mean 'tolerance'"):
        cb.cross_balance_matrix(data.y, data.x1, data.treat, tolerence=0.1)
    with pytest.raises(cb.OptionError, match="estimand= has no meaning for transport"):
        cb.transport("y ~ x1", data, data, estimand="ate")
    with pytest.raises(cb.OptionError, match="keep= has no meaning for aipw"):
        cb.aipw(FORMULA, data, keep="x1")
    with pytest.raises(cb.OptionError, match="exactly one outcome model"):
        cb.aipw(FORMULA, data, features=cb.Learn(["linear", "lasso"], "linear"))


@may_warn
@pytest.mark.parametrize("seed", range(6))
def test_a_kept_column_that_is_constant_in_a_fold_does_not_throw_the_scores_aims(seed):
    data = study(300, seed).assign(fold=np.arange(300) % 2)
    data["rare"] = data.index.isin(data[data.fold == 0].groupby("treat").head(2).index)
    options = {"features": cb.Learn("linear", "linear"), "folds": "fold", "sample_weight": "w"}
    fit = cb.cross_balance(FORMULA, data, keep="rare", **options)
    assert fit.constraints.imbalance.abs().max() < 1
    assert fit.estimate == pytest.approx(
        cb.cross_balance(FORMULA, data, **options).estimate, abs=0.2
    )
