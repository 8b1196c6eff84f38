"""How accurate is the default? The tables and the figure of docs/accuracy.md."""

import argparse
import sys
import warnings

import pandas as pd

import crossbal as cb
from simulations.accuracy import acic, tables
from simulations.accuracy.families import FAMILIES
from simulations.accuracy.methods import DEFAULT, METHODS, replicate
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


def main() -> None:
    parser = command_line(__doc__, "accuracy")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sets", choices=("choose", "report"), default="report")
    parser.add_argument(
        "--reweigh", action="store_true", help="score the default anew, from its saved fold scores"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)  # the tables count the fits that warn
    output = Output(arguments.out)
    try:
        for name in arguments.only:
            FAMILIES[name].draw(*FAMILIES[name].sets(arguments.sets)[0])
        if "acic" in arguments.only:
            acic.entrants(FAMILIES["acic"].sets(arguments.sets)[:1])
    except FileNotFoundError as error:
        sys.exit(
            f"{error}. Set CROSSBAL_DATA to a folder that holds the files that "
            "docs/evidence/accuracy_errors.csv describes, or leave this family out, with --only"
        )
    results = pd.concat([_scores(method, arguments) for method in arguments.methods])
    if len(own := results[results["family"] == "acic"]):
        published = acic.entrants(list(dict.fromkeys(zip(own["case"], own["number"], strict=True))))
        tables.competition(output, own, published)
        entered = published[published["method"] == acic.BART]
        results = pd.concat([results, entered.assign(family="acic", estimand="att", method="BART")])
    tables.families(output, results)


if __name__ == "__main__":
    main()
