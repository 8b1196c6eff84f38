"""Estimates side by side, as a table and as a forest plot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, check_choice
from crossbal.options import Labels
from crossbal.reports.names import Names, overriding
from crossbal.reports.result import Headline
from crossbal.reports.rounding import estimate_text, row_digits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LIMITS = ["estimate", "conf_low", "conf_high"]


def one_row_each(fits: Mapping[Any, Headline], term: str | None, level: float) -> pd.DataFrame:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(fit, Headline) for fit in fits.values())
    ):
        raise OptionError(
            "give a dict of fits or bootstraps by name, such as {'lasso': fit}; for other results, "
            "join their tables with pd.concat, which plot_estimates and export both take"
        )
    rows = []
    for fit in fits.values():
        table = fit.tidy(level)
        if term is not None:
            check_choice("term", term, list(table.index))
        rows.append(table.loc[[term or table.index[0]]].reset_index())
    index = pd.Index(list(fits), name="fit", tupleize_cols=False)
    return pd.concat(rows).set_axis(index)


def _write_beside(panel: Any, names: list[str], texts: list[str]) -> None:
    from crossbal.reports.plots import canvas

    canvas.label_rows(panel, names, share=0.33)
    size = panel.get_yticklabels()[0].get_fontsize()
    for row, text in enumerate(texts):
        panel.annotate(
            text, (1, row), (6, 0), ("axes fraction", "data"), "offset points", va="center",
            fontsize=size, annotation_clip=False,
        )  # fmt: skip


def _write_above(panel: Any, names: list[str], texts: list[str]) -> None:
    """In one column of a journal, words beside the intervals would leave them no room."""
    from crossbal.reports.plots import canvas

    panel.set(yticks=[], ylim=(len(names) - 0.6, -0.9))
    panel.spines["left"].set_visible(False)
    lines = 2 if canvas.room_for_rows(panel) >= 2.5 * len(names) else 1
    room = max(8, canvas.characters(panel, 0.75) - max(map(len, texts)))
    for row, (name, text) in enumerate(zip(names, texts, strict=True)):
        for x, side, words in ((0, "left", canvas.wrapped(name, room, lines)), (1, "right", text)):
            panel.annotate(
                words, (x, row), (0, 4), ("axes fraction", "data"), "offset points", ha=side,
                va="bottom", fontsize=canvas.NARROW_POINTS, parse_math=False,
                linespacing=0.95, bbox={"color": "white", "pad": 0},
            )  # fmt: skip


def _draw(
    table: pd.DataFrame, names: list[str], label: str, null: float | None, ax: Any
) -> "Figure":
    """Logarithmic if the null is 1. A limit that is infinite runs to the edge."""
    from crossbal.reports.plots import canvas

    figure, (panel,) = canvas.panels(ax, 1, (7, 1 + 0.36 * len(table)))
    rows, values = np.arange(len(table)), table[LIMITS].to_numpy(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = np.append(values, [] if null is None else null)
        shown = np.log(shown) if null == 1 else shown
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    ends = np.array([shown.min(), shown.max()]) + np.array([-0.05, 0.05]) * (np.ptp(shown) or 1)
    ends = np.exp(ends) if null == 1 else ends
    panel.hlines(rows, *np.clip(values[:, 1:], *ends).T, color=canvas.BLUE, linewidth=1.8)
    panel.plot(values[:, 0], rows, "o", color=canvas.BLUE, markersize=5)
    if null is not None:
        panel.axvline(null, color=canvas.GREY, linestyle=":", linewidth=1)
    if null == 1:
        canvas.ratio_axis(panel, *ends)
    else:
        panel.set_xlim(*ends)
    digits = row_digits(table, [null == 1] * len(table))
    texts = [estimate_text(a, b, c, own) for (a, b, c), own in zip(values, digits, strict=True)]
    (_write_above if canvas.is_narrow(panel) else _write_beside)(panel, names, texts)
    panel.set_xlabel(label, parse_math=False)
    return canvas.finished(figure, [panel])


def plot_estimates(
    fits: Mapping[Any, Any] | pd.DataFrame,
    ax: "Axes | None" = None,
    *,
    term: str | None = None,
    level: float = 0.95,
    ratios: bool = False,
    labels: Labels | None = None,
) -> "Figure":
    """A forest plot, with each estimate and its interval printed beside it.

    Parameters
    ----------
    fits : mapping of names to fits or bootstraps, or a table
        As for `compare`; or any `tidy()` table, such as that of `multi_arm` or `regress`.
    ax : Axes, optional
        Where to draw.
    term : str, optional
        As for `compare`. A table shows all its rows.
    level : float
        Of the intervals. A table has its own.
    ratios : bool
        Whether a table's rows are ratios, if their names do not say so.
    labels : dict, optional
        As for `cross_balance`. They go before the fit's own, which its tables carry.

    Examples
    --------
    >>> cb.plot_estimates({"Lasso": fit}).savefig("estimates.png")
    """
    given: Any = fits
    with overriding(labels):
        if isinstance(given, pd.DataFrame) and set(LIMITS) <= set(given) and len(given):
            table, names = given, Names.carried_by(given)
        else:
            table = one_row_each(given, term, level)
            names = replace(Names.carried_by(table), confidence=level)
            if axis := getattr(given, "_axis", None):  # a result, which has words for its members
                table, names = table.rename_axis(axis), replace(given._names, confidence=level)
    kinds = set(names.kinds(table))
    null = 1.0 if ratios or kinds == {"ratio"} else None if kinds == {"mean"} else 0.0
    what = names.measure or ("Ratio" if null == 1 else "Estimate")
    terms = set(table.get("term", ()))
    if len(terms) == 1:
        what = names.term(terms.pop())
    what += f" ({100 * names.confidence:g}% CI)" if names.confidence else ""
    heading = names.heading(table.index.names[-1])
    rows = [
        ", ".join([*outer, f"{heading}: {last}" if heading else last])
        for *outer, last in names.rows(table.index)
    ]
    return _draw(table, rows, what, null, ax)
