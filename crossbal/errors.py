"""Errors, warnings, and the checks of plain options that raise them."""

import difflib
import itertools
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any


class CrossbalError(Exception):
    """Base of every error that crossbal raises on purpose.

    Examples
    --------
    >>> issubclass(cb.DataError, cb.CrossbalError)
    True
    """


class OptionError(CrossbalError, ValueError):
    """An option has a value, or a combination of values, that is not allowed.

    Examples
    --------
    >>> cb.cross_balance("y ~ x1 | treat", data, estimand="atte")
    Traceback (most recent call last):
    crossbal.errors.OptionError: estimand='atte' is not allowed; use one of 'att', ...
    """


class FormulaError(CrossbalError, ValueError):
    """The formula cannot be read or evaluated.

    Examples
    --------
    >>> cb.cross_balance("y ~ x1 + y | treat", data)
    Traceback (most recent call last):
    crossbal.errors.FormulaError: the outcome 'y' is also among the covariates; remove ...
    """


class DataError(CrossbalError, ValueError):
    """The data cannot be used as they are.

    Examples
    --------
    >>> cb.cross_balance("y ~ x1 | treat", data[data.treat == 1])
    Traceback (most recent call last):
    crossbal.errors.DataError: treatment 'treat' has only 1 (141 rows); both treated ...
    """


class InfeasibleError(CrossbalError):
    """No weights meet the tolerances.

    Examples
    --------
    >>> cb.balancing_weights([1, 2, 3], [10], tolerance=0)
    Traceback (most recent call last):
    crossbal.errors.InfeasibleError: no non-negative weights on 3 rows bring 1 features ...
    """


class SolverError(CrossbalError):
    """A solver gave no answer that passes the checks.

    Examples
    --------
    >>> class Broken:
    ...     def solve(self, problem):
    ...         return None
    >>> cb.balancing_weights([1, 2, 3], [2.5], tolerance=0, solver=Broken())
    Traceback (most recent call last):
    crossbal.errors.SolverError: <...Broken object at ...> failed on a feasible problem: ...
    """


class CrossbalWarning(UserWarning):
    """Base of every warning that crossbal gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=cb.CrossbalWarning):
    ...     fit = cb.cross_balance("y ~ x1 | treat", data.head(16), features="all")
    >>> len(fit.warnings) > 0
    True
    """


_collector: ContextVar[list[str] | None] = ContextVar("crossbal_warnings", default=None)
_PACKAGE = os.path.dirname(__file__) + os.sep


def is_ours(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(_PACKAGE)


def warn(message: str) -> None:
    """Give a `CrossbalWarning` at the user's line, or hand it to the enclosing collector."""
    collected = _collector.get()
    if collected is not None:
        if message not in collected:
            collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (is_ours(frame) or frame.f_globals.get("__name__") == "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CrossbalWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the distinct messages passed to `warn`, instead of giving them.

    Unlike `warnings.catch_warnings` this is safe in threads, where Dask runs its tasks.
    """
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message, cutting a long list short."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 column" or "1,200 columns"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(items: Sequence[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def suggestion(name: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """The end of a message about an unknown name: the nearest known one, or the list."""
    known = list(known)
    by_folded = {candidate.strip().lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_folded, 1, likeness)
    return f"did you mean {by_folded[close[0]]!r}?" if close else f"choose from {listing(known)}"


def is_slip(typed: str, meant: str) -> bool:
    """Whether one letter was added, dropped, changed or swapped with the next, or only the case."""
    typed, meant = typed.lower(), meant.lower()
    start = len(list(itertools.takewhile(bool, map(str.__eq__, typed, meant))))
    a, b = typed[start:], meant[start:]
    if any(sign.isdigit() for sign in a[:1] + b[:1]):
        return False  # x1 and x10 are alike on purpose
    return a[1:] in (b, b[1:]) or a == b[1:] or a[1::-1] + a[2:] == b


def check_choice(name: str, value: object, allowed: Sequence[str]) -> None:
    """Raise an `OptionError` that lists what is allowed, unless the option's value is among it."""
    if not isinstance(value, str) or value not in allowed:
        raise OptionError(f"{name}={value!r} is not allowed; use one of {listing(allowed, 20)}")


def is_whole(value: Any) -> bool:
    """Whatever its type: R's numbers arrive as floats."""
    return is_number(value) and value % 1 == 0


def check_count(name: str, value: Any, least: int) -> int:
    """The option as an int; an `OptionError` unless it is a whole number of at least `least`."""
    if not is_whole(value) or value < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_flag(name: str, value: object) -> None:
    if type(value).__name__ != "bool":  # NumPy's boolean has this name too
        raise OptionError(f"{name} must be True or False, not {value!r}")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def check_fraction(name: str, value: float, *, zero: bool = False) -> None:
    """Raise an `OptionError` unless the option lies between 0, allowed if `zero`, and 1."""
    if not is_number(value) or not 0 <= value < 1 or (value == 0 and not zero):
        raise OptionError(f"{name} must be a number between 0 and 1, not {value!r}")
