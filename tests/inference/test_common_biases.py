"""The biases that the default allows for keep their signs when subgroups are compared."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn

import crossbal as cb
from simulations.curved.population import COVARIATES, people

pytestmark = may_warn


def twins(sign=1):
    """Two subgroups with the same rows and folds. The second's outcome has this sign."""
    rng = np.random.default_rng(3)
    data = people(rng, 400).assign(fold=np.arange(400) % 3, size=400 / 0.9, stratum=0)
    data["y"] = data.prognosis + 2 * rng.normal(size=400)
    data["time"], data["died"] = rng.exponential(np.exp(-0.5 * data.prognosis)), 1
    return pd.concat([data.assign(g=0), data.assign(g=1, y=sign * data.y)], ignore_index=True)


def share_left(groups):
    """Of the variance that the contrast would have if the two effects' errors were independent."""
    return groups.contrasts().std_error.iloc[0] ** 2 / np.sum(groups.effects().std_error ** 2)


def compared(data, **options):
    return cb.subgroup_effects(f"y ~ {COVARIATES} | treat", data, by="g", folds="fold", **options)


@pytest.mark.parametrize("options", [{}, {"estimand": "ate"}, {"inference": "sample"}])
def test_a_shared_bias_cancels_and_an_opposite_one_adds_as_much(options):
    alike, opposite = (share_left(compared(twins(sign), **options)) for sign in (1, -1))
    assert 0.4 < alike < 1 - 1e-4
    assert opposite - 1 == pytest.approx(1 - alike, rel=0.05)


@pytest.mark.parametrize("estimand", ["att", "atc"])
def test_a_survey_that_shrinks_the_variances_shrinks_what_cancels(estimand):
    plain = compared(twins(), estimand=estimand)
    survey = compared(twins(), estimand=estimand, strata="g", fpc="size")
    assert survey[0].std_error < plain[0].std_error / 2
    assert share_left(survey) == pytest.approx(share_left(plain), abs=0.02)


def test_the_papers_recipes_allow_for_no_bias():
    assert share_left(compared(twins(), features="lasso")) == pytest.approx(1)


def test_survival_curves_share_theirs_too():
    formula = f"Surv(time, died) ~ {COVARIATES} | treat"
    groups = cb.survival(formula, twins(), by="g", folds="fold")
    for at in (None, 0.7):
        each, gap = groups.effects(at=at).std_error, groups.contrasts(at=at).std_error.iloc[0]
        assert 0.4 < gap**2 / np.sum(each**2) < 1 - 1e-4
