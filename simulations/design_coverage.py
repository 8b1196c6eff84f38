"""Do 95% intervals cover, for each estimand and study design, when the effect varies with x?"""

import warnings

import numpy as np
import pandas as pd

import crossbal as cb
from simulations import design_cases, survival_cases
from simulations.resumable import Record, run
from vignettes.reporting import Output, command_line

CASES = design_cases.CASES | survival_cases.CASES
REPLICATIONS = {"lasso": (1000, 12), "auto": (30, 0)}  # in a full run, and in a quick one


def replicate(_: None, task: tuple[str, str, int]) -> list[Record]:
    features, name, seed = task
    return list(CASES[name](np.random.default_rng([1, seed]), features))


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    measured = results.astype({"covered": float}).groupby("design", sort=False)
    table = measured.agg(
        Replications=("covered", "count"),
        Bias=("error", "mean"),
        SD=("error", "std"),
        Length=("length", "mean"),
        Coverage=("covered", "mean"),
    )
    return table.rename_axis("Design").reset_index()


def sizes(results: pd.DataFrame) -> pd.DataFrame:
    tests = results.astype({"rejected": float}).groupby("test", sort=False)
    table = tests.agg(Replications=("rejected", "count"), Rejected=("rejected", "mean"))
    return table.rename_axis("Joint test").reset_index()


def overall(results: pd.DataFrame) -> pd.DataFrame:
    """All designs together. The comparisons with fixed weights are not crossbal's intervals."""
    ours = results[~results["design"].fillna("").str.contains("fixed weights")]
    kinds = {"Intervals that cover": "covered", "Joint tests that reject a true null": "rejected"}
    found = {name: ours[key].dropna().astype(float) for name, key in kinds.items() if key in ours}
    rows = [[name, len(values), values.mean()] for name, values in found.items()]
    return pd.DataFrame(rows, columns=["Of all", "Count", "Share"])


def main() -> None:
    parser = command_line(__doc__, "designs")
    parser.add_argument("--only", nargs="+", choices=REPLICATIONS, default=list(REPLICATIONS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output, keys = Output(arguments.out), ("features", "case", "seed")
    for features in arguments.only:
        seeds = range(REPLICATIONS[features][arguments.quick])
        if not (tasks := [(features, name, seed) for seed in seeds for name in arguments.cases]):
            continue
        results = run(replicate, tasks, keys, output.folder / f"{features}.jsonl", arguments.jobs)
        if features == "auto":
            output.table("auto", overall(results), digits=3)
            continue
        timed = results["case"].isin(survival_cases.CASES)
        for name, part in (("coverage", results[~timed]), ("lasso_survival", results[timed])):
            if len(part):
                output.table(name, coverage(part), digits=3)
        if "test" in results:
            output.table(f"{features}_tests", sizes(results), digits=3)


if __name__ == "__main__":
    main()
