"""Compile inner loops with Numba."""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning. The loops
# make no arrays, so they need no reference counts, which are slow to compile.
_compile = functools.partial(
    numba.njit,
    fastmath={"reassoc", "contract"},
    error_model="numpy",
    nogil=True,
    no_cfunc_wrapper=True,
    no_rewrites=True,
    _nrt=False,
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
    """Compile lazily, and keep the machine code on disk if any cache folder is writable."""
    try:
        loop = _compile(cache=True)(function)
    except RuntimeError:
        loop = _compile()(function)
    if hasattr(loop, "compile"):  # NUMBA_DISABLE_JIT leaves a plain function
        loop.compile = _without_collection()(loop.compile)
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, _compile(no_cpython_wrapper=True)(function))
