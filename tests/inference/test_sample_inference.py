"""`inference="sample"`: closed forms, and coverage of the effect in the rows at hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, expit, may_warn, study

import crossbal as cb


@pytest.mark.parametrize("features", ["auto", "lasso"])
def test_the_estimate_is_the_same_and_the_effects_spread_drops_out(features):
    data = study().assign(y=lambda d: d.y + 4 * d.treat * d.x3)
    population, sample = (
        cb.cross_balance(FORMULA, data, features=features, inference=kind)
        for kind in ("population", "sample")
    )
    assert sample.estimate == population.estimate
    sizes = sample.effective_sample_size
    assert sample.std_error == pytest.approx(np.sqrt((1 / sizes).sum()), rel=0.12)  # the noise is 1
    assert population.std_error > 2 * sample.std_error
    assert sample.tidy().std_error["mean_y1"] == 0
    assert "rows at hand" in str(sample)


def test_without_covariates_the_ate_has_neymans_sharper_bound():
    data = study(4000).assign(y=lambda d: d.y * (1 + d.treat))
    options = {"features": "all", "folds": 1, "tolerance": np.inf, "estimand": "ate"}
    with pytest.warns(cb.CrossbalWarning, match="imbalance is left"):
        fit = cb.cross_balance(FORMULA, data, inference="sample", **options)
    arms = data.groupby("treat").y
    bound = (arms.sem() ** 2).sum() - arms.std().diff().iloc[1] ** 2 / len(data)
    assert fit.std_error == pytest.approx(np.sqrt(bound), rel=2e-3)


def test_the_bootstrap_says_that_it_is_for_the_population():
    fit = cb.cross_balance(FORMULA, study(), features="all", inference="sample")
    with pytest.warns(cb.CrossbalWarning, match="for the population"):
        fit.bootstrap(3)


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("design", ["att", "atc", "ate", "clusters", "transport", "aipw"])
def test_the_effect_in_the_rows_at_hand_is_covered(design):
    covered = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        site = np.arange(400) // (5 if design == "clusters" else 1)
        x, shock = rng.normal(size=400), rng.normal(size=400)[site]
        treat = rng.random(400)[site] < expit(0.5 * x[site])
        y0 = x + shock + rng.normal(size=400) / 2
        y1 = y0 + 1 + x * (0.3 if design == "clusters" else 2)
        data = pd.DataFrame({"x": x, "t": treat, "y": np.where(treat, y1, y0)})
        options = {"features": "all", "inference": "sample"}
        rows = {"atc": ~treat, "ate": np.ones(400, bool)}.get(design, treat)
        truth = (y1 - y0)[rows].mean()
        if design == "transport":
            fit, truth = (
                cb.transport("y ~ x", data[~treat], data[treat], **options),
                y0[rows].mean(),
            )
        elif design == "aipw":
            fit = cb.aipw("y ~ x | t", data, **options | {"features": cb.Learn("linear", "linear")})
        else:
            options |= {"cluster": site} if design == "clusters" else {"estimand": design}
            fit = cb.cross_balance("y ~ x | t", data, **options)
        low, high = fit.conf_int()
        covered.append(low < truth < high)
    assert 0.915 < np.mean(covered) < 0.985  # 95%, give or take 2.8 Monte Carlo errors
