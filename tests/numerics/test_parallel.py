"""Processes and Dask give the serial numbers, survive a lost worker, and stop on Ctrl-C."""

import os
import signal
import subprocess
import sys
import textwrap
import time

import joblib
import pandas as pd
import psutil
import pytest
from helpers import FORMULA, assert_same, may_warn, study

import crossbal as cb
from crossbal.balancing import design
from crossbal.numerics import parallel
from crossbal.numerics.parallel import Workers

LINEAR = cb.Learn("linear", "linear")


@pytest.mark.slow
@may_warn
def test_n_jobs_never_changes_a_result_or_its_warnings():
    data = study().assign(x4=lambda d: d.x4 + 3 * d.treat)
    one, two = (
        cb.cross_balance(FORMULA, data, features=["aic", "forest"], repeats=2, n_jobs=n)
        for n in (1, 2)
    )
    assert_same(one, two, 0)
    assert one.warnings == two.warnings != ()
    pd.testing.assert_frame_equal(
        one.bootstrap(4).draws, two.bootstrap(4, n_jobs=2).draws, check_exact=True
    )


MANY = {
    "outcomes": lambda d, n: cb.multi_outcome(
        "cbind(y, x3, x4) ~ x1 + x2 | treat",
        d,
        features=["lasso", LINEAR],
        estimand="ate",
        n_jobs=n,
    ),
    "arms": lambda d, n: cb.multi_arm("y ~ x1 + x2 | group", d, features="lasso", n_jobs=n),
    "subgroups": lambda d, n: cb.subgroup_effects(FORMULA, d, by="group", features="aic", n_jobs=n),
    "copies": lambda d, n: cb.pool(
        [d.assign(x1=d.x1 + k * d.w / 10) for k in range(3)],
        analysis=lambda copy: cb.cross_balance(FORMULA, copy, features="lasso"),
        n_jobs=n,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "tasks"), [("outcomes", 6), ("arms", 6), ("subgroups", 3), ("copies", 3)]
)
def test_many_studies_are_tasks_of_their_own(kind, tasks, monkeypatch):
    handed, distribute = [], parallel._distribute
    monkeypatch.setattr(parallel, "_distribute", lambda *x: handed.append(x[1]) or distribute(*x))
    with joblib.parallel_config(backend="threading"):
        one, many = (MANY[kind](study(), n).tidy() for n in (1, 8))
    pd.testing.assert_frame_equal(one, many, check_exact=True)
    assert len(handed[0]) == tasks


@pytest.mark.slow
@pytest.mark.parametrize("kind", MANY)
def test_and_go_to_dask(kind, cluster):
    with joblib.parallel_config(backend="dask"):
        one, many = (MANY[kind](study(), n).tidy() for n in (1, -1))
    pd.testing.assert_frame_equal(one, many, check_exact=True)


def test_pooling_copies_is_pooling_their_fits():
    copies = [study().assign(x4=study(seed=seed).x4) for seed in range(3)]

    def analysis(data):
        return cb.cross_balance(FORMULA, data, features="all")

    pooled = cb.pool(dict(enumerate(copies)), analysis=analysis, n_jobs=2)
    pd.testing.assert_frame_equal(pooled.tidy(), cb.pool(map(analysis, copies)).tidy())
    with pytest.raises(cb.FormulaError, match="in copy 2: the data have no column 'x1'"):
        cb.pool([copies[0], copies[1].drop(columns="x1")], analysis=analysis)
    with pytest.raises(cb.OptionError, match="a list of the imputed copies"):
        cb.pool(copies[0], analysis=analysis)
    with pytest.raises(cb.OptionError, match="analysis= takes a function"):
        cb.pool(copies, analysis=FORMULA)


@pytest.mark.parametrize("features", ["lasso", pytest.param("auto", marks=pytest.mark.slow)])
def test_threads_within_one_large_fit_change_nothing(features, monkeypatch):
    monkeypatch.setattr(design, "THREADS_FROM", 0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    data = study(70_000)
    one, many = (cb.cross_balance(FORMULA, data, features=features, n_jobs=n) for n in (1, 6))
    assert_same(one, many, 0)


def test_an_error_in_a_worker_arrives_as_ours():
    with pytest.raises(cb.DataError, match="select with 'lasso'"):
        cb.cross_balance(
            "y ~ spline(x1, 40) + spline(x2, 40) | treat", study(60), features="lm", n_jobs=2
        )


@pytest.mark.slow
def test_dask_gives_the_serial_numbers_and_gets_the_data_once(cluster, tmp_path):
    fit = cb.cross_balance(FORMULA, study(), repeats=2)
    serial = fit.bootstrap(4).draws

    def arrive():
        with (tmp_path / str(os.getpid())).open("a") as file:
            file.write("x")

    class Counted:
        def __reduce__(self):
            return arrive, ()

    with joblib.parallel_config(backend="dask"):
        assert_same(cb.cross_balance(FORMULA, study(), repeats=2, n_jobs=-1), fit, 0)
        pd.testing.assert_frame_equal(fit.bootstrap(4, n_jobs=-1).draws, serial, check_exact=True)
        found = Workers(-1).run(lambda _, task: time.sleep(0.05) or task, Counted(), range(60), "")
    assert found == list(range(60))
    arrivals = [file.read_text() for file in tmp_path.iterdir() if file.name != str(os.getpid())]
    assert arrivals in (["x"], ["x", "x"])


@pytest.mark.slow
@pytest.mark.parametrize("fatal_call", [1, 9])
def test_a_lost_worker_changes_nothing(cluster, tmp_path, fatal_call):
    """On the first call the worker holds the only copy of the data."""
    parent, marker = os.getpid(), tmp_path / "lost"

    class Fragile:
        calls = 0

        def build(self, training):
            self.calls += os.getpid() != parent
            if self.calls == fatal_call and not marker.exists():
                marker.touch()
                os._exit(1)
            return cb.Select().build(training)

    fit = cb.cross_balance(FORMULA, study(), features=Fragile())
    with joblib.parallel_config(backend="dask"):
        draws = fit.bootstrap(30, n_jobs=-1).draws
    assert marker.exists()
    pd.testing.assert_frame_equal(draws, fit.bootstrap(30).draws, check_exact=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_run_and_its_workers(tmp_path):
    script = """
        import os, pathlib, signal, sys, time
        import crossbal as cb

        signal.signal(signal.SIGINT, signal.default_int_handler)
        parent = os.getpid()

        class Endless:
            def build(self, training):
                if os.getpid() != parent:
                    pathlib.Path(sys.argv[1], str(os.getpid())).touch()
                    time.sleep(3600)
                return cb.Features({"mine": [0]})

        data = cb.datasets.simulate("lowdim-2").data
        try:
            cb.cross_balance("y ~ . | treat", data, features=Endless()).bootstrap(n_jobs=2)
        except KeyboardInterrupt:
            print("stopped", flush=True)
            sys.stdin.read()  # stay alive, as a notebook would
    """
    command = [sys.executable, "-c", textwrap.dedent(script), str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        while len(list(tmp_path.iterdir())) < 2:
            assert run.poll() is None
            time.sleep(0.1)
        workers = [psutil.Process(int(file.name)) for file in tmp_path.iterdir()]
        run.send_signal(signal.SIGINT)
        assert run.stdout.readline() == "stopped\n"
        assert not psutil.wait_procs(workers, timeout=60)[1]
