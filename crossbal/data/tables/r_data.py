"""R's vectors as pandas columns, whether they come from rpy2, from R itself or from a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.categories import MISSING
from crossbal.data.tables.labels import VALUE_LABELS, VARIABLE_LABELS

NA_INTEGER, NA_INTEGER64 = -(2**31), -(2**63)  # how R and bit64 store a missing integer
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}


def _listed(attributes: Mapping[str, Any], name: str) -> list[Any]:
    return np.ravel(np.asarray(attributes.get(name, []), dtype=object)).tolist()


def _integers(values: np.ndarray, code: int) -> Any:
    missing = values == code
    return pd.arrays.IntegerArray(values, missing) if missing.any() else values


def _times(seconds: pd.Series, kind: str) -> np.ndarray:
    """In microseconds, which reach to the year 9999."""
    micro = np.round(seconds.to_numpy(float, na_value=np.nan) * 1e6)
    return np.where(np.isfinite(micro), micro, NA_INTEGER64).astype(np.int64).view(f"{kind}8[us]")


def _labelled(values: pd.Series, attributes: Mapping[str, Any]) -> Any:
    """haven's. SPSS's own missing values are missing; fully labelled codes are categories."""
    values = values.mask(values.isin(_listed(attributes, "na_values")))
    if limits := _listed(attributes, "na_range"):
        values = values.mask(values.between(*limits).fillna(False))
    codes, present = _listed(attributes, "labels"), set(values.dropna())
    names = dict(zip(codes, _listed(attributes, "label_names"), strict=False))
    if not present <= names.keys() or present <= {0, 1}:
        return values.array
    levels = dict.fromkeys(names[code] for code in sorted(present))
    return pd.Categorical(values.astype(object).map(names), list(levels), ordered=True)


def r_column(values: Any, attributes: Mapping[str, Any]) -> Any:
    """An R vector as a column for a data frame, with its missing values.

    Parameters
    ----------
    values : array
        As R stores them: integers (also for a logical), doubles, or text with None for NA.
    attributes : mapping
        Such as `class` and `levels`; the names of haven's `labels` go under `label_names`.
    """
    classes, array = _listed(attributes, "class"), np.ma.getdata(values)
    if array.ndim == 2 and array.shape[1] == 1:  # as scale() leaves
        return r_column(values[:, 0], attributes)
    if array.ndim != 1:
        return pd.Series(array.tolist(), dtype=object).array
    if "integer64" in classes:
        return _integers(array.view(np.int64), NA_INTEGER64)
    if array.dtype.kind in "bi":
        filled = np.where(np.ma.getmaskarray(values), NA_INTEGER, array.astype(np.int64))
        if array.dtype.kind == "b" or "logical" in classes:
            return pd.arrays.BooleanArray(filled > 0, filled == NA_INTEGER)
        array = _integers(filled, NA_INTEGER)
    column = pd.Series(array)
    if "factor" in classes:
        levels = [MISSING if x is None else x for x in _listed(attributes, "levels")]
        codes = column.fillna(0).to_numpy(np.int64) - 1
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return _times(column.astype(float) * (86400 if "Date" in classes else 1), "M")
    if "difftime" in classes:
        return _times(column.astype(float) * _SECONDS[_listed(attributes, "units")[0]], "m")
    return _labelled(column, attributes) if "haven_labelled" in classes else array


def r_labels(columns: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The `attrs` by which a frame carries haven's labels, from each column's attributes.

    Those are as for `r_column`, with the variable's own label under `label`.
    """
    variables, values = {}, {}
    for name, attributes in columns.items():
        if len(label := _listed(attributes, "label")) == 1:
            variables[name] = label[0]
        if words := _listed(attributes, "label_names"):
            values[name] = dict(zip(_listed(attributes, "labels"), words, strict=False))
    return {VARIABLE_LABELS: variables, VALUE_LABELS: values} if variables or values else {}


def is_rpy2(value: Any) -> bool:
    """Without importing rpy2, which would start R."""
    return any(kind.__name__ == "SexpVector" for kind in type(value).__mro__)


def _stored(vector: Any) -> np.ndarray:
    from rpy2 import rinterface as r

    if vector.typeof == r.RTYPES.STRSXP:
        texts = r.StrSexpVector(vector)
        return np.array([None if x is r.NA_Character else x for x in texts], dtype=object)
    if vector.typeof not in (r.RTYPES.REALSXP, r.RTYPES.INTSXP, r.RTYPES.LGLSXP):
        return np.zeros((len(vector), 0))  # such as a list: it is refused if it is used
    flat = r.baseenv["unclass"](vector)
    return np.array(flat.memoryview()) if len(flat) else np.zeros(0)


def _attributes(vector: Any) -> dict[str, np.ndarray]:
    attributes = {name: vector.do_slot(name) for name in vector.list_attrs()}
    attributes["class"] = vector.rclass
    if "labels" in attributes:
        attributes["label_names"] = attributes["labels"].names
    return {name: _stored(x) for name, x in attributes.items() if is_rpy2(x)}


def rpy2_column(vector: Any) -> Any:
    return r_column(_stored(vector), _attributes(vector))


def rpy2_frame(frame: Any) -> pd.DataFrame:
    """A data frame or a named list. Row names become the index, unless they are R's 1, 2, ..."""
    from rpy2 import rinterface as r

    vectors = list(r.ListSexpVector(frame))
    columns = pd.DataFrame(dict(enumerate(map(rpy2_column, vectors))))
    columns = columns.set_axis(_stored(r.baseenv["names"](frame)), axis=1)
    columns.attrs = r_labels(dict(zip(columns, map(_attributes, vectors), strict=True)))
    if "row.names" in frame.list_attrs() and (names := frame.do_slot("row.names")):
        return columns.set_axis(_stored(names)) if names.typeof == r.RTYPES.STRSXP else columns
    return columns


def from_r(values: Any) -> Any:
    """An rpy2 vector as a column; and its converter leaves R's NA in columns of 32-bit integers."""
    if is_rpy2(values):
        return rpy2_column(values)
    if getattr(values, "dtype", None) == np.int32 and np.ndim(values) == 1:
        missing = np.asarray(values) == NA_INTEGER
        return _integers(np.asarray(values), NA_INTEGER) if missing.any() else values
    return values
