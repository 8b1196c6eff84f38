"""Write a table, or a result's estimates, to a file that a paper can take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from crossbal.errors import OptionError, check_count, listing
from crossbal.options import Labels
from crossbal.reports.documents.latex import to_latex
from crossbal.reports.documents.sheet import Sheet, one_line
from crossbal.reports.documents.text_formats import to_csv, to_html, to_markdown
from crossbal.reports.documents.word import to_word
from crossbal.reports.names import Names, overriding
from crossbal.reports.result import Result
from crossbal.reports.rounding import MOST_DECIMALS
from crossbal.reports.sheets import as_data, as_sheet
from crossbal.storage.files import PathLike, as_path, write_file

WRITERS: dict[str, Callable[[Sheet], bytes]] = {
    ".tex": to_latex,
    ".docx": to_word,
    ".html": to_html,
    ".md": to_markdown,
    ".csv": to_csv,
}


def export(
    table_or_fit: Result | pd.DataFrame | pd.Series,
    path: PathLike,
    *,
    caption: str | None = None,
    notes: Sequence[str] | str = (),
    labels: Labels | None = None,
    digits: int | None = None,
) -> Path:
    """Write a formatted table, replacing any file at `path`.

    Parameters
    ----------
    table_or_fit : DataFrame or result
        Such as `fit.table1()`, `fit.tidy()` or `fit.balance()`. A result gives its estimates, with
        its warnings as notes.
    path : str or Path
        Its suffix sets the format: `.tex`, `.docx`, `.html`, `.md` or `.csv`. A CSV file holds the
        table's own columns and all their digits, and no caption or notes.
    caption : str, optional
        Above the table.
    notes : str or list of str, optional
        Below it.
    labels : dict, optional
        As for `cross_balance`. They go before the fit's own, which its tables carry.
    digits : int, optional
        The decimals of estimates, intervals and other numbers, but not of p-values, nor of Table
        1's cells of text. By default an estimate has two digits of its standard error.

    Examples
    --------
    >>> cb.export(fit.table1(), "table1.docx", caption="Participants").name
    'table1.docx'
    """
    file = as_path(path, "table.docx")
    if (write := WRITERS.get(file.suffix.lower())) is None:
        raise OptionError(
            f"{file.name!r} must end in one of {listing(WRITERS)}, which sets the format"
        )
    if digits is not None and (digits := check_count("digits", digits, 0)) > MOST_DECIMALS:
        raise OptionError(f"digits can be at most {MOST_DECIMALS}; a .csv file keeps them all")
    if digits is not None and write is to_csv:
        raise OptionError("a .csv file keeps every digit; leave digits= out, or round the table")
    table, notes = table_or_fit, [notes] if isinstance(notes, str) else list(notes)
    if isinstance(table, Result):
        with table._labelled(labels):
            summary = table._named_summary()
            table, labels = table._main_table(summary), None
        notes += [f"Warning: {text}" for text in summary.warnings]
        caption = summary.title if caption is None else caption
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise OptionError(
            "export takes a data frame or a result, such as fit.table1(), not "
            f"{type(table).__name__}"
        )
    table = table.to_frame() if isinstance(table, pd.Series) else table
    if table.shape[1] == 0:
        raise OptionError("the table has no columns, so there is nothing to export")
    with overriding(labels, Names.carried_by(table).variables):
        sheet = as_data(table) if write is to_csv else as_sheet(table, digits)
    caption = one_line(sheet.caption if caption is None else caption)
    sheet = replace(sheet, caption=caption, notes=[*sheet.notes, *map(one_line, notes)])
    return write_file(file, write(sheet), "the table")
