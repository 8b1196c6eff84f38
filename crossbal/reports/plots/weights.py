"""A histogram of the weights."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossbal.inference.analysis import Estimate
from crossbal.reports.plots.canvas import (
    GREY,
    LINES,
    PALETTE,
    capitalised,
    finished,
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
            f"{capitalised(name)}: effective size "
            f"{sampling.effective_size(estimate.weights * rows):,.0f} of {count:,}"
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
    return finished(figure, [panel])
