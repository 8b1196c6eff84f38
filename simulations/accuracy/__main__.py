"""How accurate is the default? The tables and the figure of docs/accuracy.md."""

import argparse
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd

import crossbal as cb
from benchmarks.processes import LATEST, release
from simulations.accuracy import acic, tables
from simulations.accuracy.families import FAMILIES
from simulations.accuracy.methods import DEFAULT, METHODS, RELEASED, replicate
from simulations.resumable import run
from vignettes.reporting import Output, command_line

KEYS = ("run", "family", "case", "number")


def _scores(method: str, arguments: argparse.Namespace) -> pd.DataFrame:
    tasks = [
        (method, name, *where)
        for name in arguments.only
        for where in FAMILIES[name].sets(arguments.sets)[: 1 if arguments.quick else None]
        if (method, name) != ("BART", "acic")  # it entered the competition
    ]
    log = arguments.out / f"{method}.jsonl"
    if method == DEFAULT and arguments.reweigh:
        log.unlink(missing_ok=True)
    return run(replicate, tasks, KEYS, log, arguments.jobs, arguments.out / "fold scores")


def _run_released(arguments: argparse.Namespace) -> None:
    """In a process whose crossbal is the latest release's. It fills the same log."""
    command = [sys.executable, "-m", "simulations.accuracy", "--as-released"]
    command += ["--out", str(arguments.out.resolve()), "--jobs", str(arguments.jobs)]
    command += ["--sets", arguments.sets, "--only", *arguments.only, *["--quick"] * arguments.quick]
    paths = {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "CROSSBAL_DATA": str(Path(os.environ.get("CROSSBAL_DATA", "")).resolve()),
    }
    with release(LATEST) as folder:
        if folder is None:
            sys.exit("the released default needs git and its history; leave it out with --methods")
        subprocess.run(command, cwd=folder, env=os.environ | paths, check=True)


def main() -> None:
    parser = command_line(__doc__, "accuracy")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sets", choices=("choose", "report"), default="report")
    parser.add_argument(
        "--reweigh", action="store_true", help="score the default anew, from its saved fold scores"
    )
    parser.add_argument("--as-released", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)  # the tables count the fits that warn
    output = Output(arguments.out)
    if arguments.as_released:
        _scores(RELEASED, arguments)
        return
    try:
        for name in arguments.only:
            FAMILIES[name].draw(*FAMILIES[name].sets(arguments.sets)[0])
    except FileNotFoundError as error:
        sys.exit(
            f"{error}. Set CROSSBAL_DATA to a folder that holds the files that "
            "docs/evidence/accuracy_errors.csv describes, or leave this family out, with --only"
        )
    if RELEASED in arguments.methods:
        _run_released(arguments)
    results = pd.concat([_scores(method, arguments) for method in arguments.methods])
    if len(own := results[results["family"] == "acic"]):
        published = acic.entrants(list(dict.fromkeys(zip(own["case"], own["number"], strict=True))))
        tables.competition(output, own, published)
        entered = published[published["method"] == acic.BART]
        results = pd.concat([results, entered.assign(family="acic", estimand="att", method="BART")])
    tables.families(output, results)


if __name__ == "__main__":
    main()
