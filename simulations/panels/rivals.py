"""The estimators that `did` is measured against, on a row for each unit."""

import numpy as np
import pandas as pd


def linear_doubly_robust(data: pd.DataFrame) -> float:
    """Sant'Anna and Zhao's: least squares among the untreated, and logistic odds on the rest."""
    from sklearn.linear_model import LinearRegression, LogisticRegression

    X, treated = data.filter(regex="^x"), (data.start > 0).to_numpy()
    left = data.change - LinearRegression().fit(X[~treated], data.change[~treated]).predict(X)
    odds = np.exp(LogisticRegression(C=np.inf).fit(X, treated).decision_function(X))
    return left[treated].mean() - np.average(left[~treated], weights=odds[~treated])


def boosted_learners() -> tuple[object, object]:
    from lightgbm import LGBMClassifier, LGBMRegressor

    return LGBMRegressor(n_jobs=1, verbose=-1), LGBMClassifier(n_jobs=1, verbose=-1)


def doubleml_lightgbm(data: pd.DataFrame) -> float:
    import doubleml

    arrays = data.filter(regex="^x").to_numpy(), data.change.to_numpy(), (data.start > 0) * 1.0
    given = doubleml.DoubleMLDIDData.from_arrays(*arrays)
    return float(doubleml.DoubleMLDID(given, *boosted_learners()).fit().coef[0])
