"""Compile inner loops with Numba."""

import functools
from collections.abc import Callable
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
    _nrt=False,
)


def jit(function: Function) -> Function:
    """Compile lazily, and keep the machine code on disk if any cache folder is writable."""
    try:
        return cast(Function, _compile(cache=True)(function))
    except RuntimeError:
        return cast(Function, _compile()(function))


def inner(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, _compile(no_cpython_wrapper=True)(function))
