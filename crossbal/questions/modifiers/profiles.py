"""The projected effect along each modifier, averaged over the others."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.formulas.encoding import Encoder
from crossbal.data.formulas.expressions import Expression
from crossbal.data.tables.columns import Column, is_missing
from crossbal.data.tables.sparse_columns import in_full
from crossbal.data.variables import Variable, as_labels
from crossbal.numerics.arrays import Floats, Ints, Mask

POINTS, FEW = 40, 12  # of so few values, all are shown
SHOWN = (0.02, 0.98)  # quantiles of a modifier


class Profile(NamedTuple):
    values: pd.Index  # numbers, or levels as text
    slopes: Floats  # of shape (values, coefficients)

    def at(self, values: pd.Index) -> Floats:
        """The slopes at another copy's values: of the same levels, or straight between its own."""
        if self.values.dtype.kind not in "fM":
            return self.slopes[self.values.get_indexer(values)]
        wanted, own = (pd.to_numeric(x).to_numpy(np.float64) for x in (values, self.values))
        return np.column_stack([np.interp(wanted, own, x) for x in self.slopes.T])

    def reaches(self, values: pd.Index) -> Mask:
        if self.values.dtype.kind not in "fM":
            return values.isin(self.values)
        return (values >= self.values.min()) & (values <= self.values.max())


def _spread_rows(values: Column, rows: Ints) -> Ints:
    """Of these rows, one at each level, or some across the range."""
    keys = values.codes if isinstance(values, pd.Categorical) else values
    distinct, first = np.unique(keys[rows], return_index=True)
    if isinstance(values, pd.Categorical) or len(distinct) <= FEW:
        return rows[first]
    low, high = np.quantile(keys[rows], SHOWN, method="nearest")
    wanted = np.linspace(low, high, POINTS)
    return rows[first[np.unique(np.searchsorted(distinct, wanted))]]


def _as_index(variable: Variable, name: str) -> pd.Index:
    values = variable.for_frame()
    if isinstance(values, pd.Categorical) or (len(values) == 2 and not variable.dates):
        values = as_labels(values).astype(str)
    return pd.Index(values, name=name)


def _along(factor: Expression) -> str:
    """An expression of several variables is a modifier of its own."""
    return factor.columns[0] if len(set(factor.columns)) == 1 else factor.label


def _products(columns: list[dict[Expression, Floats]], name: str, own: bool, rows: int) -> Floats:
    """For each column, that of its parts which are the modifier's `own`, or which are not."""
    chosen = ([x for key, x in parts.items() if (_along(key) == name) == own] for parts in columns)
    return np.array([math.prod(parts, start=np.ones(rows)) for parts in chosen])


def profiles_of(design: Design, encoder: Encoder) -> dict[str, Profile]:
    """Each column is the product of a part that moves with the modifier, and the rest's mean.

    A modifier has none if it cannot move alone, as neither can in `a + I(a * b)`.
    """
    mass, variables = design.plan.reweightings[0].target_mass, design.study.filled_variables()
    columns = [{k: np.asarray(in_full(x)) for k, x in own.items()} for own in encoder.parts()]
    sources = {_along(key): set(key.columns) for own in columns for key in own}
    found = {}
    for name, used in sources.items():
        if any(used & other for key, other in sources.items() if key != name):
            continue
        moving, rest = (_products(columns, name, side, len(mass)) for side in (True, False))
        first = next(x for own in columns for key, x in own.items() if _along(key) == name)
        variable = variables.get(name, Variable(first))
        assert variable.values is not None
        values = in_full(variable.values)
        rows = _spread_rows(values, np.flatnonzero((mass > 0) & ~is_missing(values)))
        slopes = np.column_stack([np.ones(len(rows)), moving.T[rows] * (rest @ mass)])
        found[name] = Profile(_as_index(replace(variable, values=values[rows]), name), slopes)
    return found
