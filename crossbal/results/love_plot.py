"""The Love plot: standardised differences before and after weighting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.analyses.imbalance import MUCH_IMBALANCE
from crossbal.errors import check_count
from crossbal.results.canvas import BLUE, GREY, ORANGE, label_rows, panels

STAGES = (("before", "^", ORANGE), ("after", "o", BLUE))
STRIP_ROWS = 3  # the height of the strip that holds the columns without a row of their own


def _draw(ax: Axes, table: pd.DataFrame, top: int, labels: list[str]) -> None:
    """Add rows below those in `labels`: the worst columns by name, and the rest in one strip."""
    sizes = table[["smd_before", "smd_after"]].abs()
    # Rank by the better of the two ranks, so that the worst after weighting are always named.
    rank = sizes.rank(ascending=False, method="first").min(axis=1).to_numpy()
    order = np.argsort(rank, kind="stable")
    count = len(table) if len(table) <= top + STRIP_ROWS else top
    named = sizes.iloc[order[:count]].sort_values("smd_before", ascending=False, kind="stable")
    rest, start = sizes.iloc[order[count:]], len(labels)
    labels += list(named.index)
    spread = (np.arange(len(rest)) * 0.618034 % 1) * (STRIP_ROWS - 1) + len(labels)
    for stage, marker, colour in STAGES:
        style: dict[str, Any] = {
            "marker": marker,
            "color": colour,
            "linewidths": 0,
            "clip_on": False,
        }
        name = None if start > 1 else f"{stage.capitalize()} weighting"
        ax.scatter(named[f"smd_{stage}"], start + np.arange(count), 30, label=name, **style)
        ax.scatter(rest[f"smd_{stage}"], spread, 9, alpha=0.6, **style)
    if len(rest):
        labels += ["", f"the other {len(rest)} columns", ""]


def plot_balance(table: pd.DataFrame, top: int, ax: Any) -> Figure:
    check_count("top", top, 1)
    parts = {
        f"{name} ({len(part)})": part
        for name, part in (
            ("Selected", table[table["selected"]]),
            ("Not selected", table[~table["selected"]]),
        )
        if len(part) or np.size(ax) == 2
    } or {"No columns": table}
    height = 1.7 + 0.21 * max(4, min(max(map(len, parts.values())), top + STRIP_ROWS))
    longest = min(46, max(map(len, table.index), default=0))
    width = len(parts) * (3.9 + 0.07 * max(longest, 18))
    figure, axes = panels(ax, len(parts), (width, height), or_one=True)
    reach = 1.05 * max(table[["smd_before", "smd_after"]].abs().to_numpy().max(initial=0), 0.15)
    labels: list[str] = []
    for position, (name, part) in enumerate(parts.items()):
        if len(axes) < len(parts):  # one panel from the caller: one part below the other
            panel = axes[0]
            labels.append(f"{name.upper()}:")
        else:
            panel, labels = axes[position], []
            panel.set_title(name, loc="left", fontsize=11)
        _draw(panel, part, top, labels)
        label_rows(panel, labels or [""], 8.5)
    for panel in axes:
        panel.axvline(MUCH_IMBALANCE, color=GREY, linestyle=":", linewidth=1)
        panel.set_xlim(-0.02 * reach, reach)
        panel.set_xlabel("|Difference in means| / pooled SD")
    if ax is None:
        handles, names = axes[0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside lower center", ncols=2, frameon=False)
    else:
        axes[0].legend(fontsize=8.5, loc="best")
    return figure
