"""How a study's rows fall into groups, and what it means to compare those."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crossbal.errors import OptionError, listing
from crossbal.numerics.arrays import Floats, Ints

CONTROL, TREATED = 0, 1  # the codes of two groups
SOURCE, TARGET = 0, 1  # and of two samples


def position(option: str, given: Any, labels: Sequence[Any]) -> int:
    for matches in (lambda label: label == given, lambda label: str(label) == str(given)):
        if np.ndim(given) == 0 and (found := [j for j, x in enumerate(labels) if matches(x)]):
            return found[0]
    raise OptionError(f"{option}={given!r} is not allowed; use one of {listing(labels, 20)}")


def pairings(labels: Sequence[Any], reference: Any = None) -> list[tuple[int, int]]:
    """The positions of each label and the reference; without one, of every later and earlier."""
    if reference is None:
        return [(one, zero) for zero, one in itertools.combinations(range(len(labels)), 2)]
    zero = position("reference", reference, labels)
    return [(one, zero) for one in range(len(labels)) if one != zero]


def differences(labels: Sequence[Any], reference: Any = None) -> dict[str, Floats]:
    """The gradients of those differences, by name."""
    unit, pairs = np.eye(len(labels)), pairings(labels, reference)
    return {f"{labels[a]} - {labels[b]}": unit[a] - unit[b] for a, b in pairs}


@dataclass(frozen=True)
class Groups:
    """The controls and the treated."""

    names: tuple[str, ...]  # by their codes, from 0
    treatment: str | None = None  # its name
    coding: str = ""  # which of its levels are in which group
    focal: int = TREATED  # the group that is the ATT's target
    # The treatment's levels in each group, as text.
    holding: tuple[tuple[str, ...], ...] = field(default=(), kw_only=True)

    @property
    def levels_by_name(self) -> dict[str, tuple[str, ...]]:
        return dict(zip(self.names, self.holding or [()] * len(self.names), strict=True))

    @property
    def order(self) -> range:
        """The codes in the order of tables: the controls come last."""
        return range(len(self.names))[::-1]

    @property
    def labels(self) -> list[Any]:
        """The index of a table with a row for each group."""
        return [self.names[code] for code in self.order]

    @property
    def contrasts(self) -> dict[str, Floats]:
        """What a result is about, as gradients in the means of the groups that have outcomes."""
        return {"effect": np.array([-1.0, 1])}

    @property
    def means(self) -> dict[str, Floats]:
        """Those means themselves, likewise."""
        return {"mean_y1": np.eye(2)[TREATED], "mean_y0": np.eye(2)[CONTROL]}

    def called(self, name: str) -> str:
        """A group's name as it stands before "rows" in a message."""
        return name

    def counted(self, name: str) -> str:
        """And as it stands after a count."""
        return name

    def compared(self, values: Floats) -> Floats:
        """Of values of shape (groups, columns) in the tables' order, the two that are compared."""
        return values[:2]

    def as_column(self, codes: Ints) -> Any:
        """For a data frame. A negative code is missing."""
        return codes if codes.min() >= 0 else np.where(codes < 0, np.nan, codes)

    def samples(self, codes: Ints) -> Ints:
        """The sample that each row was drawn in."""
        return np.zeros_like(codes)


@dataclass(frozen=True)
class Arms(Groups):
    """Each level of the treatment is a group."""

    levels: tuple[Any, ...] = ()

    @property
    def levels_by_name(self) -> dict[str, tuple[str, ...]]:
        return {name: (name,) for name in self.names}

    @property
    def order(self) -> range:
        return range(len(self.names))

    @property
    def labels(self) -> list[Any]:
        return list(self.levels)

    @property
    def contrasts(self) -> dict[str, Floats]:
        return differences(self.levels)

    @property
    def means(self) -> dict[str, Floats]:
        return {f"mean of {x}": np.eye(len(self.levels))[j] for j, x in enumerate(self.levels)}

    def called(self, name: str) -> str:
        return f"{self.treatment}={name}"

    def counted(self, name: str) -> str:
        return f"in arm {name}"

    def compared(self, values: Floats) -> Floats:
        """The two that are furthest apart."""
        return np.sort(values, axis=0)[[-1, 0]]

    def as_column(self, codes: Ints) -> Any:
        return pd.Categorical.from_codes(np.maximum(codes, -1), list(self.levels))


@dataclass(frozen=True)
class Samples(Groups):
    """A source that has outcomes, and perhaps a target that has none, which were drawn apart."""

    @property
    def contrasts(self) -> dict[str, Floats]:
        return {"mean": np.ones(1)}

    @property
    def means(self) -> dict[str, Floats]:
        return {}

    def samples(self, codes: Ints) -> Ints:
        return codes
