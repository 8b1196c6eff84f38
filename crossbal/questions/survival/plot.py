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
    characters,
    finished,
    legend_above,
    panels,
    shortened,
    type_size,
    width_in_points,
    wrapped,
)

STYLES = {"treated": (VERMILION, "-"), "control": (BLUE, "--")}
MOST_STEPS = 2000  # that are drawn; more could not be seen


def _numbers_at_risk(panel: Axes, counts: pd.DataFrame, names: Mapping[str, str]) -> None:
    """Each group's name has a line of its own, so that a long one takes no width from the plot."""
    size = type_size(panel)
    top = size * (3.3 + 1.3 * panel.get_xlabel().count("\n")) + 8

    def write(text: str, x: float, line: float, **style: Any) -> None:
        panel.annotate(
            text, (x, 0), (0, -top - 1.3 * size * line), ("data", "axes fraction"), "offset points",
            va="top", fontsize=size, annotation_clip=False, parse_math=False, **style,
        )  # fmt: skip

    write("Weighted number at risk", 0, 0, weight="bold")
    for place, (group, column) in enumerate(counts.items()):
        name = shortened(names[group], characters(panel, 0.75))
        write(name, 0, 1.2 + 2.2 * place, color=STYLES[group][0])
        for time, count in column.items():
            write(f"{count:,.0f}", time, 2.2 + 2.2 * place, ha="center")


def plot_survival(
    curves: pd.DataFrame,
    at_risk: Callable[[Any], pd.DataFrame],
    rising: bool,
    until: float | None,
    names: Mapping[str, str],
    ax: Any,
) -> Figure:
    figure, (panel,) = panels(ax, 1, (6.6, 5))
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
        MaxNLocator(7 if width_in_points(panel) > 350 else 5, steps=[1, 2, 5, 10]).tick_values(
            0, end
        )
    )
    panel.set_xticks(ticks := ticks[(ticks >= 0) & (ticks <= end * (1 + 1e-9))])
    panel.set(xlim=(0, end), ylim=(0, min(1.01, 1.05 * top) if rising else 1.01))
    panel.set_xlabel(wrapped(names["time"], characters(panel, 0.75)), parse_math=False)
    panel.set_ylabel("Cumulative incidence" if rising else "Survival")
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    legend_above(panel, 2)
    _numbers_at_risk(panel, at_risk(ticks), names)
    return finished(figure, [panel])
