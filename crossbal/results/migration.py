"""Open pickles of the first release, which name modules and fields that have since changed."""

import importlib
import sys
from dataclasses import replace
from typing import Any

import pandas as pd

from crossbal.design.sampling import Sampling
from crossbal.design.study import Origin, Study
from crossbal.estimation import settings
from crossbal.estimation.estimand import Side
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.fold_features import FoldFeatures

# A pickle finds a class or a function by the module that defined it.
for _name in ("lasso", "stepwise", "significance"):
    sys.modules[f"crossbal.solvers.{_name}"] = importlib.import_module(f"crossbal.models.{_name}")
vars(settings).update(Side=Side)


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
