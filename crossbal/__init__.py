"""Cross-balancing: balancing weights whose features are chosen on the other half of the data."""

from crossbal import datasets
from crossbal.api import aipw, cross_balance, cross_balance_matrix, subgroup_effects, transport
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
from crossbal.results.bootstrap import Bootstrap
from crossbal.results.comparison import Subgroups, compare, plot_estimates
from crossbal.results.fit import Fit
from crossbal.results.folds import Fold
from crossbal.results.sensitivity import Sensitivity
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
    "FeatureBuilder",
    "Features",
    "Fit",
    "Fold",
    "FormulaError",
    "InfeasibleError",
    "LassoFit",
    "Learn",
    "Learner",
    "OptionError",
    "Score",
    "Select",
    "Selector",
    "Sensitivity",
    "Solution",
    "SolverError",
    "Subgroups",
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
    "forward_aic",
    "load",
    "plot_estimates",
    "significant_columns",
    "subgroup_effects",
    "transport",
]
