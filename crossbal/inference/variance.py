"""From influence values to a covariance, by the way in which the rows were drawn."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from crossbal.data.sampling import Replicates, Strata, as_array, totals_by
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats


class Variance(Protocol):
    @property
    def study(self) -> Study:
        """Whose rows the influence values are on."""
        ...

    @property
    def degrees(self) -> float:
        """Of freedom, by the sampling design alone."""
        ...

    def covariance(self, influence: Any) -> Floats:
        """From influence values of shape (estimates, rows), which may be a SciPy array."""
        ...


@dataclass(frozen=True, eq=False)
class IndependentRows:
    study: Study
    degrees = np.inf

    def covariance(self, influence: Any) -> Floats:
        return self.study.sampling.products(influence)


@dataclass(frozen=True, eq=False)
class Clustered:
    study: Study

    @property
    def degrees(self) -> float:
        return self.study.fewest_units - 1.0

    def covariance(self, influence: Any) -> Floats:
        """G clusters bring G / (G - 1)."""
        count = self.study.sampling.units.max() + 1
        return self.study.sampling.products(influence) * count / (count - 1)


@dataclass(frozen=True, eq=False)
class Stratified:
    study: Study
    strata: Strata

    @property
    def degrees(self) -> float:
        return self.study.sampling.survey_degrees

    def covariance(self, influence: Any) -> Floats:
        """`Σ_h (1 - f_h) n_h / (n_h - 1) Σ_j (t_hj - mean t_h)²`.

        Here `t` is a unit's total, `n_h` the number of units and `f_h` the sampling fraction. A
        stratum's only unit brings `(1 - f_h) (t - mean t)²`, with the mean over all strata.
        """
        strata, count = self.strata, len(self.strata.sampled)
        factors = (1 - strata.fractions) * strata.sampled / np.maximum(strata.sampled - 1, 1)
        scaled = influence * np.sqrt(factors)[strata.labels]
        sums = as_array(totals_by(scaled, strata.labels, count))
        within = self.study.sampling.products(scaled) - (sums / strata.sampled) @ sums.T
        present = np.bincount(strata.labels, minlength=count) > 0
        if not (lonely := strata.lonely & present).any():
            return within
        totals = as_array(totals_by(influence, strata.labels, count))
        alone = totals[:, lonely] - totals.sum(axis=1)[:, None] / strata.sampled[present].sum()
        return within + (alone * factors[lonely]) @ alone.T


@dataclass(frozen=True, eq=False)
class Replicated:
    study: Study
    replicates: Replicates

    @property
    def degrees(self) -> float:
        return self.replicates.degrees

    def covariance(self, influence: Any) -> Floats:
        """Nothing is fitted again: to first order, an estimate moves as its influence's total."""
        moves = influence @ self.replicates.deviations
        return moves @ moves.T


def variance_of(study: Study) -> Variance:
    if study.sampling.replicates is not None:
        return Replicated(study, study.sampling.replicates)
    if study.sampling.strata is not None:
        return Stratified(study, study.sampling.strata)
    return IndependentRows(study) if study.sampling.clusters is None else Clustered(study)
