"""Compile inner loops with Numba."""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning. The loops
# make no arrays, so they need no reference counts, which are slow to compile.
_compile = partial(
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


def _compiled(loop: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    """If the cache fails, as on a full disk or with a damaged file, do without it."""
    try:
        return compile(signature)
    except (OSError, EOFError, pickle.UnpicklingError):
        loop._cache = NullCache()
        return compile(signature)


def jit(function: Function) -> Function:
    """Compile lazily, and keep the machine code on disk if any cache folder is writable."""
    try:
        loop = _compile(cache=True)(function)
    except RuntimeError:
        loop = _compile()(function)
    if hasattr(loop, "compile"):  # NUMBA_DISABLE_JIT leaves a plain function
        loop.compile = _without_collection()(partial(_compiled, loop, loop.compile))
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, _compile(no_cpython_wrapper=True)(function))
