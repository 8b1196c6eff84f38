"""How accurate is the default? The tables and the figure of docs/accuracy.md."""

import itertools
import warnings

import pandas as pd

import crossbal as cb
from simulations import acic, weak_confounders
from simulations.resumable import Record, run
from simulations.scoring import in_percent, score_fit, summarise
from vignettes.reporting import Output, command_line

# The recipe was chosen on ACIC's replication 1, and on other seeds of the other designs.
REPORTED_REPLICATIONS = (2, 3)
SHOWN_ENTRANTS = 3
NHEFS = "sex + race + education + exercise + active + age + wt71 + smokeintensity + smokeyrs"


def competition(output: Output, quick: bool, jobs: int) -> None:
    tasks = list(itertools.product(range(1, 78), REPORTED_REPLICATIONS))[: 1 if quick else None]
    published = acic.entrants(tasks)
    keys, log = ("setting", "replication"), output.folder / "acic.jsonl"
    results = pd.concat([run(acic.replicate, tasks, keys, log, jobs), published])
    table = summarise(results, ["method"]).sort_values("RMSE", kind="stable")
    output.figure("acic", acic.figure(table))
    entered = table.index.isin(published["method"])
    table.insert(3, "RMSE / best entrant's", table["RMSE"] / table["RMSE"][entered].min())
    output.table("acic", in_percent(table[~entered | (entered.cumsum() <= SHOWN_ENTRANTS)]), 4)


def weak(output: Output, quick: bool, jobs: int) -> None:
    tasks = list(itertools.product(("continuous", "0/1"), (400, 1500), range(1 if quick else 400)))
    keys, log = ("outcome", "rows", "seed"), output.folder / "weak.jsonl"
    results = run(weak_confounders.replicate, tasks, keys, log, jobs)
    output.table("weak", in_percent(summarise(results, ["outcome", "rows", "method"])), 3)


def _one_setting(_: None, task: tuple[str, int]) -> list[Record]:
    setting, seed = task
    truth = cb.datasets.simulate(setting, 1000, seed)
    fit = cb.cross_balance("y ~ . | treat", truth.data, seed=seed)
    return [score_fit("crossbal", fit, truth.att)]


def paper(output: Output, quick: bool, jobs: int) -> None:
    settings = cb.datasets.SETTINGS[: 2 if quick else None]
    tasks = [(setting, seed) for seed in range(1 if quick else 200) for setting in settings]
    results = run(_one_setting, tasks, ("setting", "seed"), output.folder / "paper.jsonl", jobs)
    output.table("paper", in_percent(summarise(results, ["setting"])), 3)


def _one_seed(_: None, task: tuple[str, int]) -> list[Record]:
    study, seed = task
    if study == "NHEFS":
        fit = cb.cross_balance(f"wt82_71 ~ {NHEFS} | qsmk", cb.datasets.nhefs(), seed=seed)
    else:
        formula = f"bpSystolic ~ {cb.datasets.NHANES_DICTIONARIES['i']} | AlcGroup"
        data = cb.datasets.nhanes_binge()
        fit = cb.cross_balance(formula, data, treated="B", control="N", seed=seed)
    return [{"estimate": fit.estimate, "std_error": fit.std_error}]


def seeds(output: Output, quick: bool, jobs: int) -> None:
    tasks = list(itertools.product(("NHEFS", "NHANES"), range(20)))[: 2 if quick else None]
    results = run(_one_seed, tasks, ("Study", "seed"), output.folder / "seeds.jsonl", jobs)
    table = results.groupby("Study", sort=False).agg(
        **{
            "Seeds": ("estimate", "count"),
            "Mean estimate": ("estimate", "mean"),
            "SD over seeds": ("estimate", "std"),
            "Standard error": ("std_error", "mean"),
        }
    )
    table["Their ratio"] = table["SD over seeds"] / table["Standard error"]
    output.table("seeds", table.reset_index(), 3)


def speed(output: Output, quick: bool, jobs: int) -> None:
    try:
        import stochtree  # noqa: F401
    except ImportError:
        print("speed: not run, since it needs 'pip install stochtree'")
        return
    output.table("speed", acic.speed([1] if quick else [1, 39, 77]), 1)


def main() -> None:
    parts = {part.__name__: part for part in (competition, weak, paper, seeds, speed)}
    parser = command_line(__doc__, "accuracy")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)  # the tables count the fits that warn
    for name in arguments.only:
        parts[name](Output(arguments.out), arguments.quick, arguments.jobs)


if __name__ == "__main__":
    main()
