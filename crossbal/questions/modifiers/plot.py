"""The projected effect along each modifier."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.reports.names import Names
from crossbal.reports.plots import canvas
from crossbal.reports.plots.canvas import BLUE, GREY

IN_A_ROW = 3


def _draw(panel: Axes, table: pd.DataFrame, names: Names) -> None:
    name, (middle, low, high) = (
        str(table.index.name),
        table[["estimate", "conf_low", "conf_high"]].to_numpy().T,
    )
    if table.index.dtype.kind in "fM":
        panel.fill_between(table.index, low, high, color=BLUE, alpha=0.2, lw=0)
        panel.plot(table.index, middle, color=BLUE, lw=1.8)
    else:
        places, room = np.arange(len(table)), canvas.characters(panel, 0.8) // len(table)
        panel.vlines(places, low, high, color=BLUE, lw=1.8)
        panel.plot(places, middle, "o", color=BLUE)
        levels = [names.level(name, level) for level in table.index]
        turned = max(len(word) for level in levels for word in [*level.split(), ""]) > room
        levels = [canvas.shortened(x, 20) if turned else canvas.wrapped(x, room) for x in levels]
        panel.set_xticks(places, levels, rotation=90 * turned, parse_math=False)
        panel.set_xlim(-0.6, len(table) - 0.4)
    panel.axhline(0, color=GREY, linestyle=":", linewidth=1)
    title = names.variable(name) if name in names.variables else names.column(name)
    panel.set_xlabel(canvas.wrapped(title, canvas.characters(panel, 0.75)), parse_math=False)


def plot_profiles(tables: Mapping[str, pd.DataFrame], names: Names, effect: str, ax: Any) -> Figure:
    """All panels share their vertical scale."""
    if ax is None:
        rows, columns = -(-len(tables) // IN_A_ROW), min(len(tables), IN_A_ROW)
        whole = canvas.Canvas(figsize=(2.2 + 2.2 * columns, 3.4 * rows), layout="constrained")
        ax = [whole.add_subplot(rows, columns, place + 1) for place in range(len(tables))]
    figure, panels = canvas.panels(ax, len(tables), (0, 0))
    for panel, table in zip(panels, tables.values(), strict=True):
        _draw(panel, table, names)
    limits = np.array([panel.get_ylim() for panel in panels])
    for panel in panels:
        panel.set_ylim(limits.min(), limits.max())
    for panel in panels[::IN_A_ROW]:
        panel.set_ylabel(canvas.wrapped(effect, 36, 3), parse_math=False)
    return canvas.finished(figure, panels)
