"""What every result can do: print itself, and write a report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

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
        tables: list[Any] = [] if summary.table is None else [as_sheet(summary.table, "95% CI")]
        heading = "Estimates" if tables else "Findings"
        yield Section(heading, [*tables, *self._pictures(), list(summary.findings)])

    def summary(self) -> str:
        """What `print` shows."""
        return Text(self._summary())

    def report(self, path: PathLike) -> Path:
        """Write one self-contained HTML page, replacing any file at `path`.

        Examples
        --------
        >>> fit.report("report.html").name
        'report.html'
        """
        file, summary = as_path(path, "report.html"), self._summary()
        page = report_html(summary, self._answer(), list(self._sections(summary)))
        return write_file(file, page.encode(errors="replace"), "the report")

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return summary_html(self._summary())
