"""Lay a data frame out for print: a Table 1, a table of estimates, or any other."""

import itertools
import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.inference.intervals import Row
from crossbal.reports.documents.sheet import Line, Sheet, one_line
from crossbal.reports.names import ATTRIBUTE, TERM_AXES, TERMS, Names
from crossbal.reports.rounding import (
    digits_for,
    estimate_text,
    fixed,
    interval_text,
    minus,
    p_text,
    row_digits,
)
from crossbal.reports.table1 import STATISTICS, TABLE1, row_name

DECIMALS = {"standardised": 3, "count": 0}
BAND = ["band_low", "band_high"]
GROUPS = {
    name: name.capitalize() for name in ("treated", "control", "source", "target", "following")
}


def _text(value: Any, digits: int | None = None) -> str:
    """Without `digits` a number has three decimals, or fewer if it has four digits already."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return one_line(value)
    size = abs(float(value))
    if digits is None and 0 < size < 1e-3:
        return minus(f"{value:.2e}")
    return fixed(float(value), min(digits_for(size / 100), 3) if digits is None else digits)


def _column(name: Any, values: pd.Series, names: Names, digits: int | None) -> list[str]:
    """Of any table."""
    if name in (*TERM_AXES, "group") and values.dtype.kind == "O" and values.notna().all():
        return list(map(one_line, names.entries(name, list(values))))
    if values.dtype.kind == "f" and name == "p_value":
        return list(map(p_text, values.to_numpy(float, na_value=np.nan)))
    if values.dtype.kind == "f" and digits is None:
        if name in names.terms and names.terms[name].kind in DECIMALS:
            digits = DECIMALS[names.terms[name].kind]
        elif (values.dropna() % 1 == 0).all():  # counts, or years, which have no comma
            return [_text(x, 0).replace(",", "") for x in values]
    return [_text(value, digits) for value in values]


def _header(name: Any, names: Names) -> str:
    return one_line(names.term(name) if name in names.terms else names.variable(str(name)))


def _lines(index: pd.Index, columns: list[list[str]], names: Names) -> list[Line]:
    """Each outer label gets a line of its own, above its indented rows."""
    lines, previous = [], None
    for row, key in enumerate(names.rows(index)):
        *outer, label = map(one_line, key)
        if outer and outer != previous:
            lines.append(Line([", ".join(outer), *[""] * len(columns)]))
        lines.append(Line([label, *(column[row] for column in columns)], bool(outer)))
        previous = outer
    return lines


def _table1(table: pd.DataFrame, names: Names, digits: int | None) -> Sheet:
    """Its index is in words already, so a new label needs the variable behind each row."""
    behind = {(a, b): own for a, b, *own in json.loads(table.attrs.get("rows", "[]"))}
    table = table if table["missing"].any() else table.drop(columns="missing")
    parts = [name.rpartition("_") if name != "missing" else ("Missing", "", "") for name in table]
    usual = {**GROUPS, "smd": "SMD"}
    header = [one_line(names.group(name, usual.get(name, name))) for name, _, _ in parts]
    spanners = [f"{stage.capitalize()} weighting" if stage else "" for _, _, stage in parts]
    rows, places = [], 3 if digits is None else digits
    for key, words, row in zip(
        table.index, names.rows(table.index), table.itertuples(index=False), strict=True
    ):
        name, level = row_name(names, *behind.get(key[-2:], key[-2:]))
        cells = [minus(_text(x, places)) for x in row]
        rows.append((one_line(", ".join([*words[:-2], name])), one_line(level), cells))
    lines = []
    for name, members in itertools.groupby(rows, lambda row: row[0]):
        for number, (_, level, cells) in enumerate(members):
            if not level or level in STATISTICS:
                lines.append(Line([f"{name}, {level}" if level else name, *cells]))
                continue
            lost = cells[:1] if "missing" in table else []
            if number == 0:
                lines.append(Line([f"{name}, n (%)", *lost, *[""] * (len(cells) - len(lost))]))
            lines.append(Line([level, *[""] * len(lost), *cells[len(lost) :]], True))
    caption = "Characteristics before and after weighting"
    return Sheet(["", *header], lines, ["", *spanners], caption, [one_line(table.attrs["note"])])


def _estimates(table: pd.DataFrame, names: Names, digits: int | None) -> Sheet:
    kinds = names.kinds(table)
    ratios = [kind == "ratio" for kind in kinds]
    places = row_digits(table, ratios) if digits is None else [digits] * len(table)
    level = "" if names.confidence is None else f"{100 * names.confidence:g}% "

    def each(text: Any, *columns: str) -> list[str]:
        values = table[list(columns)].to_numpy(float, na_value=np.nan)
        return [text(*row, own) for row, own in zip(values, places, strict=True)]

    measure = names.measure or "Estimate"
    found = {f"{measure} ({level}CI)": each(estimate_text, "estimate", "conf_low", "conf_high")}
    if banded := set(BAND) <= set(table):
        found[f"Simultaneous {level}band"] = each(interval_text, *BAND)
    errors = zip(each(fixed, "std_error"), ratios, strict=True)
    found["Standard error"] = [f"{x} (log)" if x and ratio else x for x, ratio in errors]
    tests = zip(table["p_value"], kinds, strict=True)
    found["P value"] = ["" if kind == "mean" else p_text(p) for p, kind in tests]
    cells = [(name, column) for name, column in found.items() if any(column)]
    others = table.drop(columns=[*Row._fields, *(BAND if banded else [])])
    cells += [(_header(k, names), _column(k, x, names, digits)) for k, x in others.items()]
    header = [one_line(names.heading(table.index.names[-1])), *(name for name, _ in cells)]
    return Sheet(header, _lines(table.index, [column for _, column in cells], names))


def _plain(table: pd.DataFrame, names: Names, digits: int | None) -> Sheet:
    if ATTRIBUTE not in table.attrs:  # a user's row called "effect" is no term of ours
        names = replace(names, variables=list(TERMS))
    keys = [[_header(x, names) for x in (k if isinstance(k, tuple) else [k])] for k in table]
    header, above = [x[-1] for x in keys], [", ".join(x[:-1]) for x in keys]
    columns = [_column(name, values, names, digits) for name, values in table.items()]
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and header:
        sheet = Sheet(header, [Line(row) for row in zip(*columns, strict=True)], above)
    else:
        name = one_line(names.heading(table.index.names[-1]))
        sheet = Sheet([name, *header], _lines(table.index, columns, names), ["", *above])
    return sheet if any(above) else replace(sheet, spanners=())


def as_sheet(table: pd.DataFrame, digits: int | None = None) -> Sheet:
    """In the words of the names that the table carries."""
    names = Names.carried_by(table)
    if table.attrs.get("kind") == TABLE1 and "missing" in table and table.index.nlevels > 1:
        return _table1(table, names, digits)
    if set(Row._fields) <= set(table.columns) and table.columns.is_unique:
        return _estimates(table, names, digits)
    return _plain(table, names, digits)


def as_data(table: pd.DataFrame) -> Sheet:
    """For a spreadsheet: every label has its column, and numbers keep all their digits."""
    ours = table.attrs.get("kind") == TABLE1

    def text(value: Any) -> str:
        if isinstance(value, float | np.floating) and not np.isnan(value):
            return repr(float(value))
        return one_line(value) if isinstance(value, bool | np.bool_) else _text(value)

    numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    keys = pd.DataFrame(index=table.index) if numbered else table.index.to_frame()
    names = [] if numbered else [name or "" for name in table.index.names]
    header = [", ".join(map(str, x)) if isinstance(x, tuple) else x for x in (*names, *table)]
    rows = zip(keys.to_numpy(object), table.to_numpy(object), strict=True)
    lines = [
        Line(
            [*map(text, key), *(minus(x) if ours and isinstance(x, str) else text(x) for x in row)]
        )
        for key, row in rows
    ]
    return Sheet(list(map(one_line, header)), lines)
