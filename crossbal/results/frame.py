"""The weighted study as one data frame, for other software."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.analyses.description import covariates
from crossbal.design.sparse_columns import SparseColumn, in_full
from crossbal.design.study import Study
from crossbal.design.variables import Variable
from crossbal.estimation.estimate import Estimate


def _left_side(study: Study) -> dict[str, Any]:
    """The treatment and the outcomes."""
    origin, groups = study.origin, study.groups
    columns: dict[str, Any] = {origin.treatment or "target": groups}
    if origin.levels:
        columns = {str(origin.treatment): pd.Categorical.from_codes(groups, list(origin.levels))}
    if (follow_up := study.follow_up) is not None:
        status = origin.outcome.removeprefix(f"Surv({follow_up.label}, ")[:-1]
        codes = np.where(study.observed, follow_up.status, np.nan)
        return columns | {follow_up.label: follow_up.times, status: codes}
    return columns | (study.outcomes or ({origin.outcome: study.outcome} if origin.outcome else {}))


def weighted_frame(estimate: Estimate, extra: Mapping[str, Variable], base: bool) -> pd.DataFrame:
    study, origin = estimate.plan.study, estimate.plan.study.origin
    rows, first = np.unique(study.rows, return_index=True)
    columns = {name: values[first] for name, values in _left_side(study).items()}
    for name, variable in (covariates(study) | study.filled_variables() | dict(extra)).items():
        assert variable.values is not None
        values: Any = in_full(variable.values)[first]
        if isinstance(variable.values, SparseColumn):
            values = pd.arrays.SparseArray(values, fill_value=0.0)
        columns.setdefault(name, pd.to_datetime(values, unit="D") if variable.dates else values)
    ours = {"base_weights": study.sampling.weights} if base else {}
    for name, values in (ours | {"weights": estimate.row_weights}).items():
        other = name  # other software looks for ours under that name
        while other in columns:
            other += "_"
        columns = {other if key == name else key: own for key, own in columns.items()}
        columns[name] = np.add.reduceat(values, first)
    index = (
        origin.index if origin.target_index is None else origin.index.append(origin.target_index)
    )
    return pd.DataFrame(columns).set_axis(index[rows])
