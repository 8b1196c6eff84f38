"""Choose dictionary columns that predict the outcome, the treatment, or either."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.errors import OptionError, check_choice
from crossbal.features.learn import Learn
from crossbal.features.protocols import Features, Selector, Training
from crossbal.models.lasso import cv_lasso
from crossbal.models.regression import WEIGHT_FAMILY
from crossbal.models.significance import significant_columns
from crossbal.models.stepwise import forward_aic

METHODS = ("lasso", "aic", "lm")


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
class NativeSelector:
    """One of the three built-in selectors."""

    method: str

    def select(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> Ints:
        if self.method == "lasso":
            fit = cv_lasso(X, y, family=family, sample_weight=sample_weight, fold_ids=fold_ids)
            return fit.support
        search = forward_aic if self.method == "aic" else significant_columns
        return search(X, y, family=family, sample_weight=sample_weight)


@dataclass(frozen=True)
class Select:
    """Balance the dictionary columns that a selector chooses on the other folds.

    Parameters
    ----------
    method : {"lasso", "aic", "lm"} or Selector
        The cross-validated lasso, forward selection by AIC, or `p < 0.05` in one regression.
    by : {"union", "outcome", "treatment"}
        Keep the columns that predict either, or just one.
    treatment_model : {"logistic", "linear"}
        `"linear"` models the weight function itself, with `"lasso"` or `"lm"`.
    candidates : Learn, optional
        Learned scores that compete with the dictionary's columns. The selector sees their
        out-of-sample values, from five inner folds.
    """

    method: str | Selector = "lasso"
    by: str = "union"
    _: KW_ONLY
    treatment_model: str = "logistic"
    candidates: Learn | None = None

    def __post_init__(self) -> None:
        if isinstance(self.method, type) or not isinstance(self.method, Selector):
            check_choice("method", self.method, METHODS)
        check_choice("by", self.by, ("union", "outcome", "treatment"))
        check_choice("treatment_model", self.treatment_model, ("logistic", "linear"))
        if self.treatment_model == "linear" and self.method not in ("lasso", "lm"):
            raise OptionError(
                "treatment_model='linear' has no likelihood, and works with 'lasso' or 'lm' only"
            )
        if not isinstance(self.candidates, Learn | None):
            raise OptionError(f"candidates= takes Learn(...), not {self.candidates!r}")

    def __repr__(self) -> str:
        extras = f", by={self.by!r}" * (self.by != "union")
        extras += ", treatment_model='linear'" * (self.treatment_model == "linear")
        extras += f", candidates={self.candidates!r}" * (self.candidates is not None)
        return f"Select({self.method!r}{extras})"

    def _choose(self, X: Floats, training: Training, reason: str) -> Ints:
        selector = NativeSelector(self.method) if isinstance(self.method, str) else self.method
        rows, y, family = training.task(reason)
        if reason == "treatment" and self.treatment_model == "linear":
            family = WEIGHT_FAMILY
        if X.shape[1] == 0 or np.ptp(y) == 0:
            return np.empty(0, dtype=np.intp)
        if self.method == "lasso" and X is training.X and family != WEIGHT_FAMILY:
            return training.lasso(reason).support
        chosen = selector.select(
            X[rows],
            y,
            family=family,
            sample_weight=training.sample_weight[rows],
            fold_ids=training.inner_folds[rows],
        )
        return column_numbers(chosen, X.shape[1], selector)

    def build(self, training: Training) -> Features:
        X, width = training.X, training.X.shape[1]
        offered = Features(uses_outcome=False)
        if self.candidates is not None:
            offered = self.candidates.build(training)
            X = np.column_stack([X, self.candidates.out_of_sample(training)])
        reasons = ("outcome", "treatment") if self.by == "union" else (self.by,)
        chosen = {reason: self._choose(X, training, reason) for reason in reasons}
        picked = np.concatenate(list(chosen.values()))
        # A score that lost stays as a constant, so that every fold counts as one with scores.
        scores = [
            score if j in picked else replace(score, function=lambda rows: np.zeros(len(rows)))
            for j, score in enumerate(offered.scores, width)
        ]
        return Features(
            {reason: columns[columns < width] for reason, columns in chosen.items()},
            scores,
            uses_outcome=self.by != "treatment" or offered.uses_outcome,
        )


@dataclass(frozen=True)
class AllColumns:
    """Balance the whole dictionary."""

    def __repr__(self) -> str:
        return "all columns"

    def build(self, training: Training) -> Features:
        return Features({"all": np.arange(training.X.shape[1])}, uses_outcome=False)
