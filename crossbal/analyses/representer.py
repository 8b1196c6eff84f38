"""The mean square of the Riesz representer: of the weights that an infinite sample would give.

Balancing weights have the least variance that balance allows, and miss the true weights' long tail,
so their own mean square is too small. With `e_a(x)` the chance of being in arm `a`, and `q(x)` the
target's density over the whole sample's, the true one is

    ν² = Σ_a E[q² / e_a].

It is a mean over the rows of all groups, so the tail is seen in the group where it is common.
"""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats
from crossbal.estimation.plan import Plan
from crossbal.estimation.propensity import by_group, group_models

STEP = 1e-5  # of a coefficient, for derivatives


@dataclass(frozen=True, eq=False)
class MeanSquare:
    value: float
    influence: Floats
    unselected: float  # what it would be if the groups did not differ


def _terms(plan: Plan, arms: list[int], chances: list[Floats]) -> tuple[Floats, Floats]:
    """Each row's `Σ q² / e_a`, on the scale of the rows with outcomes, and its `q`."""
    study, groups = plan.study, by_group(chances)
    share = study.sampling.shares(np.ones(len(study), bool))
    density = groups[list(plan.pairs[0].target)].sum(axis=0)
    density /= share @ density
    return share[study.observed].sum() * density**2 * (1 / groups[arms]).sum(axis=0), density


def true_mean_square(plan: Plan, arms: list[int]) -> MeanSquare:
    """For a difference of these arms' means, or for one arm's."""
    study, models = plan.study, group_models(plan.study, plan.settings.seed)
    share, chances = study.sampling.shares(np.ones(len(study), bool)), [m.values for m in models]
    terms, density = _terms(plan, arms, chances)
    value = float(share @ terms)
    influence = share * (terms - value - 2 * value * (density - 1))
    for j, model in enumerate(models):
        for step, part in zip(STEP * np.eye(len(model.inputs)), model.influence, strict=True):
            moved = [*chances[:j], model.at(model.coefficients + step), *chances[j + 1 :]]
            influence += part * (share @ _terms(plan, arms, moved)[0] - value) / STEP
    flat = [np.full(len(study), share @ chance) for chance in chances]
    return MeanSquare(value, influence, float(_terms(plan, arms, flat)[0][0]))
