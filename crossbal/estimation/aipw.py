"""The comparator: augmented inverse probability weighting on the same folds and scores."""

from collections.abc import Sequence

import numpy as np

from crossbal.arrays import Floats, Ints
from crossbal.design.study import Study
from crossbal.errors import OptionError
from crossbal.estimation.fold_features import FoldFeatures
from crossbal.estimation.influence import mean_influence
from crossbal.estimation.linearisation import Linearised
from crossbal.estimation.operation import Mean, weighted_mean
from crossbal.estimation.settings import Side


def _score(reason: str, labels: Ints, features: Sequence[FoldFeatures]) -> Floats:
    values = np.empty(len(labels))
    for fold, found in enumerate(features):
        if sorted(found.score_reasons) != ["outcome", "treatment"] or len(found.reasons) > 1:
            raise OptionError(
                "aipw needs exactly one outcome model and one treatment model, such as "
                "features=Learn('forest', 'forest'); to use several, or selected columns, "
                "use cross_balance"
            )
        values[labels == fold] = found.scores[:, found.score_reasons.index(reason)]
    return values


def aipw_mean(study: Study, side: Side, labels: Ints, features: Sequence[FoldFeatures]) -> Mean:
    """The target's mean prediction plus the source's mean residual, under weights that sum to 1."""
    predicted, odds = _score("outcome", labels, features), _score("treatment", labels, features)
    # The target's density over the source's: the odds, plus 1 if the target includes the source.
    # The floor matters only if the groups are separated, when a forest's odds can all be zero.
    weights = study.sample_weight * side.source * np.maximum(odds + side.target, 1e-12)
    weights /= weights.sum()
    residuals = np.where(side.source, study.outcome - predicted, 0)
    target = study.sample_weight * side.target / study.sample_weight[side.target].sum()
    correction = float(weights @ residuals)
    linearised = Linearised(
        mean_influence(predicted, target), side.source * (residuals - correction)
    )
    return Mean(weighted_mean(predicted, target, side.target) + correction, weights, linearised)
