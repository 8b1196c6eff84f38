"""Influence values: of the outcome, as users see them, and of any other column."""

import numpy as np
import pytest
from helpers import FORMULA, may_warn, study

import crossbal as cb
from crossbal.inference.analysis import analyse


@may_warn
@pytest.mark.parametrize(
    "options", [{}, {"features": "forest", "estimand": "ate"}, {"inference": "sample"}]
)
def test_their_squares_sum_to_the_variance(options):
    data = study(300).set_axis(np.arange(300)[::-1] * 2)
    data.iloc[5, 0] = np.nan
    fit = cb.cross_balance(FORMULA, data, **options)
    assert fit.influence.index.equals(data.index)
    assert list(fit.influence.isna()) == list(data.x1.isna())
    assert (fit.influence**2).sum() == pytest.approx(fit.std_error**2)
    assert fit.target_influence is None


def test_with_clusters_they_are_summed_first():
    data = study()
    fit = cb.cross_balance(FORMULA, data, features="all", cluster="site")
    sums = fit.influence.groupby(data.site).sum()
    assert (sums**2).sum() * 60 / 59 == pytest.approx(fit.std_error**2)


def test_a_transport_has_them_on_both_samples():
    source, target = study(), study(200, 1).set_axis([f"t{i}" for i in range(200)])
    fit = cb.transport("y ~ x1 + x2 + x3", source, target, features="all")
    assert fit.target_influence.index.equals(target.index)
    variance = (fit.influence**2).sum() + (fit.target_influence**2).sum()
    assert variance == pytest.approx(fit.std_error**2)


def test_each_is_what_leaving_its_row_out_takes_away():
    data, options = study(), {"features": "all", "folds": 1, "tolerance": 0}
    fit = cb.cross_balance(FORMULA, data, **options)
    changes = [
        fit.estimate - cb.cross_balance(FORMULA, data.drop(row), **options).estimate
        for row in range(40)
    ]
    np.testing.assert_allclose(fit.influence[:40], changes, atol=0.1 * np.std(changes))


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_one_weighting_serves_any_column(estimand):
    """Weights that use no outcome are those that a fit of the other column would find."""
    data = study().assign(other=lambda d: d.x4**2 + d.x1 + d.w)
    first, second = (
        cb.cross_balance(f"{name} ~ x1 + x2 + x3 | treat", data, features="all", estimand=estimand)
        for name in ("y", "other")
    )
    found = analyse(first._design, "other", data.other.to_numpy()).effects
    assert found.tidy().estimate["effect"] == pytest.approx(second.estimate)
    np.testing.assert_allclose(found.influence[0], second.influence, atol=1e-12)


def test_each_folds_problem_gives_its_weights():
    data = study(300)
    fit, total = cb.cross_balance(FORMULA, data), np.zeros(300)
    for fold in fit.each_fold():
        problem = fold.problem
        found = cb.balancing_weights(problem.X, problem.target, problem.bound, scale=1)
        total[fold.rows[fold.in_source]] = fold.share * found.weights / len(found.weights)
        assert len(fold.training.X) + len(fold.X) == 300
    control = data.treat == 0
    np.testing.assert_allclose(total[control] * control.sum(), fit.weights[control], atol=1e-5)
    assert fit.features == ("auto",)


def test_the_ate_fits_one_treatment_model_for_both_arms(monkeypatch):
    from crossbal.recipes import protocols

    families = []

    def counted(*arrays, family, **options):
        families.append(family)
        return cb.cv_lasso(*arrays, family=family, **options)

    monkeypatch.setattr(protocols, "cv_lasso", counted)
    cb.cross_balance(
        FORMULA, study(), features=["lasso", cb.Learn("lasso", "lasso")], estimand="ate"
    )
    assert sorted(families) == ["binomial"] * 2 + ["gaussian"] * 4
