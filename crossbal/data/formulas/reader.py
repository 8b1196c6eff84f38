"""Tie each name in an expression to a column, variable or function, and note each column's use."""

import ast
import builtins
import inspect
import keyword
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from crossbal.data.formulas import base_functions, categories, transforms
from crossbal.data.formulas.expressions import Code, Computed, Expression
from crossbal.data.formulas.grammar import Operator, is_name, operation, parse, tokens
from crossbal.data.formulas.operators import ARITHMETIC, CONDITIONS, OPERATORS
from crossbal.data.formulas.vocabulary import CONSTANTS, FUNCTIONS, MISSING_VALUES, PACKAGES
from crossbal.data.tables.table import Table
from crossbal.errors import FormulaError, is_ours, suggestion

Scope = Mapping[str, Any]  # the caller's variables

_SMOOTH = {*ARITHMETIC, *base_functions.SMOOTH, *transforms.BASES, "c", "mean", "sd", "power"}
_ON_LABELS = {*categories.FACTORS} - {"cut"}
_ON_LABELS |= {"as.numeric", "as.double", "as.integer", "as.character", "as.Date", "is.na"}
_TELLING_APART = {*categories.FACTORS, "==", "!=", "%in%", "in", "not in", "as.character"} - {"cut"}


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
        if getattr(self.scope.get(name), "ndim", 0) == 2 and len(self.scope[name]) == len(
            self.table
        ):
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
            return _Binder(self, label).expression(tree)
        except (RecursionError, SyntaxError) as error:
            fault = (
                "a backslash in its text" if isinstance(error, SyntaxError) else "too many parts"
            )
            raise FormulaError(
                f"the term {label[:80]!r} has {fault}; make it a column of the data first"
            ) from None


def _python_keyword(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name.replace(".", "_")


def _matched(function: Callable[..., Any], call: ast.Call) -> dict[str | None, ast.expr]:
    """Match the arguments as R does: by name or its start, and then the rest by position.

    The call is rewritten to match, and its arguments that have names are returned.
    """
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    for given in call.keywords:
        longer = [name for name in named if given.arg and name.startswith(given.arg)]
        given.arg = longer[0] if len(longer) == 1 else given.arg
    taken = {given.arg for given in call.keywords}
    free = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in taken]
    if len(call.args) <= len(free) and not any(isinstance(x, ast.Starred) for x in call.args):
        call.keywords += [ast.keyword(*pair) for pair in zip(free, call.args, strict=False)]
        call.args = []
    return {given.arg: given.value for given in call.keywords}


def _is_off(node: ast.expr | None) -> bool:
    """Whether a flag is left out or is plainly false."""
    return node is None or getattr(node, "id", getattr(node, "value", 1)) in ("FALSE", "F", False)


