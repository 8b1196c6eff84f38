"""Open pickles of the first release, which name modules and fields that have since changed."""

import re
import sys
from dataclasses import replace
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import pandas as pd

from crossbal.balancing.fold_features import FoldFeatures
from crossbal.data.sampling import Sampling
from crossbal.data.study import Origin, Study
from crossbal.inference.analysis import Estimate

# A pickle finds a class or a function by the module that defined it.
_FORMER = re.compile(r"crossbal\.(analyses|design|estimation|features|results|solvers|sparse)\b")


class _FormerModules(Loader, MetaPathFinder):
    """Each holds whatever has that name anywhere in today's package."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _FORMER.match(name) else None

    def exec_module(self, module: ModuleType) -> None:
        for name, today in list(sys.modules.items()):
            if name.startswith("crossbal."):
                own = {k: x for k, x in vars(today).items() if getattr(x, "__module__", "") == name}
                vars(module).update(own)


sys.meta_path.append(_FormerModules())


def _study(old: dict[str, Any]) -> Study:
    """A flag for the treated became groups, and two fields became the sampling design."""
    origin = dict(vars(old["origin"]))
    names = origin.pop("groups")[::-1]
    if "target" in names:  # its index was not kept
        origin["target_index"] = pd.RangeIndex(old["rows"].max() + 1 - len(origin["index"]))
    sampling = Sampling(old["sample_weight"], old["clusters"])
    return Study(
        old["dictionary"], old["outcome"], old["treated"].astype(int), names, sampling,
        old["folds"], old["subgroups"], old["rows"], Origin(**origin),
    )  # fmt: skip


def _numbered(by_key: Any) -> dict[Any, Any]:
    return {(repeat, int(arm), fold): value for (repeat, arm, fold), value in by_key.items()}


def upgraded(estimate: Estimate) -> Estimate:
    """Today's form of an unpickled estimate."""
    plan = estimate.plan
    if "treated" not in vars(plan.study):
        return estimate
    features = {
        key: FoldFeatures(**vars(old), own_aim=bool(old.score_names))
        for key, old in _numbered(plan.features).items()
    }
    sides = {int(arm): side for arm, side in plan.sides.items()}
    plan = replace(plan, study=_study(vars(plan.study)), sides=sides, features=features)
    return replace(estimate, plan=plan, constraints=_numbered(estimate.constraints))
