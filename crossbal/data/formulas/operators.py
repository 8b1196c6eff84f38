"""The operators of a formula's expressions, with R's values.

A truth value is 1.0 or 0.0, so that it adds up, and NaN where R has NA.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.vectors import (
    TermError,
    UnorderedError,
    as_text,
    combine,
    holds_labels,
    is_factor,
    like,
    numbers,
    shown,
)
from crossbal.errors import warn
from crossbal.numerics.limits import check_size

Binary = Callable[[Any, Any], Any]
EXACT = 2**53  # floats hold every whole number below this


def _divide(left: Any, right: Any) -> Any:
    return (np.float64(left) if isinstance(left, int | float) else left) / right


def _power(base: Any, exponent: Any) -> Any:
    x, y = numbers(base), numbers(exponent)
    # C gives an infinite base or exponent a limit where R says that there is none.
    result = np.where((x < 0) & ((y % 1 != 0) & (x != -np.inf) | (y % 1 > 0)), np.nan, x**y)
    if isinstance(base, int) and isinstance(exponent, int) and 1 <= abs(result) < EXACT:
        return int(result)  # Python's methods want whole numbers as such
    return like(result, base, exponent)


def _remainder(left: Any, right: Any) -> Any:
    return like(np.mod(numbers(left), numbers(right)), left, right)


def _quotient(left: Any, right: Any) -> Any:
    """A whole number by zero is undefined: R gives NA or Inf by its type, which is gone here."""
    x, y = numbers(left), numbers(right)
    result = np.where(np.isinf(x), x / y, np.floor_divide(x, y))
    return like(np.where((y == 0) & (x % 1 == 0), np.nan, result), left, right)


def sequence(start: Any, end: Any) -> np.ndarray:
    """R's `start:end`."""
    if np.size(start) != 1 or np.size(end) != 1:
        raise TermError("each end of ':' must be one number; for a product write *")
    first, last = numbers(start).item(), numbers(end).item()
    if not np.isfinite(last - first):
        raise TermError("each end of ':' must be a finite number")
    check_size(count := int(abs(last - first) + 1e-10) + 1, 1)
    steps = np.arange(count) if last >= first else -np.arange(count)
    return (int(first) if first.is_integer() else first) + steps


def truth(value: Any) -> np.ndarray:
    x = numbers(value)
    return np.where(np.isnan(x), np.nan, x != 0)


def _not(value: Any) -> Any:
    return like(1 - truth(value), value)


def _logic(deciding: float, left: Any, right: Any) -> Any:
    """One side with the `deciding` value settles it, even if the other is missing."""
    a, b = truth(left), truth(right)
    return like(np.where((a == deciding) | (b == deciding), deciding, a * b), left, right)


def _check_comparable(column: Any, values: Any, equality: bool) -> None:
    """Numbers and text are not compared, unless the number is how a level is written."""
    if np.ndim(column) == 0 or isinstance(values, pd.Series | pd.Categorical):
        return
    if not holds_labels(column):
        if holds_labels(values):
            text = as_text(values).ravel()[0]
            raise TermError(f"{shown(column)} holds numbers, but {text!r} is text")
    elif equality and isinstance(column, pd.Series):
        levels = set(as_text(column.drop_duplicates()))
        textual = not is_factor(column) or holds_labels(column.cat.categories)
        for text in dict.fromkeys(as_text(values).ravel()):
            if text is None or text in levels:
                continue
            if holds_labels(values):
                warn(f"no row of {column.name!r} equals {text!r}; check its spelling")
            elif textual:
                raise TermError(f"{shown(column)} holds text, so compare it with a level in quotes")


def _ranks(column: Any, other: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of an ordered factor and of what it is compared with, among its levels."""
    dtype: Any = getattr(column, "dtype", None)
    if not getattr(dtype, "ordered", False):
        raise UnorderedError(
            f"the labels of {shown(column)} have no order; give them one with ordered(x, levels=), "
            "or name them with %in%"
        )
    ranks = {text: rank for rank, text in enumerate(as_text(dtype.categories))} | {None: np.nan}
    if unknown := set(as_text(other).ravel()) - ranks.keys():
        raise TermError(f"{min(unknown)!r} is not a level of {shown(column)}")
    rank = np.vectorize(ranks.get, [float])
    return rank(as_text(column)), rank(as_text(other))


def _compare(relation: Binary, left: Any, right: Any) -> Any:
    equality = relation in (operator.eq, operator.ne)
    _check_comparable(left, right, equality)
    _check_comparable(right, left, equality)
    if not (holds_labels(left) or holds_labels(right)):
        a, b = numbers(left, exact=True), numbers(right, exact=True)
    elif equality:
        a, b = as_text(left), as_text(right)
    elif np.ndim(left) and holds_labels(left):
        a, b = _ranks(left, right)
    else:
        b, a = _ranks(right, left)
    return like(np.where(pd.isna(a) | pd.isna(b), np.nan, relation(a, b)), left, right)


def _member(left: Any, right: Any) -> Any:
    """Never missing: a missing value is a member only if one is listed."""
    if isinstance(right, list | tuple | set | range | dict):
        right = combine(*right)
    _check_comparable(left, right, True)
    if holds_labels(left) or holds_labels(right):
        a, b = as_text(left), as_text(right)
    else:
        a, b = numbers(left, exact=True), numbers(right, exact=True)
    found = pd.Series(a.ravel()).isin(b.ravel()).to_numpy()
    return like(found.reshape(a.shape) * 1.0, left)


def _select(values: Any, condition: Any) -> Any:
    """`values[condition]`. As in R, a missing condition gives a missing value."""
    chosen = truth(condition)
    return pd.Series(values).where(~np.isnan(chosen))[chosen != 0].to_numpy()


CONDITIONS: dict[str, Callable[..., Any]] = {
    "!": _not,
    "&": partial(_logic, 0.0),
    "|": partial(_logic, 1.0),
    "==": partial(_compare, operator.eq),
    "!=": partial(_compare, operator.ne),
    "<": partial(_compare, operator.lt),
    "<=": partial(_compare, operator.le),
    ">": partial(_compare, operator.gt),
    ">=": partial(_compare, operator.ge),
    "%in%": _member,
    "in": _member,
    "not in": lambda left, right: 1 - _member(left, right),
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "^": _power,
    "negative": operator.neg,
    "positive": operator.pos,
}
OPERATORS: dict[str, Callable[..., Any]] = {
    **CONDITIONS,
    **ARITHMETIC,
    "%%": _remainder,
    "%/%": _quotient,
    ":": sequence,
    "[": _select,
    "%": operator.mod,
    "//": operator.floordiv,
    "@": operator.matmul,
}
