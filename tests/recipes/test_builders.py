"""Selectors, learners and the user's own builders."""

import numpy as np
import pytest
from helpers import FORMULA, expit, may_warn, study
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler
from sklearn.svm import LinearSVC

import crossbal as cb


def chosen(fit):
    """By reason, the features that both folds chose."""
    counts = fit.selected.groupby(["reason", "column"]).size()
    return {r: set(counts[r].index[counts[r] == 2]) for r in fit.selected.reason.unique()}


@pytest.mark.parametrize(
    ("method", "model"),
    [(m, "logistic") for m in ("lasso", "aic", "lm")] + [("lasso", "linear"), ("lm", "linear")],
)
def test_selectors_find_the_true_columns(method, model):
    data = study(6000)
    truth = {"outcome": {"x1", "x2", "x3"}, "treatment": {"x1", "x2"}}
    for by in ("union", "outcome", "treatment"):
        fit = cb.cross_balance(FORMULA, data, features=cb.Select(method, by, treatment_model=model))
        assert chosen(fit) == (truth if by == "union" else {by: truth[by]})


@may_warn
@pytest.mark.parametrize("model", ["forest", "boosting", "lasso", "linear"])
def test_built_in_learners_remove_the_confounding(model):
    fit = cb.cross_balance(FORMULA, study(1500), features=cb.Learn(model, model))
    assert abs(fit.estimate - 2) < 3 * fit.std_error < 0.4
    assert set(fit.selected.column) == {f"prognostic score ({model})", f"treatment odds ({model})"}


@may_warn
def test_estimators_are_cloned_and_seeded():
    data = study(300)
    forest = make_pipeline(StandardScaler(), ExtraTreesRegressor(5))
    search = GridSearchCV(Ridge(), {"alpha": np.logspace(-2, 1, 9)}, cv=KFold(2, shuffle=True))
    features = cb.Learn([forest, search], None)
    folds = np.arange(300) % 2
    one, again, other = (
        cb.cross_balance(
            FORMULA, data, features=features, sample_weight="w", folds=folds, seed=seed
        )
        for seed in (1, 1, 2)
    )
    assert one.estimate == again.estimate != other.estimate
    assert not hasattr(forest[-1], "estimators_")
    assert forest[-1].random_state is None is search.cv.random_state


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cb.Learn(None, None), "needs a model"),
        (lambda: cb.Learn("svm"), "'forest', 'boosting'"),
        (lambda: cb.Learn(Ridge), r"Ridge\(\)"),
        (lambda: cb.Learn(None, LinearSVC()), "predict_proba"),
        (lambda: cb.Learn(LogisticRegression(), None), "use a regressor"),
        (lambda: cb.Learn(KNeighborsRegressor(), None), "sampling weights"),
        (lambda: cb.Select("ridge"), "'lasso', 'aic', 'lm'"),
        (lambda: cb.Select(by="both"), "'union'"),
        (lambda: cb.Select("aic", treatment_model="linear"), "'lasso' or 'lm'"),
    ],
)
def test_unusable_models_are_refused(make, message):
    with pytest.raises(cb.OptionError, match=message):
        cb.cross_balance(FORMULA, study(200), features=make(), sample_weight="w")


@may_warn
def test_extreme_odds_are_bounded_and_counted():
    data = study().assign(x1=lambda d: d.x1 + 3 * d.treat)
    with pytest.warns(cb.CrossbalWarning, match=r"\d+ learned values were extreme"):
        cb.cross_balance(FORMULA, data, features=cb.Learn(None, "linear"))


def test_a_constant_score_is_dropped():
    fit = cb.cross_balance(FORMULA, study().assign(y=1.0), features=cb.Learn("lasso", "lasso"))
    assert set(fit.selected.column) == {"treatment odds (lasso)"}


def test_a_score_that_the_selected_columns_span_adds_no_conflict():
    data, options = study(), {"tolerance": 0, "on_infeasible": "raise"}
    options |= {"sample_weight": "w", "cluster": "site"}  # the folds' shares of the arms differ
    one, other = (
        cb.cross_balance(FORMULA, data, features=["all", cb.Learn(model, None)], **options)
        for model in ("linear", "lasso")
    )
    assert (one.estimate, one.std_error) == pytest.approx((other.estimate, other.std_error))
    np.testing.assert_allclose(one.balance().smd_after, 0, atol=1e-9)


@may_warn
def test_a_score_alone_is_balanced_to_its_own_folds_target_mean():
    class Square:
        def build(self, training):
            assert np.isnan(training.outcome[~training.source]).all()
            return cb.Features(scores=[cb.Score("square", lambda X: X[:, 0] ** 2)])

    data = study()
    fit = cb.cross_balance(FORMULA, data, features=Square(), tolerance=0)
    means = (fit.weights * data.x1**2).groupby([fit.folds, data.treat]).mean().unstack()
    np.testing.assert_allclose(means[0], means[1])


def test_learned_candidates_win_only_if_they_predict_out_of_sample():
    data = study(1500)
    memoriser = cb.Select(by="outcome", candidates=cb.Learn(KNeighborsRegressor(1), None))
    assert chosen(cb.cross_balance(FORMULA, data, features=memoriser))["outcome"] >= {
        "x1",
        "x2",
        "x3",
    }
    curved = data.assign(y=data.y + 3 * data.x1 * data.x2)
    fit = cb.cross_balance(
        FORMULA, curved, features=cb.Select(candidates=cb.Learn("boosting", None))
    )
    assert "prognostic score (boosting)" in chosen(fit)["outcome"]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([0, 1], "must return Features"),
        (cb.Features({"mine": [4]}), "from 0 to 3"),
        (cb.Features({"mine": [True, False, True, True]}), "column numbers"),
        (cb.Features(scores=[cb.Score("bad", lambda X: X)]), "score 'bad' must have"),
        (cb.Features(scores=[cb.Score("bad", lambda X: X[:, 0] * np.nan)]), "missing or infinite"),
    ],
)
def test_a_builders_mistakes_are_named(result, message):
    class Mine:
        def build(self, training):
            return result

    with pytest.raises(cb.CrossbalError, match=message):
        cb.cross_balance(FORMULA, study(100), features=Mine())


def _first_column(X):
    return X[:, :1]


@may_warn
@pytest.mark.slow
def test_one_right_score_removes_the_bias():
    """Both scores bend in x2. A wrong model sees x1 alone."""

    def model(right, last):
        return make_pipeline(
            PolynomialFeatures(2) if right else FunctionTransformer(_first_column), last
        )

    outcomes = {right: model(right, LinearRegression()) for right in (True, False)}
    treatments = {right: model(right, LogisticRegression(C=100)) for right in (True, False)}
    cases = {
        "outcome": cb.Learn(outcomes[True], treatments[False]),
        "treatment": cb.Learn(outcomes[False], treatments[True]),
        "one of several": cb.Learn(list(outcomes.values()), treatments[False]),
        "neither": cb.Learn(outcomes[False], treatments[False]),
    }
    errors = {name: [] for name in cases}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1.5, 1.5, (20_000, 2))
        treat = rng.random(20_000) < expit(0.4 * X[:, 0] + 0.6 * X[:, 1] ** 2 - 1)
        y = X[:, 0] + X[:, 1] ** 2 + rng.normal(size=20_000)
        for name, features in cases.items():
            errors[name].append(cb.cross_balance_matrix(y, X, treat, features=features).estimate)
    assert np.mean(errors.pop("neither")) > 0.2
    for values in errors.values():
        assert abs(np.mean(values)) < 3 * np.std(values) / np.sqrt(20) < 0.02
