"""The benchmarks on sparse codes, many sites and a million rows."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from fresh import claims
from measure import Row, faster, megabytes, memory_row, peak_bytes, seconds, slower_row, timed
from processes import fresh, release
from scipy import sparse

import crossbal as cb
from r_bridge.installation import first_missing
from r_bridge.session import RFunction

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


def _million() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1_000_000, 50))
    treat = rng.logistic(size=len(X)) < 0.3 * X[:, :5].sum(axis=1) - 0.5
    return X[:, :10].sum(axis=1) + treat + rng.normal(size=len(X)), X, treat


def scaling() -> Iterator[Row]:
    y, X, treat = _million()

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


def default() -> Iterator[Row]:
    data = _million()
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
