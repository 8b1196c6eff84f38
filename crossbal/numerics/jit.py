"""Compile inner loops with Numba."""

import functools
import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning.
_compile = functools.partial(
    numba.njit, fastmath={"reassoc", "contract"}, error_model="numpy", nogil=True
)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes many lasting objects, which the garbage collector would scan again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def jit(function: Function) -> Function:
    """Compile at the first call, and keep the machine code on disk. Only Python may call it."""
    loop = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal loop
        try:
            if loop is not None:
                return loop(*arguments)
            with _without_collection():
                loop = _compile(function, cache=True)
                return loop(*arguments)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            # The cache has no writable folder, a full disk or a damaged file: do without it.
            loop = _compile(function)
            return loop(*arguments)

    return cast(Function, call)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls. It compiles sooner as part of its caller."""
    return cast(Function, _compile(function, inline="always"))
