"""The built-in models, and the adapter for scikit-learn's estimators."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.errors import DataError, OptionError, check_choice, warn
from crossbal.models.least_squares import least_slopes
from crossbal.models.regression import fit_logistic, probability
from crossbal.models.trees import booster, forest
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, dense, is_sparse, side_by_side
from crossbal.numerics.moments import mean_and_variance
from crossbal.numerics.parallel import one_thread
from crossbal.recipes.protocols import Learner, Predictor, on_dense_rows

MODELS = ("forest", "boosting", "lasso", "linear")
SPARSE_FROM = 2**26  # bytes of a dense copy; a change would move the results of some learners


def _weight_keyword(estimator: Any) -> str | None:
    from sklearn import ensemble
    from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        keyword = _weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):  # it passes them on
        return _weight_keyword(estimator.estimator)
    stacks = ensemble.StackingRegressor | ensemble.StackingClassifier
    if isinstance(estimator, stacks | ensemble.VotingRegressor | ensemble.VotingClassifier):
        members = [m for _, m in estimator.estimators] + [
            getattr(estimator, "final_estimator", None)
        ]
        keywords = {_weight_keyword(m) for m in members if m is not None and m != "drop"}
        return "sample_weight" if keywords == {"sample_weight"} else None
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def _seed(item: Any, seed: int) -> None:
    """Seed all that is random in a cloned estimator: its parts, splitters and parameter grids."""
    parts: Any = item if isinstance(item, list | tuple) else ()
    if isinstance(item, dict):
        parts = item.values()
    elif hasattr(item, "get_params") and not isinstance(item, type):
        parameters = item.get_params(deep=False)
        unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
        item.set_params(**dict.fromkeys(unseeded, seed))
        parts = parameters.values()
    elif hasattr(item, "split") and getattr(item, "random_state", 0) is None:
        item.random_state = seed
    for part in parts:
        _seed(part, seed)


@dataclass(frozen=True)
class Estimator:
    """A scikit-learn estimator as a `Learner`. The user's object is never fitted or changed."""

    estimator: Any

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        from sklearn import config_context
        from sklearn.base import clone, is_classifier
        from sklearn.ensemble import StackingClassifier

        name = type(self.estimator).__name__
        try:
            model = clone(self.estimator)
            classifier = hasattr(model, "predict_proba") or is_classifier(model)
        except (TypeError, AttributeError) as error:
            raise OptionError(f"{name} does not follow scikit-learn's API: {error}") from error
        _seed(model, seed)
        # A stack has its predict_proba only once it is fitted.
        probabilities = hasattr(model, "predict_proba") or isinstance(model, StackingClassifier)
        if classifier and not (probabilities and np.isin(y, (0, 1)).all()):
            raise OptionError(
                f"the classifier {name} needs predict_proba and a response of 0s and 1s; "
                "use a regressor"
            )
        extra = {}
        if np.ptp(sample_weight) > 0:
            if (keyword := _weight_keyword(model)) is None:
                raise OptionError(
                    f"{name} cannot be fitted with sampling weights; use an estimator that takes "
                    "sample_weight, or a built-in model"
                )
            extra[keyword] = sample_weight
        try:
            # scikit-learn may have loaded only now. The weights are passed by name, not routed.
            with one_thread(), config_context(enable_metadata_routing=False):
                model.fit(X, y.astype(int) if classifier else y, **extra)
        except ValueError as error:
            raise DataError(f"{name} failed on an array of shape {X.shape}: {error}") from error
        return (lambda rows: model.predict_proba(rows)[:, 1]) if classifier else model.predict


def _linear(Z: Matrix, y: Floats, family: str, share: Floats) -> Predictor:
    if Z.shape[1] + 1 >= len(y):
        warn("the 'linear' model has more columns than rows, and overfits; use 'lasso'")
    if family == "gaussian":
        slopes = least_slopes(Z, y, share, 1e-9)
        intercept = share @ (y - Z @ slopes)
        return lambda rows: intercept + rows @ slopes
    design = side_by_side([np.ones((len(y), 1)), Z])
    fit = fit_logistic(design.T, y, share, np.zeros(design.shape[1]))
    if fit.separated:
        warn("the 'linear' treatment model predicts some rows perfectly (separation); use 'lasso'")
    return lambda rows: probability(fit.coef[0] + rows @ fit.coef[1:])


@dataclass(frozen=True)
class BuiltIn:
    """A model by name. Columns are standardised first, since trees round them to float32."""

    model: str

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        mean, variance = mean_and_variance(X, sample_weight)
        scale = np.where(variance > 0, np.sqrt(variance), np.inf)
        Z = (X - mean) / scale
        # Rounded, so that the last digit of a rescaled weight cannot break a tie between splits.
        weights = sample_weight.astype(np.float32).astype(np.float64)
        if self.model == "linear":
            predict = _linear(Z, y, family, sample_weight / sample_weight.sum())
        elif self.model == "forest":
            predict = forest(Z, y, family, weights, seed)
        else:
            predict = Estimator(booster(family, len(y))).learn(
                Z, y, family=family, sample_weight=weights, fold_ids=fold_ids, seed=seed
            )
        return lambda rows: predict((rows - mean) / scale)


def _takes_sparse(learner: Learner) -> bool:
    from sklearn.utils import get_tags

    if not isinstance(learner, Estimator):
        return False
    try:
        return bool(get_tags(learner.estimator).input_tags.sparse)
    except AttributeError:  # it is not one of scikit-learn's own kind
        return False


def _for_scikit_learn(X: Matrix) -> Any:
    """A copy, since an estimator may change what it is given."""
    return X.stored.copy()


def learn(learner: Learner, X: Matrix, y: Floats, **options: Any) -> Predictor:
    """`learner.learn`, on a matrix of a kind that it takes.

    On a sparse matrix trees break ties in another way, and some estimators change their algorithm.
    So they get one only if a dense copy would be large.
    """
    large = 8 * X.shape[0] * X.shape[1] > SPARSE_FROM
    if not is_sparse(X) or learner == BuiltIn("linear") or (large and learner == BuiltIn("forest")):
        return learner.learn(X, y, **options)
    if large and _takes_sparse(learner):
        with contextlib.suppress(TypeError, DataError):  # a step of its own may yet refuse
            predict = learner.learn(_for_scikit_learn(X), y, **options)
            return lambda rows: predict(_for_scikit_learn(rows))
    if isinstance(learner, BuiltIn):
        name = f"the model {learner.model!r}"
    else:
        name = type(getattr(learner, "estimator", learner)).__name__
    return on_dense_rows(learner.learn(dense(X, name), y, **options), name)


def as_learner(option: str, model: Any) -> Learner:
    if isinstance(model, type):
        raise OptionError(f"{option}= needs an instance: write {model.__name__}()")
    if isinstance(model, Learner):
        return model
    if hasattr(model, "fit") and (hasattr(model, "predict") or hasattr(type(model), "predict")):
        return Estimator(model)
    check_choice(option, model, MODELS)
    return BuiltIn(model)
