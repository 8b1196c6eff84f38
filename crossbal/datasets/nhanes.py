"""The NHANES binge-drinking data. They are under the GPL-2, so they are fetched, not shipped."""

import itertools
import os
import warnings

import pandas as pd

from crossbal.datasets.downloads import Download

FILE = Download(
    "nhanes_binge",
    "https://raw.githubusercontent.com/cran/iTOS/1.0.3/data/binge.rda",
    "6ecc715b54d8c874fb00c0bd2c6e1891673196f3cd29500cce435076096a7ea1",
    "or run install.packages('iTOS') in R, and call r_bridge.load_itos('binge')",
)

_DISCRETE = "female + education + vigor + smokenow + bpRX + smokeQuit"
_NINE = f"age + bmi + waisthip + {_DISCRETE}"
_SPLINES = "spline(age) + spline(bmi) + spline(waisthip)"
_ADDITIONS = (
    _NINE,
    _SPLINES,
    f"monomials({_NINE.replace(' +', ',')}, degree=3)",
    f"({_SPLINES})^2 + ({_SPLINES}):({_DISCRETE})",
)
NHANES_DICTIONARIES = dict(
    zip(("i", "ii", "iii", "iv"), itertools.accumulate(_ADDITIONS, "{} + {}".format), strict=True)
)
"""The covariates of the paper's four nested dictionaries, as formula text, by Roman numeral."""


def nhanes_binge(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """4,627 adults of NHANES 2017-March 2020, prepared by Paul R. Rosenbaum for the R package iTOS.

    `AlcGroup` is B (binge drinkers), N (never) or P (past). The data are under the GPL-2.

    Parameters
    ----------
    path : path, optional
        `binge.rda`, or its folder. By default the folder in the environment variable
        `CROSSBAL_DATA`, else the user's cache, else a download. Its SHA-256 is always checked.

    Examples
    --------
    >>> adults = cb.datasets.nhanes_binge()  # doctest: +SKIP
    >>> cb.datasets.NHANES_DICTIONARIES["i"]
    'age + bmi + waisthip + female + education + vigor + smokenow + bpRX + smokeQuit'
    """
    import rdata

    file = FILE.find(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")
        frame = rdata.read_rda(file)["binge"]
    return frame.rename(columns=str).reset_index(drop=True)
