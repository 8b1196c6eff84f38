"""The checked arrays of a study, which every later step works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask, blocks
from crossbal.design.sampling import Sampling
from crossbal.errors import DataError
from crossbal.storage.codec import stored

CONTROL, TREATED = 0, 1  # the groups of a comparison; in a transport, the source and the target


@stored("dictionary")
@dataclass(frozen=True, eq=False)
class Dictionary:
    """The candidate columns, and after them the `implied` ones.

    Dummy coding gives a factor's reference level no column. Builders never see one, but the level
    must count like any other in what is balanced, checked and shown.
    """

    X: Floats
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
            if (self.X[:, column] + self.X[:, others].sum(axis=1) == 1).all():
                found[column] = others
        return found

    def levels(self, reference: int) -> Ints:
        """Each row's level, from 0, of the factor with this reference column."""
        return np.argmax(self.X[:, [reference, *self.references[reference]]], axis=1)

    def pruned(self) -> "Dictionary":
        """Without constant and duplicate columns."""
        X, kept, dropped = self.X, self.kept.copy(), list(self.dropped)
        low, high = X.min(axis=0), X.max(axis=0)
        constant = high - low <= 1e-14 * np.abs(high)
        # Equal columns have equal checksums, so only those need comparing in full.
        checksums = np.zeros(X.shape[1], dtype=np.uint64)
        for rows in blocks(len(X)):
            bits = (X[rows] + 0.0).view(np.uint64)  # adding zero removes negative zeros
            bits ^= bits >> np.uint64(32)
            checksums += np.arange(2 * rows.start + 1, 2 * rows.stop, 2, dtype=np.uint64) @ bits
        seen: dict[int, list[int]] = {}
        staying = []
        for column, checksum in enumerate(checksums.tolist()):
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
        return Dictionary(
            X if len(staying) == X.shape[1] else X.take(staying, axis=1),
            tuple(self.names[j] for j in staying),
            tuple(self.terms[j] for j in staying),
            kept[staying],
            tuple(dropped),
            sum(column >= self.width for column in staying),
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
    outcome: str
    notes: tuple[str, ...]  # the treatment's coding, rows left out, and so on
    treatment: str | None = None  # its name; a transport has none
    target_index: pd.Index | None = None  # of a transport's target sample
    aliased: tuple[str, ...] = ()  # terms that coincide with the groups, and cannot be balanced


@stored("study")
@dataclass(frozen=True, eq=False)
class Study:
    """The rows in use, each in one group. A group without outcomes has NaN for them."""

    dictionary: Dictionary
    outcome: Floats
    groups: Ints  # numbered from 0
    group_names: tuple[str, ...]
    sampling: Sampling
    folds: pd.Categorical | None  # the user's own
    subgroups: pd.Categorical | None
    rows: Ints  # positions in the input
    origin: Origin

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def members(self) -> dict[str, Mask]:
        """The rows of each group by its name, in the order of tables: the controls come last."""
        codes = reversed(range(len(self.group_names)))
        return {self.group_names[code]: self.groups == code for code in codes}

    @property
    def fewest_units(self) -> int:
        """The number of independent units in the smallest group."""
        return min(map(self.sampling.count_units, self.members.values()))

    @property
    def degrees(self) -> float:
        """Of freedom, by the sampling design alone."""
        return np.inf if self.sampling.clusters is None else self.fewest_units - 1.0

    @property
    def observed(self) -> Mask:
        """The rows that have an outcome."""
        return ~np.isnan(self.outcome)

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
        )

    def narrowed(self, rows: Ints) -> "Study":
        """The given rows, without the columns that are constant in them."""
        part = self.take(rows)
        return replace(part, dictionary=part.dictionary.pruned())

    def subgroup(self, rows: Ints, label: object) -> "Study":
        """The given rows as a study of their own."""
        present = [name for name, members in self.members.items() if members[rows].any()]
        if len(present) < len(self.group_names):
            raise DataError(
                f"the subgroup {label!r} has only {' and '.join(present)} rows ({len(rows)}); "
                "merge it with another, or leave it out"
            )
        origin = replace(self.origin, notes=(*self.origin.notes, f"Subgroup: {label}"))
        return replace(self.narrowed(rows), origin=origin)
