"""One reweighting and one split into folds: all that a weigher is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crossbal.balancing.fold_features import FoldFeatures
from crossbal.balancing.reweighting import Reweighting, tolerance_unit
from crossbal.balancing.settings import Settings
from crossbal.data.spread import GroupMoments
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints, Mask


class Scales(NamedTuple):
    """Of some learned features."""

    target_means: Floats
    scale: Floats
    tolerance_unit: Floats


@dataclass(frozen=True, eq=False)
class Split:
    reweighting: Reweighting
    settings: Settings
    repeat: int
    labels: Ints  # the fold of each row
    features: Sequence[FoldFeatures]  # of each fold

    @property
    def study(self) -> Study:
        return self.reweighting.study

    @cached_property
    def tolerances(self) -> Floats:
        """Of each dictionary column."""
        return self.settings.column_tolerances(self.study)

    @cached_property
    def tolerance_unit(self) -> Floats:
        source, target = self.reweighting.source, self.reweighting.target.masses
        return tolerance_unit(self.study.moments, source, target, self.settings.tolerance_scale)

    def target_rows(self, fold: int) -> Ints:
        return np.flatnonzero(self.reweighting.target.rows & (self.labels == fold))

    def scales(self, scores: Floats, rows: Mask | Ints) -> Scales:
        """Of scores that are given on one fold's `rows`."""
        source, target = self.reweighting.source[rows], self.reweighting.target.masses[rows]
        groups = [group for group in (source, ~source) if group.any()]
        moments = GroupMoments(scores, self.study.sampling.weights[rows], groups)
        unit = tolerance_unit(moments, source, target, self.settings.tolerance_scale)
        return Scales(moments.of(target if target.any() else source)[0], moments.scale, unit)
