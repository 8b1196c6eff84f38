"""The benchmarks on data of ordinary size, and on the weights alone."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from measure import Row, faster, memory_row, peak_bytes, race, seconds, slower_row, timed
from processes import HERE

import crossbal as cb
import r_bridge
from r_bridge.installation import first_missing
from r_bridge.session import RFunction

TOLERANCE = 0.01
_OPTWEIGHT = RFunction(
    "optweight",
    """function(X, target, tolerance) {
      covariates <- as.data.frame(X)
      names(target) <- names(covariates)
      # At OSQP's default threshold it takes this problem for infeasible.
      optweight::optweight.svy(reformulate(names(covariates)), covariates, tols = tolerance,
                               targets = target, eps_prim_inf = 1e-10)$weights
    }""",
    ("optweight",),
)


def _weights_gap(allowed: float) -> tuple[str, Any, float]:
    return "weights", lambda ours, theirs: np.abs(ours - theirs).max(), allowed


def _estimates_gap(allowed: float) -> tuple[str, Any, float]:
    return "estimates (in SEs)", lambda a, b: abs(a.estimate - b.estimate) / a.std_error, allowed


def _problem(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal columns, and a target one SD away in all: about a quarter of the weights are zero."""
    X = np.random.default_rng(0).normal(size=(rows, columns))
    return X, np.full(columns, columns**-0.5)


def _weights(X: np.ndarray, target: np.ndarray, **options: Any) -> np.ndarray:
    return cb.balancing_weights(X, target, TOLERANCE, **options).weights


def _nhanes(dictionary: str, data: Any, **options: Any) -> cb.Fit:
    formula = f"bpSystolic ~ {cb.datasets.NHANES_DICTIONARIES[dictionary]} | AlcGroup"
    options = {"treated": "B", "control": "N", "features": "lasso", **options}
    return cb.cross_balance(formula, data, **options)


def nhanes() -> Iterator[Row]:
    data = cb.datasets.nhanes_binge()
    # glmnet runs at its own default threshold, and on the same inner folds.
    glmnet, step = (r_bridge.Glmnet(1e-7), "glmnet"), (r_bridge.Step(), "`step`")
    for method, dictionary, (selector, name) in (
        ("lasso", "ii", glmnet),
        ("lasso", "iii", glmnet),
        ("aic", "ii", step),
        ("aic", "iii", step),
    ):
        labels = f"NHANES fit, {method}, dictionary {dictionary}", f"{name} with sbw (osqp)"
        if missing := first_missing("glmnet", "sbw", "osqp"):
            yield Row(*labels, result=f"not run: no {missing.name}")
            continue
        in_r = {"features": cb.Select(selector), "solver": r_bridge.Sbw("osqp")}
        small = cb.datasets.simulate("lowdim-2", 200).data
        cb.cross_balance("y ~ . | treat", small, **in_r)  # R loads its packages off the clock
        ours = functools.partial(_nhanes, dictionary, data, features=method)
        theirs = functools.partial(_nhanes, dictionary, data, **in_r)
        yield race(*labels, ours, theirs, _estimates_gap(0.1))


def sbw() -> Iterator[Row]:
    X, target = _problem(2000, 10)
    for solver, allowed in (("quadprog", 1e-6), ("osqp", 0.5)):
        labels = "Weights, 2,000 × 10", f"sbw with {solver}"
        if missing := first_missing("sbw", solver):
            yield Row(*labels, result=f"not run: no {missing.name}")
            continue
        _weights(X[:200], target, solver=r_bridge.Sbw(solver))
        theirs = functools.partial(_weights, X, target, solver=r_bridge.Sbw(solver))
        yield race(*labels, lambda: _weights(X, target), theirs, _weights_gap(allowed))


def doubleml() -> Iterator[Row]:
    import doubleml as dml
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    data = cb.datasets.nhanes_binge()
    (everyone,) = _nhanes("ii", data, features="all", folds=1).each_fold()
    X = (everyone.X - everyone.X.mean(axis=0)) / everyone.X.std(axis=0)
    arrays = dml.DoubleMLData.from_arrays(X, everyone.outcome, 1 - everyone.in_source)
    lasso = (
        {"l1_ratios": [1]} if LogisticRegressionCV().penalty == "deprecated" else {"penalty": "l1"}
    )
    treatment = LogisticRegressionCV(
        Cs=np.logspace(-3, 0, 10), cv=10, solver="liblinear", scoring="neg_log_loss", **lasso
    )
    own = [np.flatnonzero(np.arange(len(X)) % 2 == fold) for fold in (0, 1)]

    def theirs() -> Any:
        model = dml.DoubleMLIRM(arrays, LassoCV(cv=10), treatment, score="ATTE")
        model.set_sample_splitting([(own[0], own[1]), (own[1], own[0])]).fit()
        model.estimate = model.coef[0]
        return model

    labels = "NHANES fit, lasso, dictionary ii", "DoubleML, cross-validated lassos"
    # A different estimator of the same effect, so it agrees only statistically.
    yield race(*labels, lambda: _nhanes("ii", data), theirs, _estimates_gap(1))


