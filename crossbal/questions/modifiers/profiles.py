"""The projected effect along each modifier, with the others at their means."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.tables.columns import Column, is_missing
from crossbal.data.tables.sparse_columns import in_full
from crossbal.data.variables import Variable, as_labels
from crossbal.numerics.arrays import Floats, Ints
from crossbal.questions.regression.reading import Regressors

POINTS, FEW = 40, 12  # of so few values, all are shown
SHOWN = (0.02, 0.98)  # quantiles of a modifier


class Profile(NamedTuple):
    values: pd.Index  # numbers, or levels as text
    slopes: Floats  # of shape (values, coefficients)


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


def profiles_of(design: Design, modifiers: Regressors) -> dict[str, Profile]:
    """By variable. A column that is made of several variables has a profile of its own."""
    mass, variables = design.plan.reweightings[0].target_mass, design.study.filled_variables()
    V, columns = np.column_stack([np.ones(len(mass)), modifiers.X]), defaultdict(list)
    for j, term in enumerate(modifiers.terms[1:], 1):
        sources = [name for name, own in variables.items() if term in own.terms]
        columns[sources[0] if len(sources) == 1 else modifiers.names[j]].append(j)
    found = {}
    for name, own in columns.items():
        variable = variables.get(name, Variable(V[:, own[0]]))
        assert variable.values is not None
        values = in_full(variable.values)
        rows = _spread_rows(values, np.flatnonzero((mass > 0) & ~is_missing(values)))
        slopes = np.tile(mass @ V, (len(rows), 1))
        slopes[:, own] = V[rows][:, own]
        found[name] = Profile(_as_index(replace(variable, values=values[rows]), name), slopes)
    return found
