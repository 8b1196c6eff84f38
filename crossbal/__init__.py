"""Cross-balancing: balancing weights whose features are chosen on the other half of the data."""

from crossbal import datasets
from crossbal.analyses.joint import JointTest
from crossbal.api import (
    aipw,
    cross_balance,
    cross_balance_matrix,
    design_weights,
    multi_arm,
    multi_outcome,
    subgroup_effects,
    survival,
    transport,
)
from crossbal.errors import (
    CrossbalError,
    CrossbalWarning,
    DataError,
    FormulaError,
    InfeasibleError,
    OptionError,
    SolverError,
)
from crossbal.features.learn import Learn
from crossbal.features.protocols import FeatureBuilder, Features, Learner, Score, Selector, Training
from crossbal.features.select import Select
from crossbal.models.lasso import LassoFit, cv_lasso
from crossbal.models.significance import significant_columns
from crossbal.models.stepwise import forward_aic
from crossbal.results.arms import MultiArm
from crossbal.results.balanced import plot_balance
from crossbal.results.bootstrap import Bootstrap
from crossbal.results.comparison import compare
from crossbal.results.design import DesignWeights
from crossbal.results.export import export
from crossbal.results.families import MultiOutcome, Subgroups
from crossbal.results.fit import Fit
from crossbal.results.folds import Fold
from crossbal.results.forest import plot_estimates
from crossbal.results.pooled import Pooled
from crossbal.results.pooling import pool
from crossbal.results.regression import Regression
from crossbal.results.sensitivity import Sensitivity
from crossbal.results.survival import Survival
from crossbal.solvers.problem import BalanceProblem, Solution, WeightSolver
from crossbal.solvers.weights import BalancingWeights, balancing_weights
from crossbal.storage.archive import load
from crossbal.version import __version__

__all__ = [
    "BalanceProblem",
    "BalancingWeights",
    "Bootstrap",
    "CrossbalError",
    "CrossbalWarning",
    "DataError",
    "DesignWeights",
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
    "Pooled",
    "Regression",
    "Score",
    "Select",
    "Selector",
    "Sensitivity",
    "Solution",
    "SolverError",
    "Subgroups",
    "Survival",
    "Training",
    "WeightSolver",
    "__version__",
    "aipw",
    "balancing_weights",
    "compare",
    "cross_balance",
    "cross_balance_matrix",
    "cv_lasso",
    "datasets",
    "design_weights",
    "export",
    "forward_aic",
    "load",
    "multi_arm",
    "multi_outcome",
    "plot_balance",
    "plot_estimates",
    "pool",
    "significant_columns",
    "subgroup_effects",
    "survival",
    "transport",
]
