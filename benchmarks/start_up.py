"""How long a new process takes to its first result."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import Row, faster, seconds, slower_row
from processes import HERE, python, release

IMPORTS = "import pandas, scipy.linalg"
FIT = (
    "import crossbal as cb; "
    "cb.cross_balance('wt82_71 ~ bs(age) | qsmk', cb.datasets.nhefs(), features='lasso')"
)
ROUNDS = 9


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch, release() as released:

        def run(code: str, package: Path, cache: str) -> float:
            """With Python's bytecode in place, as pip leaves it."""
            start = time.perf_counter()
            python(
                "-c", code, package=package, NUMBA_CACHE_DIR=f"{scratch}/{cache}",
                PYTHONPYCACHEPREFIX=f"{scratch}/bytecode", PYTHONDONTWRITEBYTECODE="",
            )  # fmt: skip
            return time.perf_counter() - start

        packages = [HERE.parent, *filter(None, [released])]
        for package in packages:
            run(FIT, package, "later")
        rounds = [
            [run(IMPORTS, HERE.parent, "later"), run(FIT, HERE.parent, "later")]
            + [run(FIT, package, f"first-{turn}") for package in packages]
            for turn in range(ROUNDS)
        ]
    imports, later, first, *theirs = map(statistics.median, zip(*rounds, strict=True))
    work = "A new process's first NHEFS lasso fit"
    yield slower_row(work, "importing pandas and `scipy.linalg`", later, imports)
    labels = "The very first, which compiles", "the first release", seconds(first)
    if theirs:
        yield Row(*labels, seconds(theirs[0]), faster(first, theirs[0]))
    else:
        yield Row(*labels, result="not run: no git history")
