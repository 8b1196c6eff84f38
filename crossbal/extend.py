"""Helpers for packages that extend crossbal, as `r_bridge` does. These names are public."""

from crossbal.arrays import Floats, Ints, Predictor
from crossbal.errors import check_choice, check_count, check_fraction, collect_warnings, warn
from crossbal.parallel import one_thread
from crossbal.storage.files import as_path, write_file

__all__ = [
    "Floats",
    "Ints",
    "Predictor",
    "as_path",
    "check_choice",
    "check_count",
    "check_fraction",
    "collect_warnings",
    "one_thread",
    "warn",
    "write_file",
]
