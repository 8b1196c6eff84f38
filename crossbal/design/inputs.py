"""The three ways in: a formula, matrices, and two samples."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import blocks
from crossbal.design.assemble import Roles, assemble
from crossbal.design.expressions import Expression, Reader
from crossbal.design.formula import (
    EFFECT_FORM,
    TRANSPORT_FORM,
    Covariates,
    Term,
    TermReader,
    split_formula,
)
from crossbal.design.study import Study
from crossbal.design.table import StackedTable, Table
from crossbal.errors import DataError, OptionError, suggestion


def _keep_items(keep: Any) -> list[Any]:
    if keep is None:
        return []
    return list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]


def _from_text(
    formula: str, form: str, table: Table, roles: Roles, scope: Mapping[str, Any]
) -> Study:
    left, middle, *right = split_formula(formula, form)
    reader = Reader(table, scope)
    outcome, treatment = reader.read(left), reader.read(right[0]) if right else None
    reserved = {*outcome.columns, *(treatment.columns if treatment else ()), *roles.named_columns}
    keep = _keep_items(roles.keep)
    if not all(isinstance(item, str) for item in keep):
        raise OptionError(f"keep= takes formula terms, such as 'age + female', not {roles.keep!r}")
    covariates = TermReader(reader, reserved).covariates(middle, keep)
    return assemble(table, outcome, covariates, treatment, roles, " ".join(formula.split()))


def from_formula(formula: str, data: Any, roles: Roles, scope: Mapping[str, Any]) -> Study:
    return _from_text(formula, EFFECT_FORM, Table.of(data), roles, scope)


def from_samples(
    formula: str, source: Any, target: Any, roles: Roles, scope: Mapping[str, Any]
) -> Study:
    table = StackedTable(Table.of(source, "source"), Table.of(target, "target"))
    return _from_text(formula, TRANSPORT_FORM, table, roles, scope)


def _matrix_table(X: Any, others: tuple[Any, ...]) -> Table:
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if isinstance(X, pd.DataFrame | Mapping) or hasattr(X, "to_pandas"):
        return Table.of(X, "X")
    # patsy's and formulaic's arrays carry their column names.
    design = getattr(X, "design_info", None) or getattr(X, "model_spec", None)
    try:
        array = X.toarray() if hasattr(X, "toarray") else X
        array = array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError as error:
        raise DataError("the rows of X must all have the same length") from error
    if array.ndim not in (1, 2):
        raise DataError(f"X must have rows and columns, but its shape is {array.shape}")
    columns = list(array.T) if array.ndim == 2 else [array]
    if array.ndim == 2 and type(array) is np.ndarray and not array.flags.f_contiguous:
        # Otherwise each look at one column would pull the whole matrix through the cache.
        transposed = np.empty(array.shape[::-1], array.dtype)
        for rows in blocks(len(array)):
            transposed[:, rows] = array[rows].T
        columns = list(transposed)
    names = design.column_names if design else [f"x{j}" for j in range(len(columns))]
    indexes = [v.index for v in others if isinstance(v, pd.Series) and len(v) == len(array)]
    return Table(names, columns, indexes[0] if indexes else pd.RangeIndex(len(array)))


def _kept_names(keep: Any, names: list[str]) -> list[str]:
    found = []
    for item in _keep_items(keep):
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            if not 0 <= int(item) < len(names):
                raise OptionError(
                    f"keep= has column {item}, but X has columns 0 to {len(names) - 1}"
                )
            found.append(names[int(item)])
        else:
            found += [item] if item in names else [x.strip(" `") for x in str(item).split("+")]
    for name in found:
        if name not in names:
            raise OptionError(f"keep= has {name!r}, not a column of X; {suggestion(name, names)}")
    return found


def from_matrices(y: Any, X: Any, treatment: Any, roles: Roles) -> Study:
    table = _matrix_table(X, (y, treatment))
    terms: dict[str, Term] = {
        n: (Expression.column(n),) for n in table.names if n not in roles.named_columns
    }
    kept = [terms[name] for name in _kept_names(roles.keep, list(terms))]
    expressions = []
    for default, values in (("y", y), ("treatment", treatment)):
        name = getattr(values, "name", None)
        name = name if isinstance(name, str) and name else default
        stored = table.add(name, values)
        # The very column inside X is named as such, so that it is refused as a covariate.
        same = name in terms and pd.Series(table[name]).equals(pd.Series(table[stored]))
        expressions.append(Expression.column(name if same else stored, name))
    covariates = Covariates(list(terms.values()), kept)
    return assemble(table, expressions[0], covariates, expressions[1], roles, None)
