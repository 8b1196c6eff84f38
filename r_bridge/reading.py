"""Read a data frame that R saved."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal import DataError
from crossbal.extend import as_path, r_column

_CLASSES = ("factor", "ordered", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")


def _column(values: Any, attributes: Mapping[str, Any]) -> Any:
    if "labels" in attributes and hasattr(labels := attributes["labels"], "coords"):
        attributes = {**attributes, "label_names": labels.coords[labels.dims[0]]}
    if isinstance(values, list | dict):  # a list: it is refused if it is used
        return pd.Series([[item] for item in values], dtype=object).array
    if isinstance(values, pd.Series):
        return values.array
    return pd.Series(r_column(np.asanyarray(values), attributes))


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _column(values, {}) for name, values in columns.items()})
    names = np.asarray(attributes["row.names"])
    return frame.set_axis(names.tolist()) if names.dtype.kind in "UO" else frame


def read_rds(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The data frame in a file from R's `saveRDS`, with its factors, dates and NAs. It needs no R.

    Row names become the index, unless they are numbers.
    """
    import rdata

    file = as_path(path, "study.rds")
    constructors: Any = {**dict.fromkeys(_CLASSES, _column), "data.frame": _frame}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # about subclasses, such as tibbles
            found = rdata.read_rds(file, constructor_dict=constructors)
    except Exception as error:  # a file of another kind can fail in any of rdata's readers
        raise DataError(
            f"{str(file)!r} cannot be read ({error}); give a file that R's saveRDS wrote"
        ) from error
    if not isinstance(found, pd.DataFrame):
        raise DataError(f"{str(file)!r} holds no data frame; in R, save one with saveRDS")
    return found
