"""Refuse work that would not fit in memory, or would never end, before it starts."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crossbal.errors import DataError, OptionError

COPIES, SPARSE_COPIES = 4, 10  # a fit's peak memory, in dictionaries or in Gram matrices
PARTS = {COPIES: "a quarter", SPARSE_COPIES: "a tenth"}
COLUMN_BYTES = 20_000  # for a sparse column's name and its coefficients along the lassos' paths
SMALL = 2**26  # bytes, for which it is not worth asking
MOST_REPEATS = MOST_DRAWS = 100_000
MOST_TIMES = 1_000  # in one table: each takes a pass over the rows
# The least that a split keeps: in all, and for each row.
REPEAT_BYTES, REPEAT_ROW_BYTES = 10_000, 24
CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _container_limits() -> Iterator[int]:
    """Of this process's control group and those above it, in either version of Linux's scheme."""
    with contextlib.suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file, own = (
                "memory.limit_in_bytes" if controllers else "memory.max",
                Path(name.lstrip("/")),
            )
            for group in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((CONTROL_GROUPS / controllers / group / file).read_text())


def usable_memory() -> tuple[int, str]:
    """The bytes that this process may have, and what sets that."""
    import psutil

    found = [(psutil.virtual_memory().total, "this machine's memory")]
    found += [(limit, "the container's memory") for limit in _container_limits()]
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        used = psutil.Process().memory_info()
        taken = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, already in taken.items():
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                found.append((max(limit - already, 0), "the memory that ulimit leaves"))
    return min(found)


def _check_bytes(size: float, copies: int, what: str, advice: str) -> None:
    if size < SMALL:
        return
    memory, whose = usable_memory()
    if size > (limit := memory / copies):
        raise DataError(
            f"{what} would take {size / 1e9:,.2f} GB, and the limit is {limit / 1e9:,.2f} GB, "
            f"{PARTS[copies]} of {whose}; {advice}"
        )


def check_size(rows: int, columns: int, entries: float | None = None) -> None:
    """Of a dictionary; a sparse one has this many `entries`."""
    what = f"a dictionary of {rows:,} rows and {columns:,} columns"
    advice = "use fewer interactions, knots or levels"
    if entries is None:
        _check_bytes(8 * rows * columns, COPIES, what, advice)
    else:
        _check_bytes(12 * entries + COLUMN_BYTES * columns, SPARSE_COPIES, what, advice)


def check_dense_copy(rows: int, columns: int, user: str) -> None:
    what = f"{user} needs a dense copy of {rows:,} rows and {columns:,} sparse columns, which"
    advice = "use fewer columns, or features='auto' or 'lasso' with the native solver"
    _check_bytes(8 * rows * columns, COPIES, what, advice)


def check_pairs(columns: int) -> None:
    what = f"the products of {columns:,} columns with each other"
    advice = "merge rare levels, or let features='lasso' choose among the columns"
    _check_bytes(8 * columns**2, SPARSE_COPIES, what, advice)


def check_repeats(repeats: int, rows: int) -> None:
    each, most = REPEAT_BYTES + REPEAT_ROW_BYTES * rows, MOST_REPEATS
    if repeats * each >= SMALL:
        most = min(most, max(usable_memory()[0] // (2 * each), 1))
    if repeats > most:
        raise OptionError(
            f"repeats={repeats:,} is more than the {most:,} that can be kept for {rows:,} rows; "
            "100 repeats already cut the variance between splits to a hundredth"
        )


def check_draws(draws: int) -> None:
    if draws > MOST_DRAWS:
        raise OptionError(
            f"draws={draws:,} is more than the limit of {MOST_DRAWS:,}; 10,000 already fix an "
            "interval's limits to about 3% of a standard error"
        )


def listed_times(times: Iterable[Any]) -> list[Any]:
    if len(found := list(itertools.islice(times, MOST_TIMES + 1))) > MOST_TIMES:
        raise OptionError(
            f"at= has more times than the limit of {MOST_TIMES:,}; give fewer, or use curves() for "
            "every time"
        )
    return found
