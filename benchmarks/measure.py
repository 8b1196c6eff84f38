"""Timing, memory, and one row of the benchmark table."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Row(NamedTuple):
    work: str
    against: str
    ours: str = ""
    theirs: str = ""
    result: str = "not run"
    agreement: str = ""


def timed(work: Callable[[], T], budget: float = 2.0) -> tuple[T, float]:
    """The result, and the median time of as many runs as start within `budget` seconds."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python and NumPy hold at once for the work, beyond its inputs."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def faster(ours: float, theirs: float) -> str:
    return f"{theirs / ours:,.{0 if theirs > 10 * ours else 2}f} times faster"


def memory_row(work: str, against: str, peak: int, size: int) -> Row:
    return Row(work, against, megabytes(peak), megabytes(size), f"{peak / size:.2f} times")


def slower_row(work: str, against: str, ours: float, theirs: float, check: str = "") -> Row:
    cells = seconds(ours), seconds(theirs), f"{ours / theirs:.1f} times the time"
    return Row(work, against, *cells, check)


def race(
    work: str,
    against: str,
    ours: Callable[[], T],
    theirs: Callable[[], T],
    gap: tuple[str, Callable[[T, T], float], float],
) -> Row:
    """Time both. `gap` names, measures and bounds their difference; past it there is no ratio."""
    ours()  # compiled code and imports are loaded before the clock starts
    (mine, own_time), (other, other_time) = timed(ours), timed(theirs)
    name, measure, allowed = gap
    difference = measure(mine, other)
    result = faster(own_time, other_time) if difference <= allowed else "the answers differ"
    times = seconds(own_time), seconds(other_time)
    return Row(work, against, *times, result, f"{name} within {difference:.1g}")
