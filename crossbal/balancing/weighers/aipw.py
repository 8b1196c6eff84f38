"""The comparator: augmented inverse probability weighting on the same folds and scores."""

import numpy as np

from crossbal.balancing.fold_features import UNJUDGED
from crossbal.balancing.split import Split
from crossbal.balancing.weighers.linearisation import Linearised
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.errors import OptionError
from crossbal.numerics.arrays import Floats, weighted_mean
from crossbal.numerics.matrices import indicator_columns


def _score(split: Split, reason: str) -> Floats:
    values = np.empty(len(split.labels))
    for fold, found in enumerate(split.features):
        selects = set(found.reasons) - {"kept", UNJUDGED}
        if sorted(found.score_reasons) != ["outcome", "treatment"] or selects:
            raise OptionError(
                "aipw needs exactly one outcome model and one treatment model, such as "
                "features=Learn('forest', 'forest'); to use several, or selected columns, "
                "use cross_balance"
            )
        values[split.labels == fold] = found.scores[:, found.score_reasons.index(reason)]
    return values


def weights(split: Split) -> Floats:
    """The target's density over the source's: the odds, plus 1 if the source is in the target.

    For the overlap population it is the chance of the other group, which the score then is.
    """
    # The floor matters only if the groups are separated, when a forest's odds can all be zero.
    ratio = _score(split, "treatment") + (split.side.target if split.study.tilt is None else 0)
    mass = split.source_mass * np.maximum(ratio, 1e-12)
    mass /= mass.sum()
    # No model has seen the levels that lie in one fold, so each is given its share of the target.
    X = split.study.dictionary.X[:, split.features[0].unjudged]
    if (marks := indicator_columns(X)).any():
        # Rows with the same marks have the same sum of their codes, which are random whole numbers.
        codes = np.random.default_rng(0).integers(2**53 // len(marks), size=len(marks))
        cells = np.unique(X @ (1.0 * codes * marks), return_inverse=True)[1]
        held = np.bincount(cells, mass)
        mass *= (np.bincount(cells, split.target_mass) / np.where(held > 0, held, 1))[cells]
    return mass / mass.sum()


def mean(split: Split, weights: Floats, values: Floats) -> float:
    """The target's mean prediction plus the source's weighted mean residual."""
    predicted, side = _score(split, "outcome"), split.side
    correction = weighted_mean(values - predicted, weights, side.source)
    return weighted_mean(predicted, split.target_mass, side.target) + correction


def linearise(split: Split, weights: Floats, values: Floats) -> Linearised:
    predicted, source = _score(split, "outcome"), split.side.source
    residuals = values - predicted - weighted_mean(values - predicted, weights, source)
    target = mean_influence(predicted, split.target_mass, split.study.sampling.sizes)
    return Linearised(target, np.where(source, residuals, 0))
