"""Compile inner loops with Numba."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning.
_compile = functools.partial(
    numba.njit, fastmath={"reassoc", "contract"}, error_model="numpy", nogil=True
)


def jit(function: Function) -> Function:
    """Compile lazily, and keep the machine code on disk if any cache folder is writable."""
    try:
        return cast(Function, _compile(cache=True)(function))
    except RuntimeError:
        return cast(Function, _compile()(function))
