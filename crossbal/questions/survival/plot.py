"""Survival curves with their bands, and the numbers at risk beneath."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.reports.plots.canvas import (
    BLUE,
    LINES,
    PALETTE,
    VERMILION,
    Canvas,
    characters,
    finished,
    legend_above,
    panels,
    shortened,
    type_size,
    width_in_points,
    wrapped,
)

TWO_GROUPS = [(VERMILION, "-"), (BLUE, "--")]
MOST_STEPS = 2000  # that are drawn; more could not be seen


def _styles(count: int) -> list[tuple[str, str]]:
    """A colour and a line for each group."""
    many = [(PALETTE[j % len(PALETTE)], LINES[j % len(LINES)]) for j in range(count)]
    return TWO_GROUPS if count == 2 else many


def _size(groups: int) -> tuple[float, float]:
    return 6.6, 4.2 + 0.4 * groups


def grid(titles: Sequence[str], groups: int) -> tuple[Figure, list[Axes]]:
    """Titled panels, two in a row."""
    rows, columns = -(-len(titles) // 2), min(len(titles), 2)
    figure = Canvas(figsize=(4.6 * columns, 0.85 * _size(groups)[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        pad = 8 + 12 * -(-groups // 2)  # points, to clear the legend
        ax.set_title(shortened(title), loc="left", fontsize=10, pad=pad, parse_math=False)
    return figure, axes


def _numbers_at_risk(panel: Axes, counts: pd.DataFrame, names: Mapping[str, str]) -> None:
    """Each group's name has a line of its own, so that a long one takes no width from the plot."""
    size = type_size(panel)
    top = size * (3.3 + 1.3 * panel.get_xlabel().count("\n")) + 8

    def write(text: str, x: float, line: float, **style: Any) -> None:
        panel.annotate(
            text, (x, 0), (0, -top - 1.3 * size * line), ("data", "axes fraction"), "offset points",
            va="top", fontsize=size, annotation_clip=False, parse_math=False, **style,
        )  # fmt: skip

    start, styles = panel.get_xlim()[0], _styles(counts.shape[1])
    write("Weighted number at risk", start, 0, weight="bold")
    for place, (group, column) in enumerate(counts.items()):
        name = shortened(names[group], characters(panel, 0.75))
        write(name, start, 1.2 + 2.2 * place, color=styles[place][0])
        for time, count in column.items():
            write(f"{count:,.0f}", time, 2.2 + 2.2 * place, ha="center")


def plot_survival(
    curves: pd.DataFrame,
    at_risk: Callable[[Any], pd.DataFrame],
    rising: bool,
    span: tuple[float, float | None],
    names: Mapping[str, str],
    ax: Any,
) -> Figure:
    groups = curves["group"].unique()
    figure, (panel,) = panels(ax, 1, _size(len(groups)))
    start, end, top = span[0], span[1] or curves["time"].max() or 1, 0.01
    for group, (colour, line) in zip(groups, _styles(len(groups)), strict=True):
        own = curves[curves["group"] == group]
        own = own.iloc[: np.searchsorted(own["time"], end) + 1]
        own = own.iloc[np.unique(np.linspace(0, len(own) - 1, MOST_STEPS).round().astype(int))]
        values = own[["survival", "conf_low", "conf_high"]].to_numpy().T
        middle, low, high = 1 - values if rising else values
        panel.fill_between(own["time"], low, high, step="post", color=colour, alpha=0.16, lw=0)
        label = shortened(names[group])
        panel.step(own["time"], middle, where="post", color=colour, ls=line, lw=1.6, label=label)
        top = max(top, low[own["time"] <= end].max())
    locator = MaxNLocator(7 if width_in_points(panel) > 350 else 5, steps=[1, 2, 5, 10])
    ticks = np.asarray(locator.tick_values(start, end))
    if start - ticks[0] < (end - start) / 20:  # a first entry just after a round time
        start = ticks[ticks <= start][-1]
    panel.set_xticks(ticks := ticks[(ticks >= start) & (ticks <= end * (1 + 1e-9))])
    panel.set(xlim=(start, end), ylim=(0, min(1.01, 1.05 * top) if rising else 1.01))
    panel.set_xlabel(wrapped(names["time"], characters(panel, 0.75)), parse_math=False)
    panel.set_ylabel("Cumulative incidence" if rising else "Survival")
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    legend_above(panel, min(len(groups), 4))
    _numbers_at_risk(panel, at_risk(ticks), names)
    return finished(figure, [panel])
