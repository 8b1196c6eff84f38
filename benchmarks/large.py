"""The benchmarks on sparse codes, many sites and a million rows."""

import os
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fresh import acic_sets, claims, normal
from measure import Row, faster, megabytes, memory_row, peak_bytes, seconds, slower_row, timed
from processes import LATEST, fresh, release
from scipy import sparse

import crossbal as cb
from r_bridge.installation import first_missing
from r_bridge.session import RFunction

RELEASED = "the released default"
_GLMNET = RFunction(
    "glmnet",
    """function(i, j, size, y, family, folds) {
      X <- Matrix::sparseMatrix(i + 1, j + 1, x = 1, dims = size)
      loadNamespace("glmnet")
      time <- system.time(fit <- glmnet::cv.glmnet(X, y, family = family, foldid = folds + 1))
      list(seconds = time[["elapsed"]], chosen = which(coef(fit, s = "lambda.1se")[-1] != 0) - 1)
    }""",
    ("glmnet",),
)


def _process_row(peak: int, theirs: int | None = None) -> Row:
    other = ("the first release's", megabytes(theirs)) if theirs else ("", "")
    return Row("The peak memory of its whole process", other[0], megabytes(peak), other[1], "")


def _glmnets(fit: cb.Fit) -> tuple[float, int, int]:
    """The time of its four lassos, the columns that either chose, and those that only one did."""
    total, either, differing = 0.0, 0, 0
    for fold in fit.each_fold():
        for reason in ("outcome", "treatment"):
            rows, y, family = fold.training.task(reason)
            X, inner = sparse.coo_array(fold.training.X[rows]), fold.training.inner_folds[rows]
            found = _GLMNET(i=X.row, j=X.col, size=X.shape, y=y, family=family, folds=inner)
            theirs = {fold.training.names[int(j)] for j in found["chosen"]}
            ours = set(fit.selected.query(f"fold == {fold.label} and reason == '{reason}'").column)
            total += found["seconds"][0]
            either, differing = either + len(ours | theirs), differing + len(ours ^ theirs)
    return total, either, differing


def codes() -> Iterator[Row]:
    size = 50_000, 2000, 0.01
    labels = "Lasso fit, 50,000 × 2,000 codes at 1%", "glmnet's four sparse fits alone"
    ours = fresh("lasso", *size)
    if missing := first_missing("glmnet"):
        yield Row(*labels, seconds(ours.seconds), result=f"not run: no {missing.name}")
    else:
        fit = cb.cross_balance_matrix(*claims(*size), features="lasso")
        theirs, either, differing = _glmnets(fit)
        result = "the answers differ" if differing else faster(ours.seconds, theirs)
        check = f"{either - differing} of {either} choices of a column"
        yield Row(*labels, seconds(ours.seconds), seconds(theirs), result, check)
    yield _process_row(ours.peak)


def many_codes() -> Iterator[Row]:
    # The short fit runs on both sides of the long one, since a machine's speed drifts.
    sizes = [100_000] * 2 + [1_000_000] + [100_000] * 2
    runs = [fresh("lasso", rows, 10_000, 0.003) for rows in sizes]
    large, small = runs.pop(2), statistics.median(run.seconds for run in runs)
    check = f"the truth within {abs(large.estimate - 1) / large.std_error:.1f} SEs"
    work = "Lasso fit, 1,000,000 × 10,000 codes at 0.3%"
    yield slower_row(work, "100,000 rows", large.seconds, small, check)
    yield _process_row(large.peak)


def sites() -> Iterator[Row]:
    labels = 'A factor of 1,000 levels, 50,000 rows, `"all"`', "the first release"
    ours = fresh("sites", 50_000, 1000)
    with release() as folder:
        theirs = folder and fresh("sites", 50_000, 1000, package=folder)
    if theirs is None:
        yield Row(*labels, seconds(ours.seconds), result="not run: no git history")
    else:
        gap = abs(ours.estimate - theirs.estimate) / ours.std_error
        result = faster(ours.seconds, theirs.seconds) if gap < 1e-6 else "the answers differ"
        times = seconds(ours.seconds), seconds(theirs.seconds)
        yield Row(*labels, *times, result, f"estimates (in SEs) within {gap:.1g}")
    yield _process_row(ours.peak, theirs.peak if theirs else None)


