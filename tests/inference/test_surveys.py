"""Strata, finite populations and collapsed data."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study, survey
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crossbal as cb
from crossbal.data.reading import survey as reading

EXACT = {"features": "all", "folds": 1}
DESIGN = {"strata": "stratum", "cluster": "psu", "sample_weight": "w"}


def test_cluster_ids_are_nested_and_the_degrees_are_the_designs():
    data = survey()
    fit = cb.cross_balance(FORMULA, data, features="lasso", **DESIGN)
    apart = data.assign(psu=data.psu + 100 * data.stratum)
    assert cb.cross_balance(FORMULA, apart, features="lasso", **DESIGN).tidy().equals(fit.tidy())
    assert fit.conf_int()[1] - fit.estimate == pytest.approx(stats.t.ppf(0.975, 36) * fit.std_error)
    assert "36 degrees of freedom" in repr(fit)
    homes = fit.folds.groupby([data.stratum, data.psu])
    assert (homes.nunique() == 1).all() and (homes.first().groupby(level=0).sum() == 2).all()


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("options", [DESIGN, {**DESIGN, "fpc": "size"}, {"strata": "stratum"}])
def test_the_bootstrap_follows_the_design(options):
    fit = cb.cross_balance(FORMULA, survey(), **EXACT, **options)
    assert fit.bootstrap(250).std_error == pytest.approx(fit.std_error, rel=0.17)
    assert not fit.bootstrap(3, refit=False).failures


def test_a_stratum_with_one_cluster_is_refused_with_the_ways_out():
    data = survey()
    data = data[(data.stratum != 3) | (data.psu == 0)]
    with pytest.raises(
        cb.DataError, match="strata 3 have only one cluster.*merge.*lonely_cluster="
    ):
        cb.cross_balance(FORMULA, data, **DESIGN)
    certain = cb.cross_balance(FORMULA, data, fpc=(data.stratum == 3) * 1, **EXACT, **DESIGN)
    assert 0 < certain.std_error < 0.2


@pytest.mark.parametrize(
    ("fpc", "message"),
    [("w", "varies within"), (3, "4 units were drawn"), (-1, "is -1"), (4, "whole population")],
)
def test_an_impossible_correction_is_refused(fpc, message):
    data = survey()
    with pytest.raises(cb.DataError, match=message):
        cb.cross_balance(FORMULA, data.assign(fpc=data.get(fpc, fpc)), fpc="fpc", **DESIGN)


def test_a_missing_stratum_is_refused():
    data = survey()
    with pytest.raises(cb.DataError, match="strata='stratum' is missing in 1 rows"):
        cb.cross_balance(FORMULA, data.assign(stratum=data.stratum.mask(data.index == 0)), **DESIGN)


def test_two_samples_strata_are_their_own_when_given_as_a_pair():
    source, target = survey(), study(300, 1)
    options = {"strata": ("stratum", None), "cluster": ("psu", None), **EXACT}
    fit = cb.transport("y ~ x1 + x2", source, target, **options)
    totals = fit.influence.groupby([source.stratum, source.psu]).sum()
    variance = 4 * totals.groupby(level=0).var().sum() + 300 * fit.target_influence.var()
    assert fit.std_error == pytest.approx(variance**0.5)


def expanded(data):
    return data.loc[data.index.repeat(data.n)]


OPTIONS = [
    {},
    {"estimand": "ate", "sample_weight": "w"},
    {"cluster": "site"},
    {"strata": "group", "dispersion": "entropy"},
]


@may_warn
@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(OPTIONS))
def test_collapsed_data_are_the_expanded_data(seed, options):
    data = study(80, seed).assign(n=np.random.default_rng(seed).integers(6, size=80))
    formula = "y ~ ns(x1, df=2) + x2 | treat"
    fit = cb.cross_balance(formula, data, frequency="n", **EXACT, **options)
    full = cb.cross_balance(formula, expanded(data), **EXACT, **options)
    np.testing.assert_allclose(fit.tidy(), full.tidy(), atol=1e-9)
    np.testing.assert_allclose(fit.weights.dropna(), full.weights.groupby(level=0).sum())
    np.testing.assert_allclose(fit.effective_sample_size, full.effective_sample_size)


@may_warn
@pytest.mark.parametrize("options", OPTIONS)
def test_pieces_that_stand_for_many_rows_give_the_same(monkeypatch, options):
    data = study(80).assign(n=np.random.default_rng(0).integers(1, 60, size=80))
    full = cb.cross_balance(FORMULA, expanded(data), tolerance=0, **EXACT, **options)
    monkeypatch.setattr(reading, "MOST_PIECES", 300)
    fit = cb.cross_balance(FORMULA, data, frequency="n", tolerance=0, **EXACT, **options)
    np.testing.assert_allclose(fit.tidy(), full.tidy(), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(fit.effective_sample_size, full.effective_sample_size)
    if "cluster" not in options:
        assert fit.bootstrap(150).std_error == pytest.approx(fit.std_error, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["auto", "lasso"])
def test_a_table_of_billions_is_standardised_without_being_written_out(features):
    cells = pd.DataFrame({"x": [0, 1] * 4, "t": [0, 0, 1, 1] * 2, "y": [0] * 4 + [1] * 4})
    cells["n"] = np.array([9, 2, 3, 3, 1, 2, 1, 9]) * 10**9
    fit = cb.cross_balance("y ~ x | t", cells, frequency="n", features=features)
    assert fit.estimate == pytest.approx(0.25 * (0.25 - 0.1) + 0.75 * (0.75 - 0.5), abs=2e-5)
    assert 2e-6 < fit.std_error < 2e-5


@pytest.mark.parametrize("value", [1.5, -1, np.nan])
def test_frequencies_must_be_counts(value):
    with pytest.raises(cb.DataError, match="frequency"):
        cb.cross_balance(FORMULA, study(60), frequency=[value] + [1] * 59)


def test_a_stratum_that_is_spelt_in_two_ways_warns():
    data = study().assign(group=lambda d: d.group.mask((d.group == "a") & (d.site < 9), "A"))
    with pytest.warns(cb.CrossbalWarning, match="differ only in case"):
        cb.cross_balance(FORMULA, data, strata="group", **EXACT)
