"""The projected effect along each modifier, with the others at their means."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.variables import as_labels
from crossbal.numerics.arrays import Floats
from crossbal.questions.regression.reading import Regressors

POINTS = 40
SHOWN = (0.02, 0.98)  # quantiles of a modifier


class Profile(NamedTuple):
    values: pd.Index  # numbers, or levels as text
    slopes: Floats  # of shape (values, coefficients)


def _spread_rows(values: pd.Series) -> pd.Series:
    """A row for each level, or for some values across the range; by its position."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.nunique() == 2:
        labels = pd.Series(
            as_labels(values.to_numpy() if values.dtype.kind == "f" else values.array), values.index
        )
        return labels.drop_duplicates().sort_values().astype(str)
    ends = values.quantile(list(SHOWN), "nearest")
    distinct = values.drop_duplicates().sort_values()
    distinct = distinct[distinct.between(*ends)] if ends.nunique() > 1 else distinct
    places = distinct.searchsorted(np.linspace(distinct.iloc[0], distinct.iloc[-1], POINTS))
    return distinct.iloc[np.unique(places.clip(max=len(distinct) - 1))]


def profiles_of(design: Design, modifiers: Regressors) -> dict[str, Profile]:
    """By variable. A column that is made of several variables has a profile of its own."""
    mass, variables = design.plan.reweightings[0].target_mass, design.study.filled_variables()
    V, columns = np.column_stack([np.ones(len(mass)), modifiers.X]), defaultdict(list)
    for j, term in enumerate(modifiers.terms[1:], 1):
        sources = [name for name, own in variables.items() if term in own.terms]
        columns[sources[0] if len(sources) == 1 else modifiers.names[j]].append(j)
    found = {}
    for name, own in columns.items():
        values = variables[name].for_frame() if name in variables else V[:, own[0]]
        values = np.asarray(values) if isinstance(values, pd.arrays.SparseArray) else values
        rows = _spread_rows(pd.Series(values)[mass > 0].dropna())
        slopes = np.tile(mass @ V, (len(rows), 1))
        slopes[:, own] = V[np.ix_(rows.index, own)]
        found[name] = Profile(pd.Index(rows.array, name=name), slopes)
    return found
