"""What a question asks for: that one group's rows be weighted to resemble a target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossbal.balancing.targets import Target
from crossbal.data.outcomes import Outcomes
from crossbal.data.spread import GroupMoments
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix, centred
from crossbal.options import ToleranceScale


@dataclass(frozen=True, eq=False)
class Reweighting:
    study: Study
    group: int  # its rows with an outcome are the source
    target: Target
    guides: Outcomes  # the values whose prognosis guides the features

    @cached_property
    def source(self) -> Mask:
        return (self.study.groups == self.group) & self.study.observed

    @property
    def others(self) -> Mask:
        """The target's rows outside the source."""
        return self.target.rows & ~self.source

    @property
    def needs_weights(self) -> bool:
        return not np.array_equal(self.source, self.target.masses)

    @cached_property
    def source_mass(self) -> Floats:
        """The sampling weights of the source: zero on other rows, and summing to 1."""
        return self.study.sampling.shares(self.source)

    @cached_property
    def target_mass(self) -> Floats:
        """The same for a target that has rows."""
        return self.study.sampling.shares(self.target.masses)

    @cached_property
    def target_means(self) -> Floats:
        """Of each dictionary column."""
        return self.target.means(self.study.moments)

    @property
    def scale(self) -> Floats:
        """The pooled standard deviation of each dictionary column."""
        return self.study.moments.scale

    @cached_property
    def gaps(self) -> Floats:
        """How far each column is from balance before weighting, in multiples of `scale`."""
        return np.abs(self.study.moments.of(self.source)[0] - self.target_means) / self.scale

    def furthest_from_balance(self, columns: Ints, most: int) -> Ints:
        """Of these dictionary `columns`, the furthest first."""
        return columns[np.argsort(-self.gaps[columns].round(6), kind="stable")[:most]]

    def centred(self, columns: Ints) -> Matrix:
        """These columns' distances from the target's means, in multiples of `scale`."""
        return centred(self.study.dictionary.X, columns, self.target_means, self.scale)

    def take(self, study: Study, rows: Ints) -> "Reweighting":
        """In a `study` that is made of these rows."""
        return Reweighting(study, self.group, self.target.take(rows), self.guides.take(rows))


def tolerance_unit(
    moments: GroupMoments, source: Mask, target: Mask | Floats, scale: ToleranceScale
) -> Floats:
    """What a tolerance of 1 allows in each column, in multiples of the pooled deviation."""
    if scale in ("source", "target"):
        return np.sqrt(moments.of(source if scale == "source" else target)[1]) / moments.scale
    return (1.0 if scale == "raw" else moments.scale) / moments.scale
