"""Helpers for packages that extend crossbal, as `r_bridge` does. These names are public."""

from crossbal.data.formulas.expressions import Computed
from crossbal.data.formulas.vocabulary import FUNCTIONS
from crossbal.data.tables.r_data import r_column, r_labels
from crossbal.errors import check_choice, check_count, check_fraction, collect_warnings, warn
from crossbal.numerics.arrays import Floats, Ints, Predictor
from crossbal.numerics.parallel import one_thread
from crossbal.storage.files import as_path, write_file

FORMULA_FUNCTIONS = tuple(FUNCTIONS)
"""The names of the functions that formulas have built in."""

__all__ = [
    "FORMULA_FUNCTIONS",
    "Computed",
    "Floats",
    "Ints",
    "Predictor",
    "as_path",
    "check_choice",
    "check_count",
    "check_fraction",
    "collect_warnings",
    "one_thread",
    "r_column",
    "r_labels",
    "warn",
    "write_file",
]
