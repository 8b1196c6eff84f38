"""What stands in a saved fit for a builder or a solver of the user's own."""

from dataclasses import dataclass
from typing import Any, NoReturn

from crossbal.errors import OptionError
from crossbal.storage.codec import can_store, stored


@stored("unsaved")
@dataclass(frozen=True, repr=False)
class Unsaved:
    description: str

    def __repr__(self) -> str:
        return self.description

    def refuse(self, way_out: str = "fit again from the data") -> NoReturn:
        raise OptionError(
            f"this needs {self.description}, which is code of your own and so was not saved with "
            f"the fit; {way_out}"
        )

    def build(self, training: Any) -> NoReturn:
        self.refuse()

    def solve(self, problem: Any) -> NoReturn:
        self.refuse()


def or_unsaved(value: Any) -> Any:
    return value if can_store(value) else Unsaved(repr(value))
