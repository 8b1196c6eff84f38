"""A study's rows as a data frame, for other software."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import Ints, Mask
from crossbal.design.study import Study
from crossbal.design.table import Table
from crossbal.design.variables import Variable, read_variable


def _left_side(study: Study) -> dict[str, Any]:
    """The treatment and the outcomes."""
    origin, groups = study.origin, study.groups
    columns: dict[str, Any] = {origin.treatment or "target": groups}
    if origin.levels:
        columns = {str(origin.treatment): pd.Categorical.from_codes(groups, list(origin.levels))}
    if (follow_up := study.follow_up) is not None:
        status = origin.outcome.removeprefix(f"Surv({follow_up.label}, ")[:-1]
        codes = np.where(study.observed, follow_up.status, np.nan)
        recorded = codes if follow_up.recorded is None else follow_up.recorded
        return columns | {follow_up.label: follow_up.times, status: recorded}
    return columns | (study.outcomes or ({origin.outcome: study.outcome} if origin.outcome else {}))


def study_frame(study: Study, extra: Mapping[str, Variable]) -> pd.DataFrame:
    """Indexed by position in the input; the copies of a collapsed row are one row."""
    rows, first = np.unique(study.rows, return_index=True)
    columns = {name: values[first] for name, values in _left_side(study).items()}
    variables = study.filled_variables() | dict(extra)
    for name in sorted(variables, key=lambda name: not variables[name].terms):
        columns.setdefault(name, variables[name].take(first).for_frame())
    return pd.DataFrame(columns).set_axis(rows)


def _with_outside(study: Study, more: pd.DataFrame) -> Study:
    parts = [part for part in (study.origin.outside, more) if part is not None and len(part)]
    outside = joined(parts) if parts else None
    return replace(study, origin=replace(study.origin, outside=outside))


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """In the order of the input. A factor stays one, with the levels of every part."""
    frame = pd.concat(parts)
    for name in frame:
        own = [part[name] for part in parts if name in part]
        if factors := [x.cat for x in own if isinstance(x.dtype, pd.CategoricalDtype)]:
            levels = [level for factor in factors for level in factor.categories]
            levels = list(dict.fromkeys([*levels, *frame[name].dropna().unique()]))
            frame[name] = pd.Categorical(frame[name].astype(object), levels, factors[0].ordered)
    return frame.sort_index()


def keeping_design(study: Study, table: Table, rows: Mask, groups: Ints) -> Study:
    """With these rows of the table, which are not analysed but count in the survey's design.

    `groups` has each row's group, or a negative number.
    """
    places, origin, columns = np.flatnonzero(rows), study.origin, dict[str, Any]()
    template = study_frame(study.take(np.arange(1)), {})
    for name in template.columns[1:] if len(places) else ():
        if name in table:
            factor = isinstance(template[name].dtype, pd.CategoricalDtype)
            own = table.long_integers(name) if factor else None
            column = (table[name] if own is None else own)[places]
            values = read_variable(table, name, column, factor).for_frame()
            if factor or not isinstance(values, pd.Categorical):  # not a yes/no outcome's words
                columns[name] = values
    codes = np.maximum(groups[places], -1)
    columns[template.columns[0]] = (
        pd.Categorical.from_codes(codes, list(origin.levels))
        if origin.levels
        else pd.Series(codes).where(codes >= 0).to_numpy()
    )
    return _with_outside(study, pd.DataFrame(columns).set_axis(places))


def with_lost_units(part: Study, whole: Study) -> Study:
    """A part of a survey, with a row for each of the whole's sampling units that it lacks."""
    if whole.sampling.strata is None:
        return part
    units = whole.sampling.units
    lost = np.flatnonzero(~np.isin(units, units[np.isin(whole.rows, part.rows)]))
    first = lost[np.unique(units[lost], return_index=True)[1]]
    return _with_outside(part, study_frame(whole.take(np.sort(first)), {}))
