"""AIPW and the sensitivity bounds against DoubleML."""

import doubleml as dml
import numpy as np
import pytest
from doubleml.double_ml_framework import DoubleMLCore
from helpers import FORMULA, study
from sklearn.linear_model import LinearRegression, LogisticRegression

import crossbal as cb
from crossbal.diagnostics.confounding import _mean_square

COLUMNS = ["x1", "x2", "x3", "x4"]


def test_aipw_is_doublemls_once_the_odds_are_normalised():
    data = study(1000)
    outcome, treatment = LinearRegression(), LogisticRegression(C=1e6, tol=1e-10)
    ours = cb.aipw(FORMULA, data, features=cb.Learn(outcome, treatment))
    own = [np.flatnonzero(ours.folds == fold) for fold in (0, 1)]

    def theirs(**fit_options):
        model = dml.DoubleMLIRM(
            dml.DoubleMLData(data, "y", "treat", COLUMNS), outcome, treatment, score="ATTE"
        )
        return model.set_sample_splitting([(own[1], own[0]), (own[0], own[1])]).fit(**fit_options)

    # The normalisation: we rescale the controls' odds to sum to the number treated.
    predictions = dict(theirs().predictions)
    odds = predictions["ml_m"][:, :, 0] / (1 - predictions["ml_m"][:, :, 0])
    odds *= data.treat.sum() / odds[data.treat == 0].sum()
    normalised = theirs(external_predictions={"treat": {"ml_m": odds / (1 + odds)}})
    assert ours.estimate == pytest.approx(normalised.coef[0], abs=1e-7)
    assert ours.std_error == pytest.approx(normalised.se[0], rel=0.01)


def test_aipw_shares_folds_and_models_with_cross_balance():
    data, features = study(), cb.Learn("forest", "linear")
    one, other = (entry(FORMULA, data, features=features) for entry in (cb.aipw, cb.cross_balance))
    assert one.folds.equals(other.folds)
    for key, found in one._design.plan.features.items():
        np.testing.assert_array_equal(found.scores, other._design.plan.features[key].scores)


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_sensitivity_is_doublemls_for_the_same_mean_square_and_residuals(estimand):
    from doubleml.utils._sensitivity import _compute_sensitivity_bias

    data = study().assign(y=lambda d: d.y - 1.5 * d.treat)
    fit = cb.cross_balance(FORMULA, data, estimand=estimand)
    ours = fit.sensitivity(0.1, 0.05, rho=0.8)
    representer, squared = (ours.elements[name].to_numpy()[:, None, None] for name in ours.elements)
    assert np.mean(representer.ravel() * data.y) == pytest.approx(fit.estimate)
    assert squared.mean() == pytest.approx(1, abs=0.2)  # the noise's variance

    sigma2, nu2 = squared.mean(keepdims=True), np.full((1, 1, 1), ours.mean_square)
    change = _mean_square(fit._design.plan, [0, 1], representer.ravel(), np.full(600, 1 / 600))[1]
    size, psi = _compute_sensitivity_bias(
        sigma2, nu2, squared - sigma2, 600 * change[:, None, None]
    )
    influence = len(data) * fit.influence.to_numpy()
    core = DoubleMLCore(
        all_thetas=np.array([[fit.estimate]]),
        all_ses=np.array([[fit.std_error]]),
        var_scaling_factors=np.array([len(data)]),
        scaled_psi=influence[:, None, None],
        sensitivity_elements={"max_bias": size, "psi_max_bias": psi},
    )
    theirs = dml.DoubleMLFramework(core).sensitivity_analysis(0.1, 0.05, 0.8).sensitivity_params
    for key, found in (("theta", ours.bounds), ("ci", ours.conf_int())):
        assert found == pytest.approx((theirs[key]["lower"][0], theirs[key]["upper"][0]))
    assert ours.robustness_value == pytest.approx(theirs["rv"][0], abs=1e-4)
    assert ours.robustness_value_ci == pytest.approx(theirs["rva"][0], abs=1e-4)


@pytest.mark.slow
def test_the_bound_is_attained_by_a_confounder_that_was_left_out():
    rng = np.random.default_rng(0)
    data = study(40_000)
    data["treat"] = rng.random(len(data)) < 1 / (1 + np.exp(-0.4 * data.x1))
    data["y"] = data.x1 + data.x2 + rng.normal(size=len(data))
    short, long = (
        cb.cross_balance(f"y ~ {right} | treat", data, features="all", estimand="ate")
        for right in ("x2", "x1 + x2")
    )
    with_it, without = (fit.sensitivity().elements for fit in (long, short))
    cf_y = 1 - with_it.squared_residual.mean() / without.squared_residual.mean()
    cf_d = 1 - (without.representer**2).mean() / (with_it.representer**2).mean()
    assert short.sensitivity(cf_y, cf_d).bounds[0] == pytest.approx(long.estimate, abs=0.03)


def selected_by_slope(slope, rows, seed=0):
    data = study(rows, seed).assign(y=lambda d: d.y - 2 * d.treat)
    return data.assign(treat=np.random.default_rng([1, seed]).logistic(size=rows) < slope * data.x1)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.4, 1, 1.5])
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_mean_square_is_the_true_weights(slope, estimand):
    odds = np.exp(slope**2 / 2)  # their mean; half of the rows are treated
    truth = 2 + 2 * odds if estimand == "ate" else 4 * odds
    data = selected_by_slope(slope, 20_000)
    found = cb.cross_balance(FORMULA, data, features="all", estimand=estimand).sensitivity()
    assert found.mean_square == pytest.approx(truth, rel=0.1)
    assert found.bias_scale**2 == pytest.approx(truth, rel=0.1)  # the noise's variance is 1


def test_an_imprecise_mean_square_warns():
    fit = cb.cross_balance(FORMULA, selected_by_slope(1.5, 1000), features="all")
    with pytest.warns(cb.CrossbalWarning, match="mean square is imprecise"):
        fit.sensitivity()
