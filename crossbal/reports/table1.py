"""Table 1: from the variables' statistics to the cells that a paper shows."""

import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crossbal.diagnostics.description import DATE, FLAG, LEVEL, NUMBER, STAGES
from crossbal.errors import OptionError, listing, suggestion
from crossbal.reports.names import Names

TABLE1 = "table1"  # marks the table in its attrs, so that export lays it out as one
STATISTICS = ("mean (SD)", "median (IQR)", "n (%)")  # in place of a level


def row_name(names: Names, variable: str, level: str) -> tuple[str, str]:
    if level in STATISTICS:
        return (names.quantity if level == "n (%)" else names.variable)(variable), level
    return names.variable(variable), names.level(variable, level)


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


def _note(denominator: str, names: Names, several: bool) -> str:
    whose = {"pooled": "the pooled", "all": "the whole sample's"}.get(
        denominator, f"the {names.group(denominator)} group's"
    )
    gap = "the largest difference between two arms' means" if several else "the difference in means"
    return (
        f"SMD: {gap}, over {whose} standard deviation before weighting. Weighted counts sum to "
        "each group's rows, and percentages leave out missing values."
    )


def format_table1(
    numbers: pd.DataFrame, sizes: pd.DataFrame, names: Names, median: Any, denominator: str
) -> pd.DataFrame:
    """`sizes` has the rows "N" and "Effective N", and a column for each group and stage."""
    groups, medians = groups_of(numbers), _chosen_medians(median, numbers)
    index = [(name, "") for name in sizes.index]
    rows: list[dict[str, Any]] = [
        own.map("{:,.0f}".format).to_dict() for _, own in sizes.iterrows()
    ]
    for (variable, level), row in zip(numbers.index, numbers.to_dict("records"), strict=True):
        middle = variable in medians
        statistic = "n (%)" if row["kind"] == FLAG else "median (IQR)" if middle else "mean (SD)"
        index.append((variable, level if row["kind"] == LEVEL else statistic))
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
    table.attrs = {"kind": TABLE1, "note": _note(denominator, names, len(groups) > 2)}
    names.on(table)
    words = [row_name(names, *key) for key in index]
    table.attrs["rows"] = json.dumps(
        [[*a, *b] for a, b in zip(words, index, strict=True) if a != b]
    )
    return table.set_axis(pd.MultiIndex.from_tuples(words, names=table.index.names))
