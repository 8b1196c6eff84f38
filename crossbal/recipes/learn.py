"""Learn the prognostic score and the odds of treatment, to balance them."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from crossbal.errors import DataError, OptionError
from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import Matrix
from crossbal.options import LearnerName
from crossbal.recipes.learners import as_learner, learn
from crossbal.recipes.protocols import Features, Learner, Predictor, Score, Training

MAX_ODDS = 99.0  # a probability of 0.99; scaled up where the source is the smaller group
CANDIDATE_FOLDS = 5


class ScikitEstimator(Protocol):
    """One of scikit-learn's."""

    def get_params(self, deep: bool = ...) -> dict[str, Any]: ...


Model = LearnerName | Learner | ScikitEstimator
Models = Model | Sequence[Model] | None


def _odds(predict: Predictor, X: Matrix) -> Floats:
    probability = np.clip(predict(X), 0, 1 - 1e-12)
    return probability / (1 - probability)


def _constant(value: float, X: Matrix) -> Floats:
    return np.full(len(X), value)


def _complement(predict: Predictor) -> Predictor:
    return lambda X: 1 - predict(X)


def _learned(training: Training, reason: str, model: Any, seed: int) -> Predictor:
    if model == "lasso":
        return training.lasso(reason).predict
    rows, y, family = training.task(reason)
    weights = training.sample_weight[rows]

    def fit() -> Predictor:
        return learn(
            as_learner(reason, model),
            training.X[rows],
            y,
            family=family,
            sample_weight=weights / weights.mean(),
            fold_ids=training.inner_folds[rows],
            seed=seed,
        )

    # Trees break ties by rounding, so with the groups exchanged they are another model.
    if reason == "treatment" and model == "linear":
        return training.once((model, reason), fit, _complement)
    return fit()


def _each(models: Any) -> list[Any]:
    if isinstance(models, list | tuple):
        return list(models)
    return [] if models is None else [models]


@dataclass(frozen=True)
class Learn:
    """Balance scores learned on the other folds: one for each model.

    Parameters
    ----------
    outcome : str, estimator, Learner, list of these, or None
        Models of the outcome in the source group: `"forest"`, `"boosting"`, `"lasso"`, `"linear"`,
        or a scikit-learn estimator, which is cloned, and seeded if its `random_state` is None.
    treatment : as `outcome`
        Models of the probability of treatment. Their odds are balanced.

    Examples
    --------
    >>> fit = cb.cross_balance("y ~ x1 + x2 + x3 | treat", data, features=cb.Learn("linear", None))
    >>> set(fit.selected["reason"])
    {'outcome'}
    """

    outcome: Models = "forest"
    treatment: Models = "forest"

    def __post_init__(self) -> None:
        if not [as_learner(reason, model) for reason, _, model in self.models()]:
            raise OptionError("Learn needs a model for the outcome, the treatment, or both")

    def models(self) -> Iterator[tuple[str, str, Any]]:
        """The reason, the name and the model of each score."""
        for reason, title in (("outcome", "prognostic score"), ("treatment", "treatment odds")):
            seen = Counter[str]()
            for model in _each(getattr(self, reason)):
                label = model if isinstance(model, str) else type(model).__name__
                seen[label] += 1
                if seen[label] > 1:
                    label = f"{label} {seen[label]}"
                yield reason, f"{title} ({label})", model

    def build(self, training: Training) -> Features:
        scores = []
        for position, (reason, name, model) in enumerate(self.models()):
            rows, y, _ = training.task(reason)
            mean = float(y[0] + np.average(y - y[0], weights=training.sample_weight[rows]))
            predict: Predictor = functools.partial(_constant, mean)
            if training.X.shape[1] and np.ptp(y) > 0:
                predict = _learned(training, reason, model, training.seed + position)
            if reason == "outcome":
                scores.append(Score(name, predict, reason))
            else:
                limit = MAX_ODDS * max(1, mean / (1 - mean))
                scores.append(Score(name, functools.partial(_odds, predict), reason, limit))
        return Features(scores=scores, uses_outcome=bool(_each(self.outcome)))

    def out_of_sample(self, training: Training) -> Floats:
        """The scores on the training rows, each from models that did not see its row."""
        parts = training.inner_folds % CANDIDATE_FOLDS
        values = np.empty((len(parts), len(list(self.models()))))
        for part in np.unique(parts):
            rest = parts != part
            if len(np.unique(training.source[rest])) < len(np.unique(training.source)):
                raise DataError("there are too few rows or clusters to learn candidates=")
            arrays = ("X", "outcome", "source", "sample_weight", "inner_folds")
            kept = {name: getattr(training, name)[rest] for name in arrays}
            inner = replace(training, other_outcomes=(), clusters=None, **kept)
            for j, score in enumerate(self.build(inner).scores):
                values[~rest, j] = np.minimum(score.function(training.X[~rest]), score.limit)
        return values
