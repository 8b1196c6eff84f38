"""One factor of a formula, such as `age` or `I(age^2)`: from its text to its values.

Columns are given generated names before Python sees the text, so any column name works, and a
column called `C` or `I` does not hide the function.
"""

import ast
import builtins
import functools
import inspect
import keyword
import numbers
import operator
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.design.columns import Text, as_quantity
from crossbal.design.sparse_columns import in_full
from crossbal.design.table import Table
from crossbal.design.transforms import FUNCTIONS
from crossbal.errors import CrossbalError, DataError, FormulaError, suggestion, warn

_TOKEN = re.compile(
    r"""\s+|`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?:splines::)?[^\W\d][\w.]*"
    r"|%in%|%/%|%%|\*\*|[=!<>]=|&&|\|\||.",
    re.DOTALL,
)
# R's logical operators bind more loosely than comparisons, as Python's words do.
_OPERATORS = {
    **{"^": "**", "%in%": " in ", "%%": "%", "%/%": "//", "!": " not ", "~": " not "},
    **{"&": " and ", "&&": " and ", "|": " or ", "||": " or "},
}
_CONSTANTS = {"TRUE": True, "FALSE": False, "T": True, "F": False, "pi": np.pi, "np": np}
_CONSTANTS |= {"Inf": np.inf, "NA": np.nan}
# Terms that take their columns as labels, whatever those look like.
_ON_LABELS = re.compile(r"(as\.)?(factor|ordered)\(|(C|relevel|interaction)\(|.*['\"]")
_ON_ANYTHING = re.compile(r"(as\.numeric|as\.integer|is\.na)\(")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le},
    **{"Gt": operator.gt, "GtE": operator.ge},
    "In": lambda left, right: pd.Series(left).isin(np.atleast_1d(right)),
    "NotIn": lambda left, right: ~pd.Series(left).isin(np.atleast_1d(right)),
}


def callers_scope() -> Mapping[str, Any]:
    """The variables of whoever called the function that calls this."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(text)


def is_name(token: str) -> bool:
    return token[0].isalpha() or token[0] == "_" or (token[0] == "`" and len(token) > 1)


def _compare(kind: str, left: Any, right: Any) -> Any:
    if kind in ("In", "NotIn"):  # each member is checked as `==` would check it
        for member in () if isinstance(right, pd.Series) else np.ravel(np.array(right, object)):
            _check_comparable("Eq", left, member)
    else:
        _check_comparable(kind, left, right)
    return _COMPARISONS[kind](left, right) * 1.0


def _check_comparable(kind: str, left: Any, right: Any) -> None:
    for column, text in ((left, right), (right, left)):
        if isinstance(column, pd.Series) and isinstance(text, str):
            if column.dtype.kind == "f":
                raise TypeError(f"{column.name!r} holds numbers, but {text!r} is text")
            if kind in ("Eq", "NotEq") and not (column == text).any():
                warn(f"no row of {column.name!r} equals {text!r}; check its spelling")
    labels = isinstance(left, pd.Series) and isinstance(left.dtype, pd.CategoricalDtype)
    if labels and isinstance(right, numbers.Real) and left.cat.categories.dtype.kind not in "iuf":
        raise TypeError(f"{left.name!r} holds text, so compare it with a level in quotes")


def _logic(kind: str, *values: Any) -> Any:
    if kind == "Not":
        return np.logical_not(values[0]) * 1.0
    return functools.reduce(np.logical_and if kind == "And" else np.logical_or, values) * 1.0


class _Vectorise(ast.NodeTransformer):
    """Make logic work on whole columns, and give 0 or 1 so that it adds up as in R."""

    @staticmethod
    def _call(function: str, kind: ast.AST | type, *arguments: ast.expr) -> ast.Call:
        label = ast.Constant(kind.__name__ if isinstance(kind, type) else type(kind).__name__)
        return ast.Call(ast.Name(function, ast.Load()), [label, *arguments], [])

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        pairs = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
        return self._call("_logic", ast.And, *(self._call("_compare", *pair) for pair in pairs))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return self._call("_logic", node.op, *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return self._call("_logic", node.op, node.operand) if isinstance(node.op, ast.Not) else node


@dataclass(frozen=True, eq=False)
class Expression:
    """A column, or code whose generated names stand for columns and other values."""

    label: str
    columns: tuple[str, ...]
    code: str | None = None
    values: Mapping[str, Any] | None = None

    @classmethod
    def column(cls, name: str, label: str | None = None) -> "Expression":
        return cls(label or name, (name,))

    @property
    def on_labels(self) -> bool:
        return self.code is not None and bool(_ON_LABELS.match(self.label))

    def asks_if_missing(self, name: str) -> bool:
        return f"is.na({name})" in self.label.replace(" )", ")").replace("( ", "(")

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        if self.code is None:
            return columns[self.columns[0]]
        columns = {name: in_full(columns[name]) for name in self.columns}
        if not (self.on_labels or _ON_ANYTHING.match(self.label)):
            columns = {name: as_quantity(name, columns[name]) for name in self.columns}
        namespace = {
            "_compare": _compare,
            "_logic": _logic,
            "_seq": FUNCTIONS["seq"],
            **(self.values or {}),
        }
        for position, name in enumerate(self.columns):
            values = columns[name]
            plain = pd.Categorical(values) if isinstance(values, Text) else values
            # A copy, so that a user's function cannot change the caller's data.
            namespace[f"_column{position}"] = pd.Series(plain, name=name, copy=True)
        try:
            tree = _Vectorise().visit(ast.parse(self.code.strip(), mode="eval"))
            with np.errstate(all="ignore"):  # values that are not finite are reported later
                return eval(compile(ast.fix_missing_locations(tree), "formula", "eval"), namespace)
        except CrossbalError as error:
            raise type(error)(f"in the term {self.label!r}: {error}") from error
        except Exception as error:
            kind = DataError if "infinite or undefined" in str(error) else FormulaError
            reason = str(error)
            labels = [name for name in self.columns if isinstance(columns[name], pd.Categorical)]
            if labels and re.search(r"(?i)categor|string to float|to float64", reason):
                reason = (
                    f"{labels[0]!r} holds categories, not numbers. If its levels are numbers, "
                    f"write as.numeric({labels[0]}), or read a Stata file with "
                    "convert_categoricals=False"
                )
            raise kind(f"the term {self.label!r} cannot be evaluated: {reason}") from error


def _with_ranges(parts: list[str]) -> list[str]:
    """R's `20:40` as one token. In square or curly brackets a colon keeps Python's meaning."""
    out, brackets, at = list[str](), ["("], 0
    while at < len(parts):
        part, ends = parts[at], parts[at : at + 3 : 2]
        if part in ("(", "[", "{"):
            brackets.append(part)
        elif part in (")", "]", "}"):
            del brackets[-1:]
        numeric = len(ends) == 2 and all(end[0].isdigit() for end in ends)
        if numeric and parts[at + 1] == ":" and brackets[-1:] == ["("]:
            negative = out[-2:] in (["(", "-"], [",", "-"], ["=", "-"], ["%in%", "-"])
            part, at = f"(_seq({out.pop() if negative else ''}{ends[0]}, {ends[1]}))", at + 2
        out.append(part)
        at += 1
    return out


class Reader:
    """Resolves names: the data's columns first, then the caller's variables and functions."""

    def __init__(self, table: Table, scope: Mapping[str, Any]) -> None:
        self.table, self.scope = table, scope
        self._borrowed: dict[str, str] = {}

    def _column(self, name: str) -> str | None:
        if name in self.table.names:
            return name
        value = self.scope.get(name)
        if (
            name not in self._borrowed
            and isinstance(value, np.ndarray | pd.Series | pd.Categorical | list)
            and np.shape(np.asarray(value, dtype=object) if isinstance(value, list) else value)
            == (len(self.table),)
        ):
            self._borrowed[name] = self.table.add(name, value)
        return self._borrowed.get(name)

    def _value(self, name: str, called: bool) -> Any:
        own = self.scope.get(name)
        if not called and getattr(own, "ndim", 0) == 2 and len(self.scope[name]) == len(self.table):
            # Its rows would not follow the data's when some are left out or the index is shuffled.
            raise FormulaError(
                f"{name!r} is a table outside the data; name the data's columns directly, or use "
                "cross_balance_matrix"
            )
        if called and name in FUNCTIONS:
            library = getattr(own, "__module__", None) or ""
            users = inspect.isfunction(own) and not library.startswith(("patsy", "formulaic"))
            return own if users else FUNCTIONS[name]
        for place in (self.scope, _CONSTANTS, vars(builtins) if called else {}):
            if name in place:
                return place[name]
        if called:
            raise FormulaError(
                f"there is no function {name!r}; {suggestion(name, FUNCTIONS, 0.75)}"
            )
        raise self._unknown(name)

    def _unknown(self, name: str) -> FormulaError:
        hint = suggestion(name, self.table.names)
        if len(self.table.names) == 1 and re.search(r"[;\t|,]", self.table.names[0]):
            hint = f"its only column is {self.table.names[0]!r}, so check sep= in pandas.read_csv"
        return FormulaError(f"the data have no column {name!r}; {hint}")

    def read(self, text: str) -> Expression:
        text = re.sub(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""", r"`\2`", text.strip())  # patsy's quoting
        parts = tokens(text)
        if len(parts) == 1 and is_name(text):
            name = text[1:-1] if text[0] == "`" else text
            if (found := self._column(name)) is None:
                raise self._unknown(name)
            return Expression.column(found, name)

        label = "".join(" " if part.isspace() else part.strip("`") for part in parts)
        parts = _with_ranges([part for part in parts if not part.isspace()])
        columns: list[str] = []
        values: dict[str, Any] = {}
        code = []
        for before, part, after in zip(["", *parts], parts, [*parts[1:], ""], strict=False):
            if not is_name(part) or before == ".":
                code.append(_OPERATORS.get(part, part))
                continue
            if after == "=":
                code.append(f"{part}_" if keyword.iskeyword(part) else part.replace(".", "_"))
                continue
            name, attribute = part.strip("`"), ""
            if part[0] != "`" and name not in self.table.names and name not in FUNCTIONS:
                head, dot, tail = name.partition(".")
                if dot and (head in self.table.names or head in self.scope or head == "np"):
                    name, attribute = head, dot + tail
            called = after == "(" and not attribute and part[0] != "`"
            found = None if called else self._column(name)
            if found is not None:
                if found not in columns:
                    columns.append(found)
                code.append(f"_column{columns.index(found)}{attribute}")
            elif keyword.iskeyword(name):
                code.append(name)
            else:
                values[f"_value{len(values)}"] = self._value(name, called)
                code.append(f"_value{len(values) - 1}{attribute}")
        if not columns:
            raise FormulaError(
                f"the term {label!r} uses no column of the data; name columns directly, as in "
                "log(age), so that rows can be left out consistently"
            )
        return Expression(label, tuple(columns), " ".join(code), values)
