"""Format 2: each kind of record, its fields, and the working class that stands for it today.

A class may move, and an attribute may be renamed, with only its line here changed. A new field
needs a default. Any other change to a kind or a field needs a new format, and an upgrade to it.
"""

from crossbal.balancing.design import Design
from crossbal.balancing.fold_features import FoldFeatures
from crossbal.balancing.plan import Plan
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.balancing.solvers.weights import BalancingWeights, Weighting
from crossbal.balancing.targets import Overlap, PublishedMeans, Target
from crossbal.balancing.weighers.aipw import Aipw
from crossbal.balancing.weighers.problem import Constraints
from crossbal.balancing.weighers.separate_folds import SeparateFolds
from crossbal.balancing.weighers.shared_folds import SharedFolds
from crossbal.data.dictionary import Dictionary
from crossbal.data.groups import Arms, Groups, Samples
from crossbal.data.outcomes import Outcomes
from crossbal.data.sampling import Replicates, Sampling, Strata
from crossbal.data.study import Note, Origin, Study
from crossbal.data.tables.sparse_columns import SparseColumn
from crossbal.data.variables import Variable
from crossbal.inference.analysis import Analysis
from crossbal.inference.means import Means
from crossbal.inference.rubin import PooledMeans
from crossbal.models.lasso import LassoFit
from crossbal.questions.arms.result import MultiArm
from crossbal.questions.bootstrap import Bootstrap
from crossbal.questions.common.comparison import Comparison
from crossbal.questions.common.staged import Purpose, Stage
from crossbal.questions.design import DesignWeights
from crossbal.questions.dose.basis import Basis
from crossbal.questions.dose.reading import Bands
from crossbal.questions.dose.result import DoseResponse, Shape
from crossbal.questions.dose.shift import Moved, Shift
from crossbal.questions.effect.aipw import Augmented
from crossbal.questions.effect.result import Fit
from crossbal.questions.history.result import Course, OverTime
from crossbal.questions.instrument.ask import Instrumented
from crossbal.questions.instrument.result import ComplierEffect
from crossbal.questions.modifiers.profiles import Profile
from crossbal.questions.modifiers.result import EffectModifiers, Projected
from crossbal.questions.outcomes import MultiOutcome
from crossbal.questions.panel.cohorts import Unguided
from crossbal.questions.panel.reading import Contrast
from crossbal.questions.panel.result import Did
from crossbal.questions.panel.timing import Timing
from crossbal.questions.pooling.results import (
    Pooled,
    PooledArms,
    PooledCompliers,
    PooledModifiers,
    PooledRegression,
    PooledStage,
    PooledSurvival,
)
from crossbal.questions.regression.result import Regression, Specification
from crossbal.questions.sensitivity import Sensitivity
from crossbal.questions.subgroups import Subgroups
from crossbal.questions.survival.follow_up import FollowUp
from crossbal.questions.survival.result import Survival
from crossbal.questions.survival.subgroups import SurvivalSubgroups
from crossbal.questions.transport.ask import Transport
from crossbal.recipes.default.auto import Auto
from crossbal.recipes.learn import Learn
from crossbal.recipes.select import AllColumns, Select
from crossbal.reports.weighted import WEIGHTED_FIELDS
from crossbal.storage.codec import or_own_code
from crossbal.storage.records import register, register_class
from crossbal.storage.unsaved import Unsaved

# The study. The caller's own data are never stored.
register(
    "study",
    Study,
    "dictionary outcomes observed groups grouping sampling folds subgroups rows origin variables",
)
register("dictionary", Dictionary, "X names terms kept dropped implied")
register("outcomes", Outcomes, "values several")
register(
    "follow-up",
    FollowUp,
    "values times status time_label status_label recorded entries entry_label",
)
register("two groups", Groups, "names treatment coding focal holding")
register("arms", Arms, "names treatment coding focal levels")
register("samples", Samples, "names")
register("sampling", Sampling, "weights clusters strata copies replicates")
register("replicates", Replicates, "deviations method")
register("strata", Strata, "labels sampled fractions")
register("origin", Origin, "index formula notes target_index filled aliased outside labels")
register("note", Note, "text sentence defines mentions")
register("variable", Variable, "values terms dates zone")
register("sparse column", SparseColumn, "rows values length")

# The options.
register(
    "settings",
    Settings,
    "builders weighting tolerance tolerance_scale folds repeats seed inference weigher",
    builders=lambda builders: tuple(map(or_own_code, builders)),
)
register("weighting", Weighting, "nonnegative dispersion on_infeasible solver", solver=or_own_code)
register("auto", Auto)
register("all columns", AllColumns)
register("select", Select, "method by treatment_model candidates")
register("learn", Learn, "outcome treatment")
register("unsaved", Unsaved, "description")
register("comparison", Comparison, "estimand trim")
register("augmented comparison", Augmented, "estimand trim")
register("instrumented", Instrumented, "estimand trim")
register("projected", Projected, "estimand trim")
register("transport", Transport, "trim")

