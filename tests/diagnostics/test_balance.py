"""Balance statistics against SciPy and statsmodels, and the result as an object."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, study
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from statsmodels.stats.weightstats import DescrStatsW

import crossbal as cb


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"estimand": "ate", "sample_weight": "w"}])
def test_balance_statistics(options):
    data = study().assign(x4=lambda d: d.x4.round())  # ties matter to the KS distance
    fit = cb.cross_balance(FORMULA, data, features="lasso", **options)
    table, arms = fit.balance(), [data.treat == 1, data.treat == 0]
    assert list(table.index) == ["x1", "x2", "x3", "x4"]
    for name, row in table.iterrows():
        x = data[name]
        for stage, w in (("before", data.w ** bool(options)), ("after", fit.weights)):
            means = [DescrStatsW(x[arm], w[arm]).mean for arm in arms]
            variances = [np.cov(x[arm], aweights=w[arm]) for arm in arms]
            if stage == "before":
                pooled = np.sqrt(np.mean(variances))
            cdfs = [[np.average(x[arm] <= at, weights=w[arm]) for at in x] for arm in arms]
            expected = [
                *means,
                (means[0] - means[1]) / pooled,
                variances[0] / variances[1],
                np.abs(np.subtract(*cdfs)).max(),
            ]
            names = ["mean_treated", "mean_control", "smd", "variance_ratio", "ks"]
            assert list(row[[f"{n}_{stage}" for n in names]]) == pytest.approx(expected)
        assert row.pooled_sd == pytest.approx(pooled)
        if not options:
            assert row.ks_before == pytest.approx(stats.ks_2samp(x[arms[0]], x[arms[1]]).statistic)
    assert set(table.index[table.selected]) == set(fit.selected.column)
    for name, arm in zip(("treated", "control"), arms, strict=True):
        w = fit.weights[arm]
        assert fit.effective_sample_size[name] == pytest.approx(
            len(w) / (1 + stats.variation(w) ** 2)
        )


def test_a_dual_value_is_what_its_tolerance_costs():
    def fit(tolerance):
        return cb.cross_balance(
            FORMULA, study(), features="all", folds=1, tolerance={"x1": tolerance}
        )

    control = study().treat == 0
    tight, loose = ((fit(t).weights[control] ** 2).mean() / 2 for t in (0.0099, 0.0101))
    assert fit(0.01).balance().dual["x1"] == pytest.approx((tight - loose) / 0.0002, rel=1e-4)
    assert fit(0.01).constraints.feature[0] == "x1"


def test_agreement_is_the_jaccard_index():
    class ByFold:
        def build(self, training):
            return cb.Features({"mine": [0, 1, 2 + training.fold]})

    assert cb.cross_balance(FORMULA, study(), features=ByFold()).selection_agreement == 0.5


def test_tidy_and_its_shortcuts():
    fit = cb.cross_balance(FORMULA, study().assign(y=lambda d: d.y - 1.8 * d.treat))
    table = fit.tidy(0.9)
    assert list(table.index) == ["effect", "mean_y1", "mean_y0"]
    assert list(table) == ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    assert fit.conf_int(0.9) == pytest.approx(stats.norm.interval(0.9, fit.estimate, fit.std_error))
    assert fit.p_value == pytest.approx(2 * stats.norm.sf(abs(fit.estimate) / fit.std_error))
    with pytest.raises(cb.OptionError, match="between 0 and 1"):
        fit.conf_int(95)


def test_the_result_is_immutable_and_picklable():
    model = make_pipeline(FunctionTransformer(lambda X: X**2), Ridge())
    fit = cb.cross_balance(FORMULA, study(), features=["lasso", cb.Learn(model, None)])
    before = fit.weights.copy()
    weights = fit.weights
    weights[:] = 0
    pd.testing.assert_series_equal(fit.weights, before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.estimate = 0
    restored = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(restored.balance(), fit.balance())
    pd.testing.assert_frame_equal(restored.bootstrap(3).draws, fit.bootstrap(3).draws)


def test_compare():
    fits = {name: cb.cross_balance(FORMULA, study(), features=name) for name in ("lasso", "all")}
    table = cb.compare({**fits, "resampled": fits["all"].bootstrap(5)}, term="mean_y0")
    assert list(table.index) == ["lasso", "all", "resampled"]
    assert table.conf_low["lasso"] == fits["lasso"].tidy().conf_low["mean_y0"]
    assert table.features["all"] == 4
    with pytest.raises(cb.OptionError, match="dict of fits"):
        cb.compare(list(fits.values()))
