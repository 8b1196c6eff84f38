"""Several fits side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from crossbal.analyses.contrasts import RATIOS, Inference
from crossbal.errors import OptionError, check_choice
from crossbal.results.families import Subgroups as Subgroups  # released pickles look for it here
from crossbal.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rows(fits: Mapping[Any, Inference], term: str | None, level: float) -> pd.DataFrame:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(fit, Inference) for fit in fits.values())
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


def compare(
    fits: Mapping[Any, Inference], *, term: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """One row for each fit: a row of its `tidy()`, and what its weights cost and achieved.

    Parameters
    ----------
    fits : mapping of names to fits or bootstraps
        In the order of the rows.
    term : str, optional
        The row of `tidy()` to show; by default the effect.
    level : float
        Of the intervals.
    """
    table = _rows(fits, term, level)
    extras = [
        {
            **fit.effective_sample_size.add_prefix("effective_size_"),
            "features": fit.selected["column"].nunique(),
            "relaxed": len(fit.relaxed),
        }
        if isinstance(fit, Fit)
        else {}
        for fit in fits.values()
    ]
    return table.assign(**pd.DataFrame(extras, index=table.index))


def plot_estimates(
    fits: Mapping[Any, Inference], ax: Any = None, *, term: str | None = None, level: float = 0.95
) -> "Figure":
    """A forest plot of the table that `compare` gives, on new axes or on `ax`."""
    from crossbal.results.plots import plot_intervals

    table = _rows(fits, term, level)
    shown = table["term"].iloc[0]
    null = 1.0 if shown in RATIOS else 0.0 if shown == "effect" else None
    name = {"mean_y0": "Mean of Y(0)", "mean_y1": "Mean of Y(1)"}.get(shown)
    label = f"{name or shown.replace('_', ' ').capitalize()}, with its {100 * level:g}% interval"
    return plot_intervals(table, label, null, ax)
