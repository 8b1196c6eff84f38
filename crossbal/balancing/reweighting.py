"""An estimand is a list of pairs: a source group, and the target whose mean it estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossbal.balancing.settings import Settings
from crossbal.data.study import CONTROL, Study
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.moments import mean_and_variance
from crossbal.storage.codec import stored


@dataclass(frozen=True)
class Pair:
    source: int  # a group, of which the rows with an outcome are weighted
    target: tuple[int, ...]  # groups; none if the target is known only by its means

    def rows(self, study: Study) -> tuple[Mask, Mask]:
        """Those of the source, and of the target."""
        return (study.groups == self.source) & study.observed, np.isin(study.groups, self.target)


def pairs(estimand: str, study: Study) -> tuple[Pair, ...]:
    """One for each group that has outcomes, in the groups' order."""
    everyone = tuple(range(len(study.group_names)))
    if estimand == "transport":
        return (Pair(CONTROL, everyone[1:]),)
    target = {"att": (study.focal,), "atc": (CONTROL,)}.get(estimand, everyone)
    return tuple(Pair(source, target) for source in everyone)


@stored("side")
@dataclass(frozen=True, eq=False)
class Side:
    """A pair as rows, with the means that the source must reach."""

    source: Mask
    target: Mask
    target_means: Floats
    scale: Floats  # the pooled standard deviation of each dictionary column
    tolerance_unit: Floats  # what a tolerance of 1 allows, in multiples of `scale`


def furthest_from_balance(study: Study, side: Side, columns: Ints, most: int) -> Ints:
    """Of these dictionary `columns` before weighting, the furthest first."""
    means, _ = mean_and_variance(study.dictionary.X, study.sampling.weights * side.source)
    gaps = (np.abs(means - side.target_means) / side.scale).round(6)
    return columns[np.argsort(-gaps[columns], kind="stable")[:most]]


def _pooled_scale(means: Floats, variances: Floats) -> Floats:
    """From the groups' moments, of shape (groups, columns)."""
    scale = np.sqrt(variances.mean(axis=0))
    # A column that is constant within each group has only the gap between them for a scale.
    scale = np.where(scale > 0, scale, np.ptp(means, axis=0))
    return np.where(scale > 0, scale, 1)


class Moments:
    """The means and variances of any columns, dictionary or learned, in groups of their rows."""

    def __init__(self, X: Matrix, weights: Floats, groups: Sequence[Mask]) -> None:
        self.X, self.weights, self.groups = X, weights, groups
        self.known = np.array([mean_and_variance(X, weights * rows) for rows in groups])
        self.scale = _pooled_scale(self.known[:, 0], self.known[:, 1])

    def _of(self, rows: Mask | Floats) -> Any:
        for group, found in zip(self.groups, self.known, strict=True):
            if np.array_equal(group, rows):
                return found
        return mean_and_variance(self.X, self.weights * rows)

    def side(self, source: Mask, target: Mask, tilt: Floats | None, tolerance_scale: str) -> Side:
        source_means, source_variance = self._of(source)
        means, variance = source_means, source_variance  # for a target without rows
        if target.any():
            means, variance = self._of(target if tilt is None else target * tilt)
        units = {"source": np.sqrt(source_variance), "target": np.sqrt(variance), "raw": 1.0}
        unit = units.get(tolerance_scale, self.scale) / self.scale
        return Side(source, target, means.copy(), self.scale, unit)


def describe_scores(
    scores: Floats, study: Study, side: Side, rows: Mask | Ints, tolerance_scale: str
) -> Side:
    """The side of learned features, which are given on one fold's `rows`."""
    source, tilt = side.source[rows], None if study.tilt is None else study.tilt[rows]
    moments = Moments(scores, study.sampling.weights[rows], (source, ~source))
    return moments.side(source, side.target[rows], tilt, tolerance_scale)


def sides(study: Study, settings: Settings) -> dict[int, Side]:
    """Of the pairs that need weights, by their source."""
    groups, found = list(study.members.values()), {}
    moments = Moments(study.dictionary.X, study.sampling.weights, groups)
    for pair in pairs(settings.estimand, study):
        source, target = pair.rows(study)
        if not np.array_equal(source, target):
            side = moments.side(source, target, study.tilt, settings.tolerance_scale)
            given = study.given
            found[pair.source] = side if given is None else replace(side, target_means=given.means)
    return found
