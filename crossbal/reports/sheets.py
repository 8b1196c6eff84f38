"""Lay a data frame out for print: a Table 1, a table of estimates, or any other."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.inference.intervals import Row
from crossbal.reports.documents.sheet import Line, Sheet, one_line
from crossbal.reports.summary import readable
from crossbal.reports.table1 import TABLE1

TERMS = {
    "effect": "Difference",
    "mean": "Mean",
    "mean_y1": "Mean if treated",
    "mean_y0": "Mean if not treated",
    "risk_ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
    "hazard_ratio": "Hazard ratio",
}
STATISTICS = ("mean (SD)", "median (IQR)", "n (%)")
GROUPS = {name: name.capitalize() for name in ("treated", "control", "source", "target")}


def minus(text: str) -> str:
    """With a true minus sign in our own numbers, which no spreadsheet takes for a formula."""
    return re.sub(r"(?<![\w.])-(?=\d|inf\b)", "−", text)


def _text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        plain = value == 0 or 1e-3 <= abs(float(value)) < 1e9
        return minus(f"{value:.3f}" if plain else f"{value:.2e}")
    return one_line(value)


def _labelled_lines(index: pd.Index, cells: list[list[str]], names: dict[str, str]) -> list[Line]:
    """Each outer label gets a line of its own, above its indented rows."""
    lines, previous = [], None
    for key, row in zip(index, cells, strict=True):
        *outer, label = map(one_line, key if isinstance(index, pd.MultiIndex) else [key])
        if outer and outer != previous:
            lines.append(Line([", ".join(outer), *[""] * len(row)]))
        lines.append(Line([names.get(label, label), *row], bool(outer)))
        previous = outer
    return lines


def _table1(table: pd.DataFrame) -> Sheet:
    table = table if table["missing"].any() else table.drop(columns="missing")
    parts = [name.rpartition("_") if name != "missing" else ("Missing", "", "") for name in table]
    header = [one_line({**GROUPS, "smd": "SMD"}.get(name, name)) for name, _, _ in parts]
    spanners = [f"{stage.capitalize()} weighting" if stage else "" for _, _, stage in parts]
    lines, rows = [], zip(table.index, table.itertuples(index=False), strict=True)
    for (*outer, variable), members in itertools.groupby(rows, lambda row: row[0][:-1]):
        name = one_line(", ".join([*map(str, outer), variable]))
        for number, (key, row) in enumerate(members):
            cells = [
                minus(f"{x:z.3f}") if isinstance(x, float) and x == x else _text(x) for x in row
            ]
            cells = list(map(minus, cells))
            if not key[-1] or key[-1] in STATISTICS:
                lines.append(Line([f"{name}, {key[-1]}" if key[-1] else name, *cells]))
                continue
            lost = cells[:1] if "missing" in table else []
            if number == 0:
                lines.append(Line([f"{name}, n (%)", *lost, *[""] * (len(cells) - len(lost))]))
            lines.append(Line([one_line(key[-1]), *[""] * len(lost), *cells[len(lost) :]], True))
    caption = "Characteristics before and after weighting"
    return Sheet(["", *header], lines, ["", *spanners], caption, [one_line(table.attrs["note"])])


def _estimates(table: pd.DataFrame, interval: str) -> Sheet:
    others = table.drop(columns=list(Row._fields))
    cells = [
        [*map(minus, own), *map(_text, rest)]
        for own, rest in zip(
            readable(table).to_numpy().tolist(), others.to_numpy(object), strict=True
        )
    ]
    header = ["", "Estimate", "Standard error", interval, "P value", *map(one_line, others)]
    return Sheet(header, _labelled_lines(table.index, cells, TERMS))


def _plain(table: pd.DataFrame) -> Sheet:
    columns = [list(map(one_line, x)) if isinstance(x, tuple) else [one_line(x)] for x in table]
    header, above = [x[-1] for x in columns], [", ".join(x[:-1]) for x in columns]
    cells = [list(map(_text, row)) for row in table.itertuples(index=False)]
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and header:
        sheet = Sheet(header, [Line(row) for row in cells], above)
    else:
        name = one_line(table.index.names[-1] or "")
        cells = cells if header else [[]] * len(table)
        sheet = Sheet([name, *header], _labelled_lines(table.index, cells, {}), ["", *above])
    return sheet if any(above) else replace(sheet, spanners=())


def as_sheet(table: pd.DataFrame, interval: str = "Confidence interval") -> Sheet:
    if table.attrs.get("kind") == TABLE1 and "missing" in table and table.index.nlevels > 1:
        return _table1(table)
    if set(Row._fields) <= set(table.columns) and table.columns.is_unique:
        return _estimates(table, interval)
    return _plain(table)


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
