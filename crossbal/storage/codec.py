"""Turn results into JSON and arrays, and back.

Text, whole numbers, finite floats, booleans and None stand as they are. Anything else is an object
`{kind: content}`. The kind of a class is the name that it gives to `stored`, never its module, and
only such classes can be made from a file.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)
Arguments = Callable[[Any], dict[str, Any]]

_CLASSES: dict[str, type] = {}
_STORED: dict[type, tuple[str, Arguments]] = {}


class UnstorableError(TypeError):
    """The value is of a kind that the file has no form for."""


def field_values(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def stored(name: str, arguments: Arguments = field_values) -> Callable[[Class], Class]:
    """Let a class be saved, as the arguments that make it anew: by default a dataclass's fields.

    Their names are part of the file's format. A new one needs a default.
    """

    def register(kind: Class) -> Class:
        _CLASSES[name], _STORED[kind] = kind, (name, arguments)
        return kind

    return register


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """The JSON form of a value. Its arrays are added to `arrays`, and referred to by position."""
    from crossbal.storage import labels

    if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
        value = value.item()
    if value is None or type(value) in (str, int, bool):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, tuple | list):
        return {"list" if isinstance(value, list) else "tuple": [encode(x, arrays) for x in value]}
    if isinstance(value, dict):
        return {"dict": [[encode(k, arrays), encode(v, arrays)] for k, v in value.items()]}
    if type(value) in _STORED:
        name, arguments = _STORED[type(value)]
        return {name: {key: encode(x, arrays) for key, x in arguments(value).items()}}
    if (taken := labels.take_apart(value)) is None:
        raise UnstorableError(type(value).__name__)
    return {taken[0]: [encode(part, arrays) for part in taken[1:]]}


def decode(form: Any, array: Callable[[int], np.ndarray]) -> Any:
    from crossbal.storage import labels

    if not isinstance(form, dict):
        return form
    ((kind, content),) = form.items()
    if kind == "float":
        return float(content)
    if kind == "array":
        return array(content)
    if kind == "dict":
        return {decode(key, array): decode(value, array) for key, value in content}
    if kind in _CLASSES:
        return _CLASSES[kind](**{key: decode(value, array) for key, value in content.items()})
    parts = [decode(part, array) for part in content]
    if kind in ("list", "tuple"):
        return parts if kind == "list" else tuple(parts)
    return labels.BUILDERS[kind](*parts)


def can_store(value: Any) -> bool:
    try:
        encode(value, [])
    except UnstorableError:
        return False
    return True
