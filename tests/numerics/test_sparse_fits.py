"""A sparse dictionary gives the results of the same dictionary held dense, without becoming so."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import assert_same, expit, may_warn
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import crossbal as cb
from crossbal.data.formulas import encoding
from crossbal.numerics import limits
from crossbal.numerics.matrices import is_sparse
from crossbal.recipes import learners

pytestmark = may_warn


def claims(n=900, p=40, density=0.06, seed=0):
    """Codes, some of them counts, beside an age and a year with a large offset. The effect is 1."""
    rng = np.random.default_rng(seed)
    codes = (rng.random((n, p)) < density) * 1.0
    codes[:, 1::7] *= rng.integers(1, 4, (n, 1))
    data = pd.DataFrame(codes).add_prefix("c")
    data = data.assign(age=rng.normal(60, 10, n), year=1e6 + rng.integers(5, size=n))
    risk = codes[:, :6].sum(axis=1) + (data.age - 60) / 15
    treat = rng.random(n) < expit(0.7 * risk - 0.7)
    others = {"treat": treat * 1, "y": 2 * risk + treat + rng.normal(size=n)}
    others |= {"w": rng.uniform(0.5, 2, n), "site": rng.integers(45, size=n), "n": 1 + treat}
    others |= {"time": rng.exponential(np.exp(-risk / 3)), "event": rng.random(n) < expit(risk)}
    return data.assign(**others, arm=np.arange(n) % 3, half=np.arange(n) % 2)


def sparse(data):
    return data.astype({k: pd.SparseDtype(float, 0) for k in data.filter(regex=r"^c\d")})


def right_side(data):
    return " + ".join([*data.filter(regex=r"^c\d"), "ns(age, df=2)", "year", "c0:age"])


def held_sparse(fit):
    return is_sparse(fit._design.plan.study.dictionary.X)


def both(run, data, **options):
    found = [run(f"y ~ {right_side(data)} | treat", x, **options) for x in (sparse(data), data)]
    assert list(map(held_sparse, found)) == [True, False]
    return found


def assert_tables(one, other, tolerance=1e-6):
    pd.testing.assert_frame_equal(one, other, atol=tolerance, rtol=tolerance)


LINEAR = cb.Learn("linear", "linear")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"features": "lasso", "sample_weight": "w", "cluster": "site"},
        {"features": "lasso", "estimand": "ate", "dispersion": "entropy"},
        {"features": "lasso", "tolerance": "tune", "nonnegative": False},
        {"features": "all", "frequency": "n", "inference": "sample"},
        {"features": "all", "solver": "cvxpy"},
        {"features": "aic"},
        {"features": "lm"},
        {"features": ["lasso", LINEAR], "repeats": 2},
        {"features": cb.Select(treatment_model="linear", candidates=cb.Learn("lasso", None))},
        {"features": cb.Learn(["boosting", "forest", Ridge()], "forest")},
    ],
    ids=str,
)
def test_the_fit_is_the_dense_one(options):
    fit, dense = both(cb.cross_balance, claims(), **options)
    assert_same(fit, dense, 1e-5 if "candidates" in str(options) or not options else 1e-6)
    assert fit.warnings == dense.warnings
    assert_tables(fit.selected, dense.selected)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["lasso", "auto"])
def test_so_it_is_with_hundreds_of_codes(features):
    data = claims(1200, 520, 0.03)
    X = data.filter(regex=r"^c\d|age|year").to_numpy()
    fit, dense = (
        cb.cross_balance_matrix(data.y, x, data.treat, features=features, folds=2)
        for x in (sp.coo_array(X), X)
    )
    assert held_sparse(fit) and fit.warnings == dense.warnings
    assert_same(fit, dense, 1e-5)
    assert_tables(fit.selected, dense.selected)


@pytest.mark.parametrize("kind", [sp.dok_array, sp.lil_matrix, sp.csc_array, sp.coo_matrix])
def test_any_of_scipys_formats(kind):
    data = claims(400, 8, 0.15)
    X = data.filter(regex=r"^c\d").to_numpy(np.int8)
    fit, dense = (
        cb.cross_balance_matrix(data.y, x, data.treat, features="all") for x in (kind(X), X)
    )
    assert held_sparse(fit)
    assert_same(fit, dense)


def test_and_all_that_follows_from_it(tmp_path):
    data = claims()
    fit, dense = both(cb.cross_balance, data, features="lasso", estimand="ato", keep="c9")
    loaded = cb.load(fit.save(tmp_path / "fit"))
    assert held_sparse(loaded) and held_sparse(pickle.loads(pickle.dumps(fit)))
    assert repr(loaded) == repr(dense) and loaded.methods() == dense.methods()
    for table in (
        lambda x: x.balance(all_levels=True),
        lambda x: x.table1(formatted=False, denominator="all"),
        lambda x: x.to_frame().astype(float),
        lambda x: x.bootstrap(3).draws,
        lambda x: x.regress("y ~ treat + c0 + c1", sparse(data)).tidy(),
    ):
        assert_tables(table(loaded), table(dense), 1e-5)
    ours, theirs = (x.sensitivity(benchmark=["c0"]).conf_int() for x in (loaded, dense))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    for own, other in zip(loaded.each_fold(), dense.each_fold(), strict=True):
        np.testing.assert_array_equal(own.training.X, other.training.X)
        np.testing.assert_array_equal(own.problem.X, other.problem.X)
    assert loaded.plot_overlap().axes and loaded.plot_overlap(column="c1").axes


ENTRIES = {
    "arms": lambda r, d: cb.multi_arm(f"y ~ {r} | arm", d, features="lasso").tidy(),
    "subgroups": lambda r, d: cb.subgroup_effects(
        f"y ~ {r} | treat", d, by="half", features="lasso"
    ).tidy(),
    "design": lambda r, d: cb.design_weights(f"treat ~ {r}", d).analyse("y", d).tidy(),
    "transport": lambda r, d: cb.transport(f"y ~ {r}", d, d[:300], features="lasso").tidy(),
    "published": lambda r, d: (
        cb.transport("y ~ c0 + c2", d, {"c0": 0.1, "c2": 0.1}, target_size=90).bootstrap(3).draws
    ),
    "aipw": lambda r, d: cb.aipw(f"y ~ {r} | treat", d, features=LINEAR).tidy(),
    "survival": lambda r, d: cb.survival(
        f"Surv(time, event) ~ {r} | treat", d, features="lasso", censoring="covariates"
    ).risk(0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES)
def test_every_entry_point(entry):
    data = claims()
    assert_tables(*(ENTRIES[entry](right_side(data), x) for x in (sparse(data), data)), 1e-5)


@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_missing_values_codes_and_idle_columns(missing):
    data = claims().assign(c30=0.0, c31=lambda d: d.c0)
    data.loc[::50, "c3"], data.loc[7::60, "c4"], data.loc[9::70, "c8"] = np.nan, 99, 999
    fit, dense = both(cb.cross_balance, data, features="all", missing=missing, na_values=[99])
    assert_same(fit, dense)
    assert repr(fit) == repr(dense) and "'c8' has 999" in " ".join(fit.warnings)
    assert_tables(fit.table1(formatted=False), dense.table1(formatted=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"features": "all"},
        {"features": "lasso"},
        {"features": "lasso", "cluster": "place"},
        {"folds": 2},
    ],
    ids=str,
)
def test_a_factor_with_many_levels(options, monkeypatch):
    data = claims(3000, 6)
    data["place"] = np.random.default_rng(1).integers(60, size=3000) * 2 + (
        np.random.default_rng(2).random(3000) < 0.3 + 0.4 * data.treat
    )
    data = data.assign(y=data.y + data.place % 2, size=np.sin(data.place))
    formula = "y ~ age + year + size + c0 + factor(place) | treat"
    fit = cb.cross_balance(formula, data, **options)
    monkeypatch.setattr(encoding, "MANY_LEVELS", 1000)
    dense = cb.cross_balance(formula, data, **options)
    assert held_sparse(fit) and not held_sparse(dense) and fit.warnings == dense.warnings
    assert_same(fit, dense, 1e-5)
    assert_tables(fit.balance().drop(columns="dual"), dense.balance().drop(columns="dual"), 1e-4)


class Recorder:
    """A builder, a selector, a learner and a solver, written for arrays."""

    def __init__(self):
        self.seen = set()

    def _first(self, X):
        self.seen.add(type(X))
        return X[:, 0] - X.mean(axis=0)[0]

    def build(self, training):
        self._first(training.X)
        return cb.Features(scores=[cb.Score("first", self._first)])

    def select(self, X, y, **_):
        return [int(self._first(X).argmax() > 0)]

    def learn(self, X, y, **_):
        self._first(X)
        return self._first

    def solve(self, problem):
        self._first(problem.X)
        found = cb.balancing_weights(problem.X, problem.target, problem.bound, scale=1)
        return cb.Solution(found.weights)


def test_a_users_own_code_still_gets_arrays():
    own = Recorder()
    features = [own, cb.Select(own), cb.Learn(own, None)]
    assert_same(*both(cb.cross_balance, claims(), features=features, solver=own), 1e-6)
    assert own.seen == {np.ndarray}


def test_a_large_matrix_goes_sparse_to_an_estimator_that_takes_it(monkeypatch):
    monkeypatch.setattr(learners, "SPARSE_FROM", 0)
    kinds = {"takes": set(), "refuses": set()}

    def step(name):
        def record(X):
            if name == "refuses" and sp.issparse(X):
                raise TypeError("dense only")
            kinds[name].add(sp.issparse(X))
            return X[:, :6]

        return FunctionTransformer(record)

    features = cb.Learn(
        make_pipeline(step("refuses"), Ridge()), make_pipeline(step("takes"), LogisticRegression())
    )
    data = claims()
    formula = f"y ~ {right_side(data)} | treat"
    fit = cb.cross_balance(formula, sparse(data), features=features)
    assert kinds == {"takes": {True}, "refuses": {False}}
    assert_same(fit, cb.cross_balance(formula, data, features=features), 1e-6)


def test_the_sparse_forest_differs_no_more_than_another_seeds(monkeypatch):
    monkeypatch.setattr(learners, "SPARSE_FROM", 0)
    fit, dense = both(cb.cross_balance, claims(), features="forest", folds="half")
    _, reseeded = both(cb.cross_balance, claims(), features="forest", folds="half", seed=1)
    for folds in zip(*(x.each_fold() for x in (fit, reseeded, dense)), strict=True):
        for name, values in folds[2].scores.items():
            ours, chance = (np.abs(fold.scores[name] - values).mean() for fold in folds[:2])
            assert 0 < ours < 1.3 * chance


@pytest.mark.slow
def test_nothing_as_large_as_the_dense_matrix_is_made(tmp_path):
    rng, n, p = np.random.default_rng(0), 20_000, 2500
    X = sp.random_array((n, p), density=0.002, random_state=rng, format="csr").sign()
    X = sp.hstack([sp.csr_array((rng.random((n, 3)) < 0.2) * 1.0), X])
    risk = X @ (np.arange(p + 3) < 3)
    treat = rng.random(n) < expit(risk - 1)
    y, before = risk + treat + rng.normal(size=n), X.copy()
    tracemalloc.start()
    try:
        fit = cb.cross_balance_matrix(y, X, treat, features="lasso")
        assert len(cb.load(fit.save(tmp_path / "fit")).balance()) == p + 3
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * p / 4 and (tmp_path / "fit").stat().st_size < 8 * n * p / 50
    assert abs(fit.estimate - 1) < 3 * fit.std_error and (before != X).nnz == 0


@pytest.mark.parametrize("samples", [(sparse, pd.DataFrame), (pd.DataFrame, sparse)])
def test_codes_that_are_sparse_in_one_sample_of_a_transport_stay_sparse(samples):
    data, (source, target) = claims(), samples
    formula = f"y ~ {right_side(data)}"
    fit = cb.transport(formula, source(data), target(data[:300]), features="lasso")
    assert held_sparse(fit)
    assert_tables(fit.tidy(), cb.transport(formula, data, data[:300], features="lasso").tidy())


def test_a_power_of_sparse_codes_is_not_refused_for_its_dense_size(monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: (3 * 10**8, "this machine's memory"))
    data = claims(n=25_000, p=30, density=0.02).filter(regex=r"^c\d|^y$|treat")
    with pytest.raises(cb.DataError, match="435 columns would take"):
        cb.cross_balance("y ~ (.)^2 | treat", data, features="lasso")
    fit = cb.cross_balance("y ~ (.)^2 | treat", sparse(data), features="lasso")
    assert held_sparse(fit) and len(fit.balance()) > 435


def test_one_sparse_code_does_not_excuse_a_power_of_dense_columns(monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: (3 * 10**8, "this machine's memory"))
    data = claims(n=25_000, p=30, density=0.02).filter(regex=r"^c\d|^y$|treat")
    data["c0"] = pd.arrays.SparseArray(data["c0"], fill_value=0)
    with pytest.raises(cb.DataError, match="406 columns would take"):
        cb.cross_balance("y ~ (.)^2 | treat", data, features="lasso")
