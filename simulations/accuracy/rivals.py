"""The methods that the default is measured against. Each gives estimates and limits by estimand."""

import warnings
from typing import Any

import numpy as np

from simulations.accuracy.sample import Sample

Answers = dict[str, tuple[float, float, float]]


def boosted_pair() -> tuple[Any, Any]:
    """LightGBM's trees, for an outcome and for a chance."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    options = {"learning_rate": 0.1, "n_jobs": 1, "verbose": -1}
    return (
        LGBMRegressor(n_estimators=200, num_leaves=12, min_child_samples=10, **options),
        LGBMClassifier(n_estimators=60, num_leaves=6, **options),
    )


def stratified_splits(groups: Any) -> list[Any]:
    from sklearn.model_selection import StratifiedKFold

    return list(StratifiedKFold(5, shuffle=True, random_state=0).split(groups, groups))


def doubleml(sample: Sample) -> Answers:
    """Five folds, and LightGBM's trees for both models."""
    import doubleml as dml

    (X, y, treat), found = sample.arrays, {}
    splits, scores = stratified_splits(treat), {"att": "ATTE", "ate": "ATE"}
    for estimand in sample.truths:
        data = dml.DoubleMLData.from_arrays(X, y, treat)
        model = dml.DoubleMLIRM(data, *boosted_pair(), score=scores[estimand])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about extreme propensities, which it clips
            model.set_sample_splitting(splits).fit()
        found[estimand] = float(model.coef[0]), *model.confint().iloc[0]
    return found


def bart(sample: Sample) -> Answers:
    """One forest for both groups, with a probit BART's propensity score as an input."""
    from stochtree import BARTModel, OutcomeModel

    (X, y, treat), options = sample.arrays, {"num_threads": 1, "random_seed": 0}
    selection, outcome = BARTModel(), BARTModel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about columns with few values
        selection.sample(
            X, treat, num_gfr=0, num_burnin=200, num_mcmc=100,
            general_params=options | {"outcome_model": OutcomeModel("binary", "probit")},
            mean_forest_params={"num_trees": 50},
        )  # fmt: skip
        X = np.column_stack([X, selection.y_hat_train.mean(axis=1)])
        outcome.sample(
            np.column_stack([X, treat]), y, X_test=np.column_stack([X, 1 - treat]),
            num_gfr=0, num_burnin=300, num_mcmc=200, general_params=options,
        )  # fmt: skip
    effects = (outcome.y_hat_train - outcome.y_hat_test) * (2 * treat - 1)[:, None]
    draws = {"att": effects[treat == 1].mean(axis=0), "ate": effects.mean(axis=0)}
    return {k: (draws[k].mean(), *np.quantile(draws[k], [0.025, 0.975])) for k in sample.truths}
