"""Records: what is stored in place of the working classes, so that those are free to change.

A record has a kind and named fields. `register` ties a kind to the class that it is made from and
turned back into, and no other class can come out of a file.
"""

import dataclasses
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

FORMAT_VERSION = 2


class Record:
    def __init__(self, kind: str, /, **fields: Any) -> None:
        self.kind, self.fields = kind, fields


class OwnCode(Record):
    """A user's builder or solver. A file keeps its description, and a pickle the thing itself."""

    def __init__(self, value: Any) -> None:
        super().__init__("unsaved", description=repr(value))
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # so that a pipeline may hold a lambda

        return pickle.loads, (cloudpickle.dumps(self.value),)


class Form(NamedTuple):
    kind: str
    write: Callable[[Any], dict[str, Any]]  # from an instance to the record's fields
    read: Callable[[dict[str, Any], Callable[[Any], Any]], Any]  # with what restores a field


_BY_CLASS: dict[type, Form] = {}
_BY_KIND: dict[str, Form] = {}
_CLASSES_AS_VALUES: dict[type, Form] = {}
UPGRADES: dict[int, Callable[[Any], Any]] = {}  # from each earlier format's records to the next's


def register(kind: str, cls: type, fields: str = "", **written: Callable[[Any], Any]) -> None:
    """`fields` names the record's, as `name` or `name=attribute`; `written` converts some."""
    pairs = (field.partition("=") for field in fields.split())
    attributes = {name: attribute or name for name, _, attribute in pairs}
    parameters = attributes if dataclasses.is_dataclass(cls) else {x: x for x in attributes}

    def write(instance: Any) -> dict[str, Any]:
        own = {name: getattr(instance, attribute) for name, attribute in attributes.items()}
        return own | {name: convert(own[name]) for name, convert in written.items()}

    def read(own: dict[str, Any], restored: Callable[[Any], Any]) -> Any:
        return cls(**{parameters[name]: restored(own[name]) for name in parameters if name in own})

    _BY_CLASS[cls] = _BY_KIND[kind] = Form(kind, write, read)


def register_class(kind: str, cls: type) -> None:
    """For a field that holds the class itself."""
    _CLASSES_AS_VALUES[cls] = _BY_KIND[kind] = Form(kind, lambda _: {}, lambda *_: cls)


def is_registered(value: Any) -> bool:
    return type(value) in _BY_CLASS


def rebuilt(value: Any, convert: Callable[[Any], Any]) -> Any:
    """With `convert` applied to all that is not a plain tuple, list or dict."""
    if type(value) in (tuple, list):
        return type(value)(rebuilt(item, convert) for item in value)
    if type(value) is dict:
        return {key: rebuilt(item, convert) for key, item in value.items()}
    return convert(value)


def once_each(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """What several things share, as all outcomes share a design, is converted once."""
    done: dict[int, tuple[Any, Any]] = {}

    def remembered(value: Any) -> Any:
        if id(value) not in done:
            done[id(value)] = value, convert(value)  # the value is kept, so its id stays its own
        return done[id(value)][1]

    return remembered


def to_records(value: Any) -> Any:
    @once_each
    def convert(item: Any) -> Any:
        form = _CLASSES_AS_VALUES.get(item) if isinstance(item, type) else _BY_CLASS.get(type(item))
        return item if form is None else Record(form.kind, **rebuilt(form.write(item), convert))

    return rebuilt(value, convert)


def restore(version: int, value: Any) -> Any:
    """The working objects, from records of this format or an earlier one."""

    @once_each
    def convert(item: Any) -> Any:
        if not isinstance(item, Record):
            return item
        return _BY_KIND[item.kind].read(item.fields, lambda field: rebuilt(field, convert))

    for earlier in range(version, FORMAT_VERSION):
        value = UPGRADES[earlier](value)
    return rebuilt(value, convert)
