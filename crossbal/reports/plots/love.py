"""The Love plot: how the groups differ, before and after weighting."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.diagnostics.balance import MUCH_IMBALANCE
from crossbal.errors import OptionError, check_choice, check_count, check_flag, is_number
from crossbal.options import BalanceStatistic, BalanceView
from crossbal.reports.names import Names
from crossbal.reports.plots import canvas
from crossbal.reports.plots.canvas import GREY, ORANGE, PALETTE

STRIP_ROWS = 3  # the height of the strip that holds the rows without a name
BEFORE = "Before weighting"
AXES = {  # signed, and absolute
    "smd": ("Standardised difference", "Absolute standardised difference"),
    "variance_ratio": ("Variance ratio", "Variance ratio, larger over smaller"),
    "ks": ("Kolmogorov-Smirnov distance",) * 2,
}
Tables = Mapping[Any, pd.DataFrame]


@dataclass(frozen=True)
class Style:
    statistic: str
    absolute: bool
    threshold: float | None
    top: int

    @classmethod
    def of(cls, statistic: str, absolute: bool, threshold: Any, top: int) -> "Style":
        check_choice("statistic", statistic, get_args(BalanceStatistic))
        check_flag("absolute", absolute)
        top = check_count("top", top, 1)
        if isinstance(threshold, str) and threshold == "usual":
            threshold = 2 if statistic == "variance_ratio" else MUCH_IMBALANCE
        if threshold is not None and not (is_number(threshold) and 0 < threshold < np.inf):
            raise OptionError(f"threshold must be a positive number or None, not {threshold!r}")
        return cls(statistic, absolute or statistic == "ks", threshold, top)

    @property
    def ratios(self) -> bool:
        return self.statistic == "variance_ratio"

    def sizes(self, values: pd.DataFrame) -> pd.DataFrame:
        return np.maximum(values, 1 / values) if self.ratios else values.abs()


def shows_columns(view: str | None, ax: Any) -> bool:
    if view is None:
        return np.size(ax) == 2
    check_choice("view", view, get_args(BalanceView))
    return view == "columns"


def _values(tables: Tables, style: Style) -> pd.DataFrame:
    """One column for before weighting, and one for each result."""
    before = pd.concat([table[f"{style.statistic}_before"] for table in tables.values()])
    before = before[~before.index.duplicated()]
    after = [table[f"{style.statistic}_after"].reindex(before.index) for table in tables.values()]
    values = pd.concat([before, *after], axis=1).set_axis([BEFORE, *map(str, tables)], axis=1)
    values = values.where(values > 0) if style.ratios else values
    return (style.sizes(values) if style.absolute else values).dropna(how="all")


def _lines(rows: pd.Index) -> int:
    """With the factors' headings."""
    return len(rows) + len(set(rows.get_level_values(0)) - {""})


def _named_rows(sizes: pd.DataFrame, top: int, room: float) -> list[int]:
    """The positions of the worst rows, each with its factor's other levels if those fit."""
    headings, chosen = sizes.index.get_level_values(0), dict[int, None]()
    if len(sizes) <= top + STRIP_ROWS and _lines(sizes.index) <= room + STRIP_ROWS:
        chosen = dict.fromkeys(range(len(sizes)))
    # Rank by the best of the ranks, so that the worst after weighting are always named.
    ranks = sizes.rank(ascending=False, method="first").min(axis=1).to_numpy()
    for row in np.argsort(ranks, kind="stable")[: 0 if chosen else top].tolist():
        levels = np.flatnonzero(headings == headings[row]).tolist() if headings[row] else []
        for more in [levels] * (0 < len(levels) <= top / 3) + [[row]]:
            wider = chosen | dict.fromkeys(more)
            if not chosen or (len(wider) <= top and _lines(sizes.index[list(wider)]) <= room):
                chosen = wider
                break
    # A variable is as far up as its worst level was before weighting.
    keys = {row: headings[row] or row for row in chosen}
    worst = sizes.iloc[list(keys), 0].groupby(pd.Index(keys.values()).to_numpy(), sort=False).max()
    first = {key: row for row, key in sorted(keys.items(), reverse=True)}
    return sorted(chosen, key=lambda row: (-worst.loc[keys[row]], first[keys[row]], row))


