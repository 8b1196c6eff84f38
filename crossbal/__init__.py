"""Cross-balancing: balancing weights whose features are chosen on the other half of the data."""

from crossbal import datasets
from crossbal import formats as _formats  # noqa: F401 (it registers the records)
from crossbal.balancing.solvers.problem import BalanceProblem, Solution, WeightSolver
from crossbal.balancing.solvers.weights import BalancingWeights, balancing_weights
from crossbal.data.tables.stata import read_stata
from crossbal.diagnostics.folds import Fold
from crossbal.errors import (
    CrossbalError,
    CrossbalWarning,
    DataError,
    FormulaError,
    InfeasibleError,
    OptionError,
    SolverError,
)
from crossbal.inference.joint import JointTest
from crossbal.models.lasso import LassoFit, cv_lasso
from crossbal.models.significance import significant_columns
from crossbal.models.stepwise import forward_aic
from crossbal.questions.arms.ask import multi_arm
from crossbal.questions.arms.result import MultiArm
from crossbal.questions.bootstrap import Bootstrap
from crossbal.questions.compare import compare
from crossbal.questions.design import DesignWeights, design_weights
from crossbal.questions.dose.ask import dose_response
from crossbal.questions.dose.result import DoseResponse
from crossbal.questions.dose.shift import Shift, shift
from crossbal.questions.effect.aipw import aipw
from crossbal.questions.effect.ask import cross_balance, cross_balance_matrix
from crossbal.questions.effect.result import Fit
from crossbal.questions.history.ask import over_time
from crossbal.questions.history.result import OverTime
from crossbal.questions.instrument.ask import complier_effect
from crossbal.questions.instrument.result import ComplierEffect
from crossbal.questions.modifiers.ask import effect_modifiers
from crossbal.questions.modifiers.result import EffectModifiers
from crossbal.questions.outcomes import MultiOutcome, multi_outcome
from crossbal.questions.panel.ask import did
from crossbal.questions.panel.result import Did
from crossbal.questions.pooling.pool import pool
from crossbal.questions.pooling.results import Pooled
from crossbal.questions.regression.result import Regression
from crossbal.questions.sensitivity import Sensitivity
from crossbal.questions.subgroups import Subgroups, subgroup_effects
from crossbal.questions.survival.ask import survival
from crossbal.questions.survival.result import Survival
from crossbal.questions.survival.subgroups import SurvivalSubgroups
from crossbal.questions.transport.ask import transport
from crossbal.recipes.learn import Learn
from crossbal.recipes.protocols import FeatureBuilder, Features, Learner, Score, Selector, Training
from crossbal.recipes.select import Select
from crossbal.reports.balanced import plot_balance
from crossbal.reports.export import export
from crossbal.reports.plots.forest import plot_estimates
from crossbal.storage.archive import load
from crossbal.version import __version__

__all__ = [
    "BalanceProblem",
    "BalancingWeights",
    "Bootstrap",
    "ComplierEffect",
    "CrossbalError",
    "CrossbalWarning",
    "DataError",
    "DesignWeights",
    "Did",
    "DoseResponse",
    "EffectModifiers",
    "FeatureBuilder",
    "Features",
    "Fit",
    "Fold",
    "FormulaError",
    "InfeasibleError",
    "JointTest",
    "LassoFit",
    "Learn",
    "Learner",
    "MultiArm",
    "MultiOutcome",
    "OptionError",
    "OverTime",
    "Pooled",
    "Regression",
    "Score",
    "Select",
    "Selector",
    "Sensitivity",
    "Shift",
    "Solution",
    "SolverError",
    "Subgroups",
    "Survival",
    "SurvivalSubgroups",
    "Training",
    "WeightSolver",
    "__version__",
    "aipw",
    "balancing_weights",
    "compare",
    "complier_effect",
    "cross_balance",
    "cross_balance_matrix",
    "cv_lasso",
    "datasets",
    "design_weights",
    "did",
    "dose_response",
    "effect_modifiers",
    "export",
    "forward_aic",
    "load",
    "multi_arm",
    "multi_outcome",
    "over_time",
    "plot_balance",
    "plot_estimates",
    "pool",
    "read_stata",
    "shift",
    "significant_columns",
    "subgroup_effects",
    "survival",
    "transport",
]
