"""The weighted study as one data frame, for other software."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.frame import as_table, own_rows
from crossbal.data.variables import Variable
from crossbal.diagnostics.description import covariates


def weighted_frame(design: Design, extra: Mapping[str, Variable], base: bool) -> pd.DataFrame:
    study, origin = design.study, design.study.origin
    frame = as_table([own_rows(study, covariates(study) | dict(extra)), *origin.outside])
    rows, first = np.unique(study.rows, return_index=True)
    ours = {"base_weights": study.sampling.weights} if base else {}
    for name, values in (ours | {"weights": design.row_weights}).items():
        other = name  # other software looks for ours under that name
        while other in frame:
            other += "_"
        totals = pd.Series(np.add.reduceat(values, first), rows).reindex(frame.index, fill_value=0)
        frame = frame.rename(columns={name: other}).assign(**{name: totals})
    index = (
        origin.index if origin.target_index is None else origin.index.append(origin.target_index)
    )
    return frame.set_axis(index[frame.index])
