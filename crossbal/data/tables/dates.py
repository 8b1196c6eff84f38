"""Dates that arrive as text."""

import re

import numpy as np
import pandas as pd

from crossbal.errors import DataError
from crossbal.numerics.arrays import Floats

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(?i)\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(\b|T).*"
    rf"|\d{{1,2}}[-/ ]?{_MONTH}[-/ ,]*\d{{2,4}}\b.*"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}}\b.*"
)
# Each is tried once the separators have become spaces. A year of two digits has no century.
_LAYOUTS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIMES = ("", " %H:%M", " %H:%M:%S")


def _readings(levels: pd.Index) -> list[pd.DatetimeIndex]:
    """The distinct ways in which every level reads as a date."""
    spaced = levels.str.replace(
        r"[-/., ]+|(?<=\d)(?=[A-Za-z])|(?<=[A-Za-z])(?=\d)", " ", regex=True
    )
    attempts = [(spaced, layout + time) for layout in _LAYOUTS for time in _TIMES]
    if levels.str.match(r"\d{4}-\d\d-\d\d").all():
        attempts = [(levels, "ISO8601")]
    found: list[pd.DatetimeIndex] = []
    for texts, layout in attempts if levels.str.contains(r"\d{4}").all() else ():
        dates = pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
        if dates.notna().all() and not any((dates == other).all() for other in found):
            found.append(dates)
    return found


def text_to_days(name: str, column: pd.Categorical) -> Floats:
    """Days since 1970, if the text can be read in just one way."""
    column = column.remove_unused_categories()
    levels = pd.Index(column.categories, dtype=object)
    if len(readings := _readings(levels)) == 1:
        days = (readings[0] - pd.Timestamp(0, unit="s", tz="UTC")) / pd.Timedelta(days=1)
        return np.append(days.to_numpy(np.float64), np.nan)[column.codes]
    odd = next((level for level in levels if not DATE.fullmatch(level)), levels[0])
    fault = "the day could come first or second" if readings else "they have no single reading"
    raise DataError(
        f"column {name!r} holds dates as text, such as {odd!r}, and {fault}; convert it with "
        "pandas.to_datetime and its format="
    )
