"""Work that is too large gets a clear refusal."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import FORMULA, study

import crossbal as cb
from crossbal.numerics import limits


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(line, file, tmp_path, monkeypatch):
    (own := tmp_path / "cgroup").write_text(f"3:cpu:/c\n{line}\n")
    (cap := tmp_path / file).parent.joinpath("b").mkdir(parents=True)
    cap.write_text("400000000\n")
    (cap.parent / "b" / cap.name).write_text("max\n")
    monkeypatch.setattr(limits, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_GROUPS", own)
    data = study(20_000)
    with pytest.raises(cb.DataError, match="0.16 GB.*0.10 GB, a quarter of the container's"):
        cb.cross_balance("y ~ bs(x1, df=997) | treat", data)
    with pytest.raises(cb.DataError, match="10,000 columns.*a tenth of the container's"):
        cb.cross_balance("y ~ factor(code) | treat", data.assign(code=np.arange(20_000) // 2))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_so_does_ulimit():
    code = """
import resource, numpy as np, psutil, crossbal as cb
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
row = np.arange(100_000)
cb.cross_balance("y ~ bs(x, df=1500) | t", {"y": row / 7, "x": row, "t": row % 2})
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "DataError" in done.stderr and "ulimit" in done.stderr


def test_a_level_for_each_row_and_endless_repeats():
    data = study(200).assign(id=np.arange(200))
    with pytest.raises(cb.DataError, match="a level for each of the 200 rows"):
        cb.cross_balance("y ~ x1 + factor(id) | treat", data)
    with pytest.raises(cb.OptionError, match="repeats=10,000,000 is more than"):
        cb.cross_balance(FORMULA, data, repeats=10**7)
