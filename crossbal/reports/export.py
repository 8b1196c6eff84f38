"""Write a table, or a result's estimates, to a file that a paper can take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from crossbal.errors import OptionError, listing
from crossbal.reports.documents.latex import to_latex
from crossbal.reports.documents.sheet import Sheet, one_line
from crossbal.reports.documents.text_formats import to_csv, to_html, to_markdown
from crossbal.reports.documents.word import to_word
from crossbal.reports.result import Result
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
    table, interval, notes = (
        table_or_fit,
        "Confidence interval",
        [notes] if isinstance(notes, str) else list(notes),
    )
    if isinstance(table, Result):
        summary, interval = table._summary(), "95% CI"
        notes += [f"Warning: {text}" for text in summary.warnings]
        table, caption = table._main_table(summary), summary.title if caption is None else caption
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise OptionError(
            "export takes a data frame or a result, such as fit.table1(), not "
            f"{type(table).__name__}"
        )
    table = table.to_frame() if isinstance(table, pd.Series) else table
    if table.shape[1] == 0:
        raise OptionError("the table has no columns, so there is nothing to export")
    sheet = as_data(table) if write is to_csv else as_sheet(table, interval)
    caption = one_line(sheet.caption if caption is None else caption)
    sheet = replace(sheet, caption=caption, notes=[*sheet.notes, *map(one_line, notes)])
    return write_file(file, write(sheet), "the table")
