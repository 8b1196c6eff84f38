"""R's base functions on whole columns: arithmetic, choices, conversions and summaries."""

import builtins
import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.operators import sequence, truth
from crossbal.data.formulas.vectors import (
    TermError,
    as_text,
    combine,
    holds_labels,
    is_factor,
    like,
    numbers,
    shown,
)
from crossbal.data.tables.columns import Text, parse_numbers, refuse_labelled_numbers
from crossbal.errors import check_count, warn
from crossbal.numerics.limits import check_size

LARGEST_INTEGER = 2**31 - 1  # of R's


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: like(function(numbers(x)), x)


def _log(x: Any, base: Any = math.e) -> Any:
    exact = {math.e: np.log, 2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    values = numbers(x)
    return like(exact(values) if exact else np.log(values) / np.log(numbers(base)), x)


def _round(x: Any, digits: Any = 0, *, ndigits: Any = None) -> Any:
    """To the nearer of the two neighbours as floats hold them; at a tie, to the even one."""
    places = np.floor(numbers(digits if ndigits is None else ndigits) + 0.5)
    values, scale = numbers(x), 10.0**places
    steps = np.floor(np.abs(values) * scale)
    low, high = steps / scale, np.ceil(np.abs(values) * scale) / scale
    down, up = np.abs(values) - low, high - np.abs(values)
    rounded = np.where((down < up) | ((down == up) & (steps % 2 == 0)), low, high)
    return like(np.copysign(np.where(steps > 1e15, values, rounded), values), x)


def _parallel(strict: Any, lenient: Any, *values: Any, na_rm: Any = False) -> Any:
    return like(np.asarray(reduce(lenient if na_rm else strict, map(numbers, values))), *values)


def _is_declared_factor(x: Any) -> bool:
    """Not plain text, which is held as a categorical too."""
    return is_factor(x) and not isinstance(getattr(x, "array", x), Text)


def _warn_of_labels(function: str, x: Any) -> None:
    warn(
        f"{function} reads the labels of the factor {shown(x)}, where R would take their positions "
        "1, 2, ...; write as.character(x) inside it to say that the labels are meant, or "
        "as.integer(factor(x)) for the positions"
    )


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = truth(test)
    if chosen.size == 1 < max(np.size(yes), np.size(no)):
        raise TermError(
            "the test of ifelse is one value, so R would give only the first row; write the "
            "branch that is meant"
        )
    for branch in (yes, no):
        if _is_declared_factor(branch):
            _warn_of_labels("ifelse", branch)
    yes, no = (np.asarray(branch) if is_factor(branch) else branch for branch in (yes, no))
    # As in R, a branch that no row takes does not make the result text.
    if any(holds_labels(x) and (chosen == taken).any() for x, taken in ((yes, 1), (no, 0))):
        labels = np.where(chosen == 1, as_text(yes), as_text(no))
        return np.where(np.isnan(chosen), np.array(None), labels)[()]
    yes, no = (np.nan if holds_labels(branch) else numbers(branch) for branch in (yes, no))
    return np.where(np.isnan(chosen), np.nan, np.where(chosen == 1, yes, no))[()]


def _as_numeric(x: Any) -> Any:
    """Text as the numbers that it spells, and a factor as the positions of its levels.

    But a column of categories that are all numbers gives those: that is how Stata's arrive.
    """
    if not holds_labels(x):
        return numbers(x)[()]
    found = pd.Categorical(x if np.ndim(x) else [x])
    values = parse_numbers(found.categories)
    positions = np.arange(1.0, len(values) + 1)
    if not _is_declared_factor(x):
        if unread := sorted(set(found.codes) & set(np.flatnonzero(np.isnan(values)))):
            raise TermError(
                f"{shown(x)} holds text that is no number, such as {found.categories[unread[0]]!r}"
                "; if that means a missing value, name it in na_values="
            )
    elif not isinstance(x, pd.Series):  # made in the formula
        values = positions
    elif np.isnan(values).any():
        refuse_labelled_numbers(str(x.name), found)
        values = positions
    elif holds_labels(found.categories) and (values != positions).any():
        _warn_of_labels("the conversion to numbers", x)
    return np.append(values, np.nan)[found.codes].reshape(np.shape(x))[()]


def _as_integer(x: Any) -> Any:
    values = np.trunc(_as_numeric(x))
    return np.where(np.abs(values) > LARGEST_INTEGER, np.nan, values)[()]


def _as_date(x: Any, format: str = "%Y-%m-%d") -> Any:
    """In days since 1970, as every date is here."""
    if not holds_labels(x):
        return np.floor(numbers(x))[()]
    dates = pd.to_datetime(as_text(x).ravel(), format=format).to_numpy("datetime64[D]")
    return np.where(np.isnat(dates), np.nan, dates.astype(float)).reshape(np.shape(x))[()]


def _seq(from_: Any = 1, to: Any = None, by: Any = None, length_out: Any = None) -> Any:
    if length_out is not None:
        check_size(count := check_count("length.out", length_out, 1), 1)
        if to is not None:
            return np.linspace(from_, to, count)
        return from_ + (1 if by is None else by) * np.arange(count)
    if to is None or by is None:
        return sequence(1, from_) if to is None else sequence(from_, to)
    check_size(count := math.floor((to - from_) / by + 1e-10) + 1, 1)
    if count < 1:
        raise TermError("by= has the wrong sign")
    return np.clip(from_ + by * np.arange(count), min(from_, to), max(from_, to))


def _known(x: Any, na_rm: Any) -> np.ndarray:
    values = numbers(x).ravel()
    return values[~np.isnan(values)] if na_rm else values


def _mean(x: Any, *, na_rm: Any = False) -> Any:
    values = _known(x, na_rm)
    # In extended precision, as R's: a value that equals the mean must not fall beside it.
    return np.float64(values.mean(dtype=np.longdouble) if len(values) else np.nan)


def _median(x: Any, na_rm: Any = False) -> Any:
    values = _known(x, na_rm)
    return np.median(values) if len(values) else np.float64(np.nan)


def _var(x: Any, *, na_rm: Any = False) -> Any:
    if len(values := _known(x, na_rm)) < 2:
        return np.float64(np.nan)
    return np.sum((values - _mean(values)) ** 2) / (len(values) - 1)


def _sd(x: Any, na_rm: Any = False) -> Any:
    return np.sqrt(_var(x, na_rm=na_rm))


def _quantile(
    x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True, names: Any = True
) -> Any:
    """R's default, type 7: `(1 - h) x_low + h x_high`, or that value itself if the two are one."""
    values, shares = np.sort(_known(np.asarray(x, dtype=np.float64), True)), numbers(probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise TermError("probs= must lie between 0 and 1")
    if not len(values):
        return shares * np.nan
    place = 1 + (len(values) - 1) * shares
    low, high = (values[side(place).astype(int) - 1] for side in (np.floor, np.ceil))
    return np.where(low == high, low, (1 - place % 1) * low + place % 1 * high)[()]


def _summary(name: str, function: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
    """A summary of all its arguments together. Of a Python list it is Python's own function."""

    def summary(*values: Any, na_rm: Any = False) -> Any:
        counting = name == "range" and all(type(value) is int for value in values)
        if counting or (name != "range" and isinstance(values[0], list | tuple | Iterator)):
            return getattr(builtins, name)(*values)
        return function(_known(np.concatenate([numbers(x).ravel() for x in values]), na_rm))

    return summary


def _any(values: np.ndarray) -> float:
    return 1.0 if (truth(values) == 1).any() else float(values.sum())


_POWERS_AND_LOGS = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs")
_TRIGONOMETRIC = ("sin", "cos", "tan", "atan", "tanh", "asinh")
SMOOTH: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": _log,
    **{name: _elementwise(getattr(np, name)) for name in _POWERS_AND_LOGS + _TRIGONOMETRIC},
}
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": _mean,
    "median": _median,
    "sd": _sd,
    "var": _var,
    "quantile": _quantile,
    "min": _summary("min", partial(np.min, initial=np.inf)),
    "max": _summary("max", partial(np.max, initial=-np.inf)),
    "range": _summary("range", lambda values: np.array([values.min(), values.max()])),
    "sum": _summary("sum", lambda values: np.float64(values.sum(dtype=np.longdouble))),
    "any": _summary("any", _any),
    "all": _summary("all", lambda values: 1 - _any(1 - truth(values))),
}
BASE: dict[str, Callable[..., Any]] = {
    **SMOOTH,
    **SUMMARIES,
    **{name: _elementwise(getattr(np, name)) for name in ("floor", "trunc", "sign")},
    "ceiling": _elementwise(np.ceil),
    "round": _round,
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "ifelse": _ifelse,
    "xor": lambda x, y: like(np.abs(truth(x) - truth(y)), x, y),
    "is.na": lambda x: pd.isna(x) * 1.0,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": lambda x: like(truth(x), x),
    "as.character": lambda x: as_text(x)[()],
    "as.Date": _as_date,
    "c": combine,
    "seq": _seq,
    "unique": lambda x: pd.unique(np.ravel(x)),
}
