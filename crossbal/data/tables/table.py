"""The user's data, by position, with each column cleaned when it is first used."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.types import union_categoricals

from crossbal.data.formulas.categories import interaction
from crossbal.data.formulas.operators import EXACT
from crossbal.data.reading.roles import names_columns
from crossbal.data.tables.codes import without_codes
from crossbal.data.tables.columns import Column, Text, clean, refuse_numbers_as_text
from crossbal.data.tables.r_data import from_r, is_rpy2, rpy2_column, rpy2_frame
from crossbal.data.tables.sparse_columns import SparseColumn, as_sparse, in_full
from crossbal.errors import DataError, is_number, listing, suggestion, warn
from crossbal.numerics.arrays import Ints, Mask

_READERS = {
    **{".dta": "read_stata", ".sav": "read_spss", ".sas7bdat": "read_sas", ".xpt": "read_sas"},
    **{".xlsx": "read_excel", ".xls": "read_excel", ".tsv": "read_table", ".json": "read_json"},
    **{".parquet": "read_parquet", ".feather": "read_feather"},
}
# What an option is for a sample that is given None.
_NEUTRAL = {"sample_weight": 1.0, "frequency": 1.0, "fpc": 0.0, "strata": "all"}


def as_frame(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if is_rpy2(data) and data.typeof.name == "VECSXP":
        return rpy2_frame(data)
    if hasattr(data, "to_pandas"):  # Polars and Arrow
        try:
            return data.to_pandas()
        except ImportError as error:
            raise DataError(f"converting {what} needs pyarrow: pip install pyarrow") from error
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        # pandas would align Series on their indexes, and rows go by position here.
        if isinstance(data, Mapping):
            data = {k: v.array if isinstance(v, pd.Series) else from_r(v) for k, v in data.items()}
        try:
            return pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise DataError(f"{what} must hold columns of one length ({error})") from error
    if isinstance(data, str) and "~" in data[1:] and not os.path.exists(data):
        raise DataError(
            f"{what} is the formula {data!r}; give the formula first, and then the data"
        )
    if isinstance(data, str | os.PathLike):
        suffix = Path(data).suffix.lower()
        reader = f"pandas.{_READERS.get(suffix, 'read_csv')}"
        raise DataError(
            f"{what} is the file name {str(data)!r}, not a data frame; read the file first, as in "
            f"{'r_bridge.read_rds' if suffix == '.rds' else reader}({str(data)!r})"
        )
    raise DataError(
        f"{what} must be a data frame or a dict of columns, not {type(data).__name__}; "
        "for arrays use cross_balance_matrix"
    )


class Table:
    """Named columns of one length. Columns from outside the data, such as arrays, can be added."""

    def __init__(self, names: Sequence[str], values: Sequence[Any], index: pd.Index) -> None:
        if len(index) == 0:
            raise DataError("the data have no rows")
        self.names, self.index = list(names), index
        self._counts = Counter(names)
        self._raw = dict(zip(names, values, strict=True))
        self._clean: dict[str, Column | SparseColumn] = {}
        self.attrs: Mapping[Any, Any] = {}  # the frame's, which may hold its labels

    @classmethod
    def of(cls, data: Any, what: str = "data") -> "Table":
        frame = as_frame(data, what)
        bare = pd.DataFrame(frame, copy=False)  # or pandas would copy the attrs for each column
        table = cls([str(name) for name in bare.columns], [v for _, v in bare.items()], bare.index)
        table.attrs = frame.attrs
        return table

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self._raw

    def raw(self, name: str) -> Any:
        if name not in self:
            raise DataError(f"the data have no column {name!r}; {suggestion(name, self.names)}")
        if self._counts[name] > 1:
            raise DataError(
                f"the data have {self._counts[name]} columns named {name!r}; rename one"
            )
        return from_r(self._raw[name])

    def compact(self, name: str) -> Column | SparseColumn:
        """The clean column, which stays sparse if it was given so."""
        if name not in self._clean:
            raw = self.raw(name)
            self._clean[name] = as_sparse(raw) or clean(name, raw)
        return self._clean[name]

    def __getitem__(self, name: str) -> Column:
        return in_full(self.compact(name))

    def long_integers(self, name: str) -> pd.Categorical | None:
        """The column as exact labels, if it has whole numbers that floats cannot tell apart."""
        if not isinstance(column := self.compact(name), np.ndarray):
            return None
        if not np.fmax.reduce(np.abs(column)) >= EXACT:
            return None
        known = pd.Series(self.raw(name))[~np.isnan(column)].infer_objects()
        if known.dtype.kind == "f":
            warn(
                f"column {name!r} holds identifiers of over 15 digits as floats, so different ones "
                "may have become equal; read it as text (dtype=str in pandas.read_csv)"
            )
            return None
        codes, labels = np.full(len(self), -1), pd.Categorical([int(x) for x in known])
        codes[~np.isnan(column)] = labels.codes
        return pd.Categorical.from_codes(codes, labels.categories)

    def keep_exact(self, name: str) -> None:
        """For a column that is used as labels."""
        if (labels := self.long_integers(name)) is not None:
            self._clean[name] = labels

    def take_compact(self, names: Sequence[str], rows: Mask | Ints) -> dict[str, Any]:
        """These columns on the given rows, which are in order; without a copy if they are all."""
        places = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        everything = np.array_equal(places, np.arange(len(self)))
        return {
            name: self.compact(name) if everything else self.compact(name)[places] for name in names
        }

    def take(self, names: Sequence[str], rows: Mask | Ints) -> dict[str, Column]:
        return {name: in_full(own) for name, own in self.take_compact(names, rows).items()}

    def mark_missing(self, name: str, codes: list[Any]) -> None:
        column = self.compact(name)
        if isinstance(column, SparseColumn) and without_codes(np.zeros(1), codes) == 0:
            self._clean[name] = replace(column, values=without_codes(column.values, codes))
        else:
            levels = getattr(getattr(self.raw(name), "dtype", None), "categories", ())
            self._clean[name] = without_codes(self[name], codes, any(map(is_number, levels)))

    def add(self, name: str, values: Any) -> str:
        """Take one value for each row, by position, and return the name that they go by."""
        values = rpy2_column(values) if is_rpy2(values) else values
        if not isinstance(values, pd.Series | pd.DataFrame | np.ndarray | ExtensionArray):
            series_like = hasattr(values, "to_pandas")
            values = values.to_pandas() if series_like else np.array(values, dtype=object)
        if values.ndim not in (1, 2) or len(values) != len(self):
            raise DataError(
                f"{name} must have one value for each of the {len(self)} rows, "
                f"but its shape is {values.shape}"
            )
        index = values.index if isinstance(values, pd.Series | pd.DataFrame) else self.index
        if not index.equals(self.index) and set(index) == set(self.index):
            warn(
                f"{name} has the data's index in another order; its values are matched to rows "
                "by position, so reindex it first if you meant them to match by label"
            )
        if values.ndim == 2:
            if values.shape[1] != 1:
                raise DataError(f"{name} must be one column, but its shape is {values.shape}")
            is_frame = isinstance(values, pd.DataFrame)
            values = values.iloc[:, 0] if is_frame else values.__array__()[:, 0]
        while name in self:
            name += "_"
        self._raw[name] = values
        return name

    def column_for(self, option: str, value: Any) -> str | None:
        """The column that an option names, or that its array becomes."""
        if isinstance(value, str):
            self.raw(value)
            return value
        if names_columns(value, len(self)):
            return self._crossed(option, value)
        return None if value is None else self.add(option, value)

    def _crossed(self, option: str, names: Sequence[str]) -> str | None:
        """A label for each combination of the columns' values."""
        if len(names) == 1:
            return self.column_for(option, names[0])
        if option not in ("by", "strata", "folds"):
            advice = "if they are nested, name the outer one" if option == "cluster" else "name one"
            raise DataError(f"{option}= takes one column, not {listing(names)}; {advice}")
        for name in names:
            self.keep_exact(name)
        raw = {name: pd.Series(self.raw(name)) for name in names}
        columns = (x if x.dtype.kind in "bM" else self[name] for name, x in raw.items())
        return self.add(", ".join(names), interaction(*columns, sep=", "))


