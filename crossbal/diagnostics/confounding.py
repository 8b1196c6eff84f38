"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.

The bias from an unmeasured confounder is at most `strength * sqrt(σ² ν²)`, where σ² is the
outcome's residual variance and ν² the mean square of the Riesz representer: the true weights.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossbal.balancing.plan import Plan
from crossbal.balancing.weighers.outcome_model import outcome_model
from crossbal.diagnostics.representer import true_mean_square
from crossbal.errors import warn
from crossbal.inference.analysis import Analysis
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.moments import mean_and_scale

# The mean square is called imprecise if its standard error is this share of it, and selection has
# multiplied it by this much. With weaker selection the error is that of any small sample.
IMPRECISE, STRONG_SELECTION = 0.05, 1.5


@dataclass(frozen=True, eq=False)
class BiasBound:
    """Arrays over the study's rows, zero where a row has no outcome."""

    representer: Floats
    squared_residuals: Floats
    mean_square: float  # ν²
    size: float  # sqrt(σ² ν²)
    influence: Floats  # of `size`


def _regressors(plan: Plan, y: Floats) -> Iterator[tuple[int, Ints, Matrix]]:
    """A source, some rows, and their features."""
    for repeat, source in itertools.product(range(len(plan.labels)), plan.weighted):
        for rows, values in plan.weigher(repeat, source).regressors(y):
            yield source, rows, values


def _squared_residuals(plan: Plan, y: Floats) -> Floats:
    """Leave-one-out, on the balanced features within each arm; averaged over repeats."""
    study, (total, times) = plan.study, np.zeros((2, len(plan.study)))
    for source, rows, values in _regressors(plan, y):
        mean, scale = mean_and_scale(values)
        Z = (values - mean) / scale
        # An arm that is not weighted has no features of its own, and borrows the other's.
        for arm in (arm for arm in plan.arms if arm == source or arm not in plan.weighted):
            inside = (study.groups[rows] == arm) & study.observed[rows]
            own = rows[inside]
            model = outcome_model(Z[inside], y[own], study.sampling.weights[own], None)
            total[own] += model.residuals**2
            times[own] += 1
    return total / np.maximum(times, 1)


def _mean_square(
    plan: Plan, arms: list[int], representer: Floats, share: Floats
) -> tuple[float, Floats]:
    """With its influence values. The weights' own is a floor, should the model miss something."""
    own = float(share @ representer**2)
    if not plan.target.rows.any():  # there is nothing to model
        return own, share * (representer**2 - own)
    found = true_mean_square(plan, arms)
    error = np.sqrt(variance_of(plan.study).covariance(found.influence[None])[0, 0]) / found.value
    if error > IMPRECISE and max(own, found.value) > STRONG_SELECTION * found.unselected:
        warn(
            "the groups differ so much that the true weights' mean square is imprecise (it is "
            f"about {max(own, found.value):.3g}, with a standard error of {error:.0%}), and the "
            "bounds may be too narrow; rely on conf_int(), which allows for that error"
        )
    if own > found.value:
        return own, share * (representer**2 - own)
    return found.value, found.influence


def bias_bound(analysis: Analysis, contrast: Floats) -> BiasBound:
    """For a difference of two arms' means, or for one arm's."""
    plan, study = analysis.design.plan, analysis.design.study
    signs = np.zeros(len(study.grouping.names))
    signs[list(plan.arms)] = contrast
    share = study.sampling.shares(study.observed & (signs[study.groups] != 0))
    representer = signs[study.groups] * analysis.design.weights / np.where(share > 0, share, np.inf)
    squared = _squared_residuals(plan, analysis.values)
    variance = share @ squared
    square, change = _mean_square(plan, np.flatnonzero(signs).tolist(), representer, share)
    size = float(np.sqrt(variance * square))
    change = variance * change + square * share * (squared - variance)
    return BiasBound(representer, squared, square, size, change / (2 * size or 1))
