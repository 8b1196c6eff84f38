"""Small boosted trees, from LightGBM: on small samples scikit-learn's take several times longer."""

from typing import Any

import numpy as np

from crossbal.errors import warn
from crossbal.models.regression import probability
from crossbal.models.tree_sums import TreeSum
from crossbal.numerics.arrays import Floats, Predictor
from crossbal.numerics.parallel import one_thread


def fit_boosting(
    Z: Floats,
    y: Floats,
    weights: Floats,
    *,
    trees: int,
    rate: float,
    leaves: int = 4,
    leaf_rows: int = 5,
    binary: bool = False,
    counts: bool = False,
) -> Predictor:
    """The mean of `y`: a probability if `binary`, a rate if `counts`. Nothing in it is random."""
    import lightgbm

    options = {
        "objective": "binary" if binary else "poisson" if counts else "l2",
        "learning_rate": rate,
        "num_leaves": leaves,
        "min_data_in_leaf": leaf_rows,
        "max_bin": 63,
        "feature_pre_filter": False,
        "force_col_wise": True,
        "deterministic": True,
        "num_threads": 1,
        "verbose": -1,
    }
    uneven = weights / weights.mean() if np.ptp(weights) > 0 else None
    data = lightgbm.Dataset(Z.astype(np.float32), y, weight=uneven)
    model = lightgbm.train(options, data, trees, keep_training_booster=True)
    score = TreeSum.of(model.model_to_string())
    if binary:
        return lambda rows: probability(score(rows))
    return (lambda rows: np.exp(score(rows))) if counts else score


def fit_any_boosting(Z: Floats, y: Floats, weights: Floats, **options: Any) -> Predictor:
    """`fit_boosting`; or, if LightGBM cannot load, scikit-learn's trees with the same settings."""
    try:
        import lightgbm  # noqa: F401
    except (ImportError, OSError):
        warn(
            "LightGBM did not load, so scikit-learn's boosted trees stand in for it, and results "
            "differ slightly from other machines'. It needs OpenMP: run 'brew install libomp' on "
            "macOS or 'apt install libgomp1' on Debian and Ubuntu"
        )
        return _scikit_learns(Z, y, weights, **options)
    return fit_boosting(Z, y, weights, **options)


def _scikit_learns(
    Z: Floats, y: Floats, weights: Floats, *, trees: int, rate: float, leaves: int = 4,
    leaf_rows: int = 5, binary: bool = False, counts: bool = False,
) -> Predictor:  # fmt: skip
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    kind = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
    model = kind(
        loss="log_loss" if binary else "poisson" if counts else "squared_error",
        learning_rate=rate, max_iter=trees, max_leaf_nodes=leaves, min_samples_leaf=leaf_rows,
        max_bins=63, early_stopping=False, random_state=0,
    )  # fmt: skip
    with one_thread():
        model.fit(Z, y, weights / weights.mean())
    return (lambda rows: model.predict_proba(rows)[:, 1]) if binary else model.predict
