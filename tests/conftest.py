"""Live R comparisons skip with the reason where R's side is missing, unless they are required."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

import crossbal as cb
from r_bridge.installation import first_missing

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# CI and `make test-r` name the R packages whose comparisons must fail rather than skip.
REQUIRED = os.environ.get("CROSSBAL_REQUIRE_R", "").split()


def pytest_runtest_setup(item):
    for mark in item.iter_markers("r"):
        if missing := first_missing(*mark.args):
            required = REQUIRED and missing.name in ("R", "rpy2", *REQUIRED)
            (pytest.fail if required else pytest.skip)(f"{missing.name}: {missing.remedy}")


@pytest.fixture(scope="session")
def program():
    """Finds a program such as pdflatex. Without it the test skips, or in CI fails."""

    def find(*names):
        if (path := next(filter(None, map(shutil.which, names)), None)) is None:
            required = os.environ.get("CROSSBAL_REQUIRE_PROGRAMS")
            (pytest.fail if required else pytest.skip)(f"{names[0]} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def nhanes():
    if not os.environ.get("CROSSBAL_DATA"):
        pytest.skip("set CROSSBAL_DATA to a folder that holds binge.rda; tests never download it")
    return cb.datasets.nhanes_binge()


@pytest.fixture
def cluster():
    """A Dask cluster on loopback."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as local, Client(local) as client:
        yield client
