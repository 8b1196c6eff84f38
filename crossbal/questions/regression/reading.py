"""A regression's formula, on the rows of a study that is already weighted."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import build_dictionary, evaluate_column
from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import TRANSPORT_FORM, Covariates, TermReader, split_formula
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.reading.further import input_rows, refuse_missing, same_rows
from crossbal.data.reading.inputs import read_outcome
from crossbal.data.reading.missing import read_codes
from crossbal.data.study import Study
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.columns import Column
from crossbal.data.tables.labels import carried_labels
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, FormulaError, listing
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import dense

INTERCEPT = "Intercept"
MARKED = 100  # rows
IMPUTE = "impute it and pool the regressions, or leave those rows out before weighting"


@dataclass(frozen=True, eq=False)
class Regressors:
    X: Floats  # without the intercept, which the names and the terms include
    names: tuple[str, ...]
    terms: tuple[str, ...]

    @property
    def marks(self) -> Ints:
        """A hash of each column's values in some rows, by which imputed copies are compared."""
        some = self.X[:: len(self.X) // MARKED + 1]
        hashes = pd.util.hash_array(some.ravel()).astype(np.intp).reshape(some.shape)
        return hashes * (some != 0)


@dataclass(frozen=True, eq=False)
class Model:
    """On the study's rows that have an outcome."""

    formula: str
    response: str
    y: Floats
    regressors: Regressors
    variables: tuple[str, ...]
    offset: Floats | float = 0.0  # added to the linear predictor
    offset_name: str = ""


def _checked_columns(
    table: Table, expressions: list[Expression], rows: Ints, na_values: Any, advice: str
) -> dict[str, Column]:
    quantities = read_codes(table, expressions, na_values)
    refuse_missing(table, expressions, np.bincount(rows, minlength=len(table)) > 0, advice)
    columns = table.take(list(dict.fromkeys(x for own in expressions for x in own.columns)), rows)
    for name, column in columns.items():
        if name in quantities and isinstance(column, np.ndarray):
            warn_of_codes(name, column)
    return columns


def read_terms(reader: Reader, text: str, reserved: Collection[str]) -> Covariates:
    terms = TermReader(reader, reserved)
    if re.search(r"(?<![\w.])offset\s*\(", text):
        raise FormulaError(
            f"take the offset out of {text!r}, and give it as an option, as in offset='log(years)'"
        )
    if not terms.has_intercept(text):
        raise FormulaError(
            f"a regression here always has an intercept; take the 0 or -1 out of {text!r}"
        )
    return terms.covariates(text, [])


def read_regressors(
    table: Table, covariates: Covariates, rows: Ints, na_values: Any, advice: str = IMPUTE
) -> Regressors:
    """On these rows of the table."""
    columns = _checked_columns(table, covariates.factors, rows, na_values, advice)
    dictionary = build_dictionary(covariates, columns, len(rows))
    if dictionary.dropped:
        raise FormulaError(
            f"the columns {listing(name for name, _, _ in dictionary.dropped)} are constant, or "
            "equal to others, on the weighted rows, so they have no coefficient; leave them out"
        )
    width = dictionary.width
    names, terms = (INTERCEPT, *dictionary.names[:width]), (INTERCEPT, *dictionary.terms[:width])
    return Regressors(dense(dictionary.X[:, :width], "a regression"), names, terms)


def _offset(
    reader: Reader, table: Table, given: Any, rows: Ints, na_values: Any
) -> tuple[Floats, str]:
    if isinstance(given, str) and given not in table:
        found = reader.read(given)
    else:
        found = Expression.column(str(table.column_for("offset", given)))
    columns = _checked_columns(table, [found], rows, na_values, IMPUTE)
    values = evaluate_column(found, columns, len(rows))
    if not isinstance(values, np.ndarray):
        raise DataError(
            f"the offset {found.label!r} holds labels; give numbers, such as a log time"
        )
    if count := np.count_nonzero(~np.isfinite(values)):
        raise DataError(
            f"the offset {found.label!r} is infinite or undefined in {count} of the weighted rows, "
            "as a log is for a time of 0; leave those rows out before weighting"
        )
    return values, found.label


def read_model(
    study: Study, formula: str, data: Any, scope: Scope, na_values: Any, offset: Any
) -> tuple[Model, dict[str, str]]:
    """With the labels that the data carry for its variables."""
    left, right = split_formula(formula, TRANSPORT_FORM)
    reader = Reader(table := same_rows(study, data), scope)
    response, rows = read_outcome(reader, left, TRANSPORT_FORM), study.rows[study.observed]
    covariates = read_terms(reader, right, response.columns)
    if set(response.columns) <= set(covariates.columns):
        raise FormulaError(
            f"{response.label!r} is on both sides of {formula!r}; take it off the right"
        )
    _checked_columns(table, list(response.expressions), rows, na_values, IMPUTE)
    regressors = read_regressors(table, covariates, rows, na_values)
    y = response.evaluate(table, input_rows(study, study.observed), [])[0, rows]
    variables = tuple(dict.fromkeys([*response.columns, *covariates.columns]))
    shift = () if offset is None else _offset(reader, table, offset, rows, na_values)
    model = Model(" ".join(formula.split()), response.label, y, regressors, variables, *shift)
    return model, carried_labels(table, model.variables)
