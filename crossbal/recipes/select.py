"""Choose dictionary columns that predict the outcome, the treatment, or either."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from crossbal.errors import OptionError, check_choice
from crossbal.models.regression import WEIGHT_FAMILY
from crossbal.models.significance import significant_columns
from crossbal.models.stepwise import forward_aic
from crossbal.numerics.arrays import Ints
from crossbal.numerics.matrices import dense, side_by_side
from crossbal.options import ModelFamily, SelectedBy, SelectorName, TreatmentModel, WeightFamily
from crossbal.recipes.learn import Learn
from crossbal.recipes.protocols import Features, Selector, Training

SEARCHES: dict[str, Callable[..., Ints]] = {"aic": forward_aic, "lm": significant_columns}
METHODS = get_args(SelectorName)


def column_numbers(chosen: Any, count: int, who: object) -> Ints:
    """Check what a selector or a builder returned."""
    numbers = np.asarray(list(chosen) if isinstance(chosen, set) else chosen)
    if numbers.size == 0 and chosen is not None:
        return np.empty(0, dtype=np.intp)
    if (
        numbers.ndim != 1
        or numbers.dtype.kind not in "iu"
        or not 0 <= numbers.min() <= numbers.max() < count
    ):
        raise OptionError(
            f"{who!r} must give column numbers from 0 to {count - 1}, but it gave {chosen!r:.80}"
        )
    return np.unique(numbers).astype(np.intp)


@dataclass(frozen=True)
class Select:
    """Balance the dictionary columns that a selector chooses on the other folds.

    Parameters
    ----------
    method : str or Selector
        The cross-validated `"lasso"`, forward selection by `"aic"`, or `"lm"`: `p < 0.05` in one
        regression.
    by : {"union", "outcome", "treatment"}
        Keep the columns that predict either, or just one.
    treatment_model : {"logistic", "linear"}
        `"linear"` models the weight function itself, with `"lasso"` or `"lm"`.
    candidates : Learn, optional
        Learned scores that compete with the dictionary's columns. The selector sees their
        out-of-sample values, from five inner folds.

    Examples
    --------
    >>> by_outcome = cb.Select("aic", by="outcome")
    >>> fit = cb.cross_balance("y ~ x1 + x2 + x3 | treat", data, features=by_outcome)
    >>> sorted(set(fit.selected["column"]))
    ['x1', 'x2', 'x3']
    """

    method: SelectorName | Selector = "lasso"
    by: SelectedBy = "union"
    _: KW_ONLY
    treatment_model: TreatmentModel = "logistic"
    candidates: Learn | None = None

    def __post_init__(self) -> None:
        if isinstance(self.method, type) or not isinstance(self.method, Selector):
            check_choice("method", self.method, METHODS)
        check_choice("by", self.by, get_args(SelectedBy))
        check_choice("treatment_model", self.treatment_model, get_args(TreatmentModel))
        if self.treatment_model == "linear" and self.method not in ("lasso", "lm"):
            raise OptionError(
                "treatment_model='linear' has no likelihood, and works with 'lasso' or 'lm' only"
            )
        if not isinstance(self.candidates, Learn | None):
            raise OptionError(f"candidates= takes Learn(...), not {self.candidates!r}")

    def __repr__(self) -> str:
        arguments = [repr(self.method)]
        for name in ("by", "treatment_model", "candidates"):
            if getattr(self, name) != getattr(Select, name):
                arguments.append(f"{name}={getattr(self, name)!r}")
        return f"Select({', '.join(arguments)})"

    def _choose(self, training: Training, reason: str) -> Ints:
        rows, y, usual = training.task(reason)
        linear = reason == "treatment" and self.treatment_model == "linear"
        family: ModelFamily | WeightFamily = WEIGHT_FAMILY if linear else usual
        if training.X.shape[1] == 0 or np.ptp(y) == 0:
            return np.empty(0, dtype=np.intp)
        if self.method == "lasso":
            return training.lasso(reason, family).support
        X, options = training.X[rows], {"sample_weight": training.sample_weight[rows]}
        if isinstance(self.method, str):
            search = partial(SEARCHES[self.method], X, y, family=family, **options)
            swap = np.copy if family == "binomial" else None
            return training.once((self.method, reason, family), search, swap)
        folds = training.inner_folds[rows]
        chosen = self.method.select(
            dense(X, repr(self.method)), y, family=family, fold_ids=folds, **options
        )
        return column_numbers(chosen, X.shape[1], self.method)

    def build(self, training: Training) -> Features:
        width, offered = training.X.shape[1], Features(uses_outcome=False)
        if self.candidates is not None:
            offered = self.candidates.build(training)
            X = side_by_side([training.X, self.candidates.out_of_sample(training)])
            training = replace(training, X=X)
        reasons = ("outcome", "treatment") if self.by == "union" else (self.by,)
        chosen = {reason: self._choose(training, reason) for reason in reasons}
        picked = np.concatenate(list(chosen.values()))
        return Features(
            {reason: columns[columns < width] for reason, columns in chosen.items()},
            [score for j, score in enumerate(offered.scores, width) if j in picked],
            uses_outcome=self.by != "treatment" or offered.uses_outcome,
            own_aim=self.candidates is not None,
        )


@dataclass(frozen=True)
class AllColumns:
    """Balance the whole dictionary."""

    def __repr__(self) -> str:
        return "all columns"

    def build(self, training: Training) -> Features:
        return Features({"all": np.arange(training.X.shape[1])}, uses_outcome=False)