# The design.
register("design", Design, "plan weights constraints by_repeat")
register("plan", Plan, "reweightings settings labels features weighers")
register("reweighting", Reweighting, "study group target guides")
register("target", Target, "masses")
register("overlap", Overlap, "masses")
register("published means", PublishedMeans, "masses values size")
register(
    "fold features",
    FoldFeatures,
    "reasons scores score_names score_models score_reasons prices penalties noises covered "
    "bounded uses_outcome own_aim",
)
register("constraints", Constraints, "tolerance imbalance duals relaxed")
register_class("separate folds", SeparateFolds)
register_class("shared folds", SharedFolds)
register_class("aipw", Aipw)

# The estimates.
MEANS = "values covariance degrees events cumulants carriers"
register("analysis", Analysis, "design name values by_repeat means")
register("means", Means, f"{MEANS} influence rows parts group_degrees biases")
register("pooled means", PooledMeans, f"{MEANS} copies")
register("regression model", Specification, "formula family names terms variables offset marks")

# The results.
register("fit", Fit, f"{WEIGHTED_FIELDS} analysis=_analysis")
register("multi arm", MultiArm, f"{WEIGHTED_FIELDS} analysis=_analysis")
register("design weights", DesignWeights, WEIGHTED_FIELDS)
register("survival", Survival, f"{WEIGHTED_FIELDS} strata=_strata")
register("regression", Regression, f"{WEIGHTED_FIELDS} model=_model coefficients=_means")
register("complier effect", ComplierEffect, f"{WEIGHTED_FIELDS} means=_means")
register("profile", Profile, "values slopes")
register(
    "effect modifiers",
    EffectModifiers,
    f"{WEIGHTED_FIELDS} model=_model coefficients=_means profiles=_profiles",
)
register("subgroups", Subgroups, "fits=_fits joint=_joint by=_by")
register(
    "survival subgroups", SurvivalSubgroups, "fits=_fits by=_by samples=_samples degrees=_degrees"
)
register("multi outcome", MultiOutcome, "fits=_fits joint=_joint")
register("pooled", Pooled, "fits complete_df")
register("pooled arms", PooledArms, "fits complete_df")
register("pooled survival", PooledSurvival, "fits complete_df")
register("pooled regression", PooledRegression, "fits complete_df")
register("pooled compliers", PooledCompliers, "fits complete_df")
register("pooled modifiers", PooledModifiers, "fits complete_df")
register(
    "bootstrap",
    Bootstrap,
    "means=_means drawn=_drawn grouping=_grouping binary=_binary few=_few refit failures "
    "relaxed_draws labels=_labels",
)
register(
    "sensitivity",
    Sensitivity,
    "estimate cf_y cf_d rho level null bias_scale elements covariance=_covariance "
    "critical=_critical mean_square e_value e_value_ci benchmarks=_benchmarks labels=_labels",
)
register("balancing weights", BalancingWeights, "weights duals imbalance relaxed")
register(
    "lasso fit",
    LassoFit,
    "support lambda_1se lambda_min coef intercept coef_min intercept_min lambdas cv_error "
    "cv_std_error family",
)

# The results that are made of stages.
STAGED = "sample=_sample stages=_stages means=_means warnings fits"
register("purpose", Purpose, "aim")
register("stage", Stage, WEIGHTED_FIELDS)
register("pooled stage", PooledStage, "fits complete_df")
register("bands", Bands, "names treatment coding levels")
register("basis", Basis, "doses values names simple")
register("shape", Shape, "basis formula logistic tested")
register(
    "dose response",
    DoseResponse,
    f"{STAGED} shape=_shape doses=_doses weights=_weights bands=_bands balanced=_balanced",
)
register("moved rows", Moved, "masses")
register("shift", Shift, f"{STAGED} by=_by moved=_moved")
register("unguided", Unguided)
register("panel contrast", Contrast, "comparison anticipation base_period incomplete")
register("timing", Timing, "cohorts starts periods clock cells contrast")
register(
    "did",
    Did,
    f"{STAGED} timing=_timing outcome=_outcome treatment=_treatment weights=_weights "
    "overlap=_overlap",
)
register("course", Course, "outcome treatment strategies periods events binary history")
register("over time", OverTime, f"{STAGED} course=_course weights=_weights followers=_followers")
