"""Decide which rows are in use, once and before any transform, and make the `Study`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask, as_row_weights
from crossbal.design.codes import codes_by_column, warn_of_codes
from crossbal.design.coding import code_outcome, code_treatment
from crossbal.design.columns import (
    Column,
    filled,
    is_missing,
    refuse_numbers_as_text,
    refuse_row_of_units,
)
from crossbal.design.dictionary import build_dictionary, check_values, evaluate_column
from crossbal.design.expressions import Expression
from crossbal.design.formula import Covariates
from crossbal.design.sampling import Sampling
from crossbal.design.study import Origin, Study
from crossbal.design.table import StackedTable, Table
from crossbal.errors import DataError, FormulaError, check_choice, listing, warn


@dataclass(frozen=True)
class Roles:
    """The options that concern the data, as the user gave them."""

    keep: Any = None
    treated: Any = None
    control: Any = None
    sample_weight: Any = None
    cluster: Any = None
    folds: Any = None  # labels, or None for a random split
    by: Any = None
    missing: str = "drop"
    na_values: Any = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "indicator"))

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that give one value for each row."""
        return {name: getattr(self, name) for name in ("sample_weight", "cluster", "folds", "by")}

    @property
    def named_columns(self) -> set[str]:
        values = [v if isinstance(v, tuple) else (v,) for v in self.by_row.values()]
        return {name for value in values for name in value if isinstance(name, str)}


def _take(table: Table, names: list[str] | tuple[str, ...], rows: Mask) -> dict[str, Column]:
    everything = rows.all()
    return {name: table[name] if everything else table[name][rows] for name in names}


def _arms(table: Table, treatment: Expression, roles: Roles) -> tuple[Mask, Mask, str]:
    """The treated rows, the rows not at some other level, and the coding in words."""
    known = ~np.any([is_missing(table[name]) for name in treatment.columns], axis=0)
    column = evaluate_column(treatment, _take(table, treatment.columns, known), int(known.sum()))
    check_values(treatment.label, column)
    ones, zeros, coding = code_treatment(treatment.label, column, roles.treated, roles.control)
    treated, eligible = np.zeros(len(table), bool), np.ones(len(table), bool)
    treated[known], eligible[known] = ones, ones | zeros
    return treated, eligible, coding


def _counts(missing: dict[str, Mask]) -> str:
    return ", ".join(f"{name!r} in {int(rows.sum())}" for name, rows in missing.items())


def _complete_rows(missing: dict[str, Mask], eligible: Mask, how: str, notes: list[str]) -> Mask:
    missing = {name: rows & eligible for name, rows in missing.items() if (rows & eligible).any()}
    if not missing:
        return eligible
    lost = np.any(list(missing.values()), axis=0)
    message = f"{lost.sum()} of {eligible.sum()} rows have missing values ({_counts(missing)})"
    if how == "raise":
        raise DataError(f"{message}; fill them, or use missing='drop' or missing='indicator'")
    if not (eligible & ~lost).any():
        raise DataError(f"{message}; leave out the emptiest columns, or use missing='indicator'")
    notes.append(f"Left out: {message}")
    warn(f"{message} and are left out")
    return eligible & ~lost


def _sample_weights(table: Table, name: str | None, rows: Mask) -> Floats:
    weights = np.ones(len(table))
    if name is not None:
        column = table[name][rows]
        refuse_numbers_as_text(name, column)
        weights[rows] = as_row_weights(column, int(rows.sum()))
    return weights


def _labels(table: Table, option: str, name: str | None, rows: Mask) -> pd.Categorical | None:
    if name is None:
        return None
    # Whole numbers are read from the raw column: long identifiers do not survive as floats.
    raw = pd.Series(table.raw(name)).infer_objects()
    labels = pd.Categorical(raw[rows] if raw.dtype.kind in "biuM" else table[name][rows])
    if count := np.count_nonzero(is_missing(labels)):
        raise DataError(
            f"{option}={name!r} is missing in {count} rows; give those rows a label, or drop them"
        )
    return labels.remove_unused_categories()


def _add_indicators(covariates: Covariates, columns: dict[str, Column], notes: list[str]) -> None:
    gaps = {name: is_missing(columns[name]) for name in _needed_columns(covariates)}
    missing = {name: rows for name, rows in gaps.items() if rows.any()}
    for name, rows in missing.items():
        if rows.all():
            raise DataError(f"column {name!r} is missing in every row; leave it out")
        label = f"missing({name})"
        columns[name], columns[label] = filled(columns[name], rows), rows * 1.0
        term = (Expression.column(label),)
        covariates.terms.append(term)
        covariates.kept.append(term)
    if missing:
        notes.append(f"Missing values filled, and their indicators balanced: {_counts(missing)}")


