"""The default curve's basis and its penalty, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from helpers import expit, may_warn
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import crossbal as cb
from crossbal.data.formulas.transforms import ns
from crossbal.questions.dose.basis import KNOTS, NATURAL, spline
from crossbal.questions.dose.smoothing import CHANCE_OF_LINE, DECAY, RATIOS, smoothing


@given(st.integers(0, 999), st.sampled_from(["normal", "exponential", "lognormal"]))
def test_the_bends_are_orthonormal_and_begin_with_a_parabola(seed, kind):
    rng = np.random.default_rng(seed)
    doses, share = getattr(rng, kind)(size=300), rng.dirichlet(np.full(300, 5))
    B = spline("a", doses, share)(doses)
    np.testing.assert_allclose((B[:, 2:].T * share) @ B, np.eye(6)[2:], atol=1e-6)
    parabola = np.polyval(np.polyfit(doses, B[:, 2], 2), doses)
    np.testing.assert_allclose(B[:, 2], parabola, atol=1e-6)


def test_a_shifts_bends_are_natural_splines():
    doses = np.random.default_rng(0).gamma(3, size=500)
    knots = np.quantile(doses, KNOTS, method="nearest")
    span = np.column_stack([np.ones(500), ns(doses, None, knots[1:-1], False, knots[[0, -1]])])
    B = spline("a", doses, np.full(500, 1 / 500), NATURAL)(doses)
    np.testing.assert_allclose(span @ np.linalg.lstsq(span, B)[0], B, atol=1e-7)


def test_each_bend_is_rougher_than_the_last():
    doses = np.linspace(0, 1, 2001)
    bends = spline("a", doses, np.full(2001, 1 / 2001))(doses[::20])[:, 2:]
    roughness = np.sum(np.diff(bends, 3, axis=0) ** 2, axis=0)
    assert len(roughness) == 7 and (roughness[1:] > 2 * roughness[:-1]).all()


@given(st.integers(0, 999), st.sampled_from([0, 3, 30]), st.floats(0.01, 100))
def test_the_penalty_is_that_of_the_median_prior_variance(seed, strength, noise):
    rng = np.random.default_rng(seed)
    information = np.cov(rng.normal(size=(4, 12)))
    estimates = rng.normal(size=4) * (1 + strength / np.arange(1, 5) ** 2) * noise**0.5
    prior, errors = np.diag(np.arange(1.0, 5) ** -DECAY), noise * np.linalg.inv(information)
    variances = RATIOS / np.linalg.eigvals(np.linalg.solve(errors, prior)).real.max()
    logs = [multivariate_normal(cov=errors + x * prior).logpdf(estimates) for x in variances]
    chances = np.exp(logs - np.max(logs))
    chances[0] *= (len(RATIOS) - 1) * CHANCE_OF_LINE / (1 - CHANCE_OF_LINE)
    prior *= variances[np.argmax(chances.cumsum() >= chances.sum() / 2)]
    shrinks = prior @ np.linalg.inv(prior + errors)
    ridge, degrees = smoothing(information @ estimates, information, noise)
    assert degrees == pytest.approx(np.trace(shrinks))
    if degrees:
        penalised = np.linalg.solve(information + np.diag(ridge), information @ estimates)
        np.testing.assert_allclose(penalised, shrinks @ estimates, rtol=1e-6, atol=1e-9)


def sloping(n, seed, curve):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["dose"] = 0.3 * data.x + rng.normal(size=n)
    return data.assign(y=data.x + curve(data.dose) + rng.normal(size=n))


@pytest.mark.parametrize("binary", [False, True])
def test_the_weighted_residuals_have_no_trend_and_pull_each_bend_outwards(binary):
    """These are a ridge regression's normal equations, with a penalty that grows as `k^DECAY`."""
    data = sloping(3000, 0, lambda dose: 2 * np.tanh(2 * dose))
    data["y"] = 1.0 * (data.y > 0) if binary else data.y
    fit = cb.dose_response("y ~ x | dose", data, features="all")
    B = spline("dose", data.dose.to_numpy(), np.full(3000, 1 / 3000))(data.dose.to_numpy())
    slopes = fit.tidy().estimate.to_numpy()
    fitted = (B := B[:, : len(slopes)]) @ slopes
    pulls = (fit.weights * (data.y - (expit(fitted) if binary else fitted))) @ B / 3000
    ridge = pulls[2:] / slopes[2:] / np.arange(1, len(slopes) - 1) ** DECAY
    assert len(ridge) > 3 and ridge[-1] > 0 and np.abs(pulls[:2]).max() < 1e-9
    np.testing.assert_allclose(ridge, ridge[-1], rtol=1e-3)


@may_warn
def test_noise_that_a_cluster_shares_is_not_taken_for_bends():
    def bends(seed, **options):
        data = sloping(100, seed, lambda dose: dose).rename_axis("site").reset_index()
        data = data.loc[data.index.repeat(12)].assign(z=np.arange(1200) % 12)
        return len(cb.dose_response("y ~ x + z | dose", data, features="all", **options).tidy()) - 2

    assert 2 * sum(bends(seed, cluster="site") for seed in range(6)) < sum(map(bends, range(6)))


@may_warn
def test_a_dose_without_outcomes_gives_the_curve_no_knot():
    data = sloping(800, 0, np.abs).assign(dose=lambda d: d.dose.round().clip(-2, 2))
    data["y"] = (data.x + data.dose.abs()).where(data.dose < 2)
    fit = cb.dose_response("y ~ x | dose", data, missing_outcome="weight")
    np.testing.assert_allclose(fit.curve([-1, 0, 1]).estimate, [1, 0, 1], atol=0.15)


def test_bends_without_noise_are_not_shrunk():
    assert smoothing(np.array([1.0, 0.5]), np.eye(2), 0.0).degrees == pytest.approx(2)
    assert smoothing(np.zeros(2), np.eye(2), 0.0).degrees == 0
