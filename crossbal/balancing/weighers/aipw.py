"""The comparator: augmented inverse probability weighting on the same folds and scores."""

import numpy as np

from crossbal.balancing.fold_features import UNJUDGED
from crossbal.balancing.split import Split
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.balancing.weighers.weigher import Linearised, Weigher, Weights
from crossbal.errors import OptionError
from crossbal.numerics.arrays import Floats, weighted_mean
from crossbal.numerics.matrices import indicator_columns


class Aipw(Weigher):
    def __init__(self, split: Split) -> None:
        self.split, self.reweighting = split, split.reweighting

    def problem(self, fold: int) -> None:
        return None

    def _score(self, reason: str) -> Floats:
        values = np.empty(len(self.split.labels))
        for fold, found in enumerate(self.split.features):
            selects = set(found.reasons) - {"kept", UNJUDGED}
            if sorted(found.score_reasons) != ["outcome", "treatment"] or selects:
                raise OptionError(
                    "aipw needs exactly one outcome model and one treatment model, such as "
                    "features=Learn('forest', 'forest'); to use several, or selected columns, "
                    "use cross_balance"
                )
            own = self.split.labels == fold
            values[own] = found.scores[own, found.score_reasons.index(reason)]
        return values

    def weigh(self) -> Weights:
        reweighting = self.reweighting
        ratio = reweighting.target.density_ratio(self._score("treatment"))
        # The floor matters only if the groups are separated, when a forest's odds can all be zero.
        mass = reweighting.source_mass * np.maximum(ratio, 1e-12)
        mass /= mass.sum()
        # No model has seen the levels that lie in one fold, so each gets its share of the target.
        X = reweighting.study.dictionary.X[:, self.split.features[0].unjudged]
        if (marks := indicator_columns(X)).any():
            # Rows with the same marks have the same sum of their codes, which are random integers.
            codes = np.random.default_rng(0).integers(2**53 // len(marks), size=len(marks))
            cells = np.unique(X @ (1.0 * codes * marks), return_inverse=True)[1]
            held, due = np.bincount(cells, mass), np.bincount(cells, reweighting.target_mass)
            mass *= (due / np.where(held > 0, held, 1))[cells]
        return Weights(mass / mass.sum())

    def mean(self, weights: Weights, values: Floats) -> float:
        """The target's mean prediction plus the source's weighted mean residual."""
        predicted, own = self._score("outcome"), self.reweighting
        correction = weighted_mean(values - predicted, weights.values, own.source)
        return weighted_mean(predicted, own.target_mass, own.target.rows) + correction

    def linearise(self, weights: Weights, values: Floats) -> Linearised:
        predicted, own = self._score("outcome"), self.reweighting
        residuals = values - predicted
        residuals -= weighted_mean(residuals, weights.values, own.source)
        target = mean_influence(predicted, own.target_mass, own.study.sampling.sizes)
        return Linearised(target, np.where(own.source, residuals, 0))
