"""Read more variables for the rows of a study that is already weighted."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import DESIGN_FORM
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.reading.identity import check_same_rows
from crossbal.data.reading.inputs import read_outcome
from crossbal.data.reading.missing import lacking_rows
from crossbal.data.reading.responses import Response
from crossbal.data.study import Study
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.labels import carried_labels
from crossbal.data.tables.table import StackedTable, Table
from crossbal.data.variables import Variable, read_variable
from crossbal.errors import DataError, FormulaError
from crossbal.numerics.arrays import Floats, Mask


def same_rows(study: Study, data: Any) -> Table:
    """The data, if they can be the ones that the study was made from."""
    table, index = Table.of(data), study.origin.index
    if len(table) != len(index):
        raise DataError(
            f"the weights were made for {len(index)} rows, but the data have {len(table)}; give "
            "the same data, with any rows that were left out"
        )
    if not table.index.equals(index) and set(table.index) == set(index):
        raise DataError(
            "the data's rows are in another order than the weights'; reindex them first"
        )
    if (name := study.grouping.treatment or "") in table.names:
        levels = np.asarray(table[name][study.rows], dtype=object).astype(str)
        if len(set(zip(levels, study.groups, strict=True))) > len(set(levels)):
            raise DataError(
                f"{name!r} is not the treatment that the weights were made for, so the rows differ "
                "or are in another order; give the same data"
            )
    check_same_rows(study, table)
    return table


def input_rows(study: Study, rows: Mask) -> Mask:
    """Those rows of the study, marked among the input's."""
    return np.bincount(study.rows[rows], minlength=len(study.origin.index)) > 0


def refuse_missing(table: Table, used: Iterable[Expression], rows: Mask, advice: str) -> None:
    for name, lacking in lacking_rows(table, used).items():
        if count := np.count_nonzero(lacking & rows):
            raise DataError(
                f"{name!r} is missing in {count} of the weighted rows, and leaving them out would "
                f"undo the balance; {advice}"
            )


def response_values(study: Study, table: Table, response: Response, advice: str) -> Floats:
    """On the study's rows, and NaN on those that have no outcome."""
    rows = input_rows(study, study.observed)
    refuse_missing(table, response.expressions, rows, advice)
    for name, column in table.take(response.columns, rows).items():
        if isinstance(column, np.ndarray):
            warn_of_codes(name, column)
    return response.evaluate(table, rows, [])[0, study.rows]


def later_outcome(
    study: Study, text: str, data: Any, scope: Scope
) -> tuple[str, Floats, dict[str, str]]:
    """Its name, its values, and the labels that the data carry for it."""
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(f"the outcome must be named as text, such as 'y', not {text!r:.60}")
    table = same_rows(study, data)
    response = read_outcome(Reader(table, scope), text.strip(), DESIGN_FORM)
    advice = "impute it, or use cross_balance with features='all' and missing_outcome='weight'"
    values = response_values(study, table, response, advice)
    return response.label, values, carried_labels(table, response.columns)


def _table_of(study: Study, extra: Any) -> tuple[Table, list[str]]:
    """The table that holds the extra variables, and their names."""
    if (
        study.origin.target_index is not None
        and isinstance(extra, tuple)
        and len(extra) == 2
        and not isinstance(extra[0], str)
    ):
        table: Table = StackedTable(same_rows(study, extra[0]), Table.of(extra[1], "target"))
        if len(table) == len(study.origin.index) + len(study.origin.target_index):
            return table, table.names
    elif isinstance(extra, str | list | tuple | pd.Index):
        if study.origin.data.table is None:
            raise DataError(
                "this result does not hold the data that those names are in; give the columns "
                "themselves, as in extra=data[['bmi']]"
            )
        return study.origin.data.table, [extra] if isinstance(extra, str) else list(map(str, extra))
    elif study.origin.target_index is None:
        table = same_rows(study, extra.to_frame() if isinstance(extra, pd.Series) else extra)
        return table, table.names
    raise DataError(
        "for a transport, extra= takes names that both samples have, or a pair of frames with all "
        "the source's rows and all the target's"
    )


def extra_labels(study: Study, extra: Any) -> dict[str, str]:
    return {} if extra is None else carried_labels(*_table_of(study, extra))


def extra_variables(study: Study, extra: Any) -> dict[str, Variable]:
    """From names in the fit's data, or from a frame with the same rows."""
    if extra is None:
        return {}
    table, names = _table_of(study, extra)
    shown = {name for name, variable in (study.variables or {}).items() if variable.terms}
    names = [name for name in names if name not in shown]
    columns = table.take_compact(names, study.rows)
    return {name: read_variable(table, name, column) for name, column in columns.items()}
