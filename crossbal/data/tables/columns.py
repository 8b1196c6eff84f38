"""One column as people store it becomes float64 numbers or a categorical."""

import datetime
import decimal
import itertools
import numbers
import re
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from crossbal.errors import DataError, listing, warn
from crossbal.numerics.arrays import Floats, Mask

Column: TypeAlias = Floats | pd.Categorical

_YES_NO = (
    {"yes": 1, "no": 0, "y": 1, "n": 0, "true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0},
    {"t": 1, "f": 0, "true": 1, "false": 0},
)
MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "missing", ".", "-", "--", "?"}
# Stata's `.`, `.a` and so on, from `read_stata(convert_missing=True)`; and R's NA, from rpy2.
_MISSING_OBJECTS = {"StataMissingValue", "NACharacterType", "NALogicalType", "NAIntegerType"}
NUMBER = re.compile(r"[($€£+\-−\s]*(\d[\d\s.,'’]*|[.,]\d+)([eE][+-]?\d+)?\s*[%$€£)]?")
MOST_WORDS = 5  # among numbers, that advice lists as missing values
MOST_CODES = 20  # more whole-number levels than this are probably a quantity
SAS_ZERO = 2.0**-260  # what pandas makes of 0 in a transport file: 5.4e-79

DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp(0, unit="s", tz="UTC")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(?i)\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(\b|T).*"
    rf"|\d{{1,2}}[-/ ]?{_MONTH}[-/ ,]*\d{{2,4}}\b.*"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}}\b.*"
)
# Each is tried once the separators have become spaces. A year of two digits has no century.
_LAYOUTS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIMES = ("", " %H:%M", " %H:%M:%S")


class Text(pd.Categorical):
    """A categorical that was plain text, so nobody has said that it is meant as categories."""


def _text(series: pd.Series) -> pd.Categorical:
    """Levels without stray spaces; blank text is missing."""
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if declared:
        codes, found = series.cat.codes.to_numpy(), series.cat.categories
    else:
        codes, found = pd.factorize(series)
    if declared and types.is_numeric_dtype(found) and not types.is_bool_dtype(found):
        return series.array.rename_categories({SAS_ZERO: 0.0} if 0 not in found else {})
    labels = [
        (x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in found
    ]
    levels = [label for label in dict.fromkeys(labels if declared else sorted(labels)) if label]
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(position.get(label, -1) for label in labels), -1])[codes]
    kind = pd.Categorical if declared else Text
    return kind.from_codes(codes, levels, ordered=declared and series.cat.ordered)


