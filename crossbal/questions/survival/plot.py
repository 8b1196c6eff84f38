"""Survival curves with their bands, and the numbers at risk beneath."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.reports.plots.canvas import (
    BLUE,
    VERMILION,
    finished,
    legend_above,
    panels,
    shortened,
    width_in_points,
)

STYLES = {"treated": (VERMILION, "-"), "control": (BLUE, "--")}
LINE = 14  # points between the rows of the numbers at risk
MOST_STEPS = 2000  # that are drawn; more could not be seen


def _numbers_at_risk(panel: Axes, counts: pd.DataFrame, names: Mapping[str, str]) -> None:
    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        panel.annotate(
            text, (x, 0), (shift, -40 - LINE * line), ("data", "axes fraction"), "offset points",
            va="top", fontsize=9, annotation_clip=False, parse_math=False, **style,
        )  # fmt: skip

    margin = -10 - 3 * len(f"{counts.to_numpy().max():,.0f}")
    write("Weighted number at risk", 0, 0, margin, ha="right", weight="bold")
    for line, (group, column) in enumerate(counts.items(), 1):
        write(shortened(names[group]), 0, line, margin, ha="right", color=STYLES[group][0])
        for time, count in column.items():
            write(f"{count:,.0f}", time, line, ha="center")


def plot_survival(
    curves: pd.DataFrame,
    at_risk: Callable[[Any], pd.DataFrame],
    rising: bool,
    until: float | None,
    names: Mapping[str, str],
    ax: Any,
) -> Figure:
    figure, (panel,) = panels(ax, 1, (7, 5))
    end, top = until or curves["time"].max() or 1, 0.01
    for group, (colour, line) in STYLES.items():
        own = curves[curves["group"] == group]
        own = own.iloc[: np.searchsorted(own["time"], end) + 1]
        own = own.iloc[np.unique(np.linspace(0, len(own) - 1, MOST_STEPS).round().astype(int))]
        values = own[["survival", "conf_low", "conf_high"]].to_numpy().T
        middle, low, high = 1 - values if rising else values
        panel.fill_between(own["time"], low, high, step="post", color=colour, alpha=0.16, lw=0)
        label = shortened(names[group])
        panel.step(own["time"], middle, where="post", color=colour, ls=line, lw=1.6, label=label)
        top = max(top, low[own["time"] <= end].max())
    ticks = np.asarray(
        MaxNLocator(7 if width_in_points(panel) > 350 else 4, steps=[1, 2, 5, 10]).tick_values(
            0, end
        )
    )
    panel.set_xticks(ticks := ticks[(ticks >= 0) & (ticks <= end * (1 + 1e-9))])
    panel.set(xlim=(0, end), ylim=(0, min(1.01, 1.05 * top) if rising else 1.01))
    panel.set_xlabel(names["time"], parse_math=False)
    panel.set_ylabel("Cumulative incidence" if rising else "Survival")
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    legend_above(panel, 2)
    _numbers_at_risk(panel, at_risk(ticks), names)
    return finished(figure, [panel])
