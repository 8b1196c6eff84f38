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
from typing import NamedTuple

import numpy as np

from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.weighers.weigher import Linearised
from crossbal.data.sampling import Sampling
from crossbal.numerics.arrays import Floats


class Influence(NamedTuple):
    """Of one estimate, or with a first axis for several."""

    values: Floats  # on the rows
    biases: Floats  # signed, which the values' variance includes: a pair, or one for each group

    def plus(self, values: Floats) -> "Influence":
        return Influence(self.values + values, self.biases)

    def combined(self, slopes: Floats) -> "Influence":
        """Of the weighted sum of several estimates."""
        return Influence(slopes @ self.values, np.tensordot(slopes, self.biases, 1))


def _with_allowance(influence: Floats, parts: Linearised, sampling: Sampling) -> Influence:
    """The source's influence values, stretched so that their variance includes the allowance."""
    if not parts.allowance or not influence @ influence:
        return Influence(influence, np.zeros(2))
    # Beside their clusters' own effects the values all but cancel, and must not be blown up.
    floor = sampling.sum_of_squares(influence) / 100
    variance = np.fmax(own := sampling.products(influence[None])[0, 0], floor)
    biases = np.multiply(parts.biases, np.sqrt(own / variance))
    return Influence(influence * np.sqrt(1 + parts.allowance / variance), biases)


def source_influence(sampling: Sampling, weights: Floats, parts: Linearised) -> Influence:
    return _with_allowance(weights * parts.residuals, parts, sampling)


def population_influence(sampling: Sampling, weights: Floats, parts: Linearised) -> Influence:
    return source_influence(sampling, weights, parts).plus(parts.target)


def _own_residuals(arms: Mapping[int, Linearised], arm: int, mass: Floats) -> Floats:
    """`t` times the residual of each row outside the arm, from its own outcome if it has one."""
    total = np.zeros(len(mass))
    for other in (parts for group, parts in arms.items() if group != arm):
        if other.residuals.any():
            total += mass * other.residuals
        else:  # it has no model of its own; this arm's serves, but leaves the effect's variation
            total += other.target - arms[arm].target
    return total


def sample_influence(
    reweighting: Reweighting, weights: Floats, arms: Mapping[int, Linearised]
) -> Influence:
    arm, others, mass = reweighting.group, reweighting.others, reweighting.target_mass
    parts, sampling = arms[arm], reweighting.study.sampling
    excess = (weights - mass) * reweighting.source
    noise = np.average(parts.residuals**2, weights=np.abs(excess))
    own = _own_residuals(arms, arm, mass) * others
    pattern = own if own.any() else mass * others
    needed = noise * sampling.sum_of_squares(mass * others)
    stretch = float(np.sqrt(needed / sampling.sum_of_squares(pattern)))
    if (sampling.clusters is not None or sampling.replicates is not None) and own.any():
        stretch = max(stretch, 1)  # shrinking the pattern would shrink what a cluster shares, too
    return _with_allowance(excess * parts.residuals, parts, sampling).plus(-stretch * pattern)
