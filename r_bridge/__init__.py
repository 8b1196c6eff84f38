"""R's glmnet, grf, sbw and iTOS behind crossbal's seams. Importing this does not start R."""

from r_bridge.backends import Glmnet, Grf, Lm, Sbw, Step
from r_bridge.comparison import crosscheck
from r_bridge.errors import RError, RUnavailableError
from r_bridge.frames import to_r, write_rds
from r_bridge.itos import load_itos
from r_bridge.reading import read_rds

__all__ = [
    "Glmnet",
    "Grf",
    "Lm",
    "RError",
    "RUnavailableError",
    "Sbw",
    "Step",
    "crosscheck",
    "load_itos",
    "read_rds",
    "to_r",
    "write_rds",
]
