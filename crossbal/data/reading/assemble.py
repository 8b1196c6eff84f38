"""Decide which rows are in use, once and before any transform, and make the `Study`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import build_dictionary, check_values, evaluate_column
from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import Covariates
from crossbal.data.frame import keeping_design
from crossbal.data.groups import Samples
from crossbal.data.reading import survey
from crossbal.data.reading.coding import Coded, Coder, code_groups
from crossbal.data.reading.missing import (
    add_indicators,
    any_lacking,
    complete_rows,
    known_rows,
    lacking_rows,
    needed_columns,
    read_codes,
    sparse_column_advice,
    summaries_advice,
)
from crossbal.data.reading.replicates import read_replicates
from crossbal.data.reading.responses import Response
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Note, Origin, Study, left_out
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.labels import carried_labels, given_labels
from crossbal.data.tables.sparse_columns import held
from crossbal.data.tables.table import StackedTable, Table
from crossbal.data.variables import Attached, read_variables
from crossbal.errors import DataError, FormulaError, listing
from crossbal.numerics.arrays import Floats, Ints, Mask

OTHER_LEVEL, UNKNOWN = -1, -2  # in place of a group


def _groups(table: Table, treatment: Expression | None, roles: Roles, coder: Coder) -> Coded:
    """Of every row of the table."""
    if isinstance(table, StackedTable):
        return Coded(
            (np.arange(len(table)) >= len(table.source)) * 1, Samples(("source", "target"))
        )
    if treatment is None:
        return Coded(np.zeros(len(table), np.intp), Samples(("source",)))
    known = known_rows(table, [treatment])
    column = evaluate_column(treatment, table.take(treatment.columns, known), int(known.sum()))
    check_values(treatment.label, column)
    try:
        found, codes = coder(treatment.label, column, roles), np.full(len(table), UNKNOWN)
    except DataError as error:
        if known.all() or not isinstance(column, pd.Categorical):
            raise
        raise DataError(
            f"{error}. It is missing in {np.count_nonzero(~known)} more rows: if those have a "
            "level such as 'None' or 'NA', keep it when reading (keep_default_na=False, "
            "na_values='' in pandas.read_csv)"
        ) from None
    codes[known] = found.codes
    return found._replace(codes=codes)


def check_roles(covariates: Covariates, response: Response, treatment: Expression | None) -> None:
    # A baseline may be a covariate of its own change score, as in I(after - before) ~ before.
    parts = [("outcome", outcome) for outcome in response.consequences]
    for role, expression in (*parts, ("treatment", treatment)):
        if expression is not None and set(expression.columns) <= set(covariates.columns):
            raise FormulaError(
                f"the {role} {listing(expression.columns)} is also among the covariates; remove it "
                "from them"
            )
    for outcome in response.expressions:
        if treatment is not None and set(outcome.columns) <= set(treatment.columns):
            raise FormulaError(f"{listing(outcome.columns)} is both the outcome and the treatment")


def _rows_in_use(
    table: Table, response: Response, required: list[Expression], groups: Coded, roles: Roles,
    notes: list[Note], fillable: list[str],
) -> tuple[Mask, Mask]:  # fmt: skip
    """The rows that have what they need, and the rows that have an outcome."""
    expected = groups.codes == 0 if isinstance(table, StackedTable) else np.ones(len(table), bool)
    lost = {name: x & expected for name, x in lacking_rows(table, response.expressions).items()}
    observed, missing = expected & ~any_lacking(lost, len(table)), lacking_rows(table, required)
    eligible, advice = groups.codes != OTHER_LEVEL, ""
    if roles.missing_outcome == "drop":
        offered = groups.grouping.treatment and "missing_outcome" not in roles.refused
        if offered and (eligible & ~observed).any():
            advice = "; missing_outcome='weight' keeps those that lack only the outcome"
        missing = lost | {name: x | lost.get(name, False) for name, x in missing.items()}
    advice += sparse_column_advice(missing, fillable, len(table))
    advice += summaries_advice([*response.expressions, *required])
    return complete_rows(missing, eligible, roles.missing, notes, advice), observed


def _check_groups(groups: Coded, used: Mask, measured: Mask, notes: list[Note]) -> None:
    grouping = groups.grouping
    for code, name in enumerate(map(grouping.called, grouping.names)):
        if not (groups.codes[used] == code).any():
            needed = "all arms" if len(grouping.names) > 2 else "both groups"
            why = ". ".join(note.text for note in notes)
            raise DataError(f"no {name} rows remain, and {needed} are needed. {why}")
        if grouping.treatment and not (groups.codes[measured] == code).any():
            raise DataError(
                f"none of the {name} rows has an outcome, so their mean cannot be estimated"
            )


def _row_weights(
    table: Table, named: survey.Named, used: Mask, notes: list[Note]
) -> tuple[Floats, Floats]:
    """The sampling weight and the frequency of each row of the table; 0 if it is not in use."""
    weights = survey.read_weights(table, named["sample_weight"], used)
    counts = survey.read_frequencies(table, named["frequency"], used)
    for what, values in (("sampling weight", weights), ("frequency", counts)):
        if zeros := np.count_nonzero(values == 0):
            notes.append(left_out(f"{zeros} rows whose {what} is zero"))
    return weights, counts * used * (weights > 0)


def _rescaled(weights: Floats, copies: Floats | None, samples: Ints | None) -> Floats:
    """With the copies. Two samples' weights need not share a scale, so each gets a mean of 1."""
    if copies is not None:
        weights = weights * copies / copies.mean()
    if samples is not None:
        weights = weights / np.array([weights[samples == k].mean() for k in (0, 1)])[samples]
    return weights


