"""Share passes over many rows among threads, with the same result for any number of them.

The rows are always cut in the same places, and the parts are always combined in the same order.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import numpy as np

from crossbal.numerics.arrays import Floats, blocks

Item = TypeVar("Item")
Result = TypeVar("Result")

SPAN = 2**14  # rows for one thread at a time

_count: ContextVar[int] = ContextVar("crossbal_threads", default=1)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the work inside use this many."""
    token = _count.set(max(count, 1))
    try:
        yield
    finally:
        _count.reset(token)


def each(
    function: Callable[[Item], Result], items: Iterable[Item], rows: int = SPAN
) -> Iterator[Result]:
    """`map`, on the threads that are allowed. The calls share out those that are left over.

    Calls that work on few `rows` would only wait for Python's lock, and are made in turn.
    """
    items, allowed = list(items), _count.get()
    if (count := min(allowed, len(items))) < 2 or rows < SPAN:
        yield from map(function, items)
        return

    def call(item: Item) -> Result:
        with threads(allowed // count):
            return function(item)

    contexts = [copy_context() for _ in items]  # they hold NumPy's error state, too
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(lambda context, item: context.run(call, item), contexts, items)


def summed(function: Callable[[slice], Any], rows: int) -> Any:
    """The sum of `function(span)` over spans of the rows."""
    return (
        function(slice(0, rows)) if rows <= SPAN else sum(each(function, blocks(rows, size=SPAN)))
    )


def stacked(function: Callable[[slice], Floats], rows: int) -> Floats:
    """`function(span)` for spans of the rows, one below the other."""
    if rows <= SPAN:
        return function(slice(0, rows))
    result = np.empty((rows, *function(slice(0, 1)).shape[1:]))

    def fill(span: slice) -> None:
        result[span] = function(span)

    list(each(fill, blocks(rows, size=SPAN)))
    return result
