"""Refuse work that would not fit in memory, before it starts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from crossbal.errors import DataError, OptionError

COPIES = 4  # a fit's peak memory, in dictionaries
SMALL = 2**26  # bytes, for which it is not worth asking
MOST_REPEATS = 100_000
REPEAT_BYTES, REPEAT_ROW_BYTES = (
    10_000,
    24,
)  # the least that a split keeps: in all, and for each row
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


def check_size(rows: int, columns: int) -> None:
    if (size := 8 * rows * columns) < SMALL:
        return
    memory, whose = usable_memory()
    if size > (limit := memory / COPIES):
        raise DataError(
            f"a dictionary of {rows:,} rows and {columns:,} columns would take {size / 1e9:,.2f} "
            f"GB, and the limit is {limit / 1e9:,.2f} GB, a quarter of {whose}; use fewer "
            "interactions, knots or levels"
        )


def check_repeats(repeats: int, rows: int) -> None:
    each, most = REPEAT_BYTES + REPEAT_ROW_BYTES * rows, MOST_REPEATS
    if repeats * each >= SMALL:
        most = min(most, max(usable_memory()[0] // (2 * each), 1))
    if repeats > most:
        raise OptionError(
            f"repeats={repeats:,} is more than the {most:,} that can be kept for {rows:,} rows; "
            "100 repeats already cut the variance between splits to a hundredth"
        )
