"""Point out what is probably a slip in the file: a row of units, or a level that is misspelt."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.tables.columns import (
    MISSING_WORDS,
    MOST_CODES,
    NUMBER,
    Column,
    Text,
    level_counts,
    parse_numbers,
)
from crossbal.data.tables.sparse_columns import in_full
from crossbal.errors import DataError, is_slip, listing, warn

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?|#+")
STRAY_ROWS = 2  # a level with no more may be a slip of the hand


def _has_word_above_numbers(column: Column) -> bool:
    if not isinstance(column, Text) or column.codes[0] < 0 or len(column.categories) < 3:
        return False
    unreadable = np.append(np.isnan(parse_numbers(column.categories)), False)
    only_there = unreadable[column.codes[0]] and not unreadable[column.codes[1:]].any()
    return bool(only_there and not NUMBER.fullmatch(column[0]))


def refuse_row_of_units(columns: Mapping[str, Any]) -> None:
    """Before any row is left out: a blank in that row would hide it, and leave only valid cells.

    A row that has a number in any of these columns is a row of data, with a bad cell.
    """
    numeric = (x for x in columns.values() if not isinstance(x, pd.Categorical))
    if any(not np.isnan(in_full(x[np.arange(1)])[0]) for x in numeric):
        return
    for name, column in columns.items():
        if _has_word_above_numbers(column) and not _SPREADSHEET_ERROR.fullmatch(column[0]):
            raise DataError(
                f"column {name!r} holds numbers as text, because its first row has {column[0]!r}; "
                "if that is a row of units or notes under the header, skip it when reading "
                "(skiprows=[1] in pandas.read_csv)"
            )


def _spelling(level: str) -> str:
    """Without case, spaces, a closing full stop, or Unicode's other ways to write a letter."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")


def warn_of_odd_levels(name: str, column: pd.Categorical) -> None:
    """Point out levels that are probably a missing value, or one level spelt in two ways."""
    counts = level_counts(column)
    levels = [level for level in counts if isinstance(level, str)]
    if odd := [level for level in levels if level.lower() in MISSING_WORDS]:
        warn(
            f"column {name!r} has the level {listing(odd)}, which is used as a category; if it "
            "means a missing value, read it as one (na_values= in pandas.read_csv)"
        )
    spellings = Counter(map(_spelling, levels))
    if odd := [level for level in levels if spellings[_spelling(level)] > 1]:
        warn(
            f"column {name!r} has levels that differ only in case or spelling ({listing(odd)}), "
            "which are used as different categories; if they are the same, recode them first"
        )
    elif len(levels) <= MOST_CODES:
        _warn_of_typos(name, counts)


def _warn_of_typos(name: str, counts: dict[Any, int]) -> None:
    """A stray level that is nearly a common one. Short words, as in "arm B", differ on purpose."""
    words = [x for x in counts if isinstance(x, str) and min(map(len, x.split() or [""])) > 3]
    common = [level for level in words if counts[level] > 5 * STRAY_ROWS]
    for stray in (level for level in words if counts[level] <= STRAY_ROWS):
        for meant in (level for level in common if is_slip(stray, level)):
            warn(
                f"column {name!r} has the level {stray!r} in only {counts[stray]} of its rows, "
                f"which is used as a category of its own; if it is a typo for {meant!r}, correct it"
            )
