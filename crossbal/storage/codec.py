"""Turn records into JSON and arrays, and back.

Text, whole numbers, finite floats, booleans and None stand as they are. Anything else is an object
`{kind: content}`. Records and arrays are listed apart, each once, and referred to by position.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crossbal.storage.records import OwnCode, Record, once_each, to_records


class UnstorableError(TypeError):
    """The value is of a kind that the file has no form for."""


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.records: list[Any] = []
        self._listed = once_each(self._list)

    def _list(self, value: Record | np.ndarray) -> dict[str, int]:
        if isinstance(value, Record):
            self.records.append({value.kind: {k: self.encode(x) for k, x in value.fields.items()}})
            return {"record": len(self.records) - 1}
        self.arrays.append(value)
        return {"array": len(self.arrays) - 1}

    def encode(self, value: Any) -> Any:
        from crossbal.storage import labels

        if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
            value = value.item()
        if value is None or type(value) in (str, int, bool):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        numbers = isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM"
        if numbers or isinstance(value, Record):
            return self._listed(value)
        if isinstance(value, tuple | list):
            return {"list" if isinstance(value, list) else "tuple": list(map(self.encode, value))}
        if isinstance(value, dict):
            return {"dict": [list(map(self.encode, pair)) for pair in value.items()]}
        if (taken := labels.take_apart(value)) is None:
            raise UnstorableError(type(value).__name__)
        return {taken[0]: list(map(self.encode, taken[1:]))}


def decode(form: Any, records: list[Record], array: Callable[[int], np.ndarray]) -> Any:
    """`records` has those that are listed before this form."""
    from crossbal.storage import labels

    if not isinstance(form, dict):
        return form
    ((kind, content),) = form.items()
    if isinstance(content, dict):
        return Record(kind, **{key: decode(x, records, array) for key, x in content.items()})
    if kind in ("float", "array", "record"):
        return {"float": float, "array": array, "record": records.__getitem__}[kind](content)
    if kind == "dict":
        return {decode(key, records, array): decode(x, records, array) for key, x in content}
    parts = [decode(part, records, array) for part in content]
    if kind in ("list", "tuple"):
        return parts if kind == "list" else tuple(parts)
    return labels.BUILDERS[kind](*parts)


def or_own_code(value: Any) -> Any:
    """A builder or a solver, marked if a file cannot hold it."""
    try:
        Encoder().encode(to_records(value))
    except UnstorableError:
        return OwnCode(value)
    return value
