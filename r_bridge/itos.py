"""The data sets of Paul R. Rosenbaum's R package iTOS."""

import numpy as np
import pandas as pd

from crossbal.extend import check_choice
from r_bridge.session import RFunction

_NAMES = RFunction("iTOS", 'function() data(package = "iTOS")$results[, "Item"]', ("iTOS",))
_COLUMNS = RFunction(
    "iTOS",
    """function(name) {
      place <- new.env()
      data(list = name, package = "iTOS", envir = place)
      lapply(as.list(place[[name]]), function(column) list(
        values = if (is.character(column)) as.character(column) else as.numeric(column),
        levels = levels(column), ordered = is.ordered(column)
      ))
    }""",
    ("iTOS",),
)


def load_itos(name: str = "binge") -> pd.DataFrame:
    """One of iTOS's data sets: `"binge"`, `"bingeM"` or `"aHDL"`. They are under the GPL-2.

    Factors become categoricals with R's levels, ordered where R's are.
    """
    check_choice("name", name, _NAMES())
    columns = {}
    for label, column in _COLUMNS(name=name).items():
        columns[label] = column["values"]
        if column["levels"] is not None:
            codes = np.nan_to_num(column["values"]).astype(int) - 1
            columns[label] = pd.Categorical.from_codes(
                codes, column["levels"], ordered=bool(column["ordered"][0])
            )
    return pd.DataFrame(columns)
