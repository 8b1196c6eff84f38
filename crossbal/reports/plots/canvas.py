"""Figures, colours and labels that all plots share."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation

from crossbal.data.study import Study
from crossbal.errors import OptionError
from crossbal.reports.names import Names

# From Okabe and Ito's colour-blind-safe palette. Shape or line style repeats what colour says.
BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#6E6E6E"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", VERMILION, "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
HATCHES = ("", "////", "xxxx", "....", "\\\\\\\\", "++++", "oo")
LONGEST_LABEL = 46
POINTS, NARROW_POINTS, SMALLEST_POINTS = 9, 7.5, 6.5  # of labels
TWO_LINES = 1.6  # the room that a label of two lines needs, as a multiple of one's
ONE_COLUMN = 300  # points: axes with less room than this get smaller type
INDENT = "\N{EM SPACE}"
CHARACTER = 0.56  # a letter's width, in multiples of its size
NARROW = 4.2  # inches: the width of a figure for a phone
UNNAMED = ("_child", "_nolegend_")  # how Matplotlib's own labels start
GAP = 4  # pixels, between a label and the figure's edge


class Canvas(Figure):
    """A figure that pyplot does not manage, so it is shown only as a notebook cell's value."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def narrow_axes(figure: Figure) -> Axes:
    """For drawing that figure again, on a phone."""
    return Canvas(figsize=(NARROW, figure.get_figheight()), layout="constrained").subplots()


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
        if is_narrow(one):
            one.tick_params(labelsize=NARROW_POINTS)
            for axis in (one.xaxis, one.yaxis):
                axis.label.set_fontsize(NARROW_POINTS + 0.5)
    return axes[0].figure.figure, axes


def _own_space(ax: Axes) -> Bbox:
    """The part of the figure, in pixels, that the axes and their labels may fill."""
    box, space = ax.get_window_extent(), ax.figure.bbox.get_points().copy()
    for other in ax.figure.axes:
        theirs = other.get_window_extent()
        for axis in (0, 1):
            across = (
                box.min[1 - axis] < theirs.max[1 - axis]
                and theirs.min[1 - axis] < box.max[1 - axis]
            )
            if across and theirs.max[axis] <= box.min[axis]:
                space[0, axis] = max(space[0, axis], theirs.max[axis] + 2 * GAP)
            elif across and theirs.min[axis] >= box.max[axis]:
                space[1, axis] = min(space[1, axis], box.max[axis] + 2 * GAP)
    return Bbox(space)


def width_in_points(ax: Axes) -> float:
    return _own_space(ax).width * 72 / ax.figure.dpi


def is_narrow(ax: Axes) -> bool:
    return width_in_points(ax) < ONE_COLUMN


def type_size(ax: Axes) -> float:
    return NARROW_POINTS if is_narrow(ax) else POINTS


def finished(figure: Figure, axes: Sequence[Axes]) -> Figure:
    """Shrink the caller's axes until their labels fit, unless a layout engine will."""
    for ax in axes if figure.get_layout_engine() is None else ():
        space = _own_space(ax).padded(-GAP)
        for _ in range(6):
            box, whole = ax.get_window_extent(), ax.get_tightbbox()
            assert whole is not None
            low, high = np.maximum((space.get_points() - whole.get_points()) * [[1], [-1]], 0)
            if max(*low, *high) < 0.5 or (box.size - low - high).min() < 20:
                break
            smaller = Bbox([box.min + low, box.max - high])
            ax.set_position(smaller.transformed(ax.figure.transSubfigure.inverted()))
            ax.set_in_layout(True)  # so that a later tight_layout() still moves it
    return figure


