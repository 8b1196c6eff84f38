"""Figures, colours and labels that all plots share."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.errors import OptionError

# From Okabe and Ito's colour-blind-safe palette. Shape or line style repeats what colour says.
BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#6E6E6E"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", VERMILION, "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
LONGEST_LABEL = 46


class Canvas(Figure):
    """A figure that pyplot does not manage, so it is shown only as a notebook cell's value."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def panels(
    ax: Any, count: int, size: tuple[float, float], *, or_one: bool = False
) -> tuple[Figure, list[Axes]]:
    """New axes side by side, or the caller's."""
    if ax is None:
        figure = Canvas(figsize=size, layout="constrained")
        axes = list(figure.subplots(1, count, squeeze=False)[0])
    else:
        axes = list(np.ravel(ax))
        allowed = {count, 1} if or_one else {count}
        if len(axes) not in allowed or not all(isinstance(one, Axes) for one in axes):
            counts = " or ".join(map(str, sorted(allowed)))
            raise OptionError(f"ax= must be {counts} Matplotlib axes, not {ax!r:.60}")
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes[0].figure.figure, axes


def shortened(label: object) -> str:
    """Cut in the middle: the end of a column's name is what tells it from its neighbours."""
    text = " ".join(str(label).split())
    if len(text) <= LONGEST_LABEL:
        return text
    return f"{text[: LONGEST_LABEL // 3]}…{text[1 - 2 * LONGEST_LABEL // 3 :]}"


def label_rows(ax: Axes, labels: Sequence[object], size: float = 9) -> None:
    """Name rows 0, 1, ... from the top. A user's `$` is not mathematics."""
    names = [shortened(label) for label in labels]
    ax.set_yticks(range(len(names)), names, fontsize=size, parse_math=False)
    ax.set_ylim(len(names) - 0.3, -0.7)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#E8E8E8")
    ax.set_axisbelow(True)


def capitalised(label: str) -> str:
    """A group's name at the start of a label; the user's own words stay as they are."""
    return shortened(label) if "=" in label else label.capitalize()


def legend_above(ax: Axes, columns: int = 1) -> None:
    """Of everything that has a label, even one that starts with an underscore."""
    artists = [a for a in (*ax.patches, *ax.lines) if not str(a.get_label()).startswith("_child")]
    handles = [artist for artist in artists if artist.get_label()]
    legend = ax.legend(
        handles, [" "] * len(handles), loc="lower left", bbox_to_anchor=(0, 1), ncols=columns,
        frameon=False, fontsize=9,
    )  # fmt: skip
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)