def _draw(ax: Axes, values: pd.DataFrame, style: Style, room: float, labels: list[str]) -> None:
    """Add rows below those in `labels`: the worst by name, and the rest in one strip."""
    chosen = _named_rows(style.sizes(values).fillna(0), style.top, room)
    named, rest = values.iloc[chosen], values.iloc[np.setdiff1d(np.arange(len(values)), chosen)]
    start, places, previous = len(labels), [], ""
    for heading, label in named.index:
        labels += [heading] if heading not in ("", previous) else []
        places.append(len(labels))
        labels.append(canvas.INDENT + label if heading else label)
        previous = heading
    spread = (np.arange(len(rest)) * 0.618034 % 1) * (STRIP_ROWS - 1) + len(labels)
    colours = itertools.chain([ORANGE], itertools.cycle(x for x in PALETTE if x != ORANGE))
    markers = itertools.chain("^", itertools.cycle("osDPvX"))
    results = values.shape[1] - 1
    for j, (name, colour, marker) in enumerate(zip(values, colours, markers, strict=False)):
        look: dict[str, Any] = {
            "marker": marker,
            "color": colour,
            "linewidths": 0,
            "clip_on": False,
        }
        # Results that all reach balance would hide each other.
        rows = np.array(places) + (0.5 * (j - (results + 1) / 2) / results if j else 0)
        ax.scatter(
            named.iloc[:, j],
            rows,
            30 if results < 3 and not canvas.is_narrow(ax) else 20,
            label=None if start > 1 else name,
            **look,
        )
        ax.scatter(rest.iloc[:, j], spread, 9, alpha=0.6, **look)
    if len(rest):
        labels += ["", f"the other {len(rest)}", ""]


def _scale(ax: Axes, values: pd.DataFrame, style: Style) -> None:
    reach = max(np.nanmax(style.sizes(values).to_numpy(), initial=0), 1.5 * (style.threshold or 0))
    lines = [] if style.threshold is None else [style.threshold]
    if style.ratios:
        reach, lines = max(reach, 1.5) ** 1.05, [max(x, 1 / x) for x in lines]
        canvas.ratio_axis(ax, reach**-0.02 if style.absolute else 1 / reach, reach)
    else:
        reach = 1.05 * max(reach, 0.15)
        ax.set_xlim(-0.02 * reach if style.absolute else -reach, reach)
    if not style.absolute:
        lines += [1 / x if style.ratios else -x for x in lines]
        ax.axvline(1 if style.ratios else 0, color=GREY, linewidth=0.8, zorder=0.8)
    for line in lines:
        ax.axvline(line, color=GREY, linestyle=":", linewidth=1)
    label = AXES[style.statistic][style.absolute]
    ax.set_xlabel(canvas.wrapped(label, 24) if canvas.is_narrow(ax) else label)


def _plot(parts: dict[str, pd.DataFrame], style: Style, ax: Any) -> Figure:
    """One panel for each part; in a single panel from the caller, one part below the other."""
    values = pd.concat(parts.values())
    shown = (_lines(x.index) - max(0, len(x) - style.top - STRIP_ROWS) for x in parts.values())
    height = 1.5 + 0.23 * np.clip(max(shown), 4, 2 * style.top + STRIP_ROWS)
    lengths = (len(words) for row in values.index for words in row)
    longest = min(canvas.LONGEST_LABEL, max(lengths, default=0))
    width = len(parts) * (4.3 + 0.07 * max(longest, 18))
    figure, axes = canvas.panels(ax, len(parts), (width, height), or_one=True)
    stacked, labels = len(axes) < len(parts), list[str]()
    room = canvas.room_for_rows(axes[0]) // (len(parts) if stacked else 1) - STRIP_ROWS - stacked
    for position, (name, part) in enumerate(parts.items()):
        panel = axes[0 if stacked else position]
        labels = [*labels, f"{name.upper()}:"] if stacked else []
        if name and not stacked:
            panel.set_title(name, loc="right", fontsize=canvas.type_size(panel) + 2)
        _draw(panel, part, style, np.inf if ax is None else room, labels)
        canvas.label_rows(panel, labels or [""], 0.45 if canvas.is_narrow(panel) else 0.55)
        _scale(panel, values, style)
    canvas.legend_above(axes[0], 2 if values.shape[1] != 3 else 3, lift=any(parts) and not stacked)
    return canvas.finished(figure, axes)


def _with_rows(values: pd.DataFrame, rows: list[tuple[str, str]]) -> pd.DataFrame:
    """Each has its factor's heading, if it is one of several levels, and its own label."""
    return values.set_axis(pd.MultiIndex.from_tuples(rows, names=["heading", "label"]))


def plot_variables(tables: Tables, names: Names, style: Style, ax: Any) -> Figure:
    values = _values(tables, style)
    variables = values.index.get_level_values(0)
    # One of two levels mirrors the other.
    pairs = variables.map(variables.value_counts()) == 2
    values = values[shown := ~(pairs & ~variables.duplicated())]
    rows = []
    for (name, level), pair in zip(values.index, pairs[shown], strict=True):
        if level and not pair:
            rows.append((names.variable(name), names.level(name, level)))
        else:
            rows.append(("", names.at_level(name, level) if level else names.quantity(name)))
    return _plot({"": _with_rows(values, rows)}, style, ax)


def plot_columns(tables: Tables, names: Names, style: Style, ax: Any) -> Figure:
    values = _values(tables, style)
    chosen = values.index.isin(
        [k for table in tables.values() for k in table.index[table["selected"]]]
    )
    values = _with_rows(values, [("", names.column(name)) for name in values.index])
    parts = {
        f"{name} ({len(part)})": part
        for name, part in (("Selected", values[chosen]), ("Not selected", values[~chosen]))
        if len(part) or np.size(ax) == 2
    }
    return _plot(parts or {"No columns": values}, style, ax)