def shortened(label: object, most: int = LONGEST_LABEL) -> str:
    """Cut in the middle: the end of a column's name is what tells it from its neighbours."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"


def characters(ax: Axes, share: float = 1) -> int:
    """How many fit in this share of the width of the axes and their labels."""
    return max(8, int(share * width_in_points(ax) / (CHARACTER * type_size(ax))))


def wrapped(label: object, width: int, lines: int = 2) -> str:
    """On several lines, and cut only if it still does not fit."""
    parts = textwrap.wrap(" ".join(str(label).split()), width, break_on_hyphens=False) or [""]
    first, rest = parts[: lines - 1], " ".join(parts[lines - 1 :])
    return "\n".join([*first, shortened(rest, width)]).rstrip()


def room_for_rows(ax: Axes) -> int:
    """How many labels fit above each other."""
    return int((ax.get_window_extent().height * 72 / ax.figure.dpi - 25) / (1.3 * SMALLEST_POINTS))


def label_rows(ax: Axes, labels: Sequence[str], share: float = 0.55) -> None:
    """Name rows 0, 1, ... from the top, in this share of the width. A user's `$` stays text."""
    largest = SMALLEST_POINTS * room_for_rows(ax) / len(labels)  # at which they do not touch
    size = float(np.clip(largest, SMALLEST_POINTS, type_size(ax)))
    if max(map(len, labels)) > characters(ax, share) and largest >= TWO_LINES * SMALLEST_POINTS:
        size = min(size, largest / TWO_LINES)
    most = min(int(characters(ax, share) * type_size(ax) / size), LONGEST_LABEL)
    names, lines = [], 2 if size <= largest / TWO_LINES else 1
    for label in labels:
        indent = INDENT * label.startswith(INDENT)
        names.append(textwrap.indent(wrapped(label, most - 2 * len(indent), lines), indent))
    ax.set_yticks(
        range(len(names)), names, fontsize=size, parse_math=False, ha="left", linespacing=0.95
    )
    pixels = max(text.get_window_extent().width for text in ax.get_yticklabels())
    widest = 1.08 * pixels * 72 / ax.figure.dpi  # text is a little wider at some resolutions
    ax.tick_params(axis="y", pad=widest + 3, labelsize=size)
    ax.set_ylim(len(names) - 0.3, -0.7)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#E8E8E8")
    ax.set_axisbelow(True)


def ratio_axis(ax: Axes, low: float, high: float) -> None:
    """A logarithmic horizontal axis, with round ticks."""
    ax.set_xscale("log")
    ax.set_xlim(low, high)
    most = 7 if width_in_points(ax) > 350 else 5
    ticks = np.asarray(MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high))
    if high / low > 3:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            ticks = np.outer(powers, steps).ravel()
            if np.count_nonzero((ticks >= low) & (ticks <= high)) <= most:
                break
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ticks = ticks[:: -(-len(ticks) // most) or 1]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()


def group_label(study: Study, names: Names, group: str | int) -> str:
    """At the start of a label; the user's own words stay as they are."""
    name = group if isinstance(group, str) else study.grouping.names[group]
    usual = study.called(name)
    return shortened(names.group(name, usual.capitalize() if usual == name else usual))


def legend_above(ax: Axes, columns: int = 1, lift: bool = False) -> None:
    """Of everything that has a label, even one that starts with an underscore.

    With `lift` it clears a title.
    """
    dots = (found for found in ax.collections if isinstance(found, PathCollection))
    artists = (*ax.patches, *dots, *ax.lines)
    handles = [x for x in artists if x.get_label() and not str(x.get_label()).startswith(UNNAMED)]
    room = characters(ax, 0.9)
    labels = [shortened(handle.get_label(), max(12, int(1.1 * room) - 4)) for handle in handles]
    columns = int(np.clip(room // (max(map(len, labels), default=0) + 5), 1, columns))
    shift = ScaledTranslation(0, 0.25 if lift else 0, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles, [" "] * len(handles), loc="lower right", bbox_to_anchor=(1, 1), ncols=columns,
        bbox_transform=ax.transAxes + shift, frameon=False, fontsize=type_size(ax),
        borderaxespad=0.2, handletextpad=0.5, columnspacing=1.2,
    )  # fmt: skip
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
