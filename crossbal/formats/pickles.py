"""Open the pickles of 48ea5b8 and 919f50a, which name those releases' modules and classes.

Here each such class is a record of format 1, and a result becomes today's as soon as it is whole.
"""

import pickle
import re
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from crossbal.numerics.sparse import Sparse
from crossbal.storage.records import Record, restore

MODULES = ("analyses", "api", "design", "estimation", "features", "results", "solvers", "sparse")
RESULTS = (
    "Bootstrap DesignWeights Fit MultiArm MultiOutcome Pooled PooledArms PooledRegression "
    "PooledSurvival Regression Sensitivity Subgroups Survival"
)
PARTS = (
    "AllColumns Attached Auto Constraints Dictionary Estimate FoldFeatures FollowUp GivenMeans "
    "Means Origin Plan Sampling Settings Side SparseColumn Specification Strata Study Unsaved "
    "Variable Weighting"
)
RENAMED = {"FollowUp": "follow-up", "Specification": "regression model"}


def _from_first_release(estimate: dict[str, Any]) -> None:
    """A flag for the treated became groups, and two fields became the sampling design."""
    plan = estimate["plan"].fields
    if "treated" not in (study := plan["study"].fields):
        return
    origin = study["origin"].fields
    study["group_names"], study["groups"] = origin["groups"][::-1], study.pop("treated").astype(int)
    study["sampling"] = Record(
        "sampling", weights=study["sample_weight"], clusters=study["clusters"]
    )
    if "target" in study["group_names"]:  # its index was not kept
        origin["target_index"] = pd.RangeIndex(np.max(study["rows"]) + 1 - len(origin["index"]))
    for holder, name in ((plan, "features"), (estimate, "constraints")):
        holder[name] = {(r, int(arm), fold): x for (r, arm, fold), x in holder[name].items()}
    for found in plan["features"].values():
        found.fields["own_aim"] = bool(found.fields["score_names"])


class _Part(Record):
    def __new__(cls) -> "_Part":
        part = super().__new__(cls)
        part.fields = {}
        return part

    def __init__(self) -> None:
        pass

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.fields = state


class _Result(_Part):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_estimate" in state:
            _from_first_release(state["_estimate"].fields)
        result = restore(1, Record(self.kind, **state))
        # The pickle already refers to this object, so it must become the result itself.
        self.__dict__, self.__class__ = vars(result), type(result)


def _former_names() -> dict[str, Any]:
    package = sys.modules["crossbal"]
    names = {name: getattr(package, name) for name in package.__all__}
    for base, classes in ((_Part, PARTS), (_Result, RESULTS)):
        for name in classes.split():
            kind = RENAMED.get(name, re.sub(r"\B([A-Z])", r" \1", name).lower())
            names[name] = type(name, (base,), {"kind": kind})
    # Settings went through cloudpickle, as the bytes of their fields.
    return names | {"Sparse": Sparse, "_unpickle": lambda x: Record("settings", **pickle.loads(x))}


class _FormerModules(Loader, MetaPathFinder):
    """Each of them has all the names."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        former = package == "crossbal" and rest.partition(".")[0] in MODULES
        return ModuleSpec(name, self, is_package=True) if former else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_former_names())


sys.meta_path.append(_FormerModules())
