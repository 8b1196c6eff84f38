"""The event study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.reports.plots import canvas
from crossbal.reports.plots.canvas import BLUE, GREY, VERMILION


def plot_event_study(table: pd.DataFrame, titles: tuple[str, str], level: float, ax: Any) -> Figure:
    figure, (panel,) = canvas.panels(ax, 1, (6.6, 4.2))
    times = table.index.to_numpy(float)
    width = np.clip(0.12 * canvas.width_in_points(panel) / len(table), 1.5, 4)
    stretches = (times < 0, "Before", GREY, "s"), (times >= 0, "After", VERMILION, "o")
    for rows, name, colour, marker in (own for own in stretches if own[0].any()):
        own, at = table[rows], times[rows]
        panel.vlines(at, own["band_low"], own["band_high"], color=colour, lw=1)
        panel.vlines(at, own["conf_low"], own["conf_high"], color=colour, lw=width)
        panel.plot(
            at, own["estimate"], marker, color=colour, mfc="white", ms=width + 2.5, label=name
        )
    for name, own_width in ((f"{100 * level:g}% interval", width), ("Band", 1)):
        panel.plot([], [], color="black", lw=own_width, label=name)
    panel.axhline(0, color=BLUE, lw=0.8, zorder=0)
    if times.min() < 0:
        panel.axvline(times[times < 0].max() / 2, color=GREY, ls=":", lw=1)
    panel.xaxis.set_major_locator(MaxNLocator(integer=not (times % 1).any(), steps=[1, 2, 5, 10]))
    panel.set_xlabel(canvas.wrapped(titles[0], canvas.characters(panel, 0.75)), parse_math=False)
    panel.set_ylabel(canvas.wrapped(titles[1], 36), parse_math=False)
    canvas.legend_above(panel, 4)
    return canvas.finished(figure, [panel])