class StackedTable(Table):
    """A source sample above a target sample, so that both share levels and knots."""

    def __init__(self, source: Table, target: Table) -> None:
        index = pd.RangeIndex(len(source) + len(target))
        super().__init__(source.names, [None] * len(source.names), index)
        self.source, self.target, self.attrs = source, target, source.attrs
        self.source_only: set[str] = set()  # columns that the target need not have

    def long_integers(self, name: str) -> pd.Categorical | None:
        if name not in self.source or name not in self.target:
            return super().long_integers(name)
        if all(table.long_integers(name) is None for table in (self.source, self.target)):
            return None
        parts = [pd.Series(table.raw(name)).astype(object) for table in (self.source, self.target)]
        return Table([name], [pd.concat(parts)], self.index).long_integers(name)

    def raw(self, name: str) -> Any:
        if (own := super().raw(name)) is not None:
            return own
        if name in self.target and name not in self.source_only:
            parts = self.source.compact(name), self.target.compact(name)
            numeric = not any(isinstance(part, pd.Categorical) for part in parts)
            if numeric and any(isinstance(part, SparseColumn) for part in parts):
                top, bottom = (
                    SparseColumn.of(x) if isinstance(x, np.ndarray) else x for x in parts
                )
                return top.above(bottom)
        upper = self.source[name]
        if name in self.source_only:
            lower = pd.Series(upper[:0]).reindex(range(len(self.target))).values
            lower = type(upper)(lower) if isinstance(upper, pd.Categorical) else lower
        elif name in self.target:
            lower = self.target[name]
        else:
            raise DataError(
                f"the target has no column {name!r}; {suggestion(name, self.target.names)}"
            )
        if isinstance(upper, np.ndarray) and isinstance(lower, np.ndarray):
            return np.concatenate([upper, lower])
        if isinstance(upper, pd.Categorical) and isinstance(lower, pd.Categorical):
            if isinstance(upper, Text) and isinstance(lower, Text):
                return np.concatenate([np.asarray(upper, object), np.asarray(lower, object)])
            if upper.categories.dtype.kind in "iuf" and lower.categories.dtype.kind in "iuf":
                return pd.Categorical(np.concatenate([np.asarray(upper), np.asarray(lower)]))
            if upper.categories.dtype == lower.categories.dtype:
                return union_categoricals([upper, lower], ignore_order=upper.dtype != lower.dtype)
        for part in (upper, lower):
            refuse_numbers_as_text(name, part)
        raise DataError(
            f"column {name!r} holds numbers in one sample and labels in the other; give it the "
            "same type in the source and the target"
        )

    def column_for(self, option: str, value: Any) -> str | None:
        """As for one table; a pair gives the source's and the target's values, or None."""
        if value is None:
            return None
        if isinstance(value, list) and names_columns(value):
            return self._crossed(option, value)
        apart = option == "strata" and not isinstance(value, str)  # two surveys, not one
        if isinstance(value, str):
            value = (value, value)
        elif not (isinstance(value, tuple) and len(value) == 2):
            return self.add(option, value)
        parts, samples = [], {"source": self.source, "target": self.target}
        for (sample, table), given in zip(samples.items(), value, strict=True):
            if isinstance(given, str) and given not in table:
                raise DataError(
                    f"the {sample} has no column {given!r}; for {option}= in one sample only, give "
                    f"a pair such as ({given!r}, None), the source first"
                )
            name = table.column_for(option, given)
            if name is not None:
                own = pd.Series(table.raw(name)).astype(object)
                parts.append(own.map(f"{sample} {{}}".format, "ignore") if apart else own)
            elif option in _NEUTRAL:
                parts.append(np.full(len(table), sample if apart else _NEUTRAL[option], object))
            elif option == "cluster":
                parts.append(np.array([f"{sample} row {i}" for i in range(len(table))], object))
            else:
                raise DataError(f"{option}= needs a label for each row of both samples")
        return self.add(option, np.concatenate(parts))
