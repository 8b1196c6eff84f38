"""Evaluate a formula's terms on the rows in use, and lay them out as the dictionary."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.dictionary import Dictionary
from crossbal.data.formulas.encoding import MANY_LEVELS, Encoder, Factor, Numbers
from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import Covariates, Term
from crossbal.data.formulas.transforms import SELF_NAMED
from crossbal.data.tables.columns import (
    MOST_CODES,
    Column,
    Text,
    as_quantity,
    clean,
    is_missing,
    refuse_numbers_as_text,
    warn_of_numbers_as_levels,
    yes_no,
)
from crossbal.data.tables.slips import warn_of_odd_levels
from crossbal.data.tables.sparse_columns import SparseColumn, as_sparse_matrix, held
from crossbal.errors import DataError, FormulaError, warn
from crossbal.numerics.arrays import Floats, blocks
from crossbal.numerics.limits import check_size
from crossbal.numerics.threads import SPAN, each

LARGEST = 1e100  # beyond this, squares and their sums overflow


def check_values(label: str, column: Column | SparseColumn) -> None:
    column = held(column)
    labels = isinstance(column, pd.Categorical)
    bad = is_missing(column) if labels else ~(np.abs(column) < LARGEST)
    if count := np.count_nonzero(bad):
        raise DataError(
            f"the term {label!r} is infinite or undefined in {count} rows; change the term or "
            "leave those rows out"
        )


def evaluate_column(expression: Expression, columns: Mapping[str, Column], rows: int) -> Column:
    """The value of an outcome or a treatment."""
    value = expression.evaluate(columns)
    if np.shape(value) != (rows,):
        raise FormulaError(f"{expression.label!r} must give one value for each row")
    return value if expression.code is None else clean(expression.label, value)


def _check_labels(label: str, column: pd.Categorical, from_dot: bool) -> None:
    refuse_numbers_as_text(label, column)
    warn_of_odd_levels(label, column)
    count, unvouched = len(column.categories), isinstance(column, Text) or from_dot
    if unvouched and (count > 10 * MANY_LEVELS or (count >= 10 and 2 * count > len(column))):
        raise DataError(
            f"column {label!r} has {count} different labels in {len(column)} rows, such as "
            f"{column.categories[0]!r}, so it looks like an identifier or free text; leave it out "
            f"(with '. - {label}'), or write factor({label}) if it is meant"
        )
    if count == len(column) > MOST_CODES:
        raise DataError(
            f"the term {label!r} has a level for each of the {count:,} rows, so no two rows can be "
            "compared within one; leave it out"
        )
    if unvouched and count > MANY_LEVELS:
        warn(f"column {label!r} has {count} levels; write factor({label}) if that is meant")


def _check_row_numbers(label: str, column: Floats) -> None:
    named = re.fullmatch(r"(?i:(.*[_. ])?id|seqn|index|unnamed: 0)", label)
    if len(column) < 10 or (column[:10] % 1).any():
        return
    if (np.diff(column) == 1).all() or (named and len(np.unique(column)) == len(column)):
        warn(f"'.' includes {label!r}, which looks like an identifier; write '. - {label}'")


def _several_columns(label: str, value: Any) -> dict[str, Numbers]:
    """Of a frame or a matrix, such as a spline's."""
    named = isinstance(value, pd.DataFrame)
    columns: Any = value.items() if named else enumerate(np.asarray(value).T, 1)
    short = named and value.attrs.get(SELF_NAMED)
    parts = {key if short else f"{label}[{key}]": clean(label, x) for key, x in columns}
    if len(parts) != np.shape(value)[1] or any(x.dtype != float for x in parts.values()):
        raise FormulaError(f"the term {label!r} must give numeric columns with distinct names")
    check_values(label, np.abs(np.asarray(value, dtype=np.float64)).sum(axis=1))
    return parts


def _factor(expression: Expression, value: Any, rows: int, from_dot: bool) -> Factor:
    label = expression.label
    if isinstance(value, SparseColumn):
        check_values(label, value)
        return {label: value}
    if isinstance(value, Mapping):
        value = pd.DataFrame(dict(value))
    if np.ndim(value) not in (1, 2) or len(value) != rows:
        raise FormulaError(f"the term {label!r} must give one value for each row")
    if np.ndim(value) == 2:
        return _several_columns(label, value)
    column = as_quantity(label, value) if expression.code is None else clean(label, value)
    check_values(label, column)
    if isinstance(column, pd.Categorical):
        column = column.remove_unused_categories()
        if isinstance(column, Text) and (numbers := yes_no(column)) is not None:
            return {label: numbers}
        _check_labels(label, column, from_dot)
        if expression.code is None:
            warn_of_numbers_as_levels(label, column)
        # One level makes no dummies; as a column of ones it is listed among those dropped.
        return column if len(column.categories) > 1 else {label: np.ones(rows)}
    if from_dot:
        _check_row_numbers(label, column)
    return {label: column}


def _as_array(columns: list[Numbers], rows: int) -> Floats:
    X = np.zeros((rows, len(columns)))
    full = {j: column for j, column in enumerate(columns) if isinstance(column, np.ndarray)}
    places = slice(None) if len(full) == len(columns) else list(full)

    def fill(span: slice) -> None:
        for block in blocks(span.stop, span.start):
            X[block, places] = np.array([column[block] for column in full.values()]).T

    list(each(fill, blocks(rows, size=SPAN) if full else []))
    for j, column in enumerate(columns):
        if isinstance(column, SparseColumn):
            X[column.rows, j] = column.values
    return X


def _label(term: Term) -> str:
    return ":".join(factor.label for factor in term)


def _warn_of_constant_terms(terms: list[Term], dictionary: Dictionary) -> None:
    """A computed term that is constant is probably mistyped. A plain column is only listed."""
    varying = {*dictionary.terms, *(term for _, term, twin in dictionary.dropped if twin)}
    for term in terms:
        label = _label(term)
        if label not in varying and any(factor.code for factor in term):
            warn(
                f"the term {label!r} is the same in every row, so it adjusts for nothing; check it"
            )


def encoded_terms(
    covariates: Covariates, columns: Mapping[str, Column | SparseColumn], rows: int
) -> Encoder:
    factors = {
        factor: _factor(
            factor, factor.evaluate(columns), rows, factor.columns[0] in covariates.from_dot
        )
        for factor in covariates.factors
    }
    return Encoder(covariates.terms, factors)


def build_dictionary(
    covariates: Covariates, columns: Mapping[str, Column | SparseColumn], rows: int
) -> Dictionary:
    encoder = encoded_terms(covariates, columns, rows)
    in_a_row = encoder.sparse_row()
    check_size(rows, encoder.count, None if in_a_row is None else rows * in_a_row)
    with np.errstate(over="ignore", invalid="ignore"):
        encoded, implied = encoder.columns()
    names: dict[str, None] = {}
    for term, name, column in encoded:
        if len(term) > 1:
            check_values(name, column)
        while name in names:
            name += "'"
        names[name] = None
    kept, width = set(covariates.kept), len(encoded) - implied
    lay_out = _as_array if in_a_row is None else as_sparse_matrix
    dictionary = Dictionary(
        lay_out([column for _, _, column in encoded], rows),
        tuple(names),
        tuple(_label(term) for term, _, _ in encoded),
        np.array([j < width and found[0] in kept for j, found in enumerate(encoded)], dtype=bool),
        implied=implied,
    ).pruned()
    _warn_of_constant_terms(covariates.terms, dictionary)
    return dictionary
