"""Estimates side by side, as a table and as a forest plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, check_choice
from crossbal.reports.answers import digits_for
from crossbal.reports.result import Headline
from crossbal.reports.sheets import TERMS, minus
from crossbal.reports.summary import LOGGED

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
        raise OptionError("give a dict of fits or bootstraps by name, such as {'lasso': fit}")
    rows = []
    for fit in fits.values():
        table = fit.tidy(level)
        if term is not None:
            check_choice("term", term, list(table.index))
        rows.append(table.loc[[term or table.index[0]]].reset_index())
    index = pd.Index(list(fits), name="fit", tupleize_cols=False)
    return pd.concat(rows).set_axis(index)


def _printed(table: pd.DataFrame, ratios: bool) -> list[str]:
    lengths = (table["conf_high"] - table["conf_low"]) / 4
    digits = digits_for(lengths[lengths > 0].min())
    digits = max(2, digits - 1) if ratios else digits
    return [
        minus("{:z,.{d}f} ({:z,.{d}f}, {:z,.{d}f})".format(*row, d=digits)).replace("inf", "∞")
        for row in table[LIMITS].to_numpy()
    ]


def _draw(table: pd.DataFrame, label: str, null: float | None, ax: Any) -> "Figure":
    """Logarithmic if the null is 1. A limit that is infinite runs to the edge."""
    from crossbal.reports.plots import canvas

    figure, (panel,) = canvas.panels(ax, 1, (7, 1 + 0.32 * len(table)))
    rows, values = np.arange(len(table)), table[LIMITS].to_numpy(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        shown = np.append(values, [] if null is None else null)
        shown = np.log(shown) if null == 1 else shown
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    ends = np.array([shown.min(), shown.max()]) + np.array([-0.05, 0.05]) * (np.ptp(shown) or 1)
    ends = np.exp(ends) if null == 1 else ends
    panel.hlines(rows, *np.clip(values[:, 1:], *ends).T, color=canvas.BLUE, linewidth=1.8)
    panel.plot(values[:, 0], rows, "o", color=canvas.BLUE)
    if null is not None:
        panel.axvline(null, color=canvas.GREY, linestyle=":", linewidth=1)
    if null == 1:
        canvas.ratio_axis(panel, *ends)
    else:
        panel.set_xlim(*ends)
    names = [": ".join(map(str, key)) if isinstance(key, tuple) else key for key in table.index]
    canvas.label_rows(panel, names, share=0.33)
    for row, text in enumerate(_printed(table, null == 1)):
        panel.annotate(
            text, (1, row), (6, 0), ("axes fraction", "data"), "offset points", va="center",
            fontsize=panel.get_yticklabels()[0].get_fontsize(), annotation_clip=False,
        )  # fmt: skip
    panel.set_xlabel(label)
    return canvas.finished(figure, [panel])


def plot_estimates(
    fits: Mapping[Any, Any] | pd.DataFrame,
    ax: "Axes | None" = None,
    *,
    term: str | None = None,
    level: float = 0.95,
    ratios: bool = False,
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

    Examples
    --------
    >>> cb.plot_estimates({"Lasso": fit}).savefig("estimates.png")
    """
    if isinstance(fits, pd.DataFrame) and set(LIMITS) <= set(fits) and len(fits):
        terms = fits["term"] if "term" in fits else fits.index.get_level_values(-1)
        ratios = ratios or all(name in LOGGED or " / " in str(name) for name in terms)
        return _draw(fits, "Ratio" if ratios else "Estimate", float(ratios), ax)
    table = one_row_each(fits, term, level)
    shown = table["term"].iloc[0]
    null = 1.0 if shown in LOGGED else 0.0 if shown == "effect" else None
    name = "Effect" if shown == "effect" else TERMS.get(shown, shown)
    if (by := getattr(fits, "_by", None)) is not None:
        table = table.set_axis([(by, label) for label in table.index])
    return _draw(table, f"{name} ({100 * level:g}% CI)", null, ax)
