"""The families of data sets. Each has sets to choose the recipe on, and others to report on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import crossbal as cb
from simulations.accuracy import (
    acic,
    noisy_outcomes,
    public_data,
    strong_selection,
    weak_confounders,
)
from simulations.accuracy.sample import Sample

FIRST = 1000  # the number of the first simulated set to report on


@dataclass(frozen=True)
class Family:
    title: str
    draw: Callable[[str, int], Sample]  # from a case and a number
    cases: Iterable[str]
    choose: range
    report: range

    def sets(self, part: str) -> list[tuple[str, int]]:
        return [(case, number) for number in getattr(self, part) for case in self.cases]


def _paper(setting: str, number: int, rows: int = 1000) -> Sample:
    """The unit is the noise's SD."""
    truth = cb.datasets.simulate(setting, rows, number)
    return Sample(truth.data, {"att": truth.att})


def _small(setting: str, number: int) -> Sample:
    return _paper(setting, number, 150)


def _parts(choose: int, report: int) -> tuple[range, range]:
    return range(choose), range(FIRST, FIRST + report)


ACIC_SETTINGS = tuple(map(str, range(1, 78)))
SMALL = ("lowdim-2", "lowdim-3", "lowdim-4", "basis-1", "basis-3")
FAMILIES = {
    "acic": Family("ACIC 2016", acic.draw, ACIC_SETTINGS, range(1, 3), range(16, 21)),
    "selection": Family(
        "Strong selection", strong_selection.draw, strong_selection.NOISES, *_parts(40, 50)
    ),
    "psid": Family("RealCause PSID", public_data.realcause, ["psid"], range(25), range(25, 50)),
    "cps": Family("RealCause CPS", public_data.realcause, ["cps"], range(10), range(10, 20)),
    "ihdp": Family("IHDP", public_data.ihdp, ["B"], *_parts(50, 60)),
    "paper": Family("The paper's settings", _paper, cb.datasets.SETTINGS, *_parts(10, 10)),
    "weak": Family(
        "Weak confounders", weak_confounders.draw, weak_confounders.CASES, *_parts(40, 40)
    ),
    "small": Family("150 rows", _small, SMALL, *_parts(40, 40)),
    "rare": Family("Rare events", weak_confounders.draw, weak_confounders.RARE, *_parts(40, 40)),
    "noisy": Family("Noisy outcomes", noisy_outcomes.draw, noisy_outcomes.KINDS, *_parts(100, 100)),
}
