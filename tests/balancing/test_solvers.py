"""The weight solver against the primal problem in cvxpy, a linear programme, and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import may_warn
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orth
from scipy.optimize import linprog

import crossbal as cb
from crossbal.balancing.solvers import dual_newton
from crossbal.balancing.solvers.weights import RELAXATION_CAP

OPTIMALITY = 1e-8
# Clarabel nears a weight of zero only as the root of its gap, and its exponential cone is coarser.
CLARABEL = {"variance": 2e-5, "entropy": 2e-4}
KINDS = ("plain", "collinear", "scaled", "wide", "far", "skewed", "binary")


def problem(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, k = (25, 40) if kind == "wide" else (int(rng.integers(40, 200)), int(rng.integers(3, 12)))
    X = rng.normal(size=(n, k))
    if kind == "collinear":
        X = np.column_stack([X, X[:, 0], X[:, 1] - X[:, 2], X[:, 1] + 1e-5 * rng.normal(size=n)])
    elif kind == "skewed":
        X = np.exp(X[:, :1] / 2) ** np.arange(1, 5)
    elif kind == "binary":
        X = (X > 0.8) * 1.0
    tilt = np.exp(X[:, 0] / X[:, 0].std() * 0.6 + rng.normal(size=n))
    target = tilt @ X / tilt.sum()
    if kind == "far" or (kind == "wide" and seed % 2):
        target = target + rng.uniform(0.3, 2) * rng.normal(size=k)
    if kind == "scaled":
        units = 10.0 ** rng.integers(-9, 10, k)
        X, target = (X + 1e3) * units, (target + 1e3) * units
    tolerance = rng.choice([0, 0.001, 0.02, 0.2], X.shape[1]) * (seed % 3 > 0)
    base = rng.uniform(0.2, 3, n) if seed % 4 == 1 else np.ones(n)
    return X, target, tolerance, base / base.sum()


def oracle(Z, tolerance, share, nonnegative, dispersion, cap):
    if not cap and not tolerance.any():  # the same constraints, well conditioned
        Z = orth(Z, 1e-9) * np.sqrt(len(Z))
        tolerance = 0
    w = cp.Variable(len(Z), nonneg=nonnegative and dispersion == "variance")
    spread = -share @ cp.entr(w) if dispersion == "entropy" else share @ cp.square(w) / 2
    gap = cp.abs((Z.T * share) @ w) - tolerance
    cost, limits = (cap * cp.sum(cp.pos(gap)), []) if cap else (0, [gap <= 0])
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
    cp.Problem(cp.Minimize(len(Z) * (spread + cost)), [share @ w == 1, *limits]).solve(
        cp.CLARABEL, max_step_fraction=0.8, **tight
    )
    return w.value


def feasible(Z, tolerance, nonnegative):
    found = linprog(
        np.zeros(len(Z)),
        np.vstack([Z.T, -Z.T]),
        np.tile(tolerance, 2),
        np.ones((1, len(Z))),
        [1],
        (0 if nonnegative else None, None),
    )
    return found.status == 0


def assert_optimal(result, Z, tolerance, share, nonnegative, dispersion, cap):
    """The Karush-Kuhn-Tucker conditions, from the published weights and duals alone."""
    w, duals = result.weights / (share * len(Z)), result.duals
    gap = result.weights @ Z / len(Z)
    np.testing.assert_allclose(gap, result.imbalance, atol=1e-10)
    assert result.weights.mean() == pytest.approx(1, abs=1e-12)
    link, top = (np.log if dispersion == "entropy" else np.asarray), np.argmax(w)
    score = (Z - Z[top]) @ duals + link(w[top])
    implied = (
        np.exp(score) if dispersion == "entropy" else score.clip(0 if nonnegative else -np.inf)
    )
    np.testing.assert_allclose(w, implied, atol=OPTIMALITY, rtol=OPTIMALITY)
    capped = np.abs(duals) >= (cap or np.inf) - 1e-12
    assert (np.abs(gap) <= tolerance + OPTIMALITY)[~capped].all()
    pull = -np.sign(duals) * gap - tolerance
    assert (np.abs(pull) <= OPTIMALITY)[(duals != 0) & ~capped].all()
    assert (pull >= -OPTIMALITY)[capped].all()


@may_warn
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("nonnegative", "dispersion"), [(True, "variance"), (False, "variance"), (True, "entropy")]
)
def test_weights_are_optimal_and_match_clarabel(kind, nonnegative, dispersion):
    for seed in range(8):
        X, target, tolerance, share = problem(kind, seed)
        scale = X.std(axis=0, ddof=1)
        Z = (X - target) / scale
        options = {"nonnegative": nonnegative, "dispersion": dispersion, "sample_weight": share}
        cap = None if feasible(Z, tolerance, nonnegative) else RELAXATION_CAP
        if cap:
            with pytest.raises(cb.InfeasibleError, match="larger tolerance"):
                cb.balancing_weights(X, target, tolerance, scale=scale, **options)
        result = cb.balancing_weights(
            X, target, tolerance, scale=scale, on_infeasible="relax", **options
        )
        assert bool(len(result.relaxed)) == bool(cap)
        assert_optimal(result, Z, tolerance, share, nonnegative, dispersion, cap)
        expected = oracle(Z, tolerance, share, nonnegative, dispersion, cap) * share * len(X)
        np.testing.assert_allclose(result.weights, expected, atol=CLARABEL[dispersion])


@may_warn
@pytest.mark.parametrize("dispersion", ["variance", "entropy"])
@pytest.mark.parametrize("kind", ["plain", "scaled", "far"])
def test_cvxpy_solver_gives_the_same_weights_and_duals(kind, dispersion):
    for seed in (1, 2, 3):
        X, target, tolerance, share = problem(kind, seed)
        options = {"sample_weight": share, "on_infeasible": "relax", "dispersion": dispersion}
        ours = cb.balancing_weights(X, target, tolerance, **options)
        theirs = cb.balancing_weights(X, target, tolerance, solver="cvxpy", **options)
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=2e-3)
        np.testing.assert_allclose(ours.duals, theirs.duals, atol=2e-3, rtol=1e-3)
        np.testing.assert_array_equal(ours.relaxed, theirs.relaxed)


def test_exact_signed_weights_are_the_regression_weights():
    X, target, _, _ = problem("plain", 0)
    design = np.column_stack([np.ones(len(X)), X])
    expected = len(X) * np.append(1, target) @ np.linalg.pinv(design)
    result = cb.balancing_weights(X, target, 0, nonnegative=False)
    np.testing.assert_allclose(result.weights, expected, atol=1e-9)


@pytest.mark.parametrize("independence", [1, 0.1, 1e-4, 0])
def test_the_shortcuts_for_many_rows_are_still_optimal(independence):
    X = np.random.default_rng(0).normal(size=(40_003, 4))
    X[:, 3] = (1 - independence) * X[:, 2] + independence * X[:, 3]
    result = cb.balancing_weights(X, np.full(4, 0.4), 0.001)
    Z, share = (X - 0.4) / X.std(axis=0, ddof=1), np.full(len(X), 1 / len(X))
    assert_optimal(result, Z, np.full(4, 0.001), share, True, "variance", None)


@given(st.integers(0, 10**6))
def test_whole_number_row_weights_equal_repeated_rows(seed):
    X, target, _, _ = problem("plain", seed)
    counts = np.random.default_rng(seed).integers(0, 4, len(X))
    target = (target + 3 * np.average(X, axis=0, weights=counts)) / 4
    once = cb.balancing_weights(X, target, 0.01, scale=1, sample_weight=counts).weights
    repeated = cb.balancing_weights(X.repeat(counts, axis=0), target, 0.01, scale=1).weights
    summed = np.bincount(np.arange(len(X)).repeat(counts), repeated, len(X))
    np.testing.assert_allclose(once / once.sum(), summed / summed.sum(), atol=1e-9)


def test_a_constant_column_is_ignored_on_target_and_infeasible_off_it():
    X = np.column_stack([np.linspace(0, 1, 30), np.full(30, 0.1)])
    alone = cb.balancing_weights(X[:, :1], [0.6], 0).weights
    np.testing.assert_allclose(cb.balancing_weights(X, [0.6, 0.3 / 3], 0).weights, alone)
    with pytest.raises(cb.InfeasibleError):
        cb.balancing_weights(X, [0.6, 0.2], 0.01)
    with pytest.warns(cb.CrossbalWarning, match="columns 1 were relaxed"):
        relaxed = cb.balancing_weights(X, [0.6, 0.2], 0, on_infeasible="relax")
    np.testing.assert_allclose(relaxed.weights, alone, atol=1e-8)


@pytest.mark.parametrize("dispersion", ["variance", "entropy"])
def test_a_target_on_the_edge_of_the_data_is_feasible(dispersion):
    X = np.column_stack([np.arange(40) % 2, np.linspace(-1, 1, 40)])
    weights = cb.balancing_weights(X, [1, 0.2], 0, dispersion=dispersion).weights
    assert weights[::2].max() < 1e-8


def test_an_uncertified_native_answer_falls_back_to_cvxpy(monkeypatch):
    X, target, tolerance, _ = problem("plain", 2)
    expected = cb.balancing_weights(X, target, tolerance).weights
    monkeypatch.setattr(dual_newton, "MAX_STEPS", 0)
    np.testing.assert_allclose(
        cb.balancing_weights(X, target, tolerance).weights, expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda n: cb.Solution(np.ones(n)), "miss a tolerance"),
        (lambda n: cb.Solution(np.full(n, 2.0)), "mean of 2"),
        (lambda n: cb.Solution(np.linspace(-1, 3, n)), "negative"),
        (lambda n: cb.Solution(np.full(n, np.nan)), "finite"),
        (lambda n: None, "feasible problem"),
    ],
)
def test_no_solver_gets_unchecked_weights_through(answer, message):
    class Wrong:
        def solve(self, problem):
            return answer(len(problem.X))

    X, target, _, _ = problem("plain", 0)
    with pytest.raises(cb.SolverError, match=message):
        cb.balancing_weights(X, target, 0.001, solver=Wrong())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[1, np.nan], [2, 3], [4, 5]]}, "X is missing or infinite in 1 rows"),
        ({"X": [["a", "b"]]}, "real numbers"),
        ({"target_means": [1, 2, 3]}, "2 values"),
        ({"tolerance": -1}, "neither negative"),
        ({"tolerance": [0.1] * 3}, "each of the 2 columns"),
        ({"sample_weight": [1, -1, 1]}, "negative in 1 rows"),
        ({"sample_weight": [0, 0, 0]}, "zero in every row"),
        ({"dispersion": "gini"}, "'variance', 'entropy'"),
        ({"dispersion": "entropy", "nonnegative": False}, "always positive"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"X": [[1, 2], [2, 1], [4, 5]], "target_means": [2, 2], "tolerance": 0.1}
    with pytest.raises(cb.CrossbalError, match=message):
        cb.balancing_weights(**arguments | change)


@may_warn
@given(st.sampled_from(KINDS), st.integers(0, 500), st.sampled_from(["variance", "entropy"]))
def test_the_loops_for_many_rows_give_the_same_weights(kind, seed, dispersion):
    X, target, tolerance, share = problem(kind, seed)
    options = {"sample_weight": share, "dispersion": dispersion, "on_infeasible": "relax"}
    usual = cb.balancing_weights(X, target, tolerance, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dual_newton, "SMALL_CELLS", 0)
        looped = cb.balancing_weights(X, target, tolerance, **options)
    np.testing.assert_allclose(looped.weights, usual.weights, atol=1e-4)
