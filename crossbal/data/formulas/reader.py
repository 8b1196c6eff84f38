"""Find what each name in an expression stands for: a column, a variable or a function."""

import builtins
import inspect
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from crossbal.data.formulas.binding import Binder
from crossbal.data.formulas.expressions import Computed, Expression
from crossbal.data.formulas.grammar import is_name, parse, tokens
from crossbal.data.formulas.vocabulary import CONSTANTS, FUNCTIONS, PACKAGES
from crossbal.data.tables.table import Table
from crossbal.errors import FormulaError, is_ours, suggestion

Scope = Mapping[str, Any]  # the caller's variables


def callers_scope() -> Scope:
    """The variables of whoever called into crossbal; from R, no Python function did."""
    frame = inspect.currentframe()
    while frame is not None and is_ours(frame):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}


class Reader:
    """Resolves names: the data's columns first, then the caller's variables and functions."""

    def __init__(self, table: Table, scope: Scope) -> None:
        self.table, self.scope = table, scope
        self._borrowed: dict[str, str] = {}

    def column(self, name: str) -> str | None:
        """Its name in the table. A variable with a value for each row becomes a column."""
        if name in self.table.names:
            return name
        value = self.scope.get(name)
        if (
            name not in self._borrowed
            and isinstance(value, np.ndarray | pd.Series | ExtensionArray | list)
            and np.shape(np.asarray(value, dtype=object) if isinstance(value, list) else value)
            == (len(self.table),)
        ):
            self._borrowed[name] = self.table.add(name, value)
        return self._borrowed.get(name)

    def variable(self, name: str) -> Any:
        own = self.scope.get(name)
        if getattr(own, "ndim", 0) == 2 and len(self.scope[name]) == len(self.table):
            # Its rows would not follow the data's when some are left out or the index is shuffled.
            raise FormulaError(
                f"{name!r} is a table outside the data; name the data's columns directly, or use "
                "cross_balance_matrix"
            )
        for place in (self.scope, CONSTANTS):
            if name in place:
                return place[name]
        raise self.unknown(name)

    def our_function(self, name: str) -> str | None:
        """Its name in `FUNCTIONS`, unless the caller has written a function of that name."""
        package, _, short = name.replace(":::", "::").rpartition("::")
        own = self.scope.get(name)
        library = getattr(own, "__module__", None) or ""
        users = inspect.isfunction(own) and not library.startswith(("patsy", "formulaic"))
        return short if short in FUNCTIONS and package in ("", *PACKAGES) and not users else None

    def callers_function(self, name: str) -> Any:
        for place in (self.scope, vars(builtins)):
            if name in place:
                return place[name]
        raise FormulaError(f"there is no function {name!r}; {suggestion(name, FUNCTIONS, 0.75)}")

    def unknown(self, name: str) -> FormulaError:
        hint = suggestion(name, self.table.names)
        if (stata := re.fullmatch(r"(i\w*|b\d+|c)\.(.+)", name)) and stata[2] in self.table.names:
            ours = stata[2] if stata[1] == "c" else f"factor({stata[2]})"
            hint = f"that is Stata's notation, so write {ours}"
        elif len(self.table.names) == 1 and re.search(r"[;\t|,]", self.table.names[0]):
            hint = f"its only column is {self.table.names[0]!r}, so check sep= in pandas.read_csv"
        return FormulaError(f"the data have no column {name!r}; {hint}")

    def read(self, text: str) -> Expression:
        text = re.sub(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""", r"`\2`", text.strip())  # patsy's quoting
        parts = tokens(text)
        if len(parts) == 1 and is_name(text):
            name = text[1:-1] if text[0] == "`" else text
            if (found := self.column(name)) is not None:
                return Expression.column(found, name)
            if not isinstance(self.scope.get(name), Computed):
                raise self.unknown(name)
        label = "".join(" " if part.isspace() else part.strip("`") for part in parts)
        try:
            tree = parse(text, lambda name: name in self.table.names)
            return Binder(self, label).expression(tree)
        except (RecursionError, SyntaxError) as error:
            fault = (
                "a backslash in its text" if isinstance(error, SyntaxError) else "too many parts"
            )
            raise FormulaError(
                f"the term {label[:80]!r} has {fault}; make it a column of the data first"
            ) from None