def _check_roles(covariates: Covariates, outcome: Expression, treatment: Expression | None) -> None:
    # A baseline may be a covariate of its own change score, as in I(after - before) ~ before.
    for role, expression in (("outcome", outcome), ("treatment", treatment)):
        if expression is not None and set(expression.columns) <= set(covariates.columns):
            raise FormulaError(
                f"the {role} {listing(expression.columns)} is also among the covariates; remove it "
                "from them"
            )
    if treatment is not None and set(outcome.columns) <= set(treatment.columns):
        raise FormulaError(f"{listing(outcome.columns)} is both the outcome and the treatment")


def _read_codes(table: Table, expressions: list[Expression], na_values: Any) -> set[str]:
    """Make the user's codes missing, and return the columns that are used as quantities."""
    used = [name for expression in expressions for name in expression.columns]
    for name, codes in codes_by_column(na_values, used, [*table.names, *used]).items():
        if name in used:
            table.mark_missing(name, codes)
    quantities = [name for found in expressions if not found.on_labels for name in found.columns]
    for name in dict.fromkeys(quantities):
        refuse_row_of_units(name, table[name])
    return set(quantities)


def _needed_columns(covariates: Covariates) -> list[str]:
    """Those that must have values: all but the ones whose every term asks `is.na` of them."""
    factors = covariates.factors
    needed = (name for f in factors for name in f.columns if not f.asks_if_missing(name))
    return list(dict.fromkeys(needed))


def assemble(
    table: Table,
    outcome: Expression,
    covariates: Covariates,
    treatment: Expression | None,
    roles: Roles,
    formula: str | None,
) -> Study:
    """The study of a table; without a treatment, of a stacked source and target."""
    _check_roles(covariates, outcome, treatment)
    named = {option: table.column_for(option, value) for option, value in roles.by_row.items()}
    observed = np.ones(len(table), bool)  # rows that need an outcome
    if isinstance(table, StackedTable):
        table.source_only = set(outcome.columns) - set(covariates.columns)
    expressions = [outcome, *covariates.factors, *filter(None, [treatment])]
    quantities = _read_codes(table, expressions, roles.na_values)
    if isinstance(table, StackedTable):
        observed[len(table.source) :] = False
        treated, eligible, notes = ~observed, np.ones(len(table), bool), []
        groups, index = ("source", "target"), table.source.index
        target_index = table.target.index
    else:
        assert treatment is not None
        treated, eligible, coding = _arms(table, treatment, roles)
        groups, index, notes = ("control", "treated"), table.index, [coding]
        target_index = None

    required = [*(treatment.columns if treatment else ()), *filter(None, [named["by"]])]
    required += [] if roles.missing == "indicator" else _needed_columns(covariates)
    missing = {name: is_missing(table[name]) & observed for name in outcome.columns}
    missing |= {name: is_missing(table[name]) for name in required}
    used = _complete_rows(missing, eligible, roles.missing, notes)
    weights = _sample_weights(table, named["sample_weight"], used)
    if unweighted := np.count_nonzero(weights == 0):
        notes.append(f"Left out: {unweighted} rows whose sampling weight is zero")
        used = used & (weights > 0)
    if treated[used].all() or not treated[used].any():
        raise DataError(
            f"no {groups[not treated[used].any()]} rows remain, and both groups are needed. "
            + ". ".join(notes)
        )
    if treatment is None:  # two samples' weights need not share a scale
        for rows_of_sample in (used & treated, used & ~treated):
            weights[rows_of_sample] /= weights[rows_of_sample].mean()
    for option, note in (("sample_weight", "Sampling weights"), ("cluster", "Clusters")):
        if named[option] is not None:
            notes.append(f"{note}: {named[option]}")

    measured = used & observed
    y = np.full(len(table), np.nan)
    column = evaluate_column(outcome, _take(table, outcome.columns, measured), int(measured.sum()))
    y[measured] = code_outcome(outcome.label, column)
    check_values(outcome.label, y[measured])
    columns = _take(table, covariates.columns, used)
    for name, values in (_take(table, outcome.columns, measured) | columns).items():
        if name in quantities and isinstance(values, np.ndarray):
            warn_of_codes(name, values)
    if roles.missing == "indicator":
        _add_indicators(covariates, columns, notes)
    rows: Ints = np.flatnonzero(used)
    clusters = _labels(table, "cluster", named["cluster"], used)
    treatment_name = None if treatment is None else treatment.label
    return Study(
        build_dictionary(covariates, columns, len(rows)),
        y[used],
        treated[used].astype(np.intp),
        groups,
        Sampling(weights[used], None if clusters is None else pd.factorize(clusters.codes)[0]),
        _labels(table, "folds", named["folds"], used),
        _labels(table, "by", named["by"], used),
        rows,
        Origin(index, formula, outcome.label, tuple(notes), treatment_name, target_index),
    )
