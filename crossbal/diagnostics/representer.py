"""The mean square of the Riesz representer: of the weights that an infinite sample would give.

Balancing weights have the least variance that balance allows, and miss the true weights' long tail,
so their own mean square is too small. With `e_a(x)` the chance of being in arm `a` with an
outcome, and `q(x)` the target's density over the whole sample's, the true one is

    ν² = Σ_a E[q² / e_a].

It is a mean over the rows of all groups, so the tail is seen in the group where it is common.
"""

from dataclasses import dataclass

import numpy as np

from crossbal.balancing.plan import Plan
from crossbal.balancing.propensity import by_group, chance_of, group_models
from crossbal.numerics.arrays import Floats

STEP = 1e-5  # of a coefficient, for derivatives


@dataclass(frozen=True, eq=False)
class MeanSquare:
    value: float
    influence: Floats
    unselected: float  # what it would be if the groups did not differ


def _chances_of_an_outcome(plan: Plan, arms: list[int]) -> Floats:
    """Each row's chance of being followed up, if it were in each of these arms."""
    study, chances = plan.study, np.ones((len(arms), len(plan.study)))
    for row, arm in zip(chances, arms, strict=True):
        if not study.observed[members := study.groups == arm].all():
            row[:] = chance_of(study, study.observed, members, plan.settings.seed).values
    return chances


def true_mean_square(plan: Plan, arms: list[int]) -> MeanSquare:
    """For a difference of these arms' means, or for one arm's; over their rows with outcomes."""
    study, models = plan.study, group_models(plan.study, plan.settings.seed)
    share, chances = study.sampling.shares(np.ones(len(study), bool)), [m.values for m in models]
    counted = share[study.observed & np.isin(study.groups, arms)].sum()
    followed = _chances_of_an_outcome(plan, arms)

    def terms_of(chances: list[Floats]) -> tuple[Floats, Floats]:
        """Each row's `Σ q² / e_a`, and its `q`."""
        groups = by_group(chances)
        density = plan.target.density(groups, study.groups)
        density /= share @ density
        return counted * density**2 * (1 / (groups[arms] * followed)).sum(axis=0), density

    terms, density = terms_of(chances)
    value = float(share @ terms)
    influence = share * (terms - value - 2 * value * (density - 1))
    for j, model in enumerate(models):
        for step, part in zip(STEP * np.eye(len(model.inputs)), model.influence, strict=True):
            moved = [*chances[:j], model.at(model.coefficients + step), *chances[j + 1 :]]
            influence += part * (share @ terms_of(moved)[0] - value) / STEP
    flat = [np.full(len(study), share @ chance) for chance in chances]
    return MeanSquare(value, influence, float(share @ terms_of(flat)[0]))
