"""Long tails in means that rest on the same rows: a dose's curve, and a shift."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn
from scipy import stats

import crossbal as cb
from crossbal.inference.means import Means
from crossbal.inference.small_samples import with_shared_skew

pytestmark = may_warn
FORMULA = "y ~ x | dose"


def costs(seed, rows=800):
    """Half are zero. The mean at a dose `a` is `0.5 exp(0.845 + 0.3 a)`."""
    rng = np.random.default_rng(seed)
    x, other, noise = rng.normal(size=(3, rows))
    dose = 0.5 * x + other
    y = np.exp(0.5 * x + 0.3 * dose + 1.2 * noise) * (rng.random(rows) < 0.5)
    return pd.DataFrame({"x": x, "dose": dose, "y": y})


def lean(table):
    """How many times further the upper limit lies than the lower."""
    return (table.conf_high - table.estimate) / (table.estimate - table.conf_low)


@pytest.mark.parametrize("gradient", [[1, -1], [1, 0], [1, 1], [0, 1], [0, -1]])
def test_a_lines_skewness_is_that_of_a_weighted_sum_of_gammas(gradient):
    """Shape k has a skewness of 2 / √k. The noise is twice as large at the higher doses."""
    rows, shape = 200_000, 0.25
    dose = np.repeat([-1.0, 0, 1, 2], rows // 4)
    scale, pulls = 1 + (dose > 0), np.linalg.pinv(np.column_stack([np.ones(rows), dose]))
    y = scale * (np.random.default_rng(0).gamma(shape, size=rows) - shape)
    bins = dose.astype(int) + 1
    means = with_shared_skew(Means(pulls @ y, np.eye(2)), y, y, pulls, bins, np.ones(rows))
    parts = gradient @ pulls * scale
    expected = 2 / np.sqrt(shape) * np.sum(parts**3) / np.sum(parts**2) ** 1.5
    assert means.skewness(np.array(gradient)) == pytest.approx(expected, rel=0.1)


def test_a_shifts_observed_mean_leans_as_its_sample_suggests():
    data = costs(0)
    table = cb.shift(FORMULA, data, by=-0.5, features="all").tidy()
    skewness, z = stats.skew(data.y) / np.sqrt(len(data)), stats.norm.ppf(0.975)
    expected = np.expm1(skewness * z) / (skewness * z)
    assert expected > 1.15
    assert lean(table)["mean_observed"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_and_its_band_lean_to_the_tail(sign):
    fit = cb.dose_response(FORMULA, costs(1).eval(f"y = {sign} * y"))
    table = fit.curve(at=[-1, 0, 1])
    band = table.assign(conf_low=table.band_low, conf_high=table.band_high)
    assert (lean(table) ** sign > 1.1).all() and (lean(band) ** sign > lean(table) ** sign).all()
    assert "lengthened on one side" in fit.methods()


def test_a_short_tail_changes_nothing():
    fit = cb.dose_response(FORMULA, costs(1).assign(y=lambda data: np.log1p(data.y)))
    np.testing.assert_allclose(lean(fit.curve()), 1)
    assert "lengthened" not in fit.methods()


def test_frequencies_lean_as_their_copies_do():
    data, options = costs(2, 400), {"by": -0.5, "features": "all", "folds": 1}
    counted = cb.shift(FORMULA, data.assign(n=3), frequency="n", **options).tidy()
    copied = cb.shift(FORMULA, pd.concat([data] * 3, ignore_index=True), **options).tidy()
    assert lean(copied).max() > 1.1
    np.testing.assert_allclose(lean(counted), lean(copied), rtol=0.01)


def test_the_tail_survives_saving_and_pooling(tmp_path):
    fit = cb.dose_response(FORMULA, costs(1))
    fit.save(tmp_path / "fit.crossbal")
    pd.testing.assert_frame_equal(cb.load(tmp_path / "fit.crossbal").curve(), fit.curve())
    other = cb.dose_response(FORMULA, costs(1), seed=1)
    pooled, each = lean(cb.pool([fit, other]).curve()), [lean(x.curve()) for x in (fit, other)]
    np.testing.assert_allclose(pooled, np.mean(each, axis=0), rtol=0.1)
    assert pooled.loc[-1:].min() > 1.1  # lower doses also lean on noisier rows with a negative sign


@pytest.mark.slow
def test_a_shifts_means_cover_costs():
    truth = 0.5 * np.exp(0.72 + (0.65**2 + 0.3**2) / 2 + np.array([-0.15, 0]))
    tables = [cb.shift(FORMULA, costs(seed), by=-0.5).tidy()[1:] for seed in range(100, 400)]
    covered = [(table.conf_low <= truth) & (truth <= table.conf_high) for table in tables]
    assert np.mean(covered, axis=0).min() >= 0.92
