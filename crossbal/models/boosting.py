"""Small boosted trees, from LightGBM: on small samples scikit-learn's take several times longer."""

import numpy as np

from crossbal.errors import warn
from crossbal.numerics.arrays import Floats, Predictor
from crossbal.numerics.parallel import one_thread

BINS = 63


def fit_any_boosting(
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
    """The mean of `y`: a probability if `binary`, a rate if `counts`. Nothing in it is random.

    If LightGBM cannot load, scikit-learn's trees are grown with the same settings.
    """
    try:
        import lightgbm
    except (ImportError, OSError):
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        warn(
            "LightGBM did not load, so scikit-learn's boosted trees stand in for it, and results "
            "differ slightly from other machines'. It needs OpenMP: run 'brew install libomp' on "
            "macOS or 'apt install libgomp1' on Debian and Ubuntu"
        )
        kind = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
        stand_in = kind(
            loss="log_loss" if binary else "poisson" if counts else "squared_error",
            learning_rate=rate,
            max_iter=trees,
            max_leaf_nodes=leaves,
            min_samples_leaf=leaf_rows,
            max_bins=BINS,
            early_stopping=False,
            random_state=0,
        )
        with one_thread():
            stand_in.fit(Z, y, weights / weights.mean())
        return (lambda rows: stand_in.predict_proba(rows)[:, 1]) if binary else stand_in.predict

    options = {
        "objective": "binary" if binary else "poisson" if counts else "l2",
        "learning_rate": rate,
        "num_leaves": leaves,
        "min_data_in_leaf": leaf_rows,
        "max_bin": BINS,
        "feature_pre_filter": False,
        "force_col_wise": True,
        "deterministic": True,
        "num_threads": 1,
        "verbose": -1,
    }
    uneven = weights / weights.mean() if np.ptp(weights) > 0 else None
    data = lightgbm.Dataset(Z.astype(np.float32), y, weight=uneven)
    model = lightgbm.train(options, data, trees, keep_training_booster=True)
    return lambda rows: np.asarray(model.predict(rows.astype(np.float32), num_threads=1))
