"""Hand a tail of the target to the folds whose source rows reach it.

Many target rows may have scores that only two or three source rows match. A fold that has none of
those cannot meet its aim with weights that are not negative. So cut the score `f` into layers. The
target's mass above a level `t` goes to the folds whose largest source value exceeds `t`, which have
a share `S(t)` between them:

    shift_k = ∫ T(f > t) ([top_k > t] / S(t) - 1) dt,        Σ_k s_k shift_k = 0.

Each fold works this out with its own score, so the shifts cancel only as far as the scores agree.
A shortfall that a fold can make up with its other rows is therefore left to it.
"""

from collections.abc import Sequence

import numpy as np

from crossbal.arrays import Floats, Ints


def _upper_shifts(
    values: Floats, mass: Floats, tops: Floats, shares: Floats, slack: float
) -> Floats:
    levels = np.sort(tops)
    beyond = values > levels[0]
    layers = mass[beyond] @ np.clip(values[beyond, None] - levels[:-1], 0, np.diff(levels))
    if layers.sum() <= slack:
        return np.zeros(len(tops))
    reaches = tops[:, None] >= levels[1:]
    return (reaches / (shares @ reaches) - 1) @ layers * (1 - slack / layers.sum())


def tail_shifts(
    score: Floats, sources: Sequence[Ints], shares: Floats, target_mass: Floats, slack: float
) -> Floats:
    """What each fold adds to its aim, given the folds' source rows and shares of the target.

    `slack` is the shortfall that a fold must make up itself.
    """
    tops, bottoms = np.array([(score[rows].max(), score[rows].min()) for rows in sources]).T
    above = _upper_shifts(score, target_mass, tops, shares, slack)
    return above - _upper_shifts(-score, target_mass, -bottoms, shares, slack)
