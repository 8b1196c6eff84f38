"""Open pickles of the first release, which name modules and fields that have since changed."""

import importlib
import sys

from crossbal.estimation.estimate import Estimate

# A pickle finds a class or a function by its module.
MOVED_MODULES = {
    f"crossbal.solvers.{name}": f"crossbal.models.{name}"
    for name in ("lasso", "stepwise", "significance")
}
for _old, _new in MOVED_MODULES.items():
    sys.modules[_old] = importlib.import_module(_new)


def upgraded(estimate: Estimate) -> Estimate:
    return estimate
