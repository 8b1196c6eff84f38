"""What stands in a saved fit for a builder or a solver of the user's own."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

from crossbal.errors import OptionError

FIT_AGAIN = "fit again from the data"


@dataclass(frozen=True, repr=False)
class Unsaved:
    description: str

    def __repr__(self) -> str:
        return self.description

    def refuse(self, way_out: str = FIT_AGAIN) -> NoReturn:
        raise OptionError(
            f"this needs {self.description}, which is code of your own and so was not saved with "
            f"the fit; {way_out}"
        )

    def build(self, training: Any) -> NoReturn:
        self.refuse()

    def solve(self, problem: Any) -> NoReturn:
        self.refuse()


def refuse_unsaved(parts: Iterable[Any], way_out: str = FIT_AGAIN) -> None:
    for part in parts:
        if isinstance(part, Unsaved):
            part.refuse(way_out)
