"""Labels, the names for people: those that the user gives, and those that a file carried.

A variable goes by its name, and one of its levels by `level_key`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, is_slip, warn

if TYPE_CHECKING:
    from crossbal.data.tables.table import Table

# Where `pandas.read_spss` leaves them in a frame's attrs. Our own readers do the same.
VARIABLE_LABELS, VALUE_LABELS = "column_names_to_labels", "variable_value_labels"
_LOGICAL = {"True": "1", "TRUE": "1", "False": "0", "FALSE": "0"}


def level_key(variable: str, level: Any) -> str:
    """Such as `"sex[1]"`, whether the level is 1, 1.0, "1" or True."""
    text = re.sub(r"^(-?\d+)\.0$", r"\1", str(level))
    return f"{variable}[{_LOGICAL.get(text, text)}]"


def _flat(labels: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for key, label in labels.items():
        if isinstance(label, Mapping):
            if not all(isinstance(words, str) for words in label.values()):
                raise OptionError(
                    f"labels= for the levels of {key!r} go from each level to its words, as in "
                    f"{{0: 'No', 1: 'Yes'}}, not {label!r:.60}"
                )
            yield from ((level_key(key, level), words) for level, words in label.items())
        elif not pd.api.types.is_scalar(label):
            raise OptionError(
                f"labels= has {label!r:.60} for {key!r}; give text, and name each level apart, as "
                f"in {level_key(key, 1)!r}"
            )
        elif isinstance(key, tuple):
            yield level_key(key[0], key[-1]), label
        else:
            parts = re.fullmatch(r"(?s)(.+?)\[(.*)\]", str(key))
            yield level_key(*parts.groups()) if parts else str(key), label


def given_labels(labels: Any, known: Collection[str] = ()) -> dict[str, str]:
    """One dict serves many tables, so an unused key passes, unless it is nearly a `known` one."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series):
        raise OptionError(
            f"labels= takes a dict such as {{'wt71': 'Weight', 'sex[1]': 'Female'}}, not "
            f"{labels!r:.60}"
        )
    found = {key: str(x) for key, x in _flat(labels) if not pd.isna(x) and str(x).strip()}
    unlabelled = sorted(name for name in set(known) - found.keys() if len(name) > 2)
    for key in sorted(found.keys() - set(known)):
        if meant := next((name for name in unlabelled if is_slip(key, name)), None):
            warn(f"labels= has {key!r}, which is not used; did you mean {meant!r}?")
    return found


def _value_labels(table: "Table", name: str, codes: Mapping[Any, str]) -> dict[str, str]:
    """None if some value has none: the column is then a quantity, or was recoded since."""
    found = given_labels({name: {code: str(words) for code, words in codes.items()}})
    present = {level_key(name, x) for x in np.asarray(pd.Series(table[name]).dropna().unique())}
    return found if present <= found.keys() else {}


def carried_labels(table: "Table", names: Iterable[str]) -> dict[str, str]:
    """Those that came with these columns. Columns that share a label get their names beside it."""
    names = [name for name in dict.fromkeys(names) if name in table]
    variables, values = (table.attrs.get(key) or {} for key in (VARIABLE_LABELS, VALUE_LABELS))
    found = given_labels({name: variables[name] for name in names if name in variables})
    uses = Counter(found.values())
    found = {name: f"{x} ({name})" if uses[x] > 1 else x for name, x in found.items()}
    for name in filter(values.get, names):
        found |= _value_labels(table, name, values[name])
    return found
