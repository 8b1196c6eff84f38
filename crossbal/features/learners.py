"""The built-in models, and the adapter for scikit-learn's estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.errors import DataError, OptionError, check_choice, warn
from crossbal.features.protocols import Learner, Predictor
from crossbal.models.regression import fit_logistic, probability
from crossbal.models.trees import booster, forest
from crossbal.moments import mean_and_variance

MODELS = ("forest", "boosting", "lasso", "linear")


def _weight_keyword(estimator: Any) -> str | None:
    from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        keyword = _weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):  # it passes them on
        return _weight_keyword(estimator.estimator)
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


@dataclass(frozen=True)
class Estimator:
    """A scikit-learn estimator as a `Learner`. The user's object is never fitted or changed."""

    estimator: Any

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        from sklearn.base import clone, is_classifier

        name = type(self.estimator).__name__
        try:
            model = clone(self.estimator)
            classifier = hasattr(model, "predict_proba") or is_classifier(model)
        except (TypeError, AttributeError) as error:
            raise OptionError(f"{name} does not follow scikit-learn's API: {error}") from error
        for key, value in model.get_params().items():
            if key.endswith("random_state") and value is None:
                model.set_params(**{key: seed})
            elif getattr(value, "shuffle", False) is True and value.random_state is None:
                value.random_state = seed  # a cloned splitter, such as KFold(shuffle=True)
        if classifier and not (hasattr(model, "predict_proba") and np.isin(y, (0, 1)).all()):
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
            model.fit(X, y.astype(int) if classifier else y, **extra)
        except ValueError as error:
            raise DataError(f"{name} failed on an array of shape {X.shape}: {error}") from error
        return (lambda rows: model.predict_proba(rows)[:, 1]) if classifier else model.predict


def _linear(Z: Floats, y: Floats, family: str, share: Floats) -> Predictor:
    design = np.column_stack([np.ones(len(y)), Z])
    if design.shape[1] >= len(y):
        warn("the 'linear' model has more columns than rows, and overfits; use 'lasso'")
    if family == "gaussian":
        root = np.sqrt(share)
        coef = np.linalg.lstsq(design * root[:, None], y * root, rcond=1e-9)[0]
        return lambda rows: coef[0] + rows @ coef[1:]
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


def as_learner(option: str, model: Any) -> Learner:
    if isinstance(model, type):
        raise OptionError(f"{option}= needs an instance: write {model.__name__}()")
    if isinstance(model, Learner):
        return model
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return Estimator(model)
    check_choice(option, model, MODELS)
    return BuiltIn(model)
