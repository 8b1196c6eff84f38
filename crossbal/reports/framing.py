"""All that the reports need to know of a question: the words in which to put its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from crossbal.balancing.design import Design


@dataclass(frozen=True)
class Framing:
    aim: str  # opens the methods paragraph: "We estimated the effect of t on y among the treated"
    whom: str  # in a sentence: "among the treated"
    population: str  # in a heading: "among the treated (ATT)"
    assumption: str = "no unmeasured confounding, and overlap between the groups"
    modelled: str = "the treatment"  # what a model of the groups predicts
    target_sentences: Sequence[str] = ()  # for the methods paragraph
    findings: Sequence[str] = ()  # for the summary
    shows_target: bool = False  # whether the balance table has a column of the target's means
    # For weights that do not balance: what stands in place of the usual words.
    method: str | None = None
    weights_line: str | None = None
    weights_sentences: Sequence[str] | None = None
    use_of_indicators: str = "balanced"

    @property
    def opening(self) -> str:
        return self.whom[0].upper() + self.whom[1:] + ","


class Question(Protocol):
    def framing(self, design: Design) -> Framing: ...