def scaling() -> Iterator[Row]:
    y, X, treat = normal(1_000_000)

    def fit(rows: int) -> cb.Fit:
        return cb.cross_balance_matrix(y[:rows], X[:rows], treat[:rows], features="lasso")

    fit(1000)
    (_, small), (result, large) = timed(lambda: fit(100_000), 3), timed(lambda: fit(len(X)))
    check = f"the truth within {abs(result.estimate - 1) / result.std_error:.1f} SEs"
    yield slower_row("Lasso fit, 1,000,000 × 50", "100,000 rows", large, small, check)
    peak = peak_bytes(lambda: fit(len(X)))
    yield memory_row("Its peak memory, beyond the input", "the dictionary", peak, X.nbytes)


def _doubleml(y: np.ndarray, X: np.ndarray, treat: np.ndarray) -> Any:
    import doubleml as dml
    from lightgbm import LGBMClassifier, LGBMRegressor

    learners = (kind(n_jobs=1, verbose=-1) for kind in (LGBMRegressor, LGBMClassifier))
    model = dml.DoubleMLIRM(dml.DoubleMLData.from_arrays(X, y, treat * 1), *learners, score="ATTE")
    return model.fit()


def ordinary() -> Iterator[Row]:
    """The two packages take turns, since a machine's speed drifts."""
    work, count = "The default on ACIC 2016, 4,802 × 58", 7
    with release(LATEST) as folder:
        if folder is None or not Path(os.environ.get("CROSSBAL_DATA", ""), "acic2016").is_dir():
            yield Row(work, RELEASED, result="not run: it needs the data and the git history")
            return
        runs = [(fresh("acic", count), fresh("acic", count, package=folder)) for _ in range(3)]
    ours, theirs = np.median([[run.seconds / count for run in pair] for pair in runs], axis=0)
    gap = abs(runs[0][0].estimate - runs[0][1].estimate) / runs[0][0].std_error
    result, check = f"{ours / theirs:.2f} times the time", f"estimates (in SEs) within {gap:.1g}"
    yield Row(work, RELEASED, seconds(ours), seconds(theirs), result, check)
    frames = [pd.get_dummies(data, drop_first=True).astype(float) for data in acic_sets(count)]
    arrays = [
        (x.pop("y").to_numpy(), x.drop(columns="treat").to_numpy(), x["treat"]) for x in frames
    ]
    _doubleml(*arrays[0])
    _, theirs = timed(lambda: [_doubleml(*own) for own in arrays])
    yield slower_row("The same", "DoubleML with LightGBM", ours, theirs / count)


def against_release() -> Iterator[Row]:
    work, ours = "The default, 1,000,000 × 50", fresh("default", 1_000_000)
    with release(LATEST) as folder:
        theirs = folder and fresh("default", 1_000_000, package=folder)
    if theirs is None:
        yield Row(work, RELEASED, seconds(ours.seconds), result="not run: no git history")
        return
    check = f"estimates (in SEs) within {abs(ours.estimate - theirs.estimate) / ours.std_error:.1g}"
    yield slower_row(work, RELEASED, ours.seconds, theirs.seconds, check)
    sizes = megabytes(ours.peak), megabytes(theirs.peak)
    yield Row("The peak memory of its whole process", RELEASED, *sizes, "")


def default() -> Iterator[Row]:
    data = normal(1_000_000)
    cb.cross_balance_matrix(*(part[:3000] for part in data))
    one, one_time = timed(lambda: cb.cross_balance_matrix(*data))
    two, two_time = timed(lambda: cb.cross_balance_matrix(*data, n_jobs=2))
    theirs, their_time = timed(lambda: _doubleml(*data))
    errors = abs(one.estimate - 1) / one.std_error, abs(theirs.coef[0] - 1) / theirs.se[0]
    yield Row(
        "The default, 1,000,000 × 50", "DoubleML with LightGBM", seconds(one_time),
        seconds(their_time), faster(one_time, their_time),
        "the truth within {:.1f} and {:.1f} SEs".format(*errors),
    )  # fmt: skip
    same = one.weights.equals(two.weights) and one.std_error == two.std_error
    yield Row(
        "The same on two cores", "one core", seconds(two_time), seconds(one_time),
        faster(two_time, one_time) if same else "the answers differ",
        "identical weights" if same else "",
    )  # fmt: skip
