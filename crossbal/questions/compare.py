"""Several fits side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from crossbal.questions.effect.result import Fit
from crossbal.reports.names import Names, Phrase
from crossbal.reports.plots.forest import one_row_each
from crossbal.reports.result import Headline


def compare(
    fits: Mapping[Any, Headline], *, term: str | None = None, level: float = 0.95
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

    Examples
    --------
    >>> other = cb.cross_balance("y ~ x1 + x2 + x3 | treat", data, features="all")
    >>> cb.compare({"lasso": fit, "all": other})["estimate"].round(2).to_dict()
    {'lasso': 0.46, 'all': 0.46}
    """
    table = one_row_each(fits, term, level)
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
    names = Names.carried_by(table)
    groups = {name.removeprefix("effective_size_") for own in extras for name in list(own)[:-2]}
    headings = {
        f"effective_size_{k}": Phrase("Effective size, {}", [("", k)], "count") for k in groups
    }
    headings |= {name: Phrase(name.capitalize()) for name in ("term", "features", "relaxed")}
    table = table.assign(**pd.DataFrame(extras, index=table.index))
    return names.with_terms(headings).on(table, level)
