"""An estimand is a list of pairs: a source group, and the target whose mean it estimates."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Mask
from crossbal.design.study import CONTROL, TREATED, Study
from crossbal.estimation.settings import Settings
from crossbal.moments import mean_and_variance
from crossbal.storage.codec import stored


@dataclass(frozen=True)
class Pair:
    source: int  # a group
    target: tuple[int, ...]  # groups

    @property
    def needs_weights(self) -> bool:
        return self.target != (self.source,)


def pairs(estimand: str, study: Study) -> tuple[Pair, ...]:
    """One for each group that has outcomes, in the groups' order."""
    everyone = tuple(range(len(study.group_names)))
    target = {"atc": (CONTROL,), "ate": everyone}.get(estimand, (TREATED,))
    sources = (CONTROL,) if estimand == "transport" else everyone
    return tuple(Pair(source, target) for source in sources)


@stored("side")
@dataclass(frozen=True, eq=False)
class Side:
    """A pair as rows, with the means that the source must reach."""

    source: Mask
    target: Mask
    target_means: Floats
    scale: Floats  # the pooled standard deviation of each dictionary column
    tolerance_unit: Floats  # what a tolerance of 1 allows, in multiples of `scale`


def describe(
    X: Floats, weights: Floats, source: Mask, target: Mask, tolerance_scale: str = "pooled"
) -> Side:
    """The means and scales of any columns, dictionary or learned."""
    source_mean, source_variance = mean_and_variance(X, weights * source)
    other_mean, other_variance = mean_and_variance(X, weights * ~source)
    target_mean, target_variance = other_mean, other_variance
    if (target & source).any():
        target_mean, target_variance = mean_and_variance(X, weights * target)
    scale = np.sqrt((source_variance + other_variance) / 2)
    # A column that is constant within each group has only the gap between them for a scale.
    scale = np.where(scale > 0, scale, np.abs(source_mean - other_mean))
    scale = np.where(scale > 0, scale, 1)
    units = {"source": np.sqrt(source_variance), "target": np.sqrt(target_variance), "raw": 1.0}
    return Side(source, target, target_mean, scale, units.get(tolerance_scale, scale) / scale)


def sides(study: Study, settings: Settings) -> dict[int, Side]:
    """Of the pairs that need weights, by their source."""
    return {
        pair.source: describe(
            study.dictionary.X,
            study.sampling.weights,
            study.groups == pair.source,
            np.isin(study.groups, pair.target),
            settings.tolerance_scale,
        )
        for pair in pairs(settings.estimand, study)
        if pair.needs_weights
    }
