"""The loaders, the download (from a loopback server), and the simulated settings."""

import functools
import hashlib
import http.server
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

import crossbal as cb
from crossbal.datasets import nhanes as loader


def test_nhanes_as_published(nhanes):
    assert nhanes.AlcGroup.value_counts().to_dict() == {"N": 3919, "P": 502, "B": 206}
    assert nhanes.educationf.cat.ordered
    assert nhanes.bpSystolic[nhanes.AlcGroup == "B"].mean() == pytest.approx(131.983, abs=1e-3)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A small stand-in for binge.rda on a loopback server, and an empty cache."""
    file = tmp_path / "site" / "binge.rda"
    file.parent.mkdir()
    rdata.write_rda(file, {"binge": pd.DataFrame({"age": [1.0, 2.0]})})
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=file.parent)
    server = http.server.HTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url, digest = (
        f"http://127.0.0.1:{server.server_port}/binge.rda",
        hashlib.sha256(file.read_bytes()),
    )
    monkeypatch.setattr(loader, "FILE", replace(loader.FILE, url=url, sha256=digest.hexdigest()))
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("CROSSBAL_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield file
    server.shutdown()
    server.server_close()


def test_the_download_is_cached(served):
    assert list(cb.datasets.nhanes_binge().age) == [1, 2]
    served.unlink()
    assert list(cb.datasets.nhanes_binge().age) == [1, 2]


def test_a_bad_download_is_refused_and_the_other_ways_are_listed(served, tmp_path):
    served.write_bytes(b"something else")
    with pytest.raises(cb.DataError, match="SHA-256 differs"):
        cb.datasets.nhanes_binge()
    assert not list((tmp_path / "cache").iterdir())
    served.unlink()
    with pytest.raises(cb.DataError, match=r"(?s)nhanes_binge\(path\).*CROSSBAL_DATA.*load_itos"):
        cb.datasets.nhanes_binge()


def test_the_path_comes_before_the_variable(served, tmp_path, monkeypatch):
    monkeypatch.setenv("CROSSBAL_DATA", str(tmp_path))
    with pytest.raises(cb.DataError, match="CROSSBAL_DATA points to .* does not exist"):
        cb.datasets.nhanes_binge()
    assert (
        len(cb.datasets.nhanes_binge(served)) == len(cb.datasets.nhanes_binge(served.parent)) == 2
    )
    monkeypatch.setenv("CROSSBAL_DATA", str(served.parent))
    assert len(cb.datasets.nhanes_binge()) == 2
    assert not (tmp_path / "cache").exists()


def test_textbook_studies():
    assert cb.datasets.nhefs().qsmk.value_counts().to_dict() == {0: 1163, 1: 403}
    assert cb.datasets.lalonde().treat.value_counts().to_dict() == {0: 15992, 1: 185}


@pytest.mark.parametrize("setting", cb.datasets.SETTINGS)
def test_a_large_sample_bears_out_the_stated_truth(setting):
    truth = cb.datasets.simulate(setting, 40_000, seed=1, effect=3)
    treated = truth.data.treat.to_numpy() == 1
    y0 = truth.data.y.to_numpy() - 3 * treated

    def assert_mean(values, expected):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))

    assert_mean(y0[treated], truth.theta0)
    assert_mean((y0 - truth.prognostic_score) ** 2, 1)
    assert_mean((treated - truth.propensity_score) * truth.propensity_score, 0)
    # The weight function is the odds, over the odds of being treated at all.
    share = 1 / (1 + truth.weight_function[0] * (1 / truth.propensity_score[0] - 1))
    assert_mean(treated, share)


def test_kang_and_schafers_treated_mean_is_their_published_200():
    assert cb.datasets.simulate("lowdim-1", 1).theta0 == pytest.approx(200, abs=0.1)


@pytest.mark.filterwarnings("ignore::crossbal.CrossbalWarning")
def test_the_health_surveys_effect_is_minus_four_only_with_its_weights():
    data = pd.concat([cb.datasets.health_survey(seed) for seed in range(12)])
    options = {"estimand": "ate", "features": "all", "folds": 1, "missing": "indicator"}
    options |= {"na_values": {"income": [999]}, "missing_outcome": "weight"}
    formula = "pressure ~ age + I(age^2) + female + smoker + income | exercise"
    stated = data[data.income != 999]
    gain = -(4 + 0.15 * (stated.age - 50))
    for weights in (stated.weight, None):
        fit = cb.cross_balance(formula, stated, sample_weight=weights, **options)
        assert abs(fit.estimate - np.average(gain, weights=weights)) < 3 * fit.std_error
    assert np.average(data.age, weights=data.weight) == pytest.approx(50, abs=0.4)
    assert data.age.mean() > 55
