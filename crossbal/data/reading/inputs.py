"""The ways in: a formula, matrices, and two samples."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import (
    DESIGN_FORM,
    EFFECT_FORM,
    TRANSPORT_FORM,
    Covariates,
    Term,
    TermReader,
    arguments,
    single,
    split_formula,
)
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.reading.assemble import assemble
from crossbal.data.reading.replicates import replicate_columns
from crossbal.data.reading.responses import Response
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study
from crossbal.data.tables.r_data import is_rpy2, rpy2_frame
from crossbal.data.tables.sparse_columns import columns_of
from crossbal.data.tables.table import StackedTable, Table
from crossbal.errors import DataError, FormulaError, OptionError, is_whole, suggestion
from crossbal.numerics.arrays import blocks
from crossbal.numerics.matrices import from_scipy
from crossbal.numerics.threads import SPAN, each

LeftSide = Callable[[Reader, str, str], Response]  # from the text, and the formula's form
NO_ROWS = object()  # in place of a target that is known only by its means
TRANSPOSED_ROWS = 512


def keep_items(keep: Any) -> list[Any]:
    if keep is None:
        return []
    return list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]


def read_outcome(reader: Reader, text: str, form: str) -> Response:
    return Response((reader.read(single(text, "outcome", form)),))


def read_outcomes(reader: Reader, text: str, form: str) -> Response:
    """One outcome, or several in `cbind`."""
    if (parts := arguments(text, "cbind")) is None:
        return read_outcome(reader, text, form)
    outcomes = tuple(map(reader.read, parts))
    if len({outcome.label for outcome in outcomes}) < len(outcomes):
        raise FormulaError(f"{text!r} names an outcome twice; give each once")
    return Response(outcomes, several=True)


def parse(
    formula: str,
    form: str,
    table: Table,
    roles: Roles,
    scope: Scope,
    left_side: LeftSide,
    others: Iterable[str] = (),
) -> tuple[Response, Covariates, Expression | None]:
    """The outcomes, the covariates and any treatment. `.` leaves out the `others` too."""
    left, middle, *right = split_formula(formula, form)
    reader = Reader(table, scope)
    if form == DESIGN_FORM:
        response, right = Response(()), [left]
    else:
        response = left_side(reader, left, form)
    treatment = reader.read(single(right[0], "treatment", form)) if right else None
    reserved = {*response.columns, *(treatment.columns if treatment else ()), *roles.named_columns}
    reserved.update(replicate_columns(table, roles))
    keep = keep_items(roles.keep)
    if not all(isinstance(item, str) for item in keep):
        raise OptionError(f"keep= takes formula terms, such as 'age + female', not {roles.keep!r}")
    return response, TermReader(reader, {*reserved, *others}).covariates(middle, keep), treatment


def _from_text(
    formula: str, form: str, table: Table, roles: Roles, scope: Scope, left_side: LeftSide
) -> Study:
    parts = parse(formula, form, table, roles, scope, left_side)
    return assemble(table, *parts, roles, " ".join(formula.split()))


def from_formula(
    formula: str, data: Any, roles: Roles, scope: Scope, left_side: LeftSide = read_outcome
) -> Study:
    return _from_text(formula, EFFECT_FORM, Table.of(data), roles, scope, left_side)


def from_design(formula: str, data: Any, roles: Roles, scope: Scope) -> Study:
    return _from_text(formula, DESIGN_FORM, Table.of(data), roles, scope, read_outcome)


def from_samples(formula: str, source: Any, target: Any, roles: Roles, scope: Scope) -> Study:
    """Without a target, the source alone."""
    table = Table.of(source, "source")
    if target is not NO_ROWS:
        table = StackedTable(table, Table.of(target, "target"))
    return _from_text(formula, TRANSPORT_FORM, table, roles, scope, read_outcomes)


def _matrix_columns(X: Any) -> tuple[list[Any], int]:
    """With the number of rows."""
    if from_scipy(X) and X.ndim == 2 and X.dtype.kind in "biuf":
        return list(columns_of(X)), X.shape[0]
    try:
        array = X.toarray() if hasattr(X, "toarray") else X
        array = array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError as error:
        raise DataError("the rows of X must all have the same length") from error
    if array.ndim not in (1, 2):
        raise DataError(f"X must have rows and columns, but its shape is {array.shape}")
    if array.ndim == 1 or type(array) is not np.ndarray or array.flags.f_contiguous:
        return list(array.T) if array.ndim == 2 else [array], len(array)
    # Otherwise each look at one column would pull the whole matrix through the cache.
    transposed = np.empty(array.shape[::-1], array.dtype)

    def fill(span: slice) -> None:
        for rows in blocks(span.stop, span.start, TRANSPOSED_ROWS):
            transposed[:, rows] = array[rows].T

    list(each(fill, blocks(len(array), size=SPAN)))
    return list(transposed), len(array)


def _matrix_table(X: Any, others: tuple[Any, ...]) -> Table:
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if is_rpy2(X) and X.typeof.name == "VECSXP":
        X = rpy2_frame(X)
    named = isinstance(X, pd.DataFrame | Mapping) or hasattr(X, "to_pandas")
    if named and not from_scipy(X):  # one of SciPy's formats is a dict
        return Table.of(X, "X")
    # patsy's and formulaic's arrays carry their column names.
    design = getattr(X, "design_info", None) or getattr(X, "model_spec", None)
    columns, rows = _matrix_columns(X)
    names = design.column_names if design else [f"x{j}" for j in range(len(columns))]
    indexes = [v.index for v in others if isinstance(v, pd.Series) and len(v) == rows]
    return Table(names, columns, indexes[0] if indexes else pd.RangeIndex(rows))


def _kept_names(keep: Any, names: list[str]) -> list[str]:
    found = []
    for item in keep_items(keep):
        if is_whole(item):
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
    reserved = {*roles.named_columns, *replicate_columns(table, roles)}
    terms: dict[str, Term] = {n: (Expression.column(n),) for n in table.names if n not in reserved}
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
    return assemble(table, Response((expressions[0],)), covariates, expressions[1], roles, None)
