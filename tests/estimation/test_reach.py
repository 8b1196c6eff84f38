"""A tail of the target goes to the folds whose source rows reach it."""

import numpy as np
import pytest
from helpers import may_warn, study
from hypothesis import given
from hypothesis import strategies as st

import crossbal as cb
from crossbal.estimation.reach import tail_shifts


@given(st.integers(0, 999), st.integers(1, 5))
def test_the_shifts_cancel_and_are_the_integral(seed, folds):
    rng = np.random.default_rng(seed)
    source, labels = np.arange(60) < 30, np.arange(60) % folds
    score, mass = rng.normal(size=60) * np.where(source, 1, 2), rng.random(60) * ~source
    mass /= mass.sum()
    shares, expected = np.bincount(labels, mass), np.zeros(folds)
    for sign in (1, -1):
        tops = np.array([(sign * score)[source & (labels == k)].max() for k in range(folds)])
        levels, step = np.linspace(tops.min(), tops.max(), 2000, endpoint=False, retstep=True)
        for level in levels + step / 2 if step else ():
            above = mass[sign * score > level].sum()
            expected += sign * step * above * ((tops > level) / shares[tops > level].sum() - 1)
    sources = [np.flatnonzero(source & (labels == k)) for k in range(folds)]
    shifts = tail_shifts(score, sources, shares, mass, 0)
    np.testing.assert_allclose(shifts, expected, atol=5e-3)
    assert shares @ shifts == pytest.approx(0, abs=1e-12)
    assert not tail_shifts(score, sources, shares, mass, 10).any()


@may_warn
def test_two_controls_carry_a_tail_that_half_of_the_folds_lack():
    data = study(800).assign(fold=np.arange(800) % 4, risk=0.0)
    controls = data[data.treat == 0].groupby("fold").head(1).sort_values("fold").index[:2]
    data.loc[[*data.index[data.treat == 1][:40], *controls], "risk"] = 1
    data["y"] += 40 * data.risk

    class Known:
        def build(self, training):
            score = cb.Score("truth", lambda X: X @ [2, 1, 1, 40], "outcome", price=40)
            return cb.Features(scores=[score], loose=True, noise=1)

    formula = "y ~ x1 + x2 + x3 + risk | treat"
    fit = cb.cross_balance(formula, data, features=Known(), folds="fold")
    needed = data.risk[data.treat == 1].mean()
    carried = fit.weights[controls].sum() / (data.treat == 0).sum()
    assert 0.85 * needed < carried < 1.05 * needed
    assert abs(fit.estimate - 2) < 3 * fit.std_error
