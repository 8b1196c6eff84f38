"""A regression's formula, on the rows of a study that is already weighted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.data.formulas.evaluation import build_dictionary
from crossbal.data.formulas.formula import TRANSPORT_FORM, TermReader, split_formula
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.reading.further import input_rows, refuse_missing, same_rows
from crossbal.data.reading.inputs import read_outcome
from crossbal.data.reading.missing import read_codes
from crossbal.data.study import Study
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.labels import carried_labels
from crossbal.errors import FormulaError, listing
from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import dense

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Model:
    """On the study's rows that have an outcome."""

    formula: str
    response: str
    y: Floats
    X: Floats  # without the intercept
    names: tuple[str, ...]
    terms: tuple[str, ...]
    variables: tuple[str, ...]
    labels: dict[str, str]  # that the data carry for those


def read_model(study: Study, formula: str, data: Any, scope: Scope, na_values: Any) -> Model:
    left, right = split_formula(formula, TRANSPORT_FORM)
    reader = Reader(table := same_rows(study, data), scope)
    response = read_outcome(reader, left, TRANSPORT_FORM)
    terms = TermReader(reader, response.columns)
    if not terms.has_intercept(right):
        raise FormulaError(
            f"a regression here always has an intercept; take the 0 or -1 out of {right!r}"
        )
    covariates = terms.covariates(right, [])
    if set(response.columns) <= set(covariates.columns):
        raise FormulaError(
            f"{response.label!r} is on both sides of {formula!r}; take it off the right"
        )
    quantities = read_codes(table, [*response.expressions, *covariates.factors], na_values)
    rows, used = study.rows[study.observed], input_rows(study, study.observed)
    advice = "impute it and pool the regressions, or leave those rows out before weighting"
    refuse_missing(table, [*response.expressions, *covariates.factors], used, advice)
    columns = table.take([*response.columns, *covariates.columns], rows)
    for name, column in columns.items():
        if name in quantities and isinstance(column, np.ndarray):
            warn_of_codes(name, column)
    dictionary = build_dictionary(covariates, columns, len(rows))
    if dictionary.dropped:
        raise FormulaError(
            f"the columns {listing(name for name, _, _ in dictionary.dropped)} are constant, or "
            "equal to others, on the weighted rows, so they have no coefficient; leave them out"
        )
    width, y = dictionary.width, response.evaluate(table, used, [])[0, rows]
    names, labels = (INTERCEPT, *dictionary.names[:width]), (INTERCEPT, *dictionary.terms[:width])
    X, variables = dense(dictionary.X[:, :width], "a regression"), tuple(columns)
    text, carried = " ".join(formula.split()), carried_labels(table, variables)
    return Model(text, response.label, y, X, names, labels, variables, carried)
