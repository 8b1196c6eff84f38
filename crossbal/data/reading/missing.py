"""Missing values: read the user's codes, then leave rows out or fill them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import Covariates
from crossbal.data.study import Note
from crossbal.data.tables.codes import codes_by_column
from crossbal.data.tables.columns import Column, filled, is_missing
from crossbal.data.tables.slips import refuse_row_of_units
from crossbal.data.tables.sparse_columns import SparseColumn, held, in_full
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, collect_warnings, warn
from crossbal.numerics.arrays import Mask

MANY_LOST = 0.2  # of the rows
MOST_NAMED = 20  # columns, in a message


def read_codes(table: Table, expressions: list[Expression], na_values: Any) -> set[str]:
    """Make the user's codes missing, and return the columns that are used as quantities."""
    used = [name for expression in expressions for name in expression.columns]
    for name in {name for expression in expressions for name in expression.identifiers}:
        table.keep_exact(name)
    for name, codes in codes_by_column(na_values, used, [*table.names, *used]).items():
        if name in used:
            table.mark_missing(name, codes)
    quantities = [x for found in expressions for x in found.columns if x not in found.as_labels]
    refuse_row_of_units({name: table.compact(name) for name in quantities})
    return set(quantities)


def needed_columns(covariates: Covariates) -> list[str]:
    """Those that must have values: all but the ones whose every term deals with their gaps."""
    factors = covariates.factors
    needed = (name for f in factors for name in f.columns if name not in f.takes_missing)
    return list(dict.fromkeys(needed))


def gaps(columns: Mapping[str, Column | SparseColumn]) -> dict[str, Mask]:
    """The missing rows of each column that has any."""
    lacking = (name for name, column in columns.items() if is_missing(held(column)).any())
    return {name: is_missing(in_full(columns[name])) for name in lacking}


def lacking_rows(table: Table, expressions: Iterable[Expression]) -> dict[str, Mask]:
    """For each column, the rows that lack it and so cannot be used.

    An expression that deals with missing values, such as `ifelse(is.na(a), b, a)`, loses only the
    rows in which its own value is missing. Those that it sets to NA go under its own label.
    """
    found: dict[str, Mask] = {}
    for expression in expressions:
        own = gaps({name: table.compact(name) for name in expression.columns})
        if (own and expression.takes_missing) or expression.makes_missing:
            with collect_warnings():  # they come again, from the rows in use
                value = expression.evaluate({name: table[name] for name in expression.columns})
            if np.ndim(value) and len(value) == len(table):
                lost = np.asarray(pd.isna(value)).reshape(len(table), -1).any(axis=1)
                own = {name: rows & lost for name, rows in own.items()}
                if expression.makes_missing:
                    own[expression.label] = lost & ~any_lacking(own, len(table))
        found |= {name: rows | found.get(name, False) for name, rows in own.items() if rows.any()}
    return found


def any_lacking(missing: Mapping[str, Mask], rows: int) -> Mask:
    return np.any([np.zeros(rows, bool), *missing.values()], axis=0)


def known_rows(table: Table, expressions: Iterable[Expression]) -> Mask:
    """Those on which all the expressions have values."""
    return ~any_lacking(lacking_rows(table, expressions), len(table))


def sparse_column_advice(missing: Mapping[str, Mask], covariates: Iterable[str], rows: int) -> str:
    """Where filling the covariates would keep many more rows."""
    others = {name: missing[name] for name in missing.keys() - set(covariates)}
    saved = any_lacking(missing, rows).sum() - any_lacking(others, rows).sum()
    if saved < MANY_LOST * rows:
        return ""
    return f"; missing='indicator' keeps the {saved} that lack only covariates, or impute them"


def summaries_advice(expressions: Iterable[Expression]) -> str:
    """R computes a term on all rows, and only then leaves rows out."""
    return next(
        (
            f"; {found.summary}() in {found.label!r} uses the rows that remain, and with "
            "na.rm=TRUE all rows, as R does"
            for found in expressions
            if found.summary
        ),
        "",
    )


def _counts(missing: dict[str, Mask]) -> str:
    counts = [f"{name!r} in {int(rows.sum())}" for name, rows in missing.items()]
    rest = f", and {len(counts) - MOST_NAMED} more columns" if len(counts) > MOST_NAMED else ""
    return ", ".join(counts[:MOST_NAMED]) + rest


def complete_rows(
    missing: dict[str, Mask], eligible: Mask, how: str, notes: list[Note], advice: str = ""
) -> Mask:
    missing = {name: rows & eligible for name, rows in missing.items() if (rows & eligible).any()}
    if not missing:
        return eligible
    lost = np.any(list(missing.values()), axis=0)
    message = f"{lost.sum()} of {eligible.sum()} rows have missing values ({_counts(missing)})"
    if how == "raise":
        raise DataError(f"{message}; fill them, or use missing='drop' or missing='indicator'")
    if not (eligible & ~lost).any():
        raise DataError(f"{message}; leave out the emptiest columns, or use missing='indicator'")
    named = list(missing)[:MOST_NAMED]
    each = [f"{missing[name].sum():,} in {{}}" for name in named] + ["others"] * (
        named != [*missing]
    )
    sentence = (
        f"We left out {lost.sum():,} of {eligible.sum():,} rows, which had missing values "
        f"({'; '.join(each)})."
    )
    notes.append(Note(f"Left out: {message}", sentence, mentions=tuple((x,) for x in named)))
    warn(f"{message} and are left out{advice}")
    return eligible & ~lost


def add_indicators(covariates: Covariates, columns: dict[str, Any], notes: list[Note]) -> bool:
    """Fill the gaps in `columns`, and say whether there were any."""
    missing = gaps({name: columns[name] for name in needed_columns(covariates)})
    for name, rows in missing.items():
        if rows.all():
            raise DataError(f"column {name!r} is missing in every row; leave it out")
        label = f"missing({name})"
        pair: Any = filled(in_full(columns[name]), rows), rows * 1.0
        sparse = isinstance(columns[name], SparseColumn)
        columns[name], columns[label] = map(SparseColumn.of, pair) if sparse else pair
        term = (Expression.column(label),)
        covariates.terms.append(term)
        covariates.kept.append(term)
    if missing:
        text = f"Missing values filled, and their indicators balanced: {_counts(missing)}"
        notes.append(Note(text))
    return bool(missing)
