"""A study's outcomes, and what the builders of features may learn from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask


def is_binary(values: Floats) -> bool:
    seen = values[~np.isnan(values)]
    return bool(((seen == 0) | (seen == 1)).all() and seen.min() < seen.max())


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One, several or none."""

    values: Mapping[str, Floats]  # by name; NaN on a row without an outcome
    several: bool = field(default=False, kw_only=True)  # whether they were written as cbind(...)

    @property
    def label(self) -> str:
        return ", ".join(self.values)

    @property
    def columns(self) -> Mapping[str, Any]:
        """As the data had them."""
        return self.values

    @property
    def numbers(self) -> Mapping[str, Floats]:
        """Those of the columns by which a row can be recognised."""
        return self.values

    def take(self, rows: Ints) -> Self:
        return replace(self, values={name: y[rows] for name, y in self.values.items()})

    def seen_by(self, fold: int) -> "Outcomes":
        """For that fold's builders. Values that were themselves learned differ between folds."""
        return self

    def guides(self, rows: Mask, weights: Floats) -> Mapping[str, Floats]:
        """What the features should predict on `rows`, by name; it must come from those alone."""
        unknown = {"": np.full(rows.sum(), np.nan)}
        return {name: y[rows] for name, y in self.values.items()} or unknown
