"""How far does the seed move the default's estimate, on two real studies?"""

import itertools

import crossbal as cb
from simulations.resumable import Record, run
from vignettes.reporting import Output, command_line

NHEFS = "sex + race + education + exercise + active + age + wt71 + smokeintensity + smokeyrs"


def _one_seed(_: None, task: tuple[str, int]) -> list[Record]:
    study, seed = task
    if study == "NHEFS":
        fit = cb.cross_balance(f"wt82_71 ~ {NHEFS} | qsmk", cb.datasets.nhefs(), seed=seed)
    else:
        formula = f"bpSystolic ~ {cb.datasets.NHANES_DICTIONARIES['i']} | AlcGroup"
        data = cb.datasets.nhanes_binge()
        fit = cb.cross_balance(formula, data, treated="B", control="N", seed=seed)
    return [{"estimate": fit.estimate, "std_error": fit.std_error}]


def main() -> None:
    arguments = command_line(__doc__, "seeds").parse_args()
    output, quick, jobs = Output(arguments.out), arguments.quick, arguments.jobs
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


if __name__ == "__main__":
    main()