def assemble(
    table: Table,
    response: Response,
    covariates: Covariates,
    treatment: Expression | None,
    roles: Roles,
    formula: str | None,
    coder: Coder = code_groups,
) -> Study:
    """The study of a table; without a treatment, of a source, and of any target stacked on it."""
    check_roles(covariates, response, treatment)
    named = {option: table.column_for(option, value) for option, value in roles.by_row.items()}
    index, target_index, labels = table.index, None, given_labels(roles.labels, table.names)
    if isinstance(table, StackedTable):
        table.source_only = set(response.columns) - set(covariates.columns)
        index, target_index = table.source.index, table.target.index
    expressions = [*response.expressions, *covariates.factors, *filter(None, [treatment])]
    if treatment is not None and treatment.code is None:
        table.keep_exact(treatment.columns[0])
    quantities = read_codes(table, expressions, roles.na_values)
    groups = _groups(table, treatment, roles, coder)
    notes = list(groups.notes)

    if roles.inference == "sample" and named["fpc"] is not None:
        # Not even a census shows a row's outcome under the treatment that it did not get.
        text = f"fpc={named['fpc']!r} is not used: the intervals are for the rows at hand"
        notes.append(Note(text))
        named["fpc"] = None

    required = [treatment] if treatment else []
    required += [Expression.column(named["by"])] if named["by"] else []
    required += [] if roles.missing == "indicator" else covariates.factors
    fillable = [name for name in needed_columns(covariates) if name not in response.columns]
    used, observed = _rows_in_use(table, response, required, groups, roles, notes, fillable)
    weights_of_all, counts = _row_weights(table, named, used, notes)
    used, measured = counts > 0, (counts > 0) & observed
    _check_groups(groups, used, measured, notes)
    if treatment is not None and (lacking := np.count_nonzero(used & ~observed)):
        notes.append(Note(f"Without an outcome: {lacking} rows, which count only in the target"))
    rows, copies = survey.pieces(counts)
    weights = _rescaled(
        weights_of_all[rows], copies, None if target_index is None else groups.codes[rows]
    )
    sampling = survey.read_sampling(table, named, rows, weights, copies, roles.lonely_cluster)
    notes += survey.sampling_notes(named, sampling)
    if replicates := read_replicates(table, roles, used, named["sample_weight"], notes):
        sampling = replace(sampling, replicates=replicates.take(np.cumsum(used)[rows] - 1))

    values = response.evaluate(table, measured, notes)[:, rows]
    columns = table.take_compact(covariates.columns, rows)
    for name, column in (table.take(response.columns, measured) | columns).items():
        if name in quantities and not isinstance(column, pd.Categorical):
            warn_of_codes(name, held(column))
    originals = dict(columns)
    filled = roles.missing == "indicator" and add_indicators(covariates, columns, notes)
    dictionary = build_dictionary(covariates, columns, len(rows))
    variables = read_variables(table, covariates, originals, set(dictionary.names))
    data = Attached(None if formula is None else table)
    shown = [name for found in (*expressions, *required) for name in found.columns]
    labels = carried_labels(table, shown) | labels
    study = Study(
        dictionary,
        response.outcomes(values, table, rows),
        observed[rows],
        groups.codes[rows].astype(np.intp),
        groups.grouping,
        sampling,
        survey.read_labels(table, "folds", named["folds"], rows),
        survey.read_labels(table, "by", named["by"], rows),
        rows,
        Origin(index, formula, tuple(notes), target_index, filled, data=data, labels=labels),
        survey.design_variables(table, named, rows) | variables,
    )
    if sampling.strata is None:
        return study
    outside = survey.rows_outside(table, named, used, weights_of_all)
    return keeping_design(study, table, outside, groups.codes)
