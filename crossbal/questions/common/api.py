"""The entry points."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

from crossbal.balancing.solvers.problem import WeightSolver
from crossbal.balancing.solvers.weights import Weighting
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study
from crossbal.errors import FormulaError, OptionError
from crossbal.options import explaining_options
from crossbal.questions.common.family import MultiOutcome, Subgroups
from crossbal.questions.common.request import Request
from crossbal.questions.design import DesignWeights
from crossbal.questions.effect import Fit
from crossbal.questions.survival.reading import read_follow_up
from crossbal.questions.survival.result import Survival
from crossbal.questions.transport.published import holds_means, with_given_means
from crossbal.recipes.builders import without_outcome, without_target_rows

_BALANCING_ONLY = ("keep", "tolerance", "tolerance_scale", *(f.name for f in fields(Weighting)))


def _request(options: Mapping[str, Any], caller: str, **refused: str) -> Request:
    return Request.of(options, _DEFAULTS, caller, refused)


@explaining_options
def cross_balance(
    formula: str,
    data: Any,
    *,
    features: Any = "auto",
    keep: Any = None,
    estimand: str = "att",
    trim: float | None = None,
    inference: str = "population",
    treated: Any = None,
    control: Any = None,
    tolerance: float | Mapping[str, float] | str | None = None,
    tolerance_scale: str = "pooled",
    nonnegative: bool = True,
    dispersion: str = "variance",
    on_infeasible: str = "relax",
    folds: Any = None,
    repeats: int = 1,
    sample_weight: Any = None,
    frequency: Any = None,
    cluster: Any = None,
    strata: Any = None,
    fpc: Any = None,
    missing: str = "drop",
    missing_outcome: str = "drop",
    na_values: Any = None,
    solver: str | WeightSolver = "native",
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Fit:
    """Estimate a treatment effect with weights whose features come from the other folds.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | treatment"`. The covariates make the dictionary. A formula is
        code: never pass one from an untrusted source.
    data : DataFrame
        Or a Polars frame, an Arrow table or a dict of columns. It is never changed.
    features : str, Select, Learn, FeatureBuilder or a list of these
        What to balance: `"auto"` takes learned scores and every column, as far as the rows allow.
        The paper's recipes are `"lasso"`, `"aic"`, `"lm"`, `"forest"` and `"all"`. A list balances
        all that its members give.
    keep : str or list of str, optional
        Terms that are always balanced, such as `"age + female"`.
    estimand : {"att", "atc", "ate", "ato"}
        The average effect on the treated, the controls, everyone, or the overlap population; in
        any letter case.
    trim : float, optional
        Leave out the rows whose out-of-sample propensity is below this, or above 1 less this.
    inference : {"population", "sample"}
        Whether the interval is for the effect in the population or in the rows at hand. The
        estimate is the same.
    treated, control : level or list of levels, optional
        Needed unless the treatment is 0/1 or yes/no. Rows at other levels are left out.
    tolerance : number, dict or the word "tune", optional
        The imbalance allowed in each feature; by default `min(0.01, 2 / n)`. A dict gives it by
        term or column, and leaves the default to the others. `"tune"` chooses it by resampling.
    tolerance_scale : {"pooled", "source", "target", "raw"}
        Which standard deviation the tolerance is in. `"source"` is sbw's `"group"`.
    nonnegative : bool
        Whether to forbid negative weights.
    dispersion : {"variance", "entropy"}
        What the weights minimise.
    on_infeasible : {"relax", "raise"}
        If no weights meet the tolerances: come as near as is worthwhile and warn, or raise
        `InfeasibleError`.
    folds : int, column name or array, optional
        A number of random folds, or one label for each row. 1 means no splitting. By default 2;
        `"auto"` takes 4 if each group has 40 rows or clusters, up to 50,000 rows in all.
    repeats : int
        How many random splits to average.
    sample_weight, cluster : column name or array, optional
        Sampling weights, and the units that are independent of each other.
    frequency : column name or array, optional
        How many identical rows each row stands for.
    strata, fpc : column name or array, optional
        A survey's strata, in which cluster ids are nested; and each stratum's number of clusters
        (or rows) in the population, or the fraction of them that was drawn.
    missing : {"drop", "raise", "indicator"}
        `"indicator"` fills missing covariates and balances their missingness.
    missing_outcome : {"drop", "weight"}
        With `"weight"`, rows without an outcome stay in the target, and the others of each group
        are weighted to it.
    na_values : list or dict, optional
        Codes that mean a missing value: for every column of the formula, or by column.
    solver : str or WeightSolver
        `"native"`, `"cvxpy"`, or an object such as `r_bridge.Sbw()`.
    seed : int
        Drives the folds and the learners.
    n_jobs : int
        Cores to use; -1 for all. It never changes the result.
    progress : bool, optional
        By default a bar appears on long work, in a terminal or a notebook.
    """
    given = {name: value for name, value in locals().items() if name in _DEFAULTS}
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    return _request(given, "cross_balance").fit(read)


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(cross_balance).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def cross_balance_matrix(y: Any, X: Any, treatment: Any, **options: Any) -> Fit:
    """`cross_balance` for a dictionary that is already built. Rows are matched by position.

    Parameters
    ----------
    y, treatment : array of shape (n,)
        The outcome and the treatment.
    X : array or SciPy sparse matrix of shape (n, p), DataFrame, or patsy or formulaic matrix
        An array's columns are named `x0`, `x1` and so on. An intercept is dropped as a constant.
    **options
        As for `cross_balance`; `keep` takes column names or numbers.
    """
    read = partial(inputs.from_matrices, y, X, treatment)
    return _request(options, "cross_balance_matrix").fit(read)


def transport(
    formula: str, source: Any, target: Any, *, target_size: int | None = None, **options: Any
) -> Any:
    """Estimate the mean outcome of a target, which has none, from a source sample.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates"`. Both samples share its levels and knots.
    source : DataFrame
        With the outcome.
    target : DataFrame, or dict of numbers
        Rows with the covariates, or the published mean of each dictionary column by its name.
        With means the default balances every column, without splitting.
    target_size : int, optional
        The size of the sample behind published means. Without it they are taken as exact.
    **options
        As for `cross_balance`, without `estimand`, `treated` and `control`. Those that give a value
        for each row take a column of both samples, or a pair `(source's, target's)`, in which None
        leaves the option out for that sample.

    Returns
    -------
    Fit
        Or, for `cbind(y1, y2)`, a `MultiOutcome`.
    """
    scope = callers_scope()
    refused = dict.fromkeys(("estimand", "treated", "control"), "there is no treatment")
    refused["missing_outcome"] = "the source's rows are not in the target; leave it out"
    if not holds_means(target):
        if target_size is not None:
            raise OptionError("target_size= is for published means; a target's rows give their own")
        request = _request(options, "transport", **refused).changed(estimand="transport")
        return request.fit(partial(inputs.from_samples, formula, source, target, scope=scope))

    refused["trim"] = "published means have no rows to leave out"
    request = _request(options, "transport", **refused).changed(estimand="transport")
    if request.settings.inference == "sample" or request.settings.tolerance_scale == "target":
        raise OptionError(
            "inference='sample' and tolerance_scale='target' need the target's rows, which "
            "published means do not have; leave them out"
        )

    def read(roles: Roles) -> Study:
        study = inputs.from_samples(formula, source, inputs.NO_ROWS, roles, scope)
        return with_given_means(study, target, target_size)

    return request.with_builders(without_target_rows(request.settings.builders)).fit(read)


def aipw(formula: str, data: Any, *, features: Any = "forest", **options: Any) -> Fit:
    """Cross-fitted augmented inverse probability weighting: the paper's comparator.

    With the same seed it uses the folds and the fitted models of `cross_balance`. Its weights are
    normalised to a mean of 1, and reproduce the estimate only together with the outcome model.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`.
    features : Learn
        With one outcome model and one treatment model.
    **options
        Those of `cross_balance` that do not concern balancing.
    """
    refused = dict.fromkeys(_BALANCING_ONLY, "it balances nothing, so leave the option out")
    request = _request({**options, "features": features}, "aipw", **refused).changed(aipw=True)
    return request.fit(partial(inputs.from_formula, formula, data, scope=callers_scope()))


def subgroup_effects(formula: str, data: Any, *, by: Any, **options: Any) -> Subgroups:
    """Estimate the effect within each subgroup, with its own folds, features and weights.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`. All subgroups share the dictionary's levels and knots.
    by : column name, list of column names, or array
        The subgroup of each row. Several columns give a subgroup for each combination.
    **options
        As for `cross_balance`.
    """
    request = _request(options, "subgroup_effects")
    if by is None:
        raise OptionError("by= must name the column that holds the subgroups")
    return request.by_subgroup(
        partial(inputs.from_formula, formula, data, scope=callers_scope()), by
    )


def _check_focal(request: Request) -> None:
    estimand, named = request.settings.estimand, request.roles.treated is not None
    if estimand == "atc" or named != (estimand == "att"):
        raise OptionError(
            "with several arms, weight to one arm with estimand='att' and treated= naming it, or "
            "to everyone with estimand='ate' or 'ato' and no treated="
        )


def multi_arm(
    formula: str, data: Any, *, estimand: str = "ate", by: Any = None, **options: Any
) -> Any:
    """Weight every level of a treatment to one population, and compare their mean outcomes.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`.
    estimand : {"ate", "att", "ato"}
        The population: everyone, the arm that `treated=` names, or where all the arms overlap.
    by : column name or array, optional
        Subgroups, as in `subgroup_effects`.
    **options
        As for `cross_balance`, without `control`.

    Returns
    -------
    MultiArm
        Or a mapping of them: `Subgroups` with `by`, and a `MultiOutcome` for `cbind(y1, y2)`.
    """
    refused = {"control": "all arms are compared; choose one with tidy(reference=)"}
    request = _request({**options, "estimand": estimand}, "multi_arm", **refused)
    _check_focal(request := request.with_roles(arms_from=2))
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    if by is None:
        return request.fit(partial(read, left_side=inputs.read_outcomes))
    return request.by_subgroup(read, by)


def multi_outcome(formula: str, data: Any, **options: Any) -> MultiOutcome:
    """Estimate the effects on several outcomes with one set of weights.

    The weights balance the features that any of the outcomes calls for. A row that lacks one
    outcome counts as lacking all.

    Parameters
    ----------
    formula : str
        `"cbind(y1, y2) ~ covariates | treatment"`.
    data : DataFrame
        As for `cross_balance`.
    **options
        As for `cross_balance`.
    """
    scope = callers_scope()

    def read(roles: Roles) -> Study:
        study = inputs.from_formula(formula, data, roles, scope, inputs.read_outcomes)
        if study.outcomes is None:
            raise FormulaError("write the outcomes as cbind(y1, y2), or use cross_balance for one")
        return study

    return _request(options, "multi_outcome").fit(read)


def design_weights(formula: str, data: Any, **options: Any) -> DesignWeights:
    """Find balancing weights without an outcome, so that a design can be fixed beforehand.

    Parameters
    ----------
    formula : str
        `"treatment ~ covariates"`. A treatment of three or more levels is weighted as in
        `multi_arm`, unless `control=` picks two groups.
    data : DataFrame
        As for `cross_balance`.
    **options
        As for `cross_balance`. The default balances every column, without splitting; the other
        recipes use only their model of the treatment.
    """
    scope = callers_scope()
    request = _request(options, "design_weights", missing_outcome="there is no outcome yet")
    if request.roles.control is None:
        request = request.with_roles(arms_from=3)

    def read(roles: Roles) -> Study:
        study = inputs.from_design(formula, data, roles, scope)
        if study.origin.levels:
            _check_focal(request)
        return study

    return request.with_builders(without_outcome(request.settings.builders)).fit(read)


def survival(
    formula: str,
    data: Any,
    *,
    event: Any = None,
    censored: Any = None,
    censoring: str = "independent",
    **options: Any,
) -> Survival:
    """Weight for a time-to-event outcome: curves, risks, restricted means and a hazard ratio.

    Parameters
    ----------
    formula : str
        `"Surv(time, event) ~ covariates | treatment"`. The time is a number, a duration, or a
        difference of dates such as `end - start`; the last two are in days.
    data : DataFrame
        As for `cross_balance`.
    event, censored : level or list of levels, optional
        Needed unless the event is 0/1, yes/no, 1/2 (where 2 is the event), or in plain words such
        as "dead" and "alive". Levels that neither names are competing events.
    censoring : {"independent", "covariates"}
        Whether censoring is independent of the event within each group, or only given the
        covariates. The second adds cross-fitted censoring weights.
    **options
        As for `cross_balance`, but weights must be non-negative and inference for the population.
    """
    request = _request(options, "survival").changed(censoring=censoring)
    if not request.settings.weighting.nonnegative:
        raise OptionError("a survival curve cannot use negative weights; leave nonnegative= out")
    if request.settings.inference == "sample":
        raise OptionError(
            "inference='sample' has no meaning for survival: censoring hides even the rows' own "
            "outcomes; leave it out"
        )
    left_side = partial(read_follow_up, event=event, censored=censored)
    read = partial(inputs.from_formula, formula, data, scope=callers_scope(), left_side=left_side)
    return request.fit(read)
