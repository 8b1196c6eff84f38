"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.

The bias from an unmeasured confounder is at most `strength * sqrt(σ² ν²)`, where σ² is the
outcome's residual variance and ν² the mean square of the Riesz representer: the signed weights.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import TREATED
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.influence import outcome_model
from crossbal.estimation.linearisation import blended_scores, credited_columns
from crossbal.estimation.plan import Plan


@dataclass(frozen=True, eq=False)
class BiasBound:
    """Arrays over the study's rows, zero where a row has no outcome."""

    representer: Floats
    squared_residuals: Floats
    size: float  # sqrt(σ² ν²)
    influence: Floats  # of `size`


def _regressors(plan: Plan) -> Iterator[tuple[int, Ints, Floats]]:
    """A source, some rows, and their features: by fold, unless the folds share the work."""
    study = plan.study
    for repeat, source in itertools.product(range(len(plan.labels)), plan.sides):
        split, everyone = plan.split(repeat, source), np.arange(len(study))
        if split.features[0].shared:
            rows = np.flatnonzero(split.side.source)
            blends = blended_scores(split, rows, study.outcome, study.sampling.weights[rows])
            columns = study.dictionary.X[:, credited_columns(split, len(rows))]
            yield source, everyone, np.column_stack([columns, blends[split.labels, everyone]])
            continue
        for fold, features in enumerate(split.features):
            rows = np.flatnonzero(split.labels == fold)
            yield source, rows, features.matrix(study, rows)


def _squared_residuals(plan: Plan) -> Floats:
    """Leave-one-out, on the balanced features within each arm; averaged over repeats."""
    study, total = plan.study, np.zeros(len(plan.study))
    for source, rows, values in _regressors(plan):
        spread = values.std(axis=0)
        Z = (values - values.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        # An arm that is not weighted has no features of its own, and borrows the other's.
        for arm in (arm for arm in plan.arms if arm == source or arm not in plan.sides):
            inside = study.groups[rows] == arm
            own = rows[inside]
            model = outcome_model(Z[inside], study.outcome[own], study.sampling.weights[own], None)
            total[own] += model.residuals**2
    return total / len(plan.labels)


def bias_bound(estimate: Estimate) -> BiasBound:
    study = estimate.plan.study
    observed = ~np.isnan(study.outcome)
    share = study.sampling.weights * observed / study.sampling.weights[observed].sum()
    sign = np.where((study.groups == TREATED) | (len(estimate.means) == 1), 1, -1)
    representer = np.divide(sign * estimate.weights, share, np.zeros(len(study)), where=observed)
    squared = _squared_residuals(estimate.plan)
    variance, square = share @ squared, share @ representer**2
    size = float(np.sqrt(variance * square))
    change = variance * (representer**2 - square) + square * (squared - variance)
    return BiasBound(representer, squared, size, share * change / (2 * size or 1))
