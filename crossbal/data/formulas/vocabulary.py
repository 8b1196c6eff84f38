"""The names that an expression can use without defining them."""

from typing import Any

import numpy as np

from crossbal.data.formulas import base_functions, categories, transforms

FUNCTIONS = base_functions.BASE | transforms.BASES | categories.FACTORS
PACKAGES = ("base", "stats", "splines", "rms")  # whose names, as in stats::poly, are ours
CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "T": True, "F": False, "NULL": None}
CONSTANTS |= {"np": np, "pi": np.pi, "Inf": np.inf, "NaN": np.nan}
MISSING_VALUES = ("NA", "NA_real_", "NA_integer_", "NA_character_")
CONSTANTS |= dict.fromkeys(MISSING_VALUES, np.nan)
