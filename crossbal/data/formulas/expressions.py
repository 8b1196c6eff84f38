"""One factor of a formula, such as `age` or `I(age^2)`, and its values on some rows."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.vectors import (
    NotFiniteError,
    NotNumbersError,
    TermError,
    UnorderedError,
    is_factor,
)
from crossbal.data.tables.columns import as_quantity, refuse_labelled_numbers
from crossbal.data.tables.single_precision import as_typed
from crossbal.data.tables.sparse_columns import in_full
from crossbal.data.tables.table import Table
from crossbal.errors import CrossbalError, DataError, FormulaError


@dataclass(frozen=True)
class Computed:
    """A caller's variable that is worked out from columns, on whichever rows are in use.

    A formula names it in backticks. `function` takes one Series for each of `columns`.
    """

    function: Callable[..., Any]
    columns: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Code:
    """A syntax tree, and what its names stand for."""

    tree: ast.expr
    table: Table
    columns: Mapping[str, str]  # the table's, on the rows in use
    whole: Mapping[str, str]  # the table's, on all its rows
    values: Mapping[str, Any]  # functions, operators, and the caller's variables
    smooth: bool  # whether a slight change in a column changes the result only slightly


@dataclass(frozen=True, eq=False)
class Expression:
    """A column, or code on columns."""

    label: str
    columns: tuple[str, ...]
    code: Code | None = None
    # The columns that it takes as labels or converts itself, whatever they look like.
    as_labels: frozenset[str] = frozenset()
    # Those whose missing values it deals with, as `is.na(x)` does.
    takes_missing: frozenset[str] = frozenset()
    identifiers: frozenset[str] = frozenset()  # those it only tells apart
    makes_missing: bool = False  # as `ifelse(age == 999, NA, age)` does
    summary: str | None = None  # a function, such as median, that looks at the rows in use

    @classmethod
    def column(cls, name: str, label: str | None = None) -> "Expression":
        return cls(label or name, (name,))

    def _series(self, name: str, column: Any) -> pd.Series:
        values = in_full(column)
        values = values if name in self.as_labels else as_quantity(name, values)
        if self.code and not self.code.smooth:
            values = as_typed(values)
        # A copy, so that a user's function cannot change the caller's data.
        return pd.Series(values, name=name, copy=True)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        if (code := self.code) is None:
            return columns[self.columns[0]]
        series = {key: self._series(name, columns[name]) for key, name in code.columns.items()}
        series |= {key: self._series(name, code.table[name]) for key, name in code.whole.items()}
        values = {key: x if code.smooth else as_typed(x) for key, x in code.values.items()}
        try:
            tree = ast.fix_missing_locations(ast.Expression(code.tree))
            program = compile(tree, __file__, "eval")  # so that warnings point past it, to the user
            with np.errstate(all="ignore"):  # values that are not finite are reported later
                return eval(program, values | series)
        except CrossbalError as error:
            raise type(error)(f"in the term {self.label!r}: {error}") from error
        except Exception as error:
            kind = DataError if isinstance(error, NotFiniteError) else FormulaError
            reason = _explained(error, [column for column in series.values() if is_factor(column)])
            raise kind(f"the term {self.label!r} cannot be evaluated: {reason}") from error


def _is_about_labels(error: Exception) -> bool:
    """pandas and NumPy have many ways to say that categories are not numbers."""
    if isinstance(error, TermError):
        return isinstance(error, NotNumbersError | UnorderedError)
    return bool(re.search(r"(?i)categor|string to float|to float64", str(error)))


def _explained(error: Exception, factors: list[pd.Series]) -> str:
    if not (factors and _is_about_labels(error)):
        return str(error)
    for column in factors:
        refuse_labelled_numbers(str(column.name), column.array)
    if isinstance(error, UnorderedError):
        return str(error)
    return (
        f"{factors[0].name!r} holds categories, not numbers. If its levels are numbers, write "
        f"as.numeric({factors[0].name}), or read a Stata file with convert_categoricals=False"
    )
