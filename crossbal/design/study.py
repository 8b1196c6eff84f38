"""The checked arrays of a study, which every later step works on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask, blocks
from crossbal.design.sampling import Sampling
from crossbal.design.sparse_columns import DENSE_FROM, SparseColumn
from crossbal.design.variables import Attached, Variable
from crossbal.errors import DataError
from crossbal.matrices import Matrix, ranges, submatrix
from crossbal.sparse import Sparse
from crossbal.storage.codec import stored
from crossbal.threads import summed

CONTROL, TREATED = 0, 1  # the groups of a comparison; in a transport, the source and the target
CENSORED, EVENT, COMPETING = 0, 1, 2  # how follow-up can end
# How the notes of an `Origin` begin that are read again later. Saved results hold these words.
LEFT_OUT, FILLED, STATUS = "Left out: ", "Missing values filled", "Status "


def _bits(values: Floats) -> np.ndarray:
    bits = (values + 0.0).view(np.uint64)  # adding zero removes negative zeros
    bits ^= bits >> np.uint64(32)
    return bits


def _checksums(X: Matrix) -> np.ndarray:
    """Each column's sum of its values' bits, times an odd number for each row."""

    def part(span: slice) -> np.ndarray:
        total, own = np.zeros(X.shape[1], dtype=np.uint64), X[span]
        odd = np.arange(2 * span.start + 1, 2 * span.stop, 2, dtype=np.uint64)
        if isinstance(own, Sparse):
            odd = np.repeat(odd, np.diff(own.stored.indptr))
            np.add.at(total, own.stored.indices, odd * _bits(own.stored.data))
            return total
        for rows in blocks(len(own)):
            total += np.einsum("i,ij->j", odd[rows], _bits(own[rows]))
        return total

    return summed(part, len(X))


def _own_column(X: Matrix, column: int) -> Floats | SparseColumn:
    if isinstance(X, Sparse) and X.counts[column] < DENSE_FROM * len(X):
        rows, values = X.entries(column)
        return SparseColumn(rows.copy(), values.copy(), len(X))
    return X[:, column].copy()


@stored("dictionary")
@dataclass(frozen=True, eq=False)
class Dictionary:
    """The candidate columns, and after them the `implied` ones.

    Dummy coding gives a factor's reference level no column. Builders never see one, but the level
    must count like any other in what is balanced, checked and shown.
    """

    X: Matrix
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the formula term of each column
    kept: Mask  # always balanced
    # Columns left out, as (name, term, the equal column that stays or None for a constant).
    dropped: tuple[tuple[str, str, str | None], ...] = ()
    implied: int = 0

    @property
    def width(self) -> int:
        """The number of columns that are not implied."""
        return len(self.names) - self.implied

    @cached_property
    def references(self) -> dict[int, Ints]:
        """The implied column of each factor's reference level, and the other levels' columns."""
        terms, found = np.array(self.terms[: self.width]), {}
        for column in range(self.width, len(self.names)):
            others = np.flatnonzero(terms == self.terms[column])
            if (self.X[:, [column, *others]] @ np.ones(len(others) + 1) == 1).all():
                found[column] = others
        return found

    def levels(self, reference: int) -> Ints:
        """Each row's level, from 0, of the factor with this reference column."""
        others = self.references[reference]
        return (self.X[:, others] @ np.arange(1.0, len(others) + 1)).astype(np.intp)

    def pruned(self) -> "Dictionary":
        """Without constant and duplicate columns."""
        X, kept, dropped = self.X, self.kept.copy(), list(self.dropped)
        low, high = ranges(X)
        constant = high - low <= 1e-14 * np.abs(high)
        # Equal columns have equal checksums, so only those need comparing in full.
        seen: dict[int, list[int]] = {}
        staying = []
        for column, checksum in enumerate(_checksums(X).tolist()):
            alike = seen.setdefault(checksum, [])
            twin = next((j for j in alike if np.array_equal(X[:, j], X[:, column])), None)
            if column >= self.width and (constant[column] or twin is not None):
                continue
            if constant[column]:
                dropped.append((self.names[column], self.terms[column], None))
            elif twin is not None:
                dropped.append((self.names[column], self.terms[column], self.names[twin]))
                kept[twin] |= kept[column]
            else:
                alike.append(column)
                staying.append(column)
        return replace(self, kept=kept, dropped=tuple(dropped)).columns(np.array(staying, np.intp))

    def columns(self, staying: Ints) -> "Dictionary":
        """With only these columns, which are in order."""
        return Dictionary(
            self.X if len(staying) == len(self.names) else submatrix(self.X, slice(None), staying),
            tuple(self.names[j] for j in staying),
            tuple(self.terms[j] for j in staying),
            self.kept[staying],
            self.dropped,
            int(np.count_nonzero(staying >= self.width)),
        )

    def columns_of(self, label: str) -> list[int] | None:
        """The columns of a term or a column name, or None if there is no such thing."""
        position = {name: j for j, name in enumerate(self.names)}
        entries = [*zip(self.names, self.terms, self.names, strict=True), *self.dropped]
        for plain in (str, lambda text: "".join(text.replace("`", "").split())):
            found = [at for *labels, at in entries if plain(label) in map(plain, labels)]
            if found:
                return [position[name] for name in found if name in position]
        return None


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

    def take(self, rows: Ints) -> "FollowUp":
        return FollowUp(self.times[rows], self.status[rows], self.label)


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

    def subgroup(self, rows: Ints, label: object) -> "Study":
        """The given rows as a study of their own."""
        present = [self.called(k) for k, members in self.informative.items() if members[rows].any()]
        if len(present) < len(self.group_names):
            raise DataError(
                f"the subgroup {label!r} has only {' and '.join(present)} rows ({len(rows)}); "
                "merge it with another, or leave it out"
            )
        return replace(self.narrowed(rows), origin=self.origin.noting(f"Subgroup: {label}"))
