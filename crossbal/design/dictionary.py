"""Evaluate a formula's terms on the rows in use, and lay them out as the dictionary."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, blocks
from crossbal.design.columns import (
    MOST_CODES,
    Column,
    Text,
    as_quantity,
    clean,
    is_missing,
    refuse_numbers_as_text,
    warn_of_numbers_as_levels,
    warn_of_odd_levels,
    yes_no,
)
from crossbal.design.expressions import Expression
from crossbal.design.formula import Covariates, Term
from crossbal.design.limits import check_size
from crossbal.design.study import Dictionary
from crossbal.design.transforms import SELF_NAMED
from crossbal.errors import DataError, FormulaError, warn

# A factor is a categorical, or numeric columns by name.
Factor: TypeAlias = pd.Categorical | dict[str, Floats]
MANY_LEVELS = 100
LARGEST = 1e100  # beyond this, squares and their sums overflow


def check_values(label: str, column: Column) -> None:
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


def _factor(expression: Expression, value: Any, rows: int, from_dot: bool) -> Factor:
    label = expression.label
    if isinstance(value, Mapping):
        value = pd.DataFrame(dict(value))
    if np.ndim(value) not in (1, 2) or len(value) != rows:
        raise FormulaError(f"the term {label!r} must give one value for each row")
    if np.ndim(value) == 2:
        if isinstance(value, pd.DataFrame):
            short = value.attrs.get(SELF_NAMED)
            parts = {k if short else f"{label}[{k}]": clean(label, x) for k, x in value.items()}
        else:
            parts = {
                f"{label}[{j + 1}]": clean(label, x) for j, x in enumerate(np.asarray(value).T)
            }
        if len(parts) != np.shape(value)[1] or any(x.dtype != float for x in parts.values()):
            raise FormulaError(f"the term {label!r} must give numeric columns with distinct names")
        check_values(label, np.abs(np.asarray(value, dtype=np.float64)).sum(axis=1))
        return parts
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


def _encode(
    terms: list[Term], factors: Mapping[Expression, Factor], rows: int
) -> list[tuple[Term, str, Floats]]:
    """Each column with its term and name. formulaic makes the dummies and the products."""
    if all(len(term) == 1 and isinstance(factors[term[0]], dict) for term in terms):
        return [(term, name, column) for term in terms for name, column in factors[term[0]].items()]
    import formulaic

    # formulaic sees only symbols and numbers, so no name or level of the user's can confuse it.
    symbols = {factor: f"f{position}" for position, factor in enumerate(factors)}
    context, labels = {}, {}
    for factor, symbol in symbols.items():
        value = factors[factor]
        if isinstance(value, dict):
            context[symbol], names = dict(enumerate(value.values())), list(value)
        else:
            names = [f"{factor.label}[{level}]" for level in value.categories]
            context[symbol] = pd.Series(pd.Categorical.from_codes(value.codes, range(len(names))))
        for position, name in enumerate(names):
            labels[f"{symbol}[{position}]"] = name
    by_symbols = {frozenset(symbols[factor] for factor in term): term for term in terms}
    formula = " + ".join(":".join(symbols[factor] for factor in term) for term in terms)
    matrix = formulaic.model_matrix(
        formula, pd.DataFrame(index=range(rows)), context=context, na_action="ignore"
    )
    encoded = []
    for parsed, _, names in matrix.model_spec.structure:
        if (term := by_symbols.get(frozenset(f.expr for f in parsed.factors))) is not None:
            for name in names:
                label = ":".join(labels[part] for part in name.replace("T.", "").split(":"))
                encoded.append((term, label, matrix[name].to_numpy()))
    return encoded


def _implied(
    term: Term, factors: Mapping[Expression, Factor], coded: Collection[str]
) -> Iterator[tuple[Term, str, Floats]]:
    """The term's columns that involve a reference level, and so are not among the `coded`."""
    levels = [len(v.categories) for f in term if not isinstance(v := factors[f], dict)]
    if not levels or (len(term) == 1 and levels == [2]):  # one of two levels mirrors the other
        return
    choices: list[list[tuple[str, Any]]] = [
        list(value.items())
        if isinstance(value := factors[factor], dict)
        else [(f"{factor.label}[{level}]", code) for code, level in enumerate(value.categories)]
        for factor in term
    ]
    for parts in itertools.product(*choices):
        if (name := ":".join(label for label, _ in parts)) not in coded:
            columns = [
                part if isinstance(value := factors[factor], dict) else value.codes == part
                for factor, (_, part) in zip(term, parts, strict=True)
            ]
            yield term, name, np.prod(columns, axis=0, dtype=np.float64)


def _warn_of_constant_terms(terms: list[Term], dictionary: Dictionary) -> None:
    """A computed term that is constant is probably mistyped. A plain column is only listed."""
    varying = {*dictionary.terms, *(term for _, term, twin in dictionary.dropped if twin)}
    for term in terms:
        label = ":".join(factor.label for factor in term)
        if label not in varying and any(factor.code for factor in term):
            warn(
                f"the term {label!r} is the same in every row, so it adjusts for nothing; check it"
            )


def build_dictionary(
    covariates: Covariates, columns: Mapping[str, Column], rows: int
) -> Dictionary:
    factors = {
        factor: _factor(
            factor, factor.evaluate(columns), rows, factor.columns[0] in covariates.from_dot
        )
        for factor in covariates.factors
    }
    widths = {k: len(v if isinstance(v, dict) else v.categories) for k, v in factors.items()}
    check_size(rows, sum(math.prod(widths[factor] for factor in t) for t in covariates.terms))
    with np.errstate(over="ignore", invalid="ignore"):
        encoded = _encode(covariates.terms, factors, rows)
        width, coded = len(encoded), {name for _, name, _ in encoded}
        encoded += [found for t in covariates.terms for found in _implied(t, factors, coded)]
    X = np.empty((rows, len(encoded)))
    for block in blocks(rows):
        X[block] = np.array([column[block] for _, _, column in encoded]).T
    names: dict[str, None] = {}
    for term, name, column in encoded:
        if len(term) > 1:
            check_values(name, column)
        while name in names:
            name += "'"
        names[name] = None
    kept = set(covariates.kept)
    dictionary = Dictionary(
        X,
        tuple(names),
        tuple(":".join(factor.label for factor in term) for term, _, _ in encoded),
        np.array([j < width and found[0] in kept for j, found in enumerate(encoded)], dtype=bool),
        implied=len(encoded) - width,
    ).pruned()
    _warn_of_constant_terms(covariates.terms, dictionary)
    return dictionary
