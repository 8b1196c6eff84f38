"""The entry points: check the options, then wire the stages together."""

import inspect
import numbers
import sys
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from crossbal.analyses.review import review
from crossbal.design import inputs
from crossbal.design.assemble import Roles
from crossbal.design.study import Study
from crossbal.errors import (
    DataError,
    InfeasibleError,
    OptionError,
    check_choice,
    collect_warnings,
    suggestion,
    warn,
)
from crossbal.estimation.estimate import run_method
from crossbal.estimation.settings import Settings
from crossbal.features.builders import as_builders
from crossbal.parallel import Workers, one_thread
from crossbal.results.comparison import Subgroups
from crossbal.results.fit import Fit
from crossbal.solvers.problem import WeightSolver
from crossbal.solvers.weights import Weighting

_BALANCING_ONLY = ("keep", "tolerance", "tolerance_scale", *(f.name for f in fields(Weighting)))


@dataclass(frozen=True)
class _Request:
    """The options, checked and sorted by the stage that uses them."""

    roles: Roles
    settings: Settings
    workers: Workers

    @classmethod
    def of(cls, given: Mapping[str, Any], caller: str, refused: Collection[str] = ()) -> "_Request":
        for name in given:
            if name in refused:
                raise OptionError(f"{name}= has no meaning for {caller}; leave it out")
            if name not in _DEFAULTS:
                raise OptionError(f"{caller} has no option {name!r}; {suggestion(name, _DEFAULTS)}")
        options = {**_DEFAULTS, **given}

        def of_class(kind: type) -> dict[str, Any]:
            return {
                field.name: options[field.name] for field in fields(kind) if field.name in options
            }

        check_choice("estimand", options["estimand"], ("att", "atc", "ate"))
        # folds= is a count, which is a setting, or labels, which come with the data.
        counted = options["folds"] is None or isinstance(options["folds"], numbers.Number)
        method, data = of_class(Settings), of_class(Roles)
        del (data if counted else method)["folds"]
        weighting = Weighting(**of_class(Weighting))
        settings = Settings(as_builders(options["features"]), weighting, **method)
        return cls(Roles(**data), settings, Workers(**of_class(Workers)))

    def changed(self, **settings: Any) -> "_Request":
        return replace(self, settings=replace(self.settings, **settings))

    def fit(self, make_study: Callable[[Roles], Study]) -> Fit:
        messages: list[str] = []
        try:
            with collect_warnings() as messages, one_thread():
                found = run_method(make_study(self.roles), self.settings, self.workers)
                review(found)
        finally:  # a warning often explains the error that follows it
            for message in messages:
                warn(message)
        return Fit(found, tuple(messages))


def _callers_scope() -> Mapping[str, Any]:
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def cross_balance(
    formula: str,
    data: Any,
    *,
    features: Any = "auto",
    keep: Any = None,
    estimand: str = "att",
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
    cluster: Any = None,
    missing: str = "drop",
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
    estimand : {"att", "atc", "ate"}
        The average effect on the treated, the controls, or everyone.
    inference : {"population", "sample"}
        Whether the interval is for the effect in the population or in the rows at hand. The
        estimate is the same.
    treated, control : level or list of levels, optional
        Needed unless the treatment is 0/1 or yes/no. Rows at other levels are left out.
    tolerance : float, dict or "tune", optional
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
    missing : {"drop", "raise", "indicator"}
        `"indicator"` fills missing covariates and balances their missingness.
    na_values : list or dict, optional
        Codes that mean a missing value: for every column of the formula, or by column.
    solver : {"native", "cvxpy"} or WeightSolver
        Such as `r_bridge.Sbw()`.
    seed : int
        Drives the folds and the learners.
    n_jobs : int
        Processes for the folds and repeats; -1 for all. It never changes the result.
    progress : bool, optional
        By default a bar appears on long work, in a terminal or a notebook.
    """
    given = {name: value for name, value in locals().items() if name in _DEFAULTS}
    scope = _callers_scope()
    request = _Request.of(given, "cross_balance")
    return request.fit(lambda roles: inputs.from_formula(formula, data, roles, scope))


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
    X : array of shape (n, p), DataFrame, or patsy or formulaic matrix
        An array's columns are named `x0`, `x1` and so on. An intercept is dropped as a constant.
    **options
        As for `cross_balance`; `keep` takes column names or numbers.
    """
    request = _Request.of(options, "cross_balance_matrix")
    return request.fit(lambda roles: inputs.from_matrices(y, X, treatment, roles))


def transport(formula: str, source: Any, target: Any, **options: Any) -> Fit:
    """Estimate the mean outcome of a target sample, which has none, from a source sample.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates"`. Both samples share its levels and knots.
    source, target : DataFrame
        The target needs only the covariates.
    **options
        As for `cross_balance`, without `estimand`, `treated` and `control`. `sample_weight`,
        `cluster` and `folds` take a column of both samples, or a pair `(source's, target's)`, in
        which None means equal weights or no clusters.
    """
    scope = _callers_scope()
    request = _Request.of(options, "transport", ("estimand", "treated", "control"))
    return request.changed(estimand="transport").fit(
        lambda roles: inputs.from_samples(formula, source, target, roles, scope)
    )


def aipw(formula: str, data: Any, *, features: Any = "forest", **options: Any) -> Fit:
    """Cross-fitted augmented inverse probability weighting: the paper's comparator.

    With the same seed it uses the folds and the fitted models of `cross_balance`. Its weights are
    normalised to a mean of 1, and reproduce the estimate only together with the outcome model.

    Parameters
    ----------
    formula, data
        As for `cross_balance`.
    features : Learn
        With one outcome model and one treatment model.
    **options
        Those of `cross_balance` that do not concern balancing.
    """
    scope = _callers_scope()
    request = _Request.of({**options, "features": features}, "aipw", _BALANCING_ONLY)
    return request.changed(aipw=True).fit(
        lambda roles: inputs.from_formula(formula, data, roles, scope)
    )


def subgroup_effects(formula: str, data: Any, *, by: Any, **options: Any) -> Subgroups:
    """Estimate the effect within each subgroup, with its own folds, features and weights.

    Parameters
    ----------
    formula, data
        As for `cross_balance`. All subgroups share the dictionary's levels and knots.
    by : column name or array
        The subgroup of each row.
    **options
        As for `cross_balance`.
    """
    request = _Request.of(options, "subgroup_effects")
    if by is None:
        raise OptionError("by= must name the column that holds the subgroups")
    whole = inputs.from_formula(formula, data, replace(request.roles, by=by), _callers_scope())
    assert whole.subgroups is not None
    fits = {}
    for code, label in enumerate(whole.subgroups.categories.tolist()):
        name = int(label) if isinstance(label, float) and label.is_integer() else label
        part = whole.subgroup(np.flatnonzero(whole.subgroups.codes == code), name)
        try:
            with collect_warnings():
                fits[name] = request.fit(lambda _, part=part: part)  # type: ignore[misc]
        except (DataError, InfeasibleError) as error:
            raise type(error)(f"in the subgroup {name!r}: {error}") from error
        for message in fits[name].warnings:
            warn(f"in the subgroup {name!r}: {message}")
    return Subgroups(fits)
