"""What is installed on the R side, and how to mend what is not.

R is examined from other processes, because a mismatched R can crash the one that loads it.
"""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

PACKAGES = ("glmnet", "grf", "sbw", "quadprog", "osqp", "iTOS")
# For the tests and benchmarks.
COMPARED = (
    *("survey", "mice", "survival", "cobalt", "optweight", "reticulate", "generics", "testthat"),
    *("haven", "bit64", "tibble", "data.table", "did"),
)
_GET_R = "install R (on Debian or Ubuntu: sudo apt-get install r-base-dev) and put it on the PATH"
_VERSIONS = (
    "cat('R', format(getRversion()), '\\n'); for (name in commandArgs(TRUE)) "
    "if (nzchar(system.file(package = name))) cat(name, format(packageVersion(name)), '\\n')"
)
_INSTALL = (
    "own <- path.expand(strsplit(Sys.getenv('R_LIBS_USER'), .Platform$path.sep)[[1]][1]); "
    "dir.create(own, FALSE, TRUE); .libPaths(c(own, .libPaths())); "
    "if ('@CRAN@' %in% getOption('repos')) chooseCRANmirror(ind = 1); "
    "install.packages(commandArgs(TRUE), own)"
)
_START = "import rpy2.rinterface as r; r.initr(); print('started', r.evalr('6L * 7L')[0])"


@dataclass(frozen=True)
class Part:
    """R, rpy2 or an R package: found, with its version, or missing, with a remedy."""

    name: str
    version: str | None
    remedy: str = ""

    def __str__(self) -> str:
        state = f"found {self.version}" if self.version else f"missing: {self.remedy}"
        return f"{self.name:<9}{state}"


def _run(*command: str) -> tuple[str, str]:
    """A command's output, and the last line of its complaints."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=120,
            stdin=subprocess.DEVNULL, check=False,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return "", str(error)
    return done.stdout, (done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1]


def _registered_home() -> str | None:
    """Where R's installer for Windows put it."""
    if sys.platform != "win32":
        return None
    import winreg

    for root in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), winreg.OpenKey(root, r"Software\R-core\R") as key:
            return str(winreg.QueryValueEx(key, "InstallPath")[0])
    return None


@functools.cache
def _rscript() -> str | None:
    """Of the R that rpy2 would load: from R_HOME, else the PATH's R, else Windows's registry."""
    home = os.environ.get("R_HOME") or "".join(_run("R", "RHOME")[0].splitlines()[-1:]).strip()
    home = home or _registered_home() or ""
    return shutil.which("Rscript", path=str(Path(home, "bin")) if home else None)


def install_missing() -> int:
    """Let R install the packages that it lacks, from its usual repository; return its exit code."""
    missing = [name for name in (*PACKAGES, *COMPARED) if r_part(name).version is None]
    return subprocess.call([str(_rscript()), "-e", _INSTALL, *missing]) if missing else 0


@functools.cache
def _r_versions() -> dict[str, str]:
    rscript = _rscript()
    output = _run(rscript, "-e", _VERSIONS, *PACKAGES, *COMPARED)[0] if rscript else ""
    pairs = [line.split() for line in output.splitlines()]
    known = ("R", *PACKAGES, *COMPARED)
    return {pair[0]: pair[1] for pair in pairs if len(pair) == 2 and pair[0] in known}


def r_part(name: str) -> Part:
    """R itself, or one of `PACKAGES` or `COMPARED`."""
    remedy = f'in R, run install.packages("{name}")'
    if name == "R":
        home = os.environ.get("R_HOME")
        remedy = f"R_HOME is {home!r}, where no R runs; unset it" if home else _GET_R
    return Part(name, _r_versions().get(name), remedy)


def rpy2_requirements(r_version: str | None) -> list[str]:
    """What pip must install: rpy2-rinterface from 3.6.6 needs R_getVar, which came with R 4.5."""
    if r_version is not None and tuple(map(int, r_version.split(".")[:2])) < (4, 5):
        return ["rpy2>=3.6,<3.6.7", "rpy2-rinterface<3.6.6"]
    return ["rpy2>=3.6.7"]


@functools.cache
def rpy2_part() -> Part:
    r_version = r_part("R").version
    install = "pip install " + " ".join(f'"{item}"' for item in rpy2_requirements(r_version))
    try:
        version = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        return Part("rpy2", None, install if r_version else f"install R first, then {install}")
    if r_version is None:
        return Part("rpy2", None, f"{version} is installed, but it needs R")
    output, complaint = _run(sys.executable, "-c", _START)
    if "started 42" in output:
        return Part("rpy2", version)
    return Part("rpy2", None, f"{version} cannot start R {r_version} ({complaint}); run {install}")


def report() -> list[Part]:
    return [r_part("R"), rpy2_part(), *map(r_part, PACKAGES)]


def first_missing(*packages: str) -> Part | None:
    """What stands in the way of using `packages`, if anything."""
    parts = [r_part("R"), rpy2_part(), *map(r_part, packages)]
    return next((part for part in parts if part.version is None), None)
