"""A dose's curve with its intervals and its band, above where the doses lie."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from crossbal.numerics.arrays import Floats
from crossbal.questions.dose.support import FEW_DOSES, usual_doses
from crossbal.reports.plots import canvas
from crossbal.reports.plots.canvas import BLUE, GREY

POINTS, BARS = 80, 40
STRIP = 0.16  # of the height, for the histogram


def _stretches(doses: Floats, shown: Floats) -> list[Floats]:
    """The doses to draw at. One that a tenth of the rows have, at the low end, stands alone."""
    distinct = np.unique(doses)
    if len(distinct) <= FEW_DOSES:
        return [np.array([dose]) for dose in distinct]
    low, high = np.quantile(doses, [0.05, 0.95], method="nearest")
    low, high = min(low, shown[0]), max(high, shown[-1])
    if np.mean(doses == distinct[0]) < 0.1:
        return [np.linspace(low, high, POINTS)]
    return [distinct[:1], np.linspace(distinct[1], max(high, distinct[2]), POINTS)]


def plot_curve(
    curve: Callable[[Floats], pd.DataFrame],
    doses: Floats,
    copies: Floats,
    titles: tuple[str, str],
    level: float,
    ax: Any,
) -> Figure:
    figure, (panel,) = canvas.panels(ax, 1, (6.6, 4.4))
    stretches = _stretches(doses, usual_doses(doses, 50))
    table, names = (
        curve(np.concatenate(stretches)),
        [f"{100 * level:g}% interval", "Band for all doses"],
    )
    for at in stretches:
        own, last = table.loc[at], at is stretches[-1]
        for name, limits, alpha in zip(names, ("conf", "band"), (0.3, 0.15), strict=True):
            ends = own[f"{limits}_low"], own[f"{limits}_high"]
            look: dict[str, Any] = {"color": BLUE, "alpha": alpha, "label": name if last else None}
            if len(at) > 1:
                panel.fill(np.append(at, at[::-1]), np.append(ends[0], ends[1][::-1]), lw=0, **look)
            else:
                panel.plot([at[0]] * 2, np.ravel(ends), lw=7, solid_capstyle="butt", **look)
        panel.plot(at, own["estimate"], "-" if len(at) > 1 else "o", color=BLUE, lw=1.8)
    (first, last), (bottom, top) = table.index[[0, -1]], panel.get_ylim()
    step = (last - first) / BARS
    if not (doses % 1).any():  # so that each bar holds as many possible doses
        step = np.ceil(step)
    edges = first - min(step, 1) / 2 + step * np.arange((last - first) // step + 2)
    counts = np.histogram(doses, edges, weights=copies)[0]
    panel.stairs(
        STRIP * counts / counts.max(), edges, fill=True, color=GREY, alpha=0.4,
        transform=panel.get_xaxis_transform(), label="Observed doses",
    )  # fmt: skip
    margin = 0.03 * (last - first)
    panel.set(
        xlim=(first - margin, last + margin), ylim=(bottom - 1.2 * STRIP * (top - bottom), top)
    )
    panel.set_yticks([tick for tick in panel.get_yticks() if bottom <= tick <= top])
    panel.set_xlabel(canvas.wrapped(titles[0], canvas.characters(panel, 0.75)), parse_math=False)
    panel.set_ylabel(canvas.wrapped(titles[1], 36), parse_math=False)
    canvas.legend_above(panel, 3)
    return canvas.finished(figure, [panel])
