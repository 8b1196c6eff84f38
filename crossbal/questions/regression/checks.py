"""Warn if weights do not suit a response that they were not made for."""

import numpy as np

from crossbal.balancing.design import Design
from crossbal.diagnostics.curvature import check_curvature
from crossbal.diagnostics.review import OF_BIAS, OF_VALUES, review_outcome
from crossbal.inference.analysis import analyse
from crossbal.numerics.arrays import Floats
from crossbal.questions.regression.reading import Model


def check_new_response(design: Design, model: Model, residuals: Floats, offer: str) -> None:
    """Bias is judged on the residuals, since the regression adjusts for its own covariates."""
    study, seen = design.study, design.study.observed
    X, groups = model.regressors.X, study.groups[seen]
    spreads = np.array([np.ptp(X[groups == group], axis=0) for group in np.unique(groups)])
    if spreads.any(axis=0).all():
        return  # no column stands for the treatment, so no effect is estimated
    if any(np.array_equal(model.y, own[seen]) for own in study.outcomes.values.values()):
        return  # the fit has checked it
    both = np.full((2, len(study)), np.nan)
    both[:, seen] = model.y, residuals
    response, rest = (analyse(design, model.response, values) for values in both)
    review_outcome(response, offer, without=[*OF_BIAS, "events"])  # the regression counts those
    review_outcome(rest, offer, without=OF_VALUES)
    check_curvature(rest)
