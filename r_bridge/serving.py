"""The Python half of the R package: it takes R's values, makes one call, and describes the result.

Values cross as plain arrays and lists, so nothing depends on how reticulate converts pandas.
"""

import atexit
import io
import json
import operator
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import crossbal
from crossbal.extend import FORMULA_FUNCTIONS, Computed, collect_warnings, r_column, r_labels
from r_bridge.advice import spelt_for_r

DAY = np.timedelta64(1, "D")
DOTS_PER_INCH = 200


def shut_down() -> None:
    """R ends without ending Python, so joblib would not remove its workers' files."""
    atexit._run_exitfuncs()


def formula_functions() -> list[str]:
    return list(FORMULA_FUNCTIONS)


def column(values: Any, attributes: Mapping[str, Any], texts: list[str] | None) -> Any:
    """Text comes as positions among its distinct `texts`, from 1, and 0 for NA."""
    array = np.array(values)
    return r_column(array if texts is None else np.array([None, *texts], object)[array], attributes)


def frame(
    columns: list[Any], names: list[str], rows: Any, layout: str | None, labels: list[Any]
) -> pd.DataFrame:
    """`rows` is their names or their number. A table of ours gets its index back from `layout`."""
    index = pd.RangeIndex(1, rows + 1) if isinstance(rows, int) else pd.Index(rows)
    table = pd.DataFrame(dict(enumerate(columns)), index, copy=False).set_axis(names, axis=1)
    table.attrs = r_labels({name: own or {} for name, own in zip(names, labels, strict=True)})
    if layout is None:
        return table
    levels, attrs, *count = json.loads(layout)  # a table that R saved earlier has no count
    if not set(levels) <= set(names):
        return table
    if count and len(table) > count[0]:
        # rbind keeps the first table's attributes, whose words may not fit the others' rows.
        attrs.pop("crossbal", None)
    table = table.set_index(levels) if levels else table
    table.attrs = attrs
    return table


def variable(values: Any, rows: int) -> Any:
    """One from a formula's environment. Within an expression, dates and durations are days."""
    if len(values) == rows:
        return values
    if values.dtype.kind in "mM":
        values = (values - np.zeros((), values.dtype)) / DAY
    elif values.dtype.kind == "b" and len(values) == 1 and not pd.isna(values[0]):
        return bool(values[0])
    elif values.dtype.kind in "biu":
        values = pd.Series(values).to_numpy(float, na_value=np.nan)
    return np.asarray(values).item() if len(values) == 1 else values


def computed(function: Callable[[Any], Any], columns: list[str]) -> Computed:
    """A call that only R can make. `function` gives a vector, a frame or an error's message."""

    def evaluate(*values: pd.Series) -> Any:
        if isinstance(result := function([_vector(own) for own in values]), str):
            raise ValueError(result)
        return variable(result[0], -1) if isinstance(result, list) else result

    return Computed(evaluate, tuple(columns))


def rule(function: Callable[[Any], Any]) -> Callable[[pd.Series], Any]:
    """An R function of the doses, which gives their new values or an error's message."""

    def apply(doses: pd.Series) -> Any:
        if isinstance(result := function(doses.to_numpy(copy=True)), str):
            raise ValueError(result)
        return np.array(result)

    return apply


def _vector(values: pd.Series | pd.Index) -> dict[str, Any]:
    """Numbers, with what R must make of them. Text is positions among `levels`, as in a factor."""
    series, more = pd.Series(values).infer_objects(), dict[str, Any]()
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind not in "biufM":
        labels = pd.Categorical(series)
        kind = "factor" if isinstance(series.dtype, pd.CategoricalDtype) else "character"
        more = {"levels": list(map(str, labels.categories)), "ordered": bool(labels.ordered)}
        series = pd.Series(labels.codes + 1.0).where(labels.codes >= 0)
    elif series.dtype.kind == "M":
        kind, series = "date", (series - pd.Timestamp(0, unit="s", tz=series.dt.tz)) / DAY
    else:
        kind = "logical" if series.dtype.kind == "b" else "numeric"
    return {"kind": kind, "values": series.to_numpy(np.float64, na_value=np.nan), **more}


