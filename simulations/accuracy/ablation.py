"""Take each part of the default out in turn, on the sets to choose on."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import crossbal as cb
from crossbal.balancing.design import with_weights
from crossbal.balancing.fold_features import FoldFeatures
from crossbal.balancing.plan import Plan
from crossbal.balancing.weighers import shared_folds
from simulations.accuracy.families import FAMILIES
from simulations.accuracy.fold_scores import remembered
from simulations.accuracy.methods import DEFAULT, score_file
from simulations.accuracy.sample import FORMULA
from simulations.resumable import Record, run
from vignettes.reporting import Output, command_line

NEXT_TO_NOTHING = 1e-80  # a multiple of a penalty; one trust can be 1e64 times another
WHOLE = "Nothing"


def _effect(plan: Plan) -> float:
    control, treated = with_weights(plan).means(*plan.study.outcomes.values.values())[0]
    return float(treated - control)


def _with_penalties(change: Callable[[str], float] | None, plan: Plan) -> float:
    """Multiply each by `change(its score's name)`, or make the prognostic scores' equal."""

    def changed(found: FoldFeatures) -> FoldFeatures:
        own = np.array(found.score_reasons) == "outcome"
        new = found.penalties * np.array([change(x) if change else 1 for x in found.score_names])
        if own.any():  # the trust that one score loses goes to the others
            shares = new[own] if change else np.ones(own.sum())
            new[own] = shares / shares.sum() * found.penalties[own].sum()
        return replace(found, penalties=new)

    return _effect(replace(plan, features={k: changed(x) for k, x in plan.features.items()}))


def _without(score: str) -> Callable[[Plan], float]:
    return partial(_with_penalties, lambda name: NEXT_TO_NOTHING if name == score else 1.0)


def _patched(name: str, value: object, plan: Plan) -> float:
    with mock.patch.object(shared_folds, name, value):
        return _effect(plan)


VARIANTS: dict[str, Callable[[Plan], float]] = {
    WHOLE: _effect,
    **{
        f"The {model}": _without(f"prognostic score ({model})")
        for model in ("lasso", "splines", "quadratic", "pooled splines")
    },
    "The propensity score": _without("propensity score"),
    "The curvature score": _without("curvature score"),
    "The columns": partial(_patched, "column_penalty", lambda _: 1e-6),
    "Unequal trust": partial(_with_penalties, None),
    "The reach": partial(_patched, "reach", lambda *_: 1.0),
}


def replicate(folder: Path, task: tuple[str, str, int]) -> list[Record]:
    sample, records = FAMILIES[task[0]].draw(*task[1:]), []
    for estimand, truth in sample.truths.items():
        with remembered(score_file(folder, DEFAULT, *task, estimand)):
            plan = cb.cross_balance(FORMULA, sample.data, estimand=estimand)._design.plan
        for name, effect in VARIANTS.items():
            error = (effect(plan) - truth) / sample.unit
            records.append({"Without": name, "estimand": estimand, "square": error**2})
    return records


def main() -> None:
    parser = command_line(__doc__, "accuracy")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output, most = Output(arguments.out), 1 if arguments.quick else None
    tasks = [(x, *where) for x in arguments.only for where in FAMILIES[x].sets("choose")[:most]]
    log, keys = output.folder / "ablation.jsonl", ("family", "case", "number")
    results = run(replicate, tasks, keys, log, arguments.jobs, output.folder / "fold scores")
    titles = results["family"].map(lambda name: FAMILIES[name].title)
    results["data"] = titles + ", " + results["estimand"].str.upper()
    errors = results.pivot_table("square", "Without", "data", sort=False) ** 0.5
    ratios = (errors / errors.loc[WHOLE]).drop(WHOLE)
    table = ratios.agg(["max", "idxmax", "min"], axis=1)
    table.columns = ["Largest ratio", "Where", "Smallest ratio"]
    table.insert(0, "Mean ratio", np.exp(np.log(ratios).mean(axis=1)))
    output.table("ablation", table.reset_index())


if __name__ == "__main__":
    main()
