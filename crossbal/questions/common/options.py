"""The options that entry points pass on, as types. `cross_balance` documents them."""

from collections.abc import Sequence
from typing import TypeAlias, TypedDict

from numpy.typing import ArrayLike

from crossbal.balancing.solvers.problem import Dispersion, OnInfeasible, SolverName, WeightSolver
from crossbal.options import (
    ByRow,
    Codes,
    Columns,
    Estimand,
    EstimandAlias,
    Inference,
    Labels,
    Levels,
    LonelyCluster,
    Missing,
    MissingOutcome,
    RecipeName,
    ReplicateType,
    Terms,
    Tolerance,
    ToleranceScale,
)
from crossbal.recipes.protocols import FeatureBuilder

Recipes: TypeAlias = RecipeName | FeatureBuilder | Sequence[RecipeName | FeatureBuilder]


class RowOptions(TypedDict, total=False):
    """Which rows count, how they were drawn and split, and how the work is done."""

    folds: int | ByRow | None
    repeats: int
    sample_weight: ByRow | None
    frequency: ByRow | None
    cluster: ByRow | None
    strata: ByRow | None
    fpc: ByRow | None
    lonely_cluster: LonelyCluster
    replicate_weights: Columns | None
    replicate_type: ReplicateType | None
    replicate_scale: float | ArrayLike | None
    missing: Missing
    na_values: Codes | None
    labels: Labels | None
    seed: int
    n_jobs: int
    progress: bool | None


class PopulationOptions(RowOptions, total=False):
    trim: float | None
    inference: Inference


class WeightOptions(RowOptions, total=False):
    features: Recipes
    keep: Terms | None
    tolerance: Tolerance | None
    nonnegative: bool
    dispersion: Dispersion
    on_infeasible: OnInfeasible
    solver: SolverName | WeightSolver


class BalanceOptions(WeightOptions, PopulationOptions, total=False):
    tolerance_scale: ToleranceScale


class TreatmentOptions(PopulationOptions, total=False):
    estimand: Estimand | EstimandAlias
    treated: Levels | None
    control: Levels | None


class DesignOptions(BalanceOptions, TreatmentOptions, total=False):
    """For weights without an outcome."""


class AipwOptions(TreatmentOptions, total=False):
    missing_outcome: MissingOutcome


class ArmsOptions(BalanceOptions, total=False):
    treated: Levels | None
    missing_outcome: MissingOutcome


class InstrumentOptions(WeightOptions, total=False):
    estimand: Estimand | EstimandAlias
    trim: float | None
    treated: Levels | None
    tolerance_scale: ToleranceScale
    missing_outcome: MissingOutcome


class Options(BalanceOptions, AipwOptions, total=False):
    """All of them."""
