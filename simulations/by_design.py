"""The command line of a study that draws many data sets from each of some named designs."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from simulations.resumable import Record, run
from vignettes.reporting import Output, command_line


def study_designs(
    description: str,
    folder: str,
    titles: Mapping[Any, str],
    replicate: Callable[[None, Any], list[Record]],
    summary: Callable[[pd.DataFrame], Record],
    draws: int = 300,
) -> None:
    """`replicate` gets a design's name and a seed, and `summary` the records of one design.

    Records that name an `interval` are summarised apart for each.
    """
    parser, names = command_line(description, folder), {str(name): name for name in titles}
    parser.add_argument("--only", nargs="+", choices=names, default=list(names))
    parser.add_argument("--first", type=int, default=0, help="seed; choices were made from 1000 on")
    parser.add_argument("--draws", type=int, default=draws)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    output, first = Output(arguments.out), arguments.first
    seeds = range(first, first + (1 if arguments.quick else arguments.draws))
    tasks = [(names[name], seed) for seed in seeds for name in arguments.only]
    log = output.folder / "replications.jsonl"
    results = run(replicate, tasks, ("design", "seed"), log, arguments.jobs)
    groups = results.groupby(["design", *results.columns.intersection(["interval"])], sort=False)
    rows = [{"Design": titles[key[0]], **summary(own)} for key, own in groups]
    output.table("summary", pd.DataFrame(rows))
