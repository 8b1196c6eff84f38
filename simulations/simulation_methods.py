"""One replication of the simulation study: every method on one simulated sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import crossbal as cb
from crossbal.data.formulas.transforms import spline
from simulations.resumable import Record
from vignettes.replay import SETS, Only, Remembered

TERMS = {"theta0": "mean_y0", "att": "effect"}
SELECTORS = ("lm", "aic", "lasso")
PAPERS_TOLERANCE = {"tolerance": 0.01, "tolerance_scale": "source"}
BOOTSTRAP_DRAWS = 200


@dataclass
class Oracle:
    """The true scores, looked up by each row's covariates."""

    X: np.ndarray
    truth: cb.datasets.Simulation

    def build(self, training: cb.Training) -> cb.Features:
        position = {row.tobytes(): i for i, row in enumerate(self.X)}

        def score(values: np.ndarray, reason: str) -> cb.Score:
            return cb.Score(reason, lambda X: values[[position[x.tobytes()] for x in X]], reason)

        scores = [
            score(self.truth.prognostic_score, "outcome"),
            score(self.truth.weight_function, "treatment"),
        ]
        return cb.Features(scores=scores, uses_outcome=False)


class Sample:
    """A simulated sample, and the fits to make on it, by the paper's names."""

    def __init__(self, setting: str, n: int, seed: int) -> None:
        self.truth, self.seed = cb.datasets.simulate(setting, n, seed), seed
        self.raw = self.dictionary = self.truth.data.iloc[:, 2:].to_numpy()
        if setting.startswith("basis"):
            powers = [self.raw**power for power in (1, 2, 3)]
            self.dictionary = np.hstack([*powers, *map(spline, self.raw.T)])
        model = "forest" if self.raw.shape[1] < 100 else "lasso"
        self.learn, self.trainings = cb.Learn(model, model), dict[Any, cb.Training]()
        self.learned = Remembered(self.learn, self.trainings)

    def balance(self, features: Any, X: np.ndarray | None = None, **options: Any) -> cb.Fit:
        data, X = self.truth.data, self.raw if X is None else X
        return cb.cross_balance_matrix(
            data["y"], X, data["treat"], features=features, seed=self.seed, **options
        )

    def aipw(self, features: Any) -> cb.Fit:
        return cb.aipw("y ~ . | treat", self.truth.data, features=features, seed=self.seed)

    def references(self) -> dict[str, Callable[[], cb.Fit]]:
        oracle = Oracle(self.raw, self.truth)
        return {
            "AIPW": partial(self.aipw, self.learned),
            "Oracle_CBal": partial(self.balance, oracle),
            "Oracle_AIPW": partial(self.aipw, oracle),
        }

    def lasso(self) -> dict[str, Callable[[], cb.Fit]]:
        return {"lasso": partial(self.balance, Remembered(cb.Select("lasso"), self.trainings))}

    def with_learned_features(self) -> dict[str, Callable[[], cb.Fit]]:
        naive = Remembered(self.learn)
        return {
            "Cross_Bal": partial(self.balance, self.learned),
            "Cross_Bal_prog": partial(self.balance, Only(self.learned, ("outcome",))),
            "Naive_Bal": partial(self.balance, naive, folds=1),
            "Naive_Bal_prog": partial(self.balance, Only(naive, ("outcome",)), folds=1),
        }

    def with_selected_features(self) -> dict[str, Callable[[], cb.Fit]]:
        balance = partial(self.balance, X=self.dictionary, **PAPERS_TOLERANCE)
        fits = {"SBW": partial(balance, "all", folds=1)}
        for selector in SELECTORS:
            shared = self.trainings if self.dictionary is self.raw else {}
            selection = Remembered(cb.Select(selector), shared)
            for name, reasons in SETS.items():
                fits[f"{name}, {selector}"] = partial(balance, Only(selection, reasons))
        return fits

    def approximation_errors(self, fit: cb.Fit) -> Record:
        """The controls' root mean square error in fitting each true score from a fold's columns."""
        control, selected = self.truth.data["treat"].to_numpy() == 0, fit.selected
        scores = np.column_stack([self.truth.prognostic_score, self.truth.weight_function])[control]
        errors = []
        for fold in range(int(fit.folds.max()) + 1):
            columns = {int(name[1:]) for name in selected["column"][selected["fold"] == fold]}
            X = np.column_stack([np.ones(len(control)), self.dictionary[:, list(columns)]])[control]
            coef, _, rank, _ = np.linalg.lstsq(X, scores)
            errors.append(np.sqrt(((scores - X @ coef) ** 2).sum(axis=0) / max(len(X) - rank, 1)))
        outcome, weight = np.mean(errors, axis=0)
        return {"outcome_error": outcome, "weight_error": weight, "product_error": outcome * weight}

    def score(self, result: cb.Fit | cb.Bootstrap) -> Record:
        table, record = result.tidy(), {}
        for name, term in TERMS.items():
            row, truth = table.loc[term], getattr(self.truth, name)
            record[f"{name}_error"] = row.estimate - truth
            record[f"{name}_covered"] = bool(row.conf_low <= truth <= row.conf_high)
            record[f"{name}_length"] = row.conf_high - row.conf_low
        if isinstance(result, cb.Fit):
            record["selected"] = len(result.constraints) / result.folds.nunique()
            record["relaxed"] = bool(result.relaxed)
        return record


def replicate(_: None, task: tuple[str, str, int, int]) -> list[Record]:
    """An error is not caught: it stops the study, so that no replication is left out."""
    part, setting, n, seed = task
    sample, records = Sample(setting, n, seed), []
    learned = setting.startswith(("lowdim", "highdim"))
    fits: dict[str, Callable[[], Any]]
    if part == "large":
        fits = sample.lasso()
    elif part in ("weights bootstrap", "whole bootstrap"):
        refit = part == "whole bootstrap"
        fit = sample.balance(sample.learn)
        fits = {"Wald": lambda: fit, "Bootstrap": partial(fit.bootstrap, BOOTSTRAP_DRAWS, refit)}
    else:
        fits = sample.with_learned_features() if learned else sample.with_selected_features()
        fits |= sample.references() | (sample.lasso() if part == "main" else {})
    for method, make in fits.items():
        result = make()
        record = {"method": method, **sample.score(result)}
        if "," in method or method == "SBW":
            record |= sample.approximation_errors(result)
        records.append(record)
    return records
