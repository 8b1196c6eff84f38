"""The effect of a treatment that has two levels, from a formula or from matrices."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from crossbal.balancing.solvers.problem import Dispersion, OnInfeasible, SolverName, WeightSolver
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.options import (
    ByRow,
    Codes,
    Columns,
    Data,
    Estimand,
    EstimandAlias,
    Inference,
    Labels,
    Levels,
    LonelyCluster,
    Missing,
    MissingOutcome,
    ReplicateType,
    Terms,
    Tolerance,
    ToleranceScale,
)
from crossbal.questions.common.advice import explaining_options
from crossbal.questions.common.options import Options, Recipes
from crossbal.questions.common.request import Request
from crossbal.questions.effect.result import Fit

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix


@explaining_options
def cross_balance(
    formula: str,
    data: Data,
    *,
    features: Recipes = "auto",
    keep: Terms | None = None,
    estimand: Estimand | EstimandAlias = "att",
    trim: float | None = None,
    inference: Inference = "population",
    treated: Levels | None = None,
    control: Levels | None = None,
    tolerance: Tolerance | None = None,
    tolerance_scale: ToleranceScale = "pooled",
    nonnegative: bool = True,
    dispersion: Dispersion = "variance",
    on_infeasible: OnInfeasible = "relax",
    folds: int | ByRow | None = None,
    repeats: int = 1,
    sample_weight: ByRow | None = None,
    frequency: ByRow | None = None,
    cluster: ByRow | None = None,
    strata: ByRow | None = None,
    fpc: ByRow | None = None,
    lonely_cluster: LonelyCluster = "raise",
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    replicate_scale: float | ArrayLike | None = None,
    missing: Missing = "drop",
    missing_outcome: MissingOutcome = "drop",
    na_values: Codes | None = None,
    labels: Labels | None = None,
    solver: SolverName | WeightSolver = "native",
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
    lonely_cluster : {"raise", "adjust", "certain"}
        For a stratum with one cluster. `"adjust"` measures its distance from the mean of all
        clusters, which errs on the wide side; with `"certain"` it adds no variance.
    replicate_weights : list of column names, regular expression, or table, optional
        A survey's replicates of `sample_weight`, in place of its strata and clusters.
    replicate_type : {"jackknife", "brr", "fay", "bootstrap", "sdr"}, optional
        How those were made; `"sdr"` is successive differences. Fay's coefficient is read from them.
    replicate_scale : number, or one for each replicate, optional
        The multiplier of the replicates' squared deviations. For R replicates it is by default
        `(R - 1) / R`, `1 / R`, `1 / (R (1 - rho)²)`, `1 / (R - 1)` and `4 / R`, in the order above.
    missing : {"drop", "raise", "indicator"}
        `"indicator"` fills missing covariates and balances their missingness.
    missing_outcome : {"drop", "weight"}
        With `"weight"`, rows without an outcome stay in the target, and the others of each group
        are weighted to it.
    na_values : list or dict, optional
        Codes that mean a missing value: for every column of the formula, or by column.
    labels : dict, optional
        Names for people, in every table, plot and report: `{"wt71": "Weight, kg", "sex[1]":
        "Female"}`. They go before the labels that came with the data, and are saved with the fit.
    solver : str or WeightSolver
        `"native"`, `"cvxpy"`, or an object such as `r_bridge.Sbw()`.
    seed : int
        Drives the folds and the learners.
    n_jobs : int
        Cores to use; -1 for all. It never changes the result.
    progress : bool, optional
        By default a bar appears on long work, in a terminal or a notebook.

    Examples
    --------
    >>> fit = cb.cross_balance("y ~ x1 + x2 + x3 | treat", data, estimand="ate", features="lasso")
    >>> round(fit.estimate, 2)
    0.55
    """
    given = {name: value for name, value in locals().items() if name in Options.__annotations__}
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    return Request.of(given, "cross_balance").fit(read, Fit)


def cross_balance_matrix(
    y: ArrayLike,
    X: "ArrayLike | Data | sparray | spmatrix",
    treatment: ArrayLike,
    **options: Unpack[Options],
) -> Fit:
    """`cross_balance` for a dictionary that is already built. Rows are matched by position.

    Parameters
    ----------
    y, treatment : array of shape (n,)
        The outcome and the treatment.
    X : array or SciPy sparse matrix of shape (n, p), DataFrame, or patsy or formulaic matrix
        An array's columns are named `x0`, `x1` and so on. An intercept is dropped as a constant.
    **options
        As for `cross_balance`; `keep` takes column names or numbers.

    Examples
    --------
    >>> X = data[["x1", "x2", "x3", "x4"]].to_numpy()
    >>> round(cb.cross_balance_matrix(data.y, X, data.treat, features="lasso").estimate, 2)
    1.19
    """
    read = partial(inputs.from_matrices, y, X, treatment)
    return Request.of(options, "cross_balance_matrix").fit(read, Fit)
