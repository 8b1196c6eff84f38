"""What a source is weighted to: rows with masses, or means that were published."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from crossbal.data.spread import GroupMoments
from crossbal.numerics.arrays import Floats, Ints, Mask, Predictor
from crossbal.numerics.matrices import Matrix
from crossbal.recipes.protocols import Score


@dataclass(frozen=True, eq=False)
class Target:
    """Rows of the study."""

    # What each row counts, times its sampling weight: a mask, or another reweighting's multiples.
    masses: Mask | Floats

    @cached_property
    def rows(self) -> Mask:
        return self.masses > 0

    @property
    def published(self) -> dict[str, Floats]:
        """The dictionary's means in each group that has no rows, by its name in tables."""
        return {}

    def means(self, moments: GroupMoments) -> Floats:
        return moments.of(self.masses)[0].copy()

    def take(self, rows: Ints) -> Self:
        return replace(self, masses=self.masses[rows])

    def with_columns(self, staying: Ints) -> Self:
        """For a dictionary that has lost its other columns."""
        return self

    def redrawn(self, X: Matrix, weights: Floats, rng: np.random.Generator) -> Self:
        """With whatever error resampling the rows does not give it."""
        return self

    def further_variance(self, fitted: Floats, weights: Floats) -> float:
        """Of the target's mean of `fitted`, beyond what its rows' influence values show."""
        return 0.0

    def predicted(self, by_fold: Floats, own: Floats) -> Floats:
        """Its rows' `m`: the mean of the folds' and not their `own`, as each aims at all rows."""
        return by_fold.mean(axis=0)

    def suited(self, score: Score) -> Score:
        """The learned feature in the form in which it is to be balanced."""
        return score

    def density_ratio(self, treatment_score: Floats) -> Floats:
        """The target's density over the source's: the odds, plus 1 if the source is in it."""
        return treatment_score + self.rows

    def density(self, chances: Floats, groups: Ints) -> Floats:
        """Over the whole sample's, up to a factor, from each row's chance of each group."""
        return chances[np.unique(groups[self.rows])].sum(axis=0)


def _chance(odds: Predictor, limit: float, X: Matrix) -> Floats:
    return 1 - 1 / (1 + np.minimum(odds(X), limit))


class Overlap(Target):
    """The population whose density is tilted by `h = 1 / Σ_a 1 / e_a`, for the chances `e`."""

    @classmethod
    def of(cls, chances: Floats, groups: Ints) -> Self:
        """A row of group A counts `(h / e_A)²`; for two groups that is `(A - e)²`.

        Its mean given the covariates is `h`, and has no first-order change if `e` is wrong. So the
        error of the propensity model drops out of the estimate, and the masses count as fixed.
        """
        inverse = 1 / chances
        return cls((inverse[groups, np.arange(len(groups))] / inverse.sum(axis=0)) ** 2)

    def suited(self, score: Score) -> Score:
        """Its weights follow the chance of the other group, as other weights follow its odds."""
        if score.reason != "treatment" or np.isfinite(score.penalty):
            return score
        name = score.name.replace("odds", "chance")
        function = partial(_chance, score.function, score.limit)
        return replace(score, name=name, function=function, limit=np.inf)

    def density_ratio(self, treatment_score: Floats) -> Floats:
        return treatment_score

    def density(self, chances: Floats, groups: Ints) -> Floats:
        return 1 / (1 / chances).sum(axis=0)


@dataclass(frozen=True, eq=False)
class PublishedMeans(Target):
    """No row has a mass. The weighted source stands in for the sample behind the means."""

    values: Floats  # of each dictionary column
    size: int | None  # of that sample; None if they are exact

    @property
    def published(self) -> dict[str, Floats]:
        return {"target": self.values}

    def means(self, moments: GroupMoments) -> Floats:
        return self.values

    def with_columns(self, staying: Ints) -> Self:
        return replace(self, values=self.values[staying])

    def redrawn(self, X: Matrix, weights: Floats, rng: np.random.Generator) -> Self:
        if self.size is None:
            return self
        share = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        error = (rng.multinomial(self.size, share) / self.size - share) @ (X - self.values)
        return replace(self, values=self.values + error)

    def further_variance(self, fitted: Floats, weights: Floats) -> float:
        spread = max(float(weights @ (fitted - weights @ fitted) ** 2), 0)
        return 0.0 if self.size is None else spread / self.size