def _without_missing_objects(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype == object:
        kept = [x for x in series.cat.categories if type(x).__name__ not in _MISSING_OBJECTS]
        all_kept = len(kept) == len(series.cat.categories)
        return series if all_kept else series.cat.set_categories(pd.Index(kept))
    if series.dtype == object and {k.__name__ for k in set(map(type, series))} & _MISSING_OBJECTS:
        return series.mask([type(x).__name__ in _MISSING_OBJECTS for x in series])
    return series


def _plain(values: Floats) -> Floats:
    """With SAS's zero as zero, and R's NA, a signalling NaN that stops `fmax`, as a plain NaN."""
    if (odd := np.isnan(values) | (values == SAS_ZERO)).any():
        return np.where(odd, np.where(np.isnan(values), np.nan, 0.0), values)
    return values


def clean(name: str, values: Any) -> Column:
    """Numbers, booleans and dates (in days) become float64, and all else a categorical."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return _plain(np.ma.filled(values.astype(np.float64, copy=False), np.nan))
    series = _without_missing_objects(pd.Series(values))
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind not in "biufMm":
        series = pd.Series(series.to_numpy(object, na_value=None), dtype=object).astype(
            "category" if "dictionary" in str(series.dtype) else object
        )
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype == object:
        kinds = set(map(type, series.dropna()))
        if all(issubclass(kind, numbers.Real | decimal.Decimal | np.bool_) for kind in kinds):
            series = series.map(float, na_action="ignore").astype("Float64")
        elif all(issubclass(kind, datetime.date) for kind in kinds):
            series = pd.to_datetime(series, utc=True)
        elif any(issubclass(kind, list | dict | set | np.ndarray | complex) for kind in kinds):
            raise DataError(f"column {name!r} must hold one number or label in each row")
    if series.dtype.kind == "M":
        series = pd.to_datetime(series.astype(object), utc=True) - _EPOCH
    if series.dtype.kind == "m":
        series = series / DAY
    if series.dtype.kind == "c":
        raise DataError(f"column {name!r} is complex; give its real and imaginary parts apart")
    if series.dtype.kind in "biuf":
        return _plain(series.to_numpy(np.float64, na_value=np.nan))
    return _text(series)


def is_missing(column: Column) -> Mask:
    if isinstance(column, pd.Categorical):
        return column.codes < 0
    return np.isnan(column)


def meanings(levels: Iterable[Any]) -> dict[Any, int] | None:
    """Each level as 0 or 1, if they are all ways to write no and yes."""
    words = {level: str(level).strip().lower() for level in levels}
    for known in _YES_NO:
        if all(word in known for word in words.values()):
            return {level: known[word] for level, word in words.items()}
    return None


def yes_no(column: pd.Categorical) -> Floats | None:
    """The column as 0 and 1, if its levels are ways to write no and yes."""
    if (found := meanings(level_counts(column))) is None:
        return None
    return np.array([*(found.get(x, np.nan) for x in column.categories), np.nan])[column.codes]


def level_counts(column: pd.Categorical) -> dict[Any, int]:
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column.categories))
    return {level: int(n) for level, n in zip(column.categories, counts, strict=True) if n}


def _number_like(levels: Iterable[Any]) -> list[str]:
    """The levels that read as numbers or dates, if most do."""
    real = [x for x in levels if isinstance(x, str) and x.lower() not in MISSING_WORDS]
    numeric = [level for level in real if NUMBER.fullmatch(level) or DATE.fullmatch(level)]
    return numeric if 2 * len(numeric) > len(real) else []


def parse_numbers(labels: Iterable[Any]) -> Floats:
    """The number that each one spells, or NaN."""
    return pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce").to_numpy(float)


def _unreadable(levels: Collection[Any]) -> list[str]:
    """Those that are not plain numbers."""
    return list(itertools.compress(levels, np.isnan(parse_numbers(levels))))


def _labels_among_numbers(column: pd.Categorical) -> list[str]:
    """The few levels that are words, if the others are numbers: Stata's labelled values."""
    words = _unreadable(levels := level_counts(column))
    return words if 2 * len(words) < len(levels) else []


def _labelled_numbers(name: str, words: list[str]) -> str:
    return (
        f"column {name!r} holds numbers, but also the label {listing(words)}; if that means a "
        f"missing value, pass na_values={ {name: words}!r}, which leaves the numbers. If it stands "
        "for a number, recode it, or read a Stata file with convert_categoricals=False"
    )


def refuse_labelled_numbers(name: str, column: pd.Categorical) -> None:
    if words := _labels_among_numbers(column):
        raise DataError(_labelled_numbers(name, words))


def warn_of_numbers_as_levels(name: str, column: pd.Categorical) -> None:
    """Readers that make all text categorical, as R's can, hide misread numbers. Codes are fine."""
    numeric = _number_like(column.categories)
    if column.categories.dtype.kind in "iuf" and len(column.categories) > MOST_CODES:
        numeric = [f"{level:g}" for level in column.categories]  # as from Stata's value labels
    odd = [level for level in numeric if not re.fullmatch(r"-?\d+(\.0)?", level)]
    if (odd or len(numeric) > MOST_CODES) and (words := _labels_among_numbers(column)):
        warn(f"{_labelled_numbers(name, words)}. As it is, each number is a category of its own")
    elif odd or len(numeric) > MOST_CODES:
        warn(
            f"column {name!r} has the category dtype, but its levels look like numbers, such as "
            f"{(odd or numeric)[0]!r}; convert it to numbers, or write factor({name})"
        )


def refuse_numbers_as_text(name: str, column: Column) -> None:
    """Stop text that is really numbers or dates from becoming one dummy for each value."""
    if not isinstance(column, Text) or yes_no(column) is not None:
        return
    counts = level_counts(column)
    if not (numeric := _number_like(counts)):
        return
    if DATE.fullmatch(numeric[0]):
        raise DataError(
            f"column {name!r} holds dates as text, such as {numeric[0]!r}; convert it with "
            "pandas.to_datetime"
        )
    # The cause may be in a row that was left out.
    unreadable = _unreadable(dict.fromkeys([*counts, *column.categories]))
    words = [x for x in unreadable if not NUMBER.fullmatch(x) and not DATE.fullmatch(x)]
    advice = "convert it to numbers (pandas.read_csv has decimal=, thousands= and na_values=)"
    if words and words == unreadable and len(words) <= MOST_WORDS:
        advice = f"if that means a missing value, pass na_values={ {name: words}!r}; else {advice}"
    raise DataError(
        f"column {name!r} holds numbers as text, such as {(words or unreadable or numeric)[0]!r}; "
        f"{advice}, or, if its values are categories, write factor({name}) or give it the "
        "category dtype"
    )


def _date_readings(levels: pd.Index) -> list[pd.DatetimeIndex]:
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


def _text_to_days(name: str, column: pd.Categorical) -> Floats:
    """Days since 1970, if the text can be read in just one way."""
    column = column.remove_unused_categories()
    levels = pd.Index(column.categories, dtype=object)
    if len(readings := _date_readings(levels)) == 1:
        days = (readings[0] - _EPOCH) / DAY
        return np.append(days.to_numpy(np.float64), np.nan)[column.codes]
    odd = next((level for level in levels if not DATE.fullmatch(level)), levels[0])
    fault = "the day could come first or second" if readings else "they have no single reading"
    raise DataError(
        f"column {name!r} holds dates as text, such as {odd!r}, and {fault}; convert it with "
        "pandas.to_datetime and its format="
    )


def as_quantity(name: str, column: Column) -> Column:
    """Text that is dates as days; text that is numbers is refused; anything else as it is."""
    if isinstance(column, Text):
        numeric = _number_like(level_counts(column))
        if numeric and 2 * sum(bool(DATE.fullmatch(level)) for level in numeric) > len(numeric):
            return _text_to_days(name, column)
    refuse_numbers_as_text(name, column)
    return column


def filled(column: Column, missing: Mask) -> Column:
    """With the median, or the commonest level, in place of missing values."""
    if isinstance(column, pd.Categorical):
        counts = level_counts(column)
        return column.fillna(max(counts, key=counts.__getitem__))
    middle = np.quantile(column[~missing], 0.5, method="lower")
    return np.where(missing, middle, column)
