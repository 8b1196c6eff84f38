"""The NHANES binge-drinking data. They are under the GPL-2, so they are fetched, not shipped."""

import hashlib
import itertools
import os
import warnings
from pathlib import Path

import pandas as pd

from crossbal.errors import DataError
from crossbal.storage.files import as_path

FILE = "binge.rda"
URL = "https://raw.githubusercontent.com/cran/iTOS/1.0.3/data/binge.rda"
SHA256 = "6ecc715b54d8c874fb00c0bd2c6e1891673196f3cd29500cce435076096a7ea1"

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


def _intact(file: Path) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == SHA256


def _local(place: str | os.PathLike[str], named_by: str) -> Path:
    file = as_path(place, FILE)
    file = file / FILE if file.is_dir() else file
    if not _intact(file):
        fault = "is not iTOS 1.0.3's (its SHA-256 differs)" if file.is_file() else "does not exist"
        raise DataError(
            f"{named_by} points to {str(file)!r}, which {fault}; put {URL} there, or leave "
            f"{named_by} unset to have it downloaded"
        )
    return file


def _cached() -> Path:
    import pooch

    try:
        fetch = pooch.HTTPDownloader(timeout=30)
        folder = pooch.os_cache("crossbal")
        return Path(pooch.retrieve(URL, f"sha256:{SHA256}", FILE, folder, downloader=fetch))
    except (OSError, ValueError) as error:
        fault = "its SHA-256 differs" if isinstance(error, ValueError) else type(error).__name__
        raise DataError(
            f"{FILE} could not be downloaded ({fault}). To get the data in another way:\n"
            f"  - save {URL} and call nhanes_binge(path);\n"
            "  - put that file in a folder, and name the folder in the variable CROSSBAL_DATA;\n"
            "  - or run install.packages('iTOS') in R, and call r_bridge.load_itos('binge')."
        ) from error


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

    if path is not None:
        file = _local(path, "path")
    elif folder := os.environ.get("CROSSBAL_DATA"):
        file = _local(folder, "CROSSBAL_DATA")
    else:
        file = _cached()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")
        frame = rdata.read_rda(file)["binge"]
    return frame.rename(columns=str).reset_index(drop=True)