class _Binder(ast.NodeTransformer):
    """Gives each name in a tree a generated one, so that a column hides no function."""

    def __init__(self, reader: Reader, label: str) -> None:
        self.reader, self.label = reader, label
        self.columns: dict[str, str] = {}
        self.whole: dict[str, str] = {}
        self.values: dict[str, Any] = {}
        self.called: list[str | None] = []  # operators, functions and methods; None if the caller's
        self.summary: str | None = None
        self.makes_missing = False
        self.uses: dict[str, set[str]] = {"labels": set(), "missing": set()}
        self.identifiers: set[str] = set()
        self.within: tuple[str, ...] = ()  # those uses, "whole", and Python's local names

    def expression(self, tree: ast.expr) -> Expression:
        tree = self.visit(tree)
        if not self.columns:
            raise FormulaError(
                f"the term {self.label!r} must give one value for each row, but it uses no column "
                "of the data row by row; name columns directly, as in log(age)"
            )
        smooth = _SMOOTH.issuperset(self.called)
        code = Code(tree, self.reader.table, self.columns, self.whole, self.values, smooth)
        names = tuple(dict.fromkeys([*self.columns.values(), *self.whole.values()]))
        # Quoted text is compared with labels, so such a term's columns are left as they are.
        labels = set(names) if re.search(r"['\"]", self.label) else self.uses["labels"]
        takes_missing = self.uses["missing"] | (set(names) - set(self.columns.values()))
        return Expression(
            self.label,
            names,
            code,
            frozenset(labels),
            frozenset(takes_missing),
            frozenset(self.identifiers),
            self.makes_missing,
            self.summary,
        )

    @contextmanager
    def inside(self, *marks: str) -> Iterator[None]:
        outer, self.within = self.within, (*self.within, *marks)
        yield
        self.within = outer

    def held(self, value: Any) -> ast.Name:
        self.values[key := f"value {len(self.values)}"] = value
        return ast.Name(key, ast.Load())

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return self.held(node.value) if isinstance(node.value, float) else node

    def visit_Operator(self, node: Operator) -> ast.expr:
        self.called.append(node.id)
        return self.held(OPERATORS[node.id])

    def dotted(self, written: str) -> tuple[str, list[str]]:
        """A name, and its attributes. In R a dot is part of a name; in Python it is not."""
        reader, name = self.reader, written.strip("`")
        head, *attributes = name.split(".")
        if written[0] == "`" or name in reader.table.names or name in FUNCTIONS:
            return name, []
        known = head in reader.table.names or head in reader.scope or head == "np"
        python = name not in reader.scope and (known or f"local {head}" in self.within)
        return (head, attributes) if python else (name, [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name, attributes = self.dotted(node.id)
        found: ast.expr
        if f"local {name}" in self.within:
            found = ast.Name(name, node.ctx)
        elif isinstance(computed := self.reader.scope.get(name), Computed):
            self.called.append(None)
            with self.inside("labels", "missing"):
                columns = [self.visit(ast.Name(f"`{own}`", ast.Load())) for own in computed.columns]
            found = ast.Call(self.held(computed.function), columns, [])
        elif (column := self.reader.column(name)) is None:
            found = self.held(self.reader.variable(name))
            self.makes_missing |= name in MISSING_VALUES
        else:
            kind = "whole" if "whole" in self.within else "column"
            (self.whole if kind == "whole" else self.columns)[f"{kind} {column}"] = column
            found = ast.Name(f"{kind} {column}", ast.Load())
            for use in self.uses.keys() & self.within:
                self.uses[use].add(column)
        for attribute in attributes:
            found = ast.Attribute(found, attribute, ast.Load())
        return found

    def visit_Call(self, node: ast.Call) -> ast.AST:
        for given in node.keywords:
            given.arg = given.arg and _python_keyword(given.arg)
        marks: list[str] = []
        if isinstance(node.func, Operator) or not isinstance(node.func, ast.Name):
            function = self.visit(node.func)
        else:
            name, attributes = self.dotted(node.func.id)
            if attributes:
                function = self.visit(node.func)
            elif (name := self.reader.our_function(name) or "") in FUNCTIONS:
                function = self.held(FUNCTIONS[name])
                marks = self.marks(name, _matched(FUNCTIONS[name], node))
                self.called.append(name)
            else:
                function = self.held(self.reader.callers_function(node.func.id.strip("`")))
                self.called.append(None)
        if isinstance(function, ast.Attribute):
            self.called.append(function.attr)
        tells_apart = self.called[-1:] and self.called[-1] in _TELLING_APART
        with self.inside(*marks):
            arguments = [self.visit(argument) for argument in node.args]
            named = [self.visit(given) for given in node.keywords]
        for own in [*arguments, *(given.value for given in named)] if tells_apart else ():
            if isinstance(own, ast.Name) and own.id in self.columns:
                self.identifiers.add(self.columns[own.id])
        return ast.Call(function, arguments, named)

    def marks(self, function: str, arguments: Mapping[str | None, ast.expr]) -> list[str]:
        """How one of our functions uses the columns within it."""
        skips_missing = not _is_off(arguments.get("na_rm"))
        if function in base_functions.SUMMARIES:
            if not skips_missing and "whole" not in self.within:
                self.summary = function
            return ["whole"] if skips_missing else []
        keeps_missing = function in ("is.na", "addNA") or "exclude" in arguments
        marks = {"labels": function in _ON_LABELS, "missing": skips_missing or keeps_missing}
        return [mark for mark, holds in marks.items() if holds]

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """R counts from 1 and Python from 0, so a position is taken only where it is Python's."""
        function = getattr(getattr(node.slice, "func", None), "id", None)
        if function in (*CONDITIONS, "is.na", "as.logical", "xor"):
            return self.visit(operation("[", node.value, node.slice))
        if not (self.is_pythons(node.value) or _is_python_index(node.slice)):
            raise FormulaError(
                f"the term {self.label!r} has a subscript, which R counts from 1 and Python from "
                "0; write the value itself, or a condition as in x[group == 'a']"
            )
        return self.generic_visit(node)

    def is_pythons(self, node: ast.expr) -> bool:
        """Whether R could not have made this value."""
        if isinstance(node, ast.Name):
            name, attributes = self.dotted(node.id)
            return bool(attributes) or name not in self.reader.table.names
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            ours = isinstance(node.func, Operator) or self.reader.our_function(node.func.id)
            parts = [*node.args, *(given.value for given in node.keywords)]
            return not ours or any(isinstance(part, ast.List | ast.Tuple) for part in parts)
        return True

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        with self.inside(*(f"local {parameter.arg}" for parameter in node.args.args)):
            return self.generic_visit(node)

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> ast.AST:
        targets = [x for loop in node.generators for x in ast.walk(loop.target)]
        outermost = self.visit(node.generators[0].iter)
        node.generators[0].iter = ast.Constant(None)
        with self.inside(*(f"local {x.id}" for x in targets if isinstance(x, ast.Name))):
            self.generic_visit(node)
        node.generators[0].iter = outermost
        return node

    visit_GeneratorExp = visit_ListComp


def _is_python_index(index: ast.expr) -> bool:
    """Whether it means nothing in R, or the same: 0, text, or a slice with an open end."""
    if isinstance(index, ast.Tuple):
        return any(map(_is_python_index, index.elts))
    if isinstance(index, ast.Slice):
        return index.lower is None or index.upper is None
    return isinstance(index, ast.Constant) and (index.value == 0 or isinstance(index.value, str))
