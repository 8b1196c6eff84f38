"""The left side of a formula: one outcome, several, or none."""

from dataclasses import dataclass

import numpy as np

from crossbal.data.formulas.evaluation import check_values, evaluate_column
from crossbal.data.formulas.expressions import Expression
from crossbal.data.outcomes import Outcomes
from crossbal.data.reading.coding import code_outcome
from crossbal.data.study import Note
from crossbal.data.tables.columns import Column
from crossbal.data.tables.table import Table
from crossbal.numerics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Response:
    expressions: tuple[Expression, ...]
    several: bool = False  # written as cbind(...)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for found in self.expressions for name in found.columns))

    @property
    def consequences(self) -> tuple[Expression, ...]:
        """Those that come after the treatment, and so cannot be covariates."""
        return self.expressions

    @property
    def label(self) -> str:
        """Empty if there is no outcome."""
        return ", ".join(found.label for found in self.expressions)

    def code(self, table: Table, columns: list[Column], notes: list[Note]) -> list[Floats]:
        return [code_outcome(e.label, x) for e, x in zip(self.expressions, columns, strict=True)]

    def evaluate(self, table: Table, rows: Mask, notes: list[Note]) -> Floats:
        """Of shape (expressions, the table's rows), and NaN outside `rows`."""
        if not self.expressions:
            return np.empty((0, len(table)))
        columns, count = table.take(self.columns, rows), int(rows.sum())
        raw = [evaluate_column(found, columns, count) for found in self.expressions]
        values = np.full((len(raw), len(table)), np.nan)
        values[:, rows] = self.code(table, raw, notes)
        for found, row in zip(self.expressions, values, strict=True):
            check_values(found.label, row[rows])
        return values

    def outcomes(self, values: Floats, table: Table, rows: Ints) -> Outcomes:
        """From what `evaluate` gave, on these rows of the table."""
        names = (found.label for found in self.expressions)
        return Outcomes(dict(zip(names, values, strict=True)), several=self.several)
