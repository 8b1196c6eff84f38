"""Arithmetic on estimates, against closed forms and against sums over the sampling units."""

import numpy as np
import pytest
from helpers import FORMULA, study
from hypothesis import given
from hypothesis import strategies as st

import crossbal as cb
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.variance import variance_of

QUICK = {"features": "all", "folds": 1}


def three(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 5)) / 10
    return Estimates.of(Means(rng.uniform(1, 3, 3), root @ root.T), "abc")


@given(st.integers(0, 999))
def test_a_function_has_the_delta_methods_error(seed):
    (a, b, c), covariance = three(seed).means.values, three(seed).covariance
    row = three(seed).apply({"f": lambda a, b, c: a * np.log(c) / b}).tidy().loc["f"]
    slope = np.array([np.log(c) / b, -a * np.log(c) / b**2, a / (b * c)])
    assert row.estimate == pytest.approx(a * np.log(c) / b)
    assert row.std_error == pytest.approx(np.sqrt(slope @ covariance @ slope), rel=1e-6)


@given(st.integers(0, 999))
def test_the_ways_to_write_one_quantity_agree(seed):
    found = three(seed)
    logs = found.apply({"a": lambda a, b, c: np.log(a), "b": lambda a, b, c: np.log(b)})
    ratio = logs.linear({"r": [1, -1]}, logged=True).tidy()
    np.testing.assert_allclose(ratio, found.ratio({"r": (0, 1)}).tidy(), rtol=1e-5, atol=1e-12)
    steps = found.linear({"b - a": [-1, 1, 0], "c - b": [0, -1, 1]})
    whole = found.linear({"c - a": [-1, 0, 1]}).tidy()
    np.testing.assert_allclose(steps.linear({"c - a": [1, 1]}).tidy(), whole)
    smooth = found.apply({"b - a": lambda a, b, c: b - a, "c - b": lambda a, b, c: c - b})
    assert smooth.joint_test().statistic == pytest.approx(steps.joint_test().statistic, rel=1e-6)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_estimates_that_share_their_controls_covary_through_them(cluster):
    data = study().assign(arm=lambda d: d.group.where(d.treat == 1, "none"))
    options = QUICK | {"cluster": cluster}
    fits = {
        k: cb.cross_balance("y ~ x1 + x2 | arm", data, treated=k, control="none", **options)
        for k in "ab"
    }
    whole = cb.cross_balance(FORMULA, data, **options)._design.study
    both = Estimates.stack({k: x._analysis.effects for k, x in fits.items()}, variance_of(whole))
    units = data.site if cluster else data.index
    a, b = (fit.influence.groupby(units).sum() for fit in fits.values())
    assert both.covariance[0, 1] == pytest.approx(a @ b * (60 / 59 if cluster else 1))
    assert both.covariance[0, 1] > 0.05 * both.errors.prod()
    assert both.errors.tolist() == pytest.approx([fit.std_error for fit in fits.values()])
