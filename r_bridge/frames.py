"""Hand a weighted study to R, as the data frame that cobalt and survey take."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crossbal import OptionError
from crossbal.extend import as_path, write_file
from r_bridge.session import RFunction

_READ = RFunction("readRDS", "function(path) readRDS(path)")


def _frame(fit: Any, extra: Any) -> pd.DataFrame:
    if not hasattr(fit, "to_frame") or isinstance(fit, pd.Series | pd.Index):
        raise OptionError(
            f"give one result with weights, not {type(fit).__name__}; of subgroups or pooled fits, "
            "hand each over in turn"
        )
    return fit.to_frame(extra)


def _time(column: pd.Series) -> tuple[pd.Series, dict[str, Any]]:
    """Plain days are R's dates; anything with a time or a zone is a POSIXct, in seconds."""
    zone = column.dt.tz
    seconds = (column - pd.Timestamp(0, unit="s", tz=zone and "UTC")) / np.timedelta64(1, "s")
    if zone is None and not (seconds.dropna() % 86400).any():
        return seconds / 86400, {"class": "Date"}
    # R knows zones by their names, and would read an offset's sign the other way.
    name = str(zone) if "/" in str(zone) else "UTC"
    return seconds, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": name}


def _vector(column: pd.Series, converter: Any) -> Any:
    """rdata's own factors lose missing values and their order, and its NaN is not R's NA."""
    from rdata.conversion.to_r import build_r_object
    from rdata.missing import R_FLOAT_NA, R_INT_NA
    from rdata.parser import RObjectType

    attributes: dict[str, Any] = {}
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind, codes = RObjectType.INT, column.cat.codes.to_numpy(np.int32)
        values = np.where(codes < 0, R_INT_NA, codes + 1).astype(np.int32)
        attributes["levels"] = np.array(list(map(str, column.cat.categories)), dtype=str)
        attributes["class"] = np.array(["ordered", "factor"] if column.cat.ordered else ["factor"])
    else:
        if column.dtype.kind == "M":
            column, attributes = _time(column)
        kind, numbers = RObjectType.REAL, column.to_numpy(np.float64)
        values = np.where(np.isnan(numbers), R_FLOAT_NA, numbers)
    converted = converter.convert_to_r_attributes(attributes) if attributes else None
    return build_r_object(kind, value=values, is_object=bool(attributes), attributes=converted)


def _data_frame(frame: pd.DataFrame, converter: Any) -> Any:
    """The index becomes the row names, if no two are alike."""
    from rdata.conversion.to_r import build_r_object
    from rdata.parser import RObjectType

    columns = [_vector(column, converter) for _, column in frame.items()]
    names = np.array(list(map(str, frame.index)))
    attributes = {
        "names": np.array(frame.columns.tolist()),
        "class": "data.frame",
        "row.names": names
        if len(set(names)) == len(names)
        else np.arange(1, len(frame) + 1, dtype=np.int32),
    }
    converted = converter.convert_to_r_attributes(attributes)
    return build_r_object(RObjectType.VEC, value=columns, is_object=True, attributes=converted)


@contextmanager
def _as_file(frame: pd.DataFrame) -> Iterator[Path]:
    import rdata

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.rds")
        rdata.write_rds(file, frame, constructor_dict={pd.DataFrame: _data_frame})
        yield file


def write_rds(fit: Any, path: str | os.PathLike[str], *, extra: Any = None) -> Path:
    """Write `fit.to_frame(extra)` as a file for R's `readRDS`, replacing any. It needs no R.

    Categories become factors, and missing values NA. The weights are in the column `weights`.
    """
    target = as_path(path, "study.rds")
    with _as_file(_frame(fit, extra)) as file:
        return write_file(target, file.read_bytes(), "the study")


def to_r(fit: Any, *, extra: Any = None) -> Any:
    """The data frame of `write_rds`, in this process's R: an `rpy2.robjects.DataFrame`."""
    with _as_file(_frame(fit, extra)) as file:
        frame = _READ(path=str(file))
    from rpy2.robjects import DataFrame

    return DataFrame(frame)