def _column_name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return "_".join(filter(None, map(str, parts)))


def _table(table: pd.DataFrame) -> dict[str, Any]:
    """An index with a name becomes columns, and any other the row names."""
    levels = [name for name in table.index.names if name is not None]
    flat = table.reset_index(levels, allow_duplicates=True) if levels else table
    numbered = flat.index.equals(pd.RangeIndex(len(flat))) or not flat.index.is_unique
    layout = levels, table.attrs, len(table)
    return {
        "kind": "frame",
        "names": list(map(_column_name, flat.columns)),
        "columns": [_vector(values) for _, values in flat.items()],
        "rows": None if numbered else list(map(str, flat.index)),
        "layout": json.dumps(layout, default=str) if levels or table.attrs else None,
    }


def _saved(result: Any) -> bytearray:
    with tempfile.TemporaryDirectory() as folder:
        return bytearray(result.save(Path(folder, "result")).read_bytes())


def described(value: Any) -> dict[str, Any]:
    """What R needs to make its own value of this."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str | Path):
        plain = str(value) if isinstance(value, str | Path) else value
        return {"kind": "plain", "value": float(value) if type(value) is int else plain}
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return {"kind": "plain", "value": value}
    if isinstance(value, pd.Series | pd.Index | np.ndarray):
        index = pd.Series(value).index
        return _vector(value) | ({} if index.dtype.kind in "iu" else {"names": [*map(str, index)]})
    if isinstance(value, list | tuple | dict):
        keyed = value if isinstance(value, dict) else {}
        items = list(map(described, keyed.values() or value))
        return {"kind": "list", "items": items, "names": list(map(str, keyed)) or None}
    if callable(value):
        return {"kind": "method"}
    kind = "figure" if hasattr(value, "savefig") else _snake_case(type(value).__name__)
    saved = _saved(value) if hasattr(value, "save") else None
    return {"kind": "object", "class": kind, "saved": saved}


def _snake_case(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


def text(value: Any) -> str:
    return spelt_for_r(repr(value))


def pixels(figure: Any) -> np.ndarray:
    """Of shape (height, width, 3), between 0 and 1."""
    from matplotlib.image import imread

    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DOTS_PER_INCH)
    buffer.seek(0)
    return imread(buffer)[..., :3].astype(np.float64)


def _member(owner: Any, name: str) -> Any:
    """An attribute, or else a subgroup or an outcome."""
    if isinstance(owner, Mapping) and not hasattr(owner, name):
        for label, member in owner.items():
            if name in (str(label), spelt_for_r(str(label))):
                return member
    return operator.attrgetter(name)(owner)


def _outcome(owner: Any, name: str, call: Any, scope: dict[str, Any]) -> tuple[Any, Any]:
    value = _member(crossbal if owner is None else owner, name)
    if call is not None:
        # A formula sees the variables of the entry point's caller, so the scope is made those.
        value = eval("lambda f, a, k: f(*a, **k)", scope)(value, *call)
    if name == "warnings":
        value = tuple(map(spelt_for_r, value))
    return value, described(value)


def serve(owner: Any, name: str, call: Any, scope: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Get a member of a result, or of crossbal, and `call` it with (arguments, options), if given.

    It gives the value and a report for R, and raises no error.
    """
    value, report = None, dict[str, Any]()
    with collect_warnings() as messages:
        try:
            value, report["value"] = _outcome(owner, name, call, dict(scope))
        except Exception as error:
            kinds = [kind.__name__ for kind in type(error).__mro__]
            public = next((kind for kind in kinds if kind in crossbal.__all__), "PythonError")
            report["error"] = spelt_for_r(str(error))
            report["class"] = _snake_case(public)
    return value, report | {"warnings": list(map(spelt_for_r, messages))}
