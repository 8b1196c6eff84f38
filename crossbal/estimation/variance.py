"""The influence values of the arms' means, for the population or for the rows at hand.

For the population, a source row has `w r` and a target row its share of `T(m)`, with `r = y - m`.

For the rows at hand the covariates are fixed, so `T(m)` has no error. With `t` a row's share of the
target, the error of an arm's mean is

    Σ_source (w - t) r - Σ_others t r*,

where `r*` is the residual that a row of the other group would have had in this arm. Its variance is
the source's, under the weights. Its correlation with the row's own residual cannot be known; taking
it to be 1, as Neyman did, gives the widest interval for an effect.
"""

from collections.abc import Mapping

import numpy as np

from crossbal.arrays import Floats
from crossbal.design.study import Study
from crossbal.estimation.operation import Mean
from crossbal.estimation.settings import Side


def _with_allowance(influence: Floats, allowance: float, study: Study) -> Floats:
    """The source's influence values, stretched so that their variance includes the allowance."""
    variance = np.sum(np.bincount(study.units, influence) ** 2) if allowance else 0
    return influence * np.sqrt(1 + allowance / variance) if variance > 0 else influence


def population_influence(study: Study, mean: Mean) -> Floats:
    parts = mean.linearised
    return parts.target + _with_allowance(mean.weights * parts.residuals, parts.allowance, study)


def _own_residuals(means: Mapping[bool, Mean], arm: bool, mass: Floats) -> Floats:
    """`t` times the residual of each row outside the arm, from its own outcome."""
    if (other := means.get(not arm)) is None:  # a sample without outcomes
        return mass
    if other.linearised.residuals.any():
        return mass * other.linearised.residuals
    # That group has no model of its own, so this arm's serves, and leaves any effect's variation.
    return other.linearised.target - means[arm].linearised.target


def sample_influence(study: Study, side: Side, means: Mapping[bool, Mean], arm: bool) -> Floats:
    parts, others = means[arm].linearised, side.target & ~side.source
    mass = study.sample_weight * side.target / study.sample_weight[side.target].sum()
    excess = (means[arm].weights - mass) * side.source
    noise = np.average(parts.residuals**2, weights=np.abs(excess))
    pattern = _own_residuals(means, arm, mass) * others
    if not pattern.any():
        pattern = mass * others
    stretch = np.sqrt(noise * np.sum(mass[others] ** 2) / (pattern @ pattern))
    if study.clusters is not None and (not arm) in means:
        stretch = max(stretch, 1)  # shrinking the pattern would shrink what a cluster shares, too
    return _with_allowance(excess * parts.residuals, parts.allowance, study) - stretch * pattern
