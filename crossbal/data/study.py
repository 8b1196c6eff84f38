"""The checked arrays of a study, which every later step works on."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from crossbal.data.dictionary import Dictionary
from crossbal.data.groups import Groups
from crossbal.data.outcomes import Outcomes
from crossbal.data.sampling import Sampling
from crossbal.data.spread import GroupMoments
from crossbal.data.tables.sparse_columns import DENSE_FROM, SparseColumn
from crossbal.data.variables import Attached, Variable
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.sparse import Sparse

Rows: TypeAlias = tuple[Ints, dict[str, Variable]]  # positions in the input, and columns on them
# What a sentence names, and a label may replace: (variable,), (variable, level) or ("", group).
Mention: TypeAlias = tuple[str, ...]


def _own_column(X: Matrix, column: int) -> Floats | SparseColumn:
    if isinstance(X, Sparse) and X.counts[column] < DENSE_FROM * len(X):
        rows, values = X.entries(column)
        return SparseColumn(rows.copy(), values.copy(), len(X))
    return X[:, column].copy()


class Note(NamedTuple):
    """Something that was done to the data."""

    text: str  # for the summary
    sentence: str = ""  # for the methods paragraph
    defines: str = ""  # what it says the meaning of, on which pooled copies must agree
    mentions: tuple[Mention, ...] = ()  # if any, the sentence has a {} for each


def left_out(rows: str) -> Note:
    return Note(f"Left out: {rows}", f"We left out {rows}.")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a study came from, for its summary."""

    index: pd.Index  # of the input; of the first of two samples
    formula: str | None
    notes: tuple[Note, ...]  # in the order in which the rows were chosen
    target_index: pd.Index | None = None  # of a second sample
    filled: bool = False  # whether missing covariates were filled, and got indicators
    aliased: tuple[str, ...] = ()  # terms that coincide with the groups, and cannot be balanced
    data: Attached = field(default_factory=Attached)
    outside: tuple[Rows, ...] = ()  # a survey's rows that are not analysed but count in its design
    labels: dict[str, str] = field(default_factory=dict)  # of variables, levels and groups


@dataclass(frozen=True, eq=False)
class Study:
    """The rows in use, each in one group."""

    dictionary: Dictionary
    outcomes: Outcomes
    observed: Mask  # the rows that have their outcomes; all, if there are none
    groups: Ints  # each row's code
    grouping: Groups
    sampling: Sampling
    folds: pd.Categorical | None  # the user's own
    subgroups: pd.Categorical | None
    rows: Ints  # positions in the input
    origin: Origin
    variables: dict[str, Variable] | None = None  # the covariates and the sampling's columns

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def members(self) -> dict[str, Mask]:
        """The rows of each group by its name, in the order of tables."""
        return {self.grouping.names[code]: self.groups == code for code in self.grouping.order}

    @property
    def informative(self) -> dict[str, Mask]:
        """As `members`, but only the rows with an outcome, in each group that has any."""
        found = {name: (rows, rows & self.observed) for name, rows in self.members.items()}
        return {name: seen if seen.any() else rows for name, (rows, seen) in found.items()}

    @property
    def lost(self) -> Mask:
        """The rows that lack an outcome, in groups that have outcomes."""
        return ~self.observed & (np.bincount(self.groups, self.observed) > 0)[self.groups]

    def called(self, group: str | int) -> str:
        """A group, given by name or code, as it stands before "rows" in a message."""
        name = group if isinstance(group, str) else self.grouping.names[group]
        return self.grouping.called(name)

    @property
    def fewest_units(self) -> int:
        """The number of independent units in the smallest group."""
        return min(map(self.sampling.count_units, self.informative.values()))

    @property
    def group_shares(self) -> Floats:
        """Of the rows, unweighted."""
        return np.bincount(self.groups, self.sampling.sizes) / self.sampling.count_rows()

    @cached_property
    def moments(self) -> GroupMoments:
        """Of the dictionary's columns."""
        return GroupMoments(self.dictionary.X, self.sampling.weights, list(self.members.values()))

    def with_origin(self, **changes: Any) -> "Study":
        return replace(self, origin=replace(self.origin, **changes))

    def noting(self, note: Note) -> "Study":
        return self.with_origin(notes=(*self.origin.notes, note))

    def take(self, rows: Ints, *, copies_together: bool = False) -> "Study":
        """The given rows, which may repeat; the copies of a row can be made one cluster."""
        return replace(
            self,
            dictionary=replace(self.dictionary, X=self.dictionary.X[rows]),
            outcomes=self.outcomes.take(rows),
            observed=self.observed[rows],
            groups=self.groups[rows],
            sampling=self.sampling.take(rows, copies_together=copies_together),
            folds=None if self.folds is None else self.folds[rows].remove_unused_categories(),
            subgroups=None,
            rows=self.rows[rows],
            variables=self.variables and {k: own.take(rows) for k, own in self.variables.items()},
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
