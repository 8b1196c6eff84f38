"""Weights that are fixed before any outcome, and targets known only by their means."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, may_warn, study, three_arms
from scipy.optimize import minimize

import crossbal as cb

DESIGN = "treat ~ x1 + x2 + x3 + x4"
MEANS = {"x1": 0.3, "x2": -0.2, "x3": 0.1}
MOVED = "y ~ x1 + x2 + x3"


@may_warn
@pytest.mark.parametrize(
    ("features", "same"),
    [
        ("auto", {"features": "all", "folds": 1}),
        ("lasso", {"features": cb.Select(by="treatment")}),
        (cb.Learn("linear", "linear"), {"features": cb.Learn(None, "linear")}),
    ],
)
@pytest.mark.parametrize("options", [{}, {"estimand": "ate", "cluster": "site"}])
def test_design_weights_are_those_of_a_fit_that_uses_no_outcome(features, same, options, tmp_path):
    data = study()
    design = cb.design_weights(DESIGN, data.drop(columns="y"), features=features, **options)
    fit = cb.cross_balance(FORMULA, data, **same, **options)
    pd.testing.assert_frame_equal(design.balance(), fit.balance())
    assert_same(cb.load(design.save(tmp_path / "design")).analyse("y", data), fit)


def test_repeats_and_several_arms():
    data = three_arms()
    options = {"estimand": "ate", "features": "all", "repeats": 2}
    found = cb.design_weights("arm ~ x1 + x2", data, **options).analyse("y", data)
    np.testing.assert_allclose(
        found.tidy(), cb.multi_arm("y ~ x1 + x2 | arm", data, **options).tidy()
    )
    with pytest.raises(cb.OptionError, match="treated= naming it"):
        cb.design_weights("arm ~ x1", data)


def test_a_builder_sees_no_outcome():
    class Watcher:
        def build(self, training):
            assert np.isnan(training.outcome).all()
            return cb.Features({"mine": [0]}, uses_outcome=False)

    assert set(cb.design_weights(DESIGN, study(), features=Watcher()).selected.column) == {"x1"}


def test_what_needs_an_outcome_or_other_rows_is_refused():
    data = study()
    for options in ({"features": cb.Select(by="outcome")}, {"missing_outcome": "weight"}):
        with pytest.raises(cb.OptionError, match="outcome"):
            cb.design_weights(DESIGN, data, **options)
    with pytest.raises(cb.FormulaError, match="treatment ~ covariates"):
        cb.design_weights(FORMULA, data)
    design, shuffled = cb.design_weights(DESIGN, data), data.sample(frac=1, random_state=0)
    for other, message in [
        (data[1:], "600 rows"),
        (shuffled, "another order"),
        (shuffled.reset_index(drop=True), "another order"),
        (data.assign(y=data.y.mask(data.index < 3)), "missing in 3"),
    ]:
        with pytest.raises(cb.DataError, match=message):
            design.analyse("y", other)


def test_entropy_weights_to_published_means_are_signorovitchs():
    data = study()
    fit = cb.transport(MOVED, data, MEANS, dispersion="entropy", tolerance=0)
    Z = (data[list(MEANS)] - pd.Series(MEANS)).to_numpy()
    slopes = minimize(lambda b: np.exp(Z @ b).mean(), np.zeros(3), tol=1e-10).x
    np.testing.assert_allclose(
        fit.weights, np.exp(Z @ slopes) / np.exp(Z @ slopes).mean(), rtol=1e-5
    )
    assert fit.balance().mean_source_after.to_dict() == pytest.approx(MEANS)


@may_warn
@pytest.mark.parametrize("features", ["auto", "lasso"])
def test_means_and_their_size_stand_in_for_the_targets_rows(features):
    source, target = study(1500), study(400, 1).query("treat == 1")
    means = target[list(MEANS)].mean()
    rows = cb.transport(MOVED, source, target, features="all", folds=1)
    sized = cb.transport(MOVED, source, means, target_size=len(target), features=features)
    assert sized.estimate == pytest.approx(rows.estimate, abs=0.03)
    assert sized.std_error == pytest.approx(rows.std_error, rel=0.15)
    assert sized.bootstrap(120, refit=False).std_error == pytest.approx(sized.std_error, rel=0.2)
    assert (
        cb.transport(MOVED, source, dict(means), features=features).std_error < rows.std_error / 3
    )


def test_a_factor_needs_the_shares_of_all_its_levels_but_one():
    data = study()
    fit = cb.transport("y ~ group", data, {"group[a]": 0.5, "group[c]": 0.2}, tolerance=0)
    np.testing.assert_allclose(fit.weights.groupby(data.group).sum() / 600, [0.5, 0.3, 0.2])


def test_a_dict_of_columns_is_still_rows():
    data = study(100)
    assert (
        cb.transport(
            "y ~ x1", data, {"x1": [0.1, 0.2, 0, 0.3] * 5}, features="all"
        ).target_influence
        is not None
    )


@pytest.mark.parametrize(
    ("formula", "means", "options", "message"),
    [
        (MOVED, {"x1": 0, "x2": 0}, {}, "no mean for 'x3'"),
        ("y ~ x1", {"x1": "0.3"}, {}, "must be a number"),
        ("y ~ x1", {"x1": np.nan}, {}, "must be a number"),
        ("y ~ treat", {"treat": 45}, {}, "not percentages"),
        ("y ~ group", {"group[b]": 0.7, "group[c]": 0.6}, {}, "comes to -0.3"),
        ("y ~ factor(treat)", {"factor(treat)": 0.3}, {}, r"no mean for 'factor\(treat\)\[1"),
        ("y ~ x1 + one", {"x1": 0, "one": 0.5}, {}, "constant in the source"),
        (MOVED, MEANS, {"features": "forest"}, "learned score"),
        (MOVED, MEANS, {"features": cb.Select(by="treatment")}, "no rows"),
        (MOVED, MEANS, {"trim": 0.1}, "no rows"),
        (MOVED, MEANS, {"inference": "sample"}, "target's rows"),
        (MOVED, MEANS, {"target_size": 0}, "whole number"),
        (MOVED, study(50), {"target_size": 50}, "for published means"),
    ],
)
def test_means_that_cannot_be_used_are_refused(formula, means, options, message):
    with pytest.raises(cb.CrossbalError, match=message):
        cb.transport(formula, study().assign(one=1), means, **options)


def test_unused_and_unreachable_means_warn():
    with pytest.warns(cb.CrossbalWarning, match="'x3' are not used"):
        cb.transport("y ~ x1 + x2", study(), MEANS)
    with pytest.warns(cb.CrossbalWarning) as caught:
        cb.transport("y ~ x1", study(), {"x1": 9})
    assert any("lack of overlap" in str(w.message) for w in caught)
