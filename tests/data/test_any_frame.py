"""Whatever the frame, a call ends in a finite, checked result or in one of crossbal's errors."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn, with_slow
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "huge": lambda rng, n: rng.normal(size=n) * 1e60,
    "tiny": lambda rng, n: rng.normal(size=n) * 1e-60,
    "constant": lambda rng, n: np.full(n, 0.1),
    "rare": lambda rng, n: rng.random(n) < 0.04,
    "bool": lambda rng, n: rng.random(n) < 0.5,
    "int8": lambda rng, n: rng.integers(-128, 127, n, dtype=np.int8),
    "nullable": lambda rng, n: pd.array(rng.integers(3, size=n), "Int64"),
    "text": lambda rng, n: rng.choice(["a", "b ", "<c>"], n),
    "one level": lambda rng, n: ["a"] * n,
    "category": lambda rng, n: pd.Categorical(rng.integers(3, size=n), range(5)),
    "intervals": lambda rng, n: pd.cut(rng.normal(size=n), [-9, 0, 1, 9]),
    "mixed": lambda rng, n: rng.choice(np.array([1, "x", 2.5, None], object), n),
    "date": lambda rng, n: pd.to_datetime(rng.integers(9000, size=n), unit="D"),
    "infinite": lambda rng, n: np.where(rng.random(n) < 0.01, np.inf, 1.0),
    "empty": lambda rng, n: [None] * n,
}
TERMS = ["a + b", ".", "a * b", "bs(a) + b", "poly(a, 2)", "ns(a, 3) + factor(b)", "I(a^2):b", "1"]
TERMS += ["spline(a, 2) + log(b)", "monomials(a, b)", "scale(a) + I(b > 0)"]
FEATURES = ["lasso", "aic", "lm", "all", "auto", cb.Learn("linear", "lasso")]
FEATURES += [cb.Select(method, treatment_model="linear") for method in ("lasso", "lm")]


@st.composite
def frames(draw):
    rng, n = (
        np.random.default_rng(draw(st.integers(0, 10**6))),
        draw(st.sampled_from([60, 150, 14, 3])),
    )
    likely = {"y": ["normal", "bool"], "t": ["bool"] * 3, "a": ["normal"], "b": ["normal"]}
    kinds = {k: draw(st.sampled_from(v * 20 + list(COLUMNS))) for k, v in likely.items()}
    data = pd.DataFrame({name: COLUMNS[kind](rng, n) for name, kind in kinds.items()})
    for name in draw(st.sets(st.sampled_from("ytab"), max_size=1)):
        data[name] = data[name].mask(rng.random(n) < 0.1)
    return data


OPTIONS = st.fixed_dictionaries(
    {"features": st.sampled_from(FEATURES)},
    optional={
        "missing": st.just("indicator"),
        "dispersion": st.just("entropy"),
        "nonnegative": st.just(False),
        "tolerance": st.sampled_from([0, 0.1, "tune"]),
        "tolerance_scale": st.sampled_from(["source", "target", "raw"]),
        "folds": st.sampled_from([1, 3]),
    },
)


@may_warn
@pytest.mark.parametrize("count", with_slow([150, 500], 500))
def test_a_checked_result_or_our_error(count):
    cases = given(frames(), st.sampled_from(TERMS), OPTIONS, st.sampled_from(range(6)))
    settings(max_examples=count)(cases(checked_or_refused))()


def checked_or_refused(data, terms, options, entry):
    formula = f"y ~ {terms} | t"
    try:
        if entry < 3:
            fit = cb.cross_balance(formula, data, estimand=("att", "atc", "ate")[entry], **options)
        elif entry == 3:
            fit = cb.cross_balance_matrix(data.y, data[["a", "b"]], data.t, **options)
        elif entry == 4:
            fit = cb.transport(f"y ~ {terms}", data[::2], data[1::2], **options)
        else:
            fit = cb.aipw(formula, data, features=cb.Learn("lasso", "linear"))
    except cb.CrossbalError as error:
        assert not isinstance(error, cb.SolverError)
        return
    assert np.isfinite([fit.estimate, fit.std_error, fit.p_value, *fit.conf_int()]).all()
    assert fit.weights.mean() == pytest.approx(1)
    assert np.isfinite(fit.balance().smd_after).all()
    assert np.isfinite(fit.sensitivity().bounds).all()
    met = fit.constraints.query("not relaxed")
    assert (met.imbalance.abs() <= met.tolerance + 1e-5).all()
    assert "estimate" in str(fit)
