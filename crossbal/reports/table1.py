"""Table 1: from the variables' statistics to the cells that a paper shows."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.diagnostics.description import DATE, FLAG, LEVEL, NUMBER, STAGES
from crossbal.errors import OptionError, is_slip, listing, suggestion, warn

TABLE1 = "table1"  # marks the table in its attrs, so that export lays it out as one


def _warn_of_near_misses(keys: Collection[str], known: Collection[str]) -> None:
    """One dict serves many tables, so a key that is merely unused passes."""
    unlabelled = [name for name in sorted(known) if name not in keys]
    for key in (key for key in keys if key not in known):
        if meant := next((x for x in unlabelled if len(x) > 2 and is_slip(key, x)), None):
            warn(f"labels= has {key!r}, which is not used; did you mean {meant!r}?")


def names_in(index: pd.Index) -> list[str]:
    """What labels can refer to, among columns or among variables and their levels."""
    if not isinstance(index, pd.MultiIndex):
        return [*index, *(name.partition("[")[0] for name in index)]
    return [*index.unique(0), *(f"{variable}[{level}]" for variable, level in index if level)]


def as_labels(labels: Any, known: Collection[str]) -> dict[str, str]:
    """A level goes by `"sex[f]"` or by `("sex", "f")`."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series):
        raise OptionError(
            f"labels= takes a dict such as {{'wt71': 'Weight', 'sex[1]': 'Female'}}, not "
            f"{labels!r:.60}"
        )
    found = {
        f"{key[0]}[{key[-1]}]" if isinstance(key, tuple) else str(key): str(label)
        for key, label in labels.items()
    }
    _warn_of_near_misses(found, set(known))
    return found


def labelled(variable: str, level: str, labels: Mapping[str, str]) -> tuple[str, str]:
    return labels.get(variable, variable), labels.get(f"{variable}[{level}]", level)


def groups_of(numbers: pd.DataFrame) -> list[str]:
    return [x[5:-7] for x in numbers.columns if x.startswith("mean_") and x.endswith("_before")]


def _chosen_medians(median: Any, numbers: pd.DataFrame) -> Collection[str]:
    known = numbers.index[numbers["kind"].isin([NUMBER, DATE])].get_level_values(0).tolist()
    if median is None or isinstance(median, bool):
        return known if median else []
    names = [median] if isinstance(median, str) or not np.iterable(median) else list(median)
    if unknown := [name for name in names if name not in known]:
        hint = suggestion(str(unknown[0]), known)
        raise OptionError(
            f"median= has {listing(unknown)}, no numeric variable of the table; {hint}"
        )
    return names


def _number(value: float, spread: float) -> str:
    """With three digits of the variable's standard deviation."""
    digits = max(0, 2 - math.floor(math.log10(spread))) if spread > 0 else 1
    grouped = "," if abs(value) >= 10_000 else ""  # a year has no comma
    return f"{value:z{grouped}.{digits}f}" if digits <= 6 and abs(value) < 1e12 else f"{value:.3g}"


def _cell(row: Mapping[str, Any], column: str, median: bool, spread: float) -> str:
    def centre(value: float) -> str:
        if row["kind"] == DATE:
            return str(np.datetime64(round(value), "D"))
        return _number(value, spread)

    mean, count = row[f"mean_{column}"], row.get(f"count_{column}")
    if np.isnan(mean):
        return ""
    if count is None:  # a published mean
        return f"{mean:.1%}" if row["kind"] in (FLAG, LEVEL) else "" if median else centre(mean)
    if row["kind"] in (FLAG, LEVEL):
        return f"{count:z,.0f} ({mean:z.1%})"
    if median:
        low, middle, high = (centre(row[f"{key}_{column}"]) for key in ("q1", "median", "q3"))
        return f"{middle} ({low}, {high})"
    return f"{centre(mean)} ({_number(row[f'sd_{column}'], spread)})"


def _note(denominator: str, several: bool) -> str:
    whose = {"pooled": "the pooled", "all": "the whole sample's"}.get(
        denominator, f"the {denominator} group's"
    )
    gap = "the largest difference between two arms' means" if several else "the difference in means"
    return (
        f"SMD: {gap}, over {whose} standard deviation before weighting. Weighted counts sum to "
        "each group's rows, and percentages leave out missing values."
    )


def format_table1(
    numbers: pd.DataFrame, sizes: pd.DataFrame, labels: Any, median: Any, denominator: str
) -> pd.DataFrame:
    """`sizes` has the rows "N" and "Effective N", and a column for each group and stage."""
    names, groups = as_labels(labels, names_in(numbers.index)), groups_of(numbers)
    medians = _chosen_medians(median, numbers)
    index = [(name, "") for name in sizes.index]
    rows: list[dict[str, Any]] = [
        own.map("{:,.0f}".format).to_dict() for _, own in sizes.iterrows()
    ]
    for (variable, level), row in zip(numbers.index, numbers.to_dict("records"), strict=True):
        middle = variable in medians
        statistic = "n (%)" if row["kind"] == FLAG else "median (IQR)" if middle else "mean (SD)"
        name, level = labelled(variable, level, names)
        index.append((name, level if row["kind"] == LEVEL else statistic))
        spread = np.fmax.reduce([row.get(f"sd_{group}_before", 0) for group in groups])
        columns = (f"{group}_{stage}" for stage in STAGES for group in groups)
        cells = {column: _cell(row, column, middle, spread) for column in columns}
        rows.append(cells | {key: row[key] for key in ("missing", "smd_before", "smd_after")})
    order = ["missing", *(f"{name}_{stage}" for stage in STAGES for name in (*groups, "smd"))]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(index, names=["variable", "level"]), order)
    table = table.astype({"missing": float, "smd_before": float, "smd_after": float})
    table = table.fillna({name: "" for name in order if name != "missing" and name[:4] != "smd_"})
    table["missing"] = table["missing"].round().astype("Int64")
    table[["smd_before", "smd_after"]] = table[["smd_before", "smd_after"]] + 0.0
    table.attrs = {"kind": TABLE1, "note": _note(denominator, len(groups) > 2)}
    return table
