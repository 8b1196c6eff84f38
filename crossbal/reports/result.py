"""What every result can do: print itself, and write a report."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from crossbal.options import Labels
from crossbal.reports.documents.word import report_docx
from crossbal.reports.names import ATTRIBUTE, Names, overriding
from crossbal.reports.page import Picture, Section, report_html, summary_html
from crossbal.reports.sheets import as_sheet
from crossbal.reports.summary import Summary
from crossbal.storage.archive import Savable
from crossbal.storage.files import PathLike, as_path, write_file


class Text(str):
    """A string that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


class Headline:
    """The members that follow from `tidy`, whose first row is the effect."""

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def estimate(self) -> float:
        """The effect; for `transport`, the target's mean."""
        return float(self.tidy()["estimate"].iloc[0])

    @property
    def std_error(self) -> float:
        """The standard error of `estimate`."""
        return float(self.tidy()["std_error"].iloc[0])

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        return float(self.tidy()["p_value"].iloc[0])

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval for `estimate`, as `(low, high)`."""
        row = self.tidy(level).iloc[0]
        return float(row["conf_low"]), float(row["conf_high"])


class Result(Savable):
    """A subclass gives `_summary` and `_answer`, and may add pictures and sections."""

    @property
    def _names(self) -> Names:
        """Its words for variables, levels and terms; usually `Names.of` its study."""
        return Names()

    def _labelled(self, labels: Labels | None) -> AbstractContextManager[None]:
        return overriding(labels, () if labels is None else self._names.variables)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of its summary or report gets its names, unless it carries some already."""
        return table if ATTRIBUTE in table.attrs else self._names.on(table.copy(), 0.95)

    def _named_summary(self) -> Summary:
        own = self._summary()
        table = None if own.table is None else self._named(own.table)
        return replace(own, table=table, labelled=bool(self._names.labels))

    def _laid_out(self, block: Any) -> Any:
        """A section may hold data frames, which become sheets here."""
        if isinstance(block, Section):
            return replace(block, blocks=list(map(self._laid_out, block.blocks)))
        return as_sheet(self._named(block)) if isinstance(block, pd.DataFrame) else block

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _answer(self) -> str:
        """What was found, in a plain sentence or two."""
        raise NotImplementedError

    def _main_table(self, summary: Summary) -> pd.DataFrame | None:
        return summary.table

    def _pictures(self) -> list[Picture]:
        """Those that show the estimates."""
        return []

    def _sections(self, summary: Summary) -> Iterator[Section]:
        """Of the report."""
        tables: list[Any] = [] if summary.table is None else [summary.table]
        heading = "Estimates" if tables else "Findings"
        yield Section(heading, [*tables, *self._pictures(), list(summary.findings)])

    def summary(self, labels: Labels | None = None) -> str:
        """What `print` shows. `labels` go before the fit's own."""
        with self._labelled(labels):
            return Text(self._named_summary())

    def report(self, path: PathLike, *, labels: Labels | None = None) -> Path:
        """Write the answer, the tables, the figures and the methods, replacing any file at `path`.

        Parameters
        ----------
        path : str or Path
            One that ends in `.docx` gives a Word document, to start a paper from. Any other gives
            one self-contained HTML page, which also has the settings and every column's balance.
        labels : dict, optional
            As for `cross_balance`. They go before the fit's own.

        Examples
        --------
        >>> fit.report("report.html").name
        'report.html'
        """
        file = as_path(path, "report.html")
        write = report_docx if file.suffix.lower() == ".docx" else report_html
        with self._labelled(labels):
            summary = self._named_summary()
            sections = list(map(self._laid_out, self._sections(summary)))
            return write_file(file, write(summary, self._answer(), sections), "the report")

    def __repr__(self) -> str:
        return str(self._named_summary())

    def _repr_html_(self) -> str:
        return summary_html(self._named_summary())
