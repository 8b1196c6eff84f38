"""Indexes, labels and sparse matrices as plain parts, whatever the versions of the libraries."""

import datetime
import decimal
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from crossbal.numerics.sparse import Sparse

Parts = tuple[Any, ...]  # a key of BUILDERS, then its arguments
_AS_TEXT = {decimal.Decimal: "decimal", uuid.UUID: "uuid"}
_AS_ISO = {datetime.date: "date", datetime.time: "time"}


def _zone(moment: Any) -> str | float | None:
    """The name of a time zone, or else its offset in seconds."""
    if (zone := moment.tzinfo) is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and (fixed := zone.utcoffset(None)) is not None:
        return float(fixed.total_seconds())
    return str(name or "UTC")  # an unnamed zone with summer time keeps its instants


def _in_zone(naive: Any, zone: str | float | None) -> Any:
    if zone is None:
        return naive
    if isinstance(zone, str):
        return naive.tz_localize("UTC").tz_convert(zoneinfo.ZoneInfo(zone).key)
    return naive.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))


def _index_parts(index: pd.Index) -> Parts:
    if isinstance(index, pd.RangeIndex):
        return "range", index.start, index.stop, index.step
    if isinstance(index, pd.MultiIndex):
        return "levels", list(index.levels), [np.asarray(codes) for codes in index.codes]
    if isinstance(index, pd.CategoricalIndex):
        return "values", index.array, None
    if isinstance(index, pd.DatetimeIndex):
        naive = index if index.tz is None else index.tz_convert(None)
        return "times", naive.to_numpy(), _zone(index), index.freqstr
    if isinstance(index, pd.PeriodIndex):
        return "periods", index.asi8, index.freqstr
    if isinstance(index, pd.IntervalIndex):
        return "intervals", index.left, index.right, index.closed
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "values", index.to_numpy(), None
    if str(index.dtype) == "str":  # pandas 3's text, which pandas 2 holds as objects
        return "values", index.tolist(), None
    dtype = str(index.dtype)
    return "values", index.tolist(), "string" if isinstance(index.dtype, pd.StringDtype) else dtype


def take_apart(value: Any) -> Parts | None:
    """None if the value is of no kind that is known here."""
    if isinstance(value, pd.Index):
        return "index", _index_parts(value), list(value.names)
    if isinstance(value, pd.Categorical):
        return "categorical", value.codes, value.categories, bool(value.ordered)
    if isinstance(value, pd.DataFrame):
        columns = {name: column.to_numpy() for name, column in value.items()}
        own = {name: x.tolist() if x.dtype == object else x for name, x in columns.items()}
        return "frame", own, value.index
    if isinstance(value, Sparse):
        return "sparse", *value.parts()
    if value is pd.NA or value is pd.NaT:
        return "missing", value is pd.NaT
    if isinstance(value, datetime.datetime | np.datetime64):
        return "label", pd.DatetimeIndex([value])
    if isinstance(value, datetime.timedelta | np.timedelta64 | pd.Period | pd.Interval):
        return "label", pd.Index([value])
    if type(value) in _AS_ISO:
        return _AS_ISO[type(value)], value.isoformat()
    if type(value) in _AS_TEXT:
        return _AS_TEXT[type(value)], str(value)
    return ("bytes", value.hex()) if type(value) is bytes else None


def _values(values: Any, dtype: str | None) -> pd.Index:
    try:
        return pd.Index(values, dtype=dtype, tupleize_cols=False)
    except (TypeError, ImportError, NotImplementedError):  # a type that this pandas lacks
        return pd.Index(values, tupleize_cols=False)


def _times(values: np.ndarray, zone: str | float | None, frequency: str | None) -> pd.Index:
    index = _in_zone(pd.DatetimeIndex(values), zone)
    try:
        return pd.DatetimeIndex(index, freq=frequency)
    except ValueError:  # pandas renames frequencies now and then; the times are all there
        return index


_INDEXES: dict[str, Callable[..., pd.Index]] = {
    "range": pd.RangeIndex,
    "levels": lambda levels, codes: pd.MultiIndex(levels, codes),
    "values": _values,
    "times": _times,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
    "intervals": lambda left, right, closed: pd.IntervalIndex.from_arrays(left, right, closed),
}
BUILDERS: dict[str, Callable[..., Any]] = {
    "index": lambda parts, names: _INDEXES[parts[0]](*parts[1:]).set_names(names),
    "categorical": pd.Categorical.from_codes,
    "frame": pd.DataFrame,
    "sparse": Sparse.from_parts,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "label": lambda index: index[0],
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "bytes": bytes.fromhex,
}
