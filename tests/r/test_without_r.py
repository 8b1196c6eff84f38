"""With no R on the PATH everything native works, and the bridge says what to install."""

import os
import shutil
import subprocess
import sys
import textwrap

import pytest

from r_bridge.installation import rpy2_requirements


def python(*arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "R_HOME"} | {"PATH": ""} | variables
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.slow
def test_native_features_need_no_r_and_import_nothing_heavy():
    script = """
        import sys
        import crossbal as cb, r_bridge

        assert not {"rpy2", "cvxpy", "sklearn", "matplotlib"} & set(sys.modules)
        data = cb.datasets.simulate("lowdim-2").data
        fit = cb.cross_balance("y ~ . | treat", data)
        print(*set(r_bridge.crosscheck(fit).verdict))
        try:
            cb.cross_balance("y ~ . | treat", data, solver=r_bridge.Sbw())
        except r_bridge.RUnavailableError as error:
            print(error)
    """
    verdicts, error = python("-c", textwrap.dedent(script)).splitlines()
    assert verdicts == "not run"
    assert "install R" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "remedy"), [({}, "install R"), ({"R_HOME": "nowhere"}, "unset it")]
)
def test_the_status_report_gives_remedies(variables, remedy):
    lines = {line.split()[0]: line for line in python("-m", "r_bridge", **variables).splitlines()}
    assert all("missing" in line for line in lines.values())
    assert remedy in lines["R"]
    assert 'install.packages("sbw")' in lines["sbw"]


def test_an_old_r_gets_an_rpy2_that_can_load_it():
    assert "rpy2-rinterface<3.6.6" in rpy2_requirements("4.2.2")
    assert not any("<" in item for item in rpy2_requirements("4.10.0"))


@pytest.mark.slow
@pytest.mark.r()
def test_r_is_found_through_r_itself_as_rpy2_finds_it(tmp_path):
    """Only `R` and the shell's tools are on this PATH, and no `Rscript`."""
    for name in ("R", "sh", "sed", "uname", "grep", "expr", "rm", "which"):
        if found := shutil.which(name):
            (tmp_path / name).symlink_to(found)
    assert python("-m", "r_bridge", "--requirements", PATH=str(tmp_path)).startswith("rpy2")


@pytest.mark.slow
def test_another_project_called_r_bridge_does_not_matter(tmp_path):
    (tmp_path / "r_bridge.py").write_text("raise ImportError('another project')")
    script = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        import crossbal as cb

        data = cb.datasets.simulate("lowdim-2").data
        fit = cb.cross_balance("y ~ . | treat", data, features="all")
        fit.to_frame(), fit.table1(), fit.methods()
        print("r_bridge" in sys.modules)
    """
    assert python("-c", textwrap.dedent(script)) == "False\n"
