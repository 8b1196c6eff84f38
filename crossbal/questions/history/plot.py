"""Each strategy's risk over time."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from crossbal.reports.plots import canvas

MOST_TICKS = 8


def plot_risks(table: pd.DataFrame, titles: tuple[str, str], ax: Any) -> Figure:
    figure, (panel,) = canvas.panels(ax, 1, (6.6, 4.2))
    periods, names = table.index.unique("time"), table.index.unique("strategy")
    at = periods.to_numpy(float) if periods.dtype.kind in "iuf" else np.arange(len(periods))
    for name, colour, line in zip(names, cycle(canvas.PALETTE), cycle(canvas.LINES)):
        own = table.loc[name]
        panel.fill_between(at, own["conf_low"], own["conf_high"], color=colour, alpha=0.15, lw=0)
        panel.plot(at, own["estimate"], line, color=colour, marker="o", ms=4, label=name)
    shown = slice(None, None, -(-len(at) // MOST_TICKS))
    panel.set_xticks(at[shown], periods.astype(str)[shown])
    panel.set_ylim(bottom=0)
    panel.set_xlabel(canvas.wrapped(titles[0], canvas.characters(panel, 0.75)), parse_math=False)
    panel.set_ylabel(canvas.wrapped(titles[1], 36), parse_math=False)
    canvas.legend_above(panel, min(len(names), 3))
    return canvas.finished(figure, [panel])
