"""A histogram of the weights."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossbal.balancing.design import Design
from crossbal.reports.names import Names
from crossbal.reports.plots.canvas import (
    GREY,
    LINES,
    PALETTE,
    characters,
    finished,
    group_label,
    legend_above,
    panels,
    shortened,
)


def plot_weights(design: Design, names: Names, ax: Any) -> Figure:
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    plan, sampling = design.plan, design.study.sampling
    weights, several = design.row_weights / sampling.sizes, len(plan.weighted) > 1
    shown = weights[np.any([reweighting.source for reweighting in plan.weighted.values()], axis=0)]
    edges = np.linspace(min(shown.min(), 0), 1.02 * shown.max(), 41)
    styles = zip(itertools.cycle(PALETTE), itertools.cycle(LINES))
    for (arm, reweighting), (colour, line) in zip(plan.weighted.items(), styles, strict=False):
        rows, name = reweighting.source, group_label(plan.study, names, arm)
        count = sampling.count_rows(rows)
        sizes = f"effective size {design.effective_size(rows):,.0f} of {count:,}"
        label = f"{shortened(name, max(8, characters(panel, 0.9) - len(sizes) - 4))}: {sizes}"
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
