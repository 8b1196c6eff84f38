"""Fits by the latest release's default, which run in a process of their own.

That process runs this file with the release's crossbal, so the file uses only its public names.
"""

import atexit
import contextlib
import functools
import os
import pickle
import subprocess
import sys
import warnings
from typing import Any, NamedTuple

import pandas as pd

import crossbal as cb


class Answer(NamedTuple):
    interval: tuple[float, float, float]  # the estimate and its limits
    warned: bool
    imbalance: float


def answer(formula: str, data: pd.DataFrame, **options: Any) -> Answer:
    """By whichever crossbal this process has."""
    fit = cb.cross_balance(formula, data, **options)
    imbalance = float(fit.balance()["smd_after"].abs().max())
    return Answer((fit.estimate, *fit.conf_int()), bool(fit.warnings), imbalance)


@functools.cache
def _process() -> Any:
    from benchmarks.processes import LATEST, release

    atexit.register((stack := contextlib.ExitStack()).close)
    if (folder := stack.enter_context(release(LATEST))) is None:
        sys.exit("the released default needs git and its history; leave it out with --methods")
    command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment))


def released_answer(formula: str, data: pd.DataFrame, **options: Any) -> Answer:
    process = _process()
    pickle.dump((formula, data, options), process.stdin)
    process.stdin.flush()
    return Answer(*pickle.load(process.stdout))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    with contextlib.suppress(EOFError):
        while True:
            formula, data, options = pickle.load(sys.stdin.buffer)
            pickle.dump(tuple(answer(formula, data, **options)), sys.stdout.buffer)
            sys.stdout.flush()
