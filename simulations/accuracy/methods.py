"""Score one method on one data set."""

from pathlib import Path

import numpy as np

from simulations.accuracy import rivals
from simulations.accuracy.families import FAMILIES
from simulations.accuracy.fold_scores import remembered
from simulations.accuracy.released import answer, released_answer
from simulations.accuracy.sample import FORMULA, Sample
from simulations.resumable import Record
from simulations.scoring import score

DEFAULT, RELEASED, ALL = "crossbal", "released", "all columns"
RIVALS = {"DoubleML": rivals.doubleml, "BART": rivals.bart}
METHODS = (DEFAULT, RELEASED, ALL, *RIVALS)
SAMPLE = ", sample"  # added to a method's name for its interval with inference="sample"


def _scored(
    method: str, sample: Sample, estimand: str, interval: tuple[float, float, float]
) -> Record:
    numbers = np.array([*interval, sample.truths[estimand]]) / sample.unit
    return {"estimand": estimand} | score(method, *numbers.tolist())


def _balanced(method: str, sample: Sample, estimand: str, **options: object) -> Record:
    ask = released_answer if method.startswith(RELEASED) else answer
    found = ask(FORMULA, sample.data, estimand=estimand, **options)
    checks = {"warned": found.warned, "imbalance": found.imbalance}
    return _scored(method, sample, estimand, found.interval) | checks


def score_file(folder: Path, method: str, *place: object) -> Path:
    return folder / method / (" ".join(map(str, place)).replace("/", "") + ".pickle")


def replicate(folder: Path, task: tuple[str, str, str, int]) -> list[Record]:
    """The default's fold scores are kept in the `folder`."""
    method, family, case, number = task
    sample, records = FAMILIES[family].draw(case, number), []
    if method in RIVALS:
        return [_scored(method, sample, *found) for found in RIVALS[method](sample).items()]
    if method == ALL:
        return [_balanced(ALL, sample, name, features="all", folds=1) for name in sample.truths]
    for estimand in sample.truths:
        with remembered(score_file(folder, *task, estimand)):
            records.append(_balanced(method, sample, estimand))
            if family == "acic":
                records.append(_balanced(method + SAMPLE, sample, estimand, inference="sample"))
    return records
