"""Replicate weights and lonely clusters. tests/r compares their variances with R's survey."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, survey
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard

import crossbal as cb

DESIGN = {"strata": "stratum", "cluster": "psu"}
NAMES = [f"rep{r}" for r in range(32)]
GIVEN = {"replicate_weights": NAMES, "replicate_type": "brr"}


def paired(rho=0.0, seed=0):
    """24 strata of 2 clusters, with balanced half-samples."""
    data = survey(seed)
    data = data.assign(stratum=2 * data.stratum + data.psu // 2, psu=data.psu % 2)
    signs = hadamard(32)[1 + data.stratum] * (2 * data[["psu"]].to_numpy() - 1)
    return data.join(pd.DataFrame(data[["w"]].to_numpy() * (1 + (1 - rho) * signs), columns=NAMES))


def fitted(data, formula=FORMULA, ask=cb.cross_balance, **options):
    return ask(formula, data, **{"features": "all", "folds": 1, "sample_weight": "w"} | options)


def by_strata(data, influence):
    totals = influence.groupby([data.stratum, data.psu]).sum().unstack()
    return ((totals[1] - totals[0]) ** 2).sum()


@settings(max_examples=5)
@given(st.sampled_from([0, 0.3, 0.5, 0.75]), st.integers(0, 99))
def test_balanced_half_samples_give_the_stratified_variance(rho, seed):
    data = paired(rho, seed)
    fit = fitted(data, replicate_weights=NAMES, replicate_type="fay" if rho else "brr")
    assert fit.std_error**2 == pytest.approx(by_strata(data, fit.influence), rel=1e-10)
    assert "24 degrees of freedom" in repr(fit) and "32 replicate weights" in fit.methods()


def test_names_a_pattern_a_frame_and_an_array_are_alike_and_the_dot_leaves_them_out():
    data = paired()[["y", "x1", "x2", "treat", "w", *NAMES]]
    ways = NAMES, "^(rep|w)", data.columns[5:]
    fits = [fitted(data, "y ~ . | treat", **GIVEN | {"replicate_weights": x}) for x in ways]
    for values in (data[NAMES], data[NAMES].to_numpy()):
        fits.append(
            fitted(data.iloc[:, :5], "y ~ . | treat", **GIVEN | {"replicate_weights": values})
        )
    assert len({fit.std_error for fit in fits}) == 1
    assert all(list(fit.balance().index) == ["x1", "x2"] for fit in fits)


def test_subgroups_covary_through_the_replicates():
    data = paired()
    groups = fitted(data, ask=cb.subgroup_effects, by=data.x4 > 0, **GIVEN)
    gap = groups[True].influence.fillna(0) - groups[False].influence.fillna(0)
    assert groups.contrasts().std_error.item() ** 2 == pytest.approx(by_strata(data, gap))


def test_a_panel_takes_each_units_replicates():
    data = paired().reset_index()
    long = pd.concat([data.assign(year=1, y=data.x4), data.assign(year=2)])
    long["start"] = 2 * long.treat
    ask = lambda **o: fitted(long, "y ~ x1 | start", cb.did, unit="index", time="year", **o)  # noqa: E731
    assert ask(**GIVEN).std_error == pytest.approx(ask(**DESIGN).std_error, rel=0.05)
    assert ask(**GIVEN).std_error != pytest.approx(ask().std_error, rel=0.05)


@pytest.mark.parametrize(
    ("rho", "options", "told"),
    [
        (0.5, {}, "vary 0.25 times as much"),
        (0, {"replicate_type": "jackknife"}, r"vary 31 times.*\(n - 1\) / n"),
        (0, {"replicate_type": "sdr"}, "vary 4 times"),
        (0.5, {"replicate_type": "fay", "replicate_scale": 0.5}, "not Fay's coefficient"),
    ],
)
def test_a_type_or_a_scale_that_the_weights_belie_gives_a_warning(rho, options, told):
    with pytest.warns(cb.CrossbalWarning, match=told):
        fitted(paired(rho), **GIVEN | options)


def test_fays_coefficient_is_confirmed_if_calibration_blurs_it():
    data = paired(0.3)
    data[NAMES] *= np.random.default_rng(0).normal(1, 0.04, (len(data), 32))
    with pytest.warns(cb.CrossbalWarning, match=r"taken to be 0.3,.*\(1 - 0.3\)"):
        guessed = fitted(data, **GIVEN | {"replicate_type": "fay"})
    told = fitted(data, **GIVEN | {"replicate_type": "fay", "replicate_scale": 1 / (32 * 0.7**2)})
    assert guessed.std_error == pytest.approx(told.std_error)


@pytest.mark.parametrize(
    ("change", "options", "told"),
    [
        (None, {"replicate_type": None}, "needs replicate_type="),
        (None, {"replicate_weights": None}, "needs replicate_weights="),
        (None, {"replicate_weights": "rep31"}, "at least two"),
        (None, {"replicate_weights": ["rep1", "rep1"]}, "at least two different"),
        (None, {"replicate_weights": "rep["}, "not a regular expression"),
        (None, {"replicate_weights": ["rep1", "rap2"]}, "no column 'rap2'"),
        (None, {"replicate_weights": np.ones((5, 9))}, "each of the 960 rows"),
        (None, {"replicate_weights": "p"}, "several kinds, such as 'group', 'psu'"),
        (None, {"replicate_weights": ["w", *NAMES]}, "'w' is the sampling weight"),
        (None, {"replicate_weights": [[1, 2], [1]]}, "at least two"),
        (None, {"replicate_scale": [1, 2]}, "each of the 32"),
        (None, {"replicate_scale": -1}, "positive"),
        (None, {"cluster": "psu"}, "leave cluster= out"),
        (lambda d: d[NAMES].div(d.w, axis=0), {}, "multiply each"),
        (lambda d: d[NAMES] * 100, {}, "100 times it"),
        (lambda d: d[NAMES].mask(d.x1 > 2), {}, "rep0"),
        (lambda d: d[["w"] * 32].to_numpy(), {}, "all the same"),
    ],
)
def test_bad_replicates_are_refused(change, options, told):
    data = paired()
    data[NAMES] = change(data) if change else data[NAMES]
    with pytest.raises(cb.CrossbalError, match=told):
        fitted(data, **GIVEN | options)


def test_resampling_is_refused_since_it_would_ignore_the_design():
    with pytest.raises(cb.OptionError, match="replicate_weights"):
        fitted(paired(), **GIVEN).bootstrap(10)


@may_warn
def test_a_lonely_cluster_adds_its_own_square_or_nothing():
    data = paired().query("stratum > 11 or psu == 0")
    with pytest.raises(cb.DataError, match="lonely_cluster='adjust'"):
        fitted(data, **DESIGN)
    wide, narrow = (fitted(data, **DESIGN, lonely_cluster=x) for x in ("adjust", "certain"))
    alone = wide.influence.groupby(data.stratum).sum()[:12] - wide.influence.sum() / 36
    assert narrow.std_error**2 == pytest.approx(by_strata(data, narrow.influence))
    assert wide.std_error**2 == pytest.approx(narrow.std_error**2 + (alone**2).sum())
    assert "In 12 strata with one cluster" in wide.methods() and "finite" not in narrow.methods()
    for fit in (wide, narrow):
        assert fit.bootstrap(150, refit=False).std_error == pytest.approx(fit.std_error, rel=0.17)
    with pytest.raises(cb.DataError, match="no error at all"):
        fitted(data.query("psu == 0"), **DESIGN, lonely_cluster="certain")


def test_a_group_that_lies_in_few_clusters_gives_a_warning():
    data = paired().assign(treat=lambda d: d.treat * (d.stratum < 3))
    with pytest.warns(cb.CrossbalWarning, match="only 3 independent ways among the treated"):
        fitted(data, **GIVEN)


def by_cluster(**options):
    rng, cluster = np.random.default_rng(0), np.arange(1200) % 40
    data = pd.DataFrame({"x": rng.normal(size=1200), "c": cluster, "t": cluster % 2, "w": 1.0})
    data["y"] = rng.normal(size=40)[cluster] + rng.normal(size=1200) * (1 + 3 * data.t)
    if "cluster" not in options:
        dropped = (cluster[:, None] != np.arange(40)) * 40 / 39
        options |= {"replicate_weights": dropped, "replicate_type": "jackknife"}
    return cb.cross_balance(
        "y ~ x | t", data, sample_weight="w", features="all", folds=1, **options
    )


def test_the_samples_error_from_a_jackknife_is_that_of_its_clusters():
    expected = by_cluster(inference="sample", cluster="c").std_error
    assert by_cluster(inference="sample").std_error == pytest.approx(expected, rel=0.02)


def test_a_scale_that_is_far_too_small_is_pointed_out():
    with pytest.warns(cb.CrossbalWarning, match="0.026 times as much"):
        by_cluster(replicate_scale=1 / 40)
