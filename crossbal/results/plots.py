"""Plots of weights, overlap, estimates and sensitivity."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.arrays import Floats
from crossbal.estimation.estimate import Estimate
from crossbal.results.canvas import (
    BLUE,
    GREY,
    LINES,
    PALETTE,
    VERMILION,
    capitalised,
    label_rows,
    legend_above,
    panels,
)


def plot_weights(estimate: Estimate, ax: Any) -> Figure:
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    plan, sampling = estimate.plan, estimate.plan.study.sampling
    weights, several = estimate.row_weights / sampling.sizes, len(plan.sides) > 1
    shown = weights[np.any([side.source for side in plan.sides.values()], axis=0)]
    edges = np.linspace(min(shown.min(), 0), 1.02 * shown.max(), 41)
    styles = zip(itertools.cycle(PALETTE), itertools.cycle(LINES))
    for (arm, side), (colour, line) in zip(plan.sides.items(), styles, strict=False):
        rows, name = side.source, plan.study.called(plan.study.group_names[arm])
        count = sampling.count_rows(rows)
        label = (
            f"{capitalised(name)}: {count:,} rows, effective size "
            f"{sampling.effective_size(estimate.weights * rows):,.0f}, "
            f"{sampling.count_rows(rows & (weights == 0)) / count:.0%} at zero"
        )
        counts = np.histogram(weights[rows], edges, weights=sampling.sizes[rows])[0]
        # Several groups are outlines, since fills would mix into one colour.
        panel.stairs(counts, edges, fill=not several, color=colour, ls=line, lw=1.8, label=label)
    panel.axvline(1, color=GREY, linestyle=":", linewidth=1)
    # A logarithmic count keeps the few large weights, which matter most, in sight.
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.tick_params(axis="y", which="minor", labelleft=False)
    panel.set(xlabel="Weight (mean 1 in each group)", ylabel="Rows", ylim=(0.7, None))
    legend_above(panel)
    return figure


def plot_intervals(table: pd.DataFrame, label: str, null: float | None, ax: Any) -> Figure:
    """A forest plot; logarithmic if the null is 1."""
    figure, (panel,) = panels(ax, 1, (7, 1.2 + 0.32 * len(table)))
    rows = np.arange(len(table))
    panel.hlines(rows, table["conf_low"], table["conf_high"], color=BLUE, linewidth=1.8)
    panel.plot(table["estimate"], rows, "o", color=BLUE)
    if null is not None:
        panel.axvline(null, color=GREY, linestyle=":", linewidth=1)
    if null == 1:
        panel.set_xscale("log")
        low, high = np.log10(panel.get_xlim())
        ticks = [float(f"{10**x:.2g}") for x in MaxNLocator(5).tick_values(low, high)]
        ticks = [tick for tick in dict.fromkeys(ticks) if low <= np.log10(tick) <= high]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.minorticks_off()
    label_rows(panel, list(table.index))
    panel.set_xlabel(label)
    return figure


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
    for (name, point), marker, colour in zip(marks.items(), "Do", (BLUE, VERMILION), strict=True):
        panel.plot(*point, marker, color=colour, label=name.capitalize(), clip_on=False)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    panel.set_title(f"{side} bound of the estimate", loc="left", fontsize=11, pad=28)
    panel.set_xlabel("Confounder's share of the weights' variation (cf_d)")
    panel.set_ylabel("Confounder's share of the outcome's residual variance (cf_y)")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure
