"""The sensitivity analysis's bound, over both strengths of a confounder."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.numerics.arrays import Floats
from crossbal.reports.plots.canvas import GREY, PALETTE, VERMILION, finished, legend_above, panels


def plot_contours(
    shares: Floats,
    bound: Floats,
    null: float,
    marks: Mapping[str, tuple[float, ...]],
    side: str,
    ax: Any,
) -> Figure:
    figure, (panel,) = panels(ax, 1, (6, 5.4))
    if np.ptp(bound) > 0:
        levels = np.array(MaxNLocator(8).tick_values(bound.min(), bound.max()))
        step = levels[1] - levels[0]
        apart = (np.abs(levels - null) > step / 3) & (np.abs(levels - bound[0, 0]) > step / 3)
        sets: list[tuple[Any, str, str, float]] = [
            (levels[apart], GREY, "solid", 0.8),
            (np.array([null]), VERMILION, "dashed", 2),
        ]
        for values, colour, style, width in sets:
            values = values[(values > bound.min()) & (values < bound.max())]
            if len(values):
                lines = panel.contour(
                    shares, shares, bound, values, colors=colour, linestyles=style, linewidths=width
                )
                # Labels go along a line above the diagonal, on which the marks usually lie.
                across = np.arange(int(0.85 * len(shares)))
                up = across + int(0.15 * len(shares))
                nearest = [np.argmin(np.abs(bound[up, across] - value)) for value in values]
                spots = [(shares[i], shares[up[i]]) for i in nearest if i < len(across) - 8]
                panel.clabel(lines, fmt="%g", fontsize=9, manual=spots)
    colours = itertools.cycle([PALETTE[0], VERMILION, *PALETTE[1:4], *PALETTE[5:]])
    for (name, point), marker, colour in zip(marks.items(), itertools.cycle("Do^sPvX"), colours):
        panel.plot(*point, marker, color=colour, label=name, clip_on=False, zorder=3)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    panel.set(xlim=shares[[0, -1]], ylim=shares[[0, -1]])
    panel.set_xlabel(f"Confounder's share of the weights\nLines: the estimate's {side} bound")
    panel.set_ylabel("Its share of the outcome")
    legend_above(panel, 2)
    return finished(figure, [panel])
