"""Which variance suits weights that are averaged over several splits?"""

import warnings
from statistics import NormalDist

import pandas as pd

import crossbal as cb
from simulations.resumable import Record, run
from simulations.scoring import score
from vignettes.reporting import Output, command_line

REPEATS = 5
# The features, the setting, the rows and the replications. Few rows make the splits differ most.
CASES = [
    ("lasso", "lowdim-2", 400, 1000),
    ("lasso", "raw-3", 600, 400),
    ("all", "lowdim-2", 200, 1000),
    ("aic", "lowdim-4", 300, 1000),
    ("auto", "lowdim-2", 120, 400),
]


def replicate(_: None, task: tuple[str, str, int, int]) -> list[Record]:
    features, setting, n, seed = task
    truth = cb.datasets.simulate(setting, n, seed)
    single, fit = (
        cb.cross_balance("y ~ . | treat", truth.data, features=features, repeats=r, seed=seed)
        for r in (1, REPEATS)
    )
    between = fit.splits["effect"].var()
    variances = {
        "One split's + between": single.std_error**2 + between,
        "One split's": single.std_error**2,
        "Averaged + between / repeats": fit.std_error**2 + between / REPEATS,
        "Averaged (crossbal's)": fit.std_error**2,
    }
    margins = {name: NormalDist().inv_cdf(0.975) * v**0.5 for name, v in variances.items()}
    return [
        score(name, fit.estimate, fit.estimate - margin, fit.estimate + margin, truth.att)
        for name, margin in margins.items()
    ]


def main() -> None:
    arguments = command_line(__doc__, "repeats").parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output, keys = Output(arguments.out), ["Features", "Setting", "Rows"]
    tasks = [
        (*case, seed) for *case, count in CASES for seed in range(1 if arguments.quick else count)
    ]
    results = run(replicate, tasks, [*keys, "seed"], output.folder / "log.jsonl", arguments.jobs)
    rows = []
    for case, part in results.groupby(keys, sort=False):
        cells = {
            name: f"{some.covered.mean():.1%}, {some.length.mean():.3f}"
            for name, some in part.groupby("method", sort=False)
        }
        rows.append(dict(zip(keys, case, strict=True)) | {"Data sets": part.seed.nunique()} | cells)
    output.table("variances", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