def clarabel() -> Iterator[Row]:
    import cvxpy as cp

    X, target = _problem(20_000, 50)

    def theirs() -> np.ndarray:
        w = cp.Variable(len(X), nonneg=True)
        gap, bound = X.T @ w / len(X) - target, TOLERANCE * X.std(axis=0, ddof=1)
        limits = [cp.sum(w) == len(X), cp.abs(gap) <= bound]
        cp.Problem(cp.Minimize(cp.sum_squares(w)), limits).solve(cp.CLARABEL)
        return w.value

    labels = "Weights, 20,000 × 50", "cvxpy with Clarabel"
    yield race(*labels, lambda: _weights(X, target), theirs, _weights_gap(0.01))


def optweight() -> Iterator[Row]:
    X, target = _problem(20_000, 50)
    labels = "Weights, 20,000 × 50", "optweight"
    if missing := first_missing("optweight"):
        yield Row(*labels, result=f"not run: no {missing.name}")
        return

    def theirs(rows: int = len(X)) -> np.ndarray:
        weights = _OPTWEIGHT(X=X[:rows], target=target, tolerance=TOLERANCE)
        return weights / weights.mean()

    theirs(2000)
    yield race(*labels, lambda: _weights(X, target), theirs, _weights_gap(0.01))


def one_pass() -> Iterator[Row]:
    X, target = _problem(1_000_000, 50)
    (weights, ours), (_, product) = timed(lambda: _weights(X, target)), timed(lambda: X.T @ X)
    imbalance = np.abs((weights @ X / len(X) - target) / X.std(axis=0, ddof=1)).max()
    check = f"tolerance met within {abs(imbalance - TOLERANCE):.1g}"
    yield slower_row("Weights, 1,000,000 × 50", "one `X.T @ X`", ours, product, check)
    peak = X.nbytes + peak_bytes(lambda: _weights(X, target))
    yield memory_row("Its peak memory, with the matrix", "the matrix", peak, X.nbytes)


def from_r() -> Iterator[Row]:
    """Both calls run in one R process, in turn, so that they share the machine's drift."""
    work, against = "The default from R, 100,000 × 50", "the call from Python"
    if first_missing("reticulate", "generics"):
        yield Row(work, against)
        return
    with tempfile.TemporaryDirectory() as folder:
        package = HERE.parent / "r_bridge" / "rpackage"
        subprocess.run(
            ["R", "CMD", "INSTALL", "-l", folder, package], check=True, capture_output=True
        )
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
        command = ["Rscript", HERE / "from_r.R", folder]
        ours, theirs, gap = map(float, subprocess.check_output(command, env=environment).split())
    more = f"{ours - theirs:.2f} s more"
    yield Row(work, against, seconds(ours), seconds(theirs), more, f"estimates within {gap:.1g}")


def survival() -> Iterator[Row]:
    rng, rows = np.random.default_rng(0), 100_000
    data = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    covariates, risk = " + ".join(data), data.iloc[:, :5].sum(axis=1)
    data["t"] = rng.logistic(size=rows) < 0.3 * risk - 0.5
    life, end = rng.exponential(size=(2, rows)) * [np.exp(-0.4 * risk), np.full(rows, 2)]
    data = data.assign(y=np.log(life), time=np.minimum(life, end), event=life < end)

    def analysis(**options: Any) -> None:
        found = cb.survival(f"Surv(time, event) ~ {covariates} | t", data, **options)
        found.curves(), found.risk(1), found.rmst(1), found.hazard_ratio()

    for features in ("auto", "lasso"):
        plain = functools.partial(cb.cross_balance, f"y ~ {covariates} | t", features=features)
        plain(data[:2000])
        _, theirs = timed(functools.partial(plain, data))
        for censoring in ("independent", "covariates"):
            _, ours = timed(functools.partial(analysis, features=features, censoring=censoring))
            work = f"Survival and all its tables, 100,000 × 10, {features}, censoring {censoring}"
            yield slower_row(work, "a plain fit", ours, theirs)


def bootstrap() -> Iterator[Row]:
    fit = cb.cross_balance("y ~ . | treat", cb.datasets.simulate("lowdim-2").data, features="lasso")
    two, two_time = timed(lambda: fit.bootstrap(n_jobs=2))  # includes starting the workers
    one, one_time = timed(fit.bootstrap)
    same = one.draws.equals(two.draws)
    yield Row(
        "1,000 bootstrap draws, two cores", "one core", seconds(two_time), seconds(one_time),
        faster(two_time, one_time) if same else "the answers differ",
        "identical draws" if same else "",
    )  # fmt: skip
