"""The checked arrays of a study, which every later step works on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crossbal.data.dictionary import Dictionary  # released pickles look for it here
from crossbal.data.sampling import Sampling
from crossbal.data.tables.columns import Column
from crossbal.data.tables.sparse_columns import DENSE_FROM, SparseColumn
from crossbal.data.variables import Attached, Variable
from crossbal.errors import DataError
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.sparse import Sparse
from crossbal.storage.codec import stored

CONTROL, TREATED = 0, 1  # the groups of a comparison; in a transport, the source and the target
CENSORED, EVENT, COMPETING = 0, 1, 2  # how follow-up can end
ROUNDING = 1.5e-8  # times that are this close, relative to their mean, are one time
# How the notes of an `Origin` begin that are read again later. Saved results hold these words.
LEFT_OUT, FILLED, STATUS = "Left out: ", "Missing values filled", "Status "
TREATMENT, SUBGROUP, TRIMMED = "Treatment ", "Subgroup: ", "Trimmed: "

Rows: TypeAlias = tuple[Ints, dict[str, Variable]]  # positions in the input, and columns on them


def _own_column(X: Matrix, column: int) -> Floats | SparseColumn:
    if isinstance(X, Sparse) and X.counts[column] < DENSE_FROM * len(X):
        rows, values = X.entries(column)
        return SparseColumn(rows.copy(), values.copy(), len(X))
    return X[:, column].copy()


@stored("origin")
@dataclass(frozen=True, eq=False)
class Origin:
    """Where a study came from, for its summary."""

    index: pd.Index  # of the input; of the source sample in a transport
    formula: str | None
    outcome: str  # empty for a design that has none yet
    notes: tuple[str, ...]  # the treatment's coding, rows left out, and so on
    treatment: str | None = None  # its name; a transport has none
    target_index: pd.Index | None = None  # of a transport's target sample
    aliased: tuple[str, ...] = ()  # terms that coincide with the groups, and cannot be balanced
    levels: tuple[Any, ...] = ()  # the treatment's, if each is a group of its own
    data: Attached | None = None
    outside: tuple[Rows, ...] = ()  # a survey's rows that are not analysed but count in its design

    def noting(self, note: str) -> "Origin":
        return replace(self, notes=(*self.notes, note))


@stored("given means")
@dataclass(frozen=True, eq=False)
class GivenMeans:
    """A target without rows."""

    means: Floats  # of each dictionary column
    size: int | None  # of the sample that they come from; None if they are exact


@stored("follow-up")
@dataclass(frozen=True, eq=False)
class FollowUp:
    times: Floats  # NaN for a row without an outcome
    status: Ints
    label: str  # of the times
    recorded: Column | None = None  # the status column as the data had it

    def take(self, rows: Ints) -> "FollowUp":
        recorded = None if self.recorded is None else self.recorded[rows]
        return FollowUp(self.times[rows], self.status[rows], self.label, recorded)

    def as_recorded(self, time: float) -> float:
        """The recorded time that differs from this one only by rounding, or else this one."""
        nearest = float(self.times[np.nanargmin(np.abs(self.times - time))])
        same = abs(nearest - time) <= ROUNDING * np.nanmean(self.times)
        return nearest if same or nearest == np.float32(time).item() else time


@stored("study")
@dataclass(frozen=True, eq=False)
class Study:
    """The rows in use, each in one group. A row without an outcome has NaN for it."""

    dictionary: Dictionary
    outcome: Floats
    groups: Ints  # numbered from 0
    group_names: tuple[str, ...]
    sampling: Sampling
    folds: pd.Categorical | None  # the user's own
    subgroups: pd.Categorical | None
    rows: Ints  # positions in the input
    origin: Origin
    focal: int = TREATED  # the group that is the ATT's target
    tilt: Floats | None = None  # how much each row counts in the target, beside its weight
    given: GivenMeans | None = None
    outcomes: dict[str, Floats] | None = None  # all that shape the features, if there are several
    follow_up: FollowUp | None = None  # of a censored outcome
    variables: dict[str, Variable] | None = (
        None  # the covariates, and the sampling design's columns
    )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def members(self) -> dict[str, Mask]:
        """The rows of each group by its name, in the order of tables: the controls come last."""
        codes = range(len(self.group_names))[:: 1 if self.origin.levels else -1]
        return {self.group_names[code]: self.groups == code for code in codes}

    @property
    def informative(self) -> dict[str, Mask]:
        """As `members`, but only the rows with an outcome, in each group that has any."""
        found = {name: (rows, rows & self.observed) for name, rows in self.members.items()}
        return {name: seen if seen.any() else rows for name, (rows, seen) in found.items()}

    def called(self, name: str) -> str:
        """A group's name as it stands before "rows" in a message."""
        return f"{self.origin.treatment}={name}" if self.origin.levels else name

    @property
    def fewest_units(self) -> int:
        """The number of independent units in the smallest group."""
        return min(map(self.sampling.count_units, self.informative.values()))

    @property
    def degrees(self) -> float:
        """Of freedom, by the sampling design alone."""
        if self.sampling.strata is not None:
            return self.sampling.survey_degrees
        return np.inf if self.sampling.clusters is None else self.fewest_units - 1.0

    @property
    def observed(self) -> Mask:
        """The rows that have an outcome."""
        return ~np.isnan(self.outcome)

    @property
    def group_shares(self) -> Floats:
        """Of the rows, unweighted."""
        return np.bincount(self.groups, self.sampling.sizes) / self.sampling.count_rows()

    @property
    def target_weights(self) -> Floats:
        """What each row weighs if it is in the target."""
        return self.sampling.weights if self.tilt is None else self.sampling.weights * self.tilt

    def target_shares(self, rows: Mask) -> Floats:
        """Those of `rows`, scaled to sum to 1; zero on the other rows."""
        return self.sampling.shares(rows if self.tilt is None else rows * self.tilt)

    @property
    def binary(self) -> bool:
        seen = self.outcome[self.observed]
        return bool(((seen == 0) | (seen == 1)).all() and seen.min() < seen.max())

    def take(self, rows: Ints, *, copies_together: bool = False) -> "Study":
        """The given rows, which may repeat; the copies of a row can be made one cluster."""
        return replace(
            self,
            dictionary=replace(self.dictionary, X=self.dictionary.X[rows]),
            outcome=self.outcome[rows],
            groups=self.groups[rows],
            sampling=self.sampling.take(rows, copies_together=copies_together),
            folds=None if self.folds is None else self.folds[rows].remove_unused_categories(),
            subgroups=None,
            rows=self.rows[rows],
            follow_up=self.follow_up and self.follow_up.take(rows),
            variables=self.variables and {k: own.take(rows) for k, own in self.variables.items()},
            tilt=None if self.tilt is None else self.tilt[rows],
            outcomes=self.outcomes and {name: y[rows] for name, y in self.outcomes.items()},
        )

    def narrowed(self, rows: Ints) -> "Study":
        """The given rows, without the columns that are constant in them."""
        part = self.take(rows)
        dictionary = part.dictionary.pruned()
        variables = part.variables and part.filled_variables(staying=set(dictionary.names))
        return replace(part, dictionary=dictionary, variables=variables)

    def filled_variables(self, staying: Collection[str] = ()) -> dict[str, Variable]:
        """With values of their own, unless their dictionary column is among those `staying`."""
        X, found = self.dictionary.X, dict(self.variables or {})
        for column, name in enumerate(self.dictionary.names):
            if name in found and found[name].values is None and name not in staying:
                found[name] = replace(found[name], values=_own_column(X, column))
        return found

    def subgroup(self, rows: Ints, label: object, by: str) -> "Study":
        """The given rows as a study of their own."""
        present = [self.called(k) for k, members in self.informative.items() if members[rows].any()]
        if len(present) < len(self.group_names):
            raise DataError(
                f"the subgroup {label!r} has only {' and '.join(present)} rows ({len(rows)}); "
                "merge it with another, or leave it out"
            )
        return replace(self.narrowed(rows), origin=self.origin.noting(f"{SUBGROUP}{label} of {by}"))
