"""Read a data frame that R saved."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal import DataError
from crossbal.extend import as_path, r_column, r_labels

_CLASSES = ("factor", "ordered", "Date", "POSIXct", "difftime", "integer64", "haven_labelled")


def _with_label_names(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    if "labels" in attributes and hasattr(labels := attributes["labels"], "coords"):
        return {**attributes, "label_names": labels.coords[labels.dims[0]]}
    return attributes


def _column(values: Any, attributes: Mapping[str, Any]) -> Any:
    if isinstance(values, list | dict):  # a list: it is refused if it is used
        return pd.Series([[item] for item in values], dtype=object).array
    if isinstance(values, pd.Series):
        return values.array
    return pd.Series(r_column(np.asanyarray(values), _with_label_names(attributes)))


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _column(values, {}) for name, values in columns.items()})
    names = np.asarray(attributes["row.names"])
    return frame.set_axis(names.tolist()) if names.dtype.kind in "UO" else frame


def _attributes(parsed: Any) -> Iterator[Mapping[str, Any]]:
    """Of each column. rdata hands them over only for one that has a class."""
    import rdata

    for column in parsed.object.value:
        own = column.attributes and replace(parsed, object=column.attributes)
        yield _with_label_names(rdata.conversion.convert(own) if own else {})


def read_rds(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The data frame in a file from R's `saveRDS`, with its factors, dates, NAs and labels.

    It needs no R. Row names become the index, unless they are numbers.
    """
    import rdata

    file = as_path(path, "study.rds")
    constructors: Any = {**dict.fromkeys(_CLASSES, _column), "data.frame": _frame}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # about subclasses, such as tibbles
            parsed = rdata.parser.parse_file(file, extension=".rds")
            found = rdata.conversion.convert(parsed, constructor_dict=constructors)
            if isinstance(found, pd.DataFrame):
                found.attrs = r_labels(dict(zip(found, _attributes(parsed), strict=False)))
    except Exception as error:  # a file of another kind can fail in any of rdata's readers
        raise DataError(
            f"{str(file)!r} cannot be read ({error}); give a file that R's saveRDS wrote"
        ) from error
    if not isinstance(found, pd.DataFrame):
        raise DataError(f"{str(file)!r} holds no data frame; in R, save one with saveRDS")
    return found
