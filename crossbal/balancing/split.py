"""One source group, its target and one split into folds: what the steps of the method share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossbal.balancing.fold_features import FoldFeatures
from crossbal.balancing.reweighting import Side
from crossbal.balancing.settings import Settings
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Split:
    study: Study
    settings: Settings
    side: Side
    repeat: int
    labels: Ints  # the fold of each row
    features: Sequence[FoldFeatures]  # of each fold

    @cached_property
    def tolerances(self) -> Floats:
        """Of each dictionary column."""
        return self.settings.column_tolerances(self.study)

    @cached_property
    def source_mass(self) -> Floats:
        """The sampling weights of the source: zero on other rows, and summing to 1."""
        return self.study.sampling.shares(self.side.source)

    @cached_property
    def target_mass(self) -> Floats:
        """The same for the target, with any tilt."""
        return self.study.target_shares(self.side.target)

    def target_rows(self, fold: int) -> Ints:
        return np.flatnonzero(self.side.target & (self.labels == fold))
