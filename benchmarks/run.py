"""Time crossbal and its peers in one run, each on one thread, and print the table."""

import argparse
import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

import cases
import large
import own_code
import questions
from measure import Row
from start_up import start_up
from threadpoolctl import threadpool_limits

from r_bridge import installation

CASES = (
    cases.nhanes, cases.sbw, cases.doubleml, cases.clarabel, cases.optweight, cases.one_pass,
    large.scaling, large.ordinary, large.against_release, large.default, large.codes,
    large.many_codes, large.sites, cases.survival, cases.bootstrap, cases.from_r, start_up,
    own_code.forest_loop, own_code.ridge, questions.doses, questions.panels,
    questions.histories, questions.replicates,
)  # fmt: skip


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    packages = ("numpy", "numba", "cvxpy", "clarabel", "doubleml", "scikit-learn", "lightgbm")
    software = [f"{name} {version(name)}" for name in packages]
    parts = [*installation.report(), installation.r_part("optweight")]
    software += [f"{part.name} {part.version}" for part in parts if part.version]
    return (
        f"Measured on {names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"with Python {platform.python_version()}, {', '.join(software)}."
    )


def main() -> None:
    named = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    parser.add_argument("--out", type=Path, default=Path("output", "benchmarks"))
    arguments = parser.parse_args()
    # For libraries and processes that start later; those already loaded are limited below.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[variable] = "1"
    warnings.simplefilter("ignore")

    lines: list[str] = []

    def show(line: str) -> None:
        lines.append(line)
        print(line, flush=True)

    titles = [name.capitalize().replace("Ours", "crossbal") for name in Row._fields]
    show(f"| {' | '.join(titles)} |\n|{' --- |' * len(titles)}")
    with threadpool_limits(1):
        for name in arguments.only:
            for row in named[name]():
                show(f"| {' | '.join(row)} |")
    show(f"\n{machine()}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
