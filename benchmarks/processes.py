"""Run Python anew, with today's crossbal or with a release's."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FIRST, LATEST = "48ea5b8", "919f50a"  # the released commits
HERE = Path(__file__).parent


class Run(NamedTuple):
    seconds: float
    peak: int
    estimate: float
    std_error: float


@contextlib.contextmanager
def release(commit: str = FIRST) -> Iterator[Path | None]:
    """A folder that holds the released package; None without git or its history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "-o", str(archive), commit, "crossbal", "r_bridge"]
        try:
            subprocess.run(command, cwd=HERE.parent, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            yield None
        else:
            shutil.unpack_archive(archive, folder)
            yield Path(folder)


def python(*arguments: object, package: Path = HERE.parent, **variables: str) -> str:
    """What it prints, with the crossbal that is in the folder `package`."""
    command = [sys.executable, "-Wignore", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(package)} | variables
    return subprocess.check_output(command, cwd=package, env=environment, text=True)


def fresh(*arguments: object, package: Path = HERE.parent) -> Run:
    """One of the fits in fresh.py."""
    return Run(*json.loads(python(HERE / "fresh.py", *arguments, package=package)))
