"""The checked arrays of a study, which every later step works on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, Ints, Mask, blocks
from crossbal.errors import DataError


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The candidate columns."""

    X: Floats
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the formula term of each column
    kept: Mask  # always balanced
    # Columns left out, as (name, term, the equal column that stays or None for a constant).
    dropped: tuple[tuple[str, str, str | None], ...] = ()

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


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a study came from, for its summary."""

    index: pd.Index  # of the input; of the source sample in a transport
    formula: str | None
    outcome: str
    groups: tuple[str, str]  # what the rows where `treated` is true, then false, are called
    notes: tuple[str, ...]  # the treatment's coding, rows left out, and so on
    treatment: str | None = None  # its name; a transport has none


@dataclass(frozen=True, eq=False)
class Study:
    """The rows in use. In a transport `treated` marks the target sample, whose outcome is NaN."""

    dictionary: Dictionary
    outcome: Floats
    treated: Mask
    sample_weight: Floats  # positive
    clusters: Ints | None  # numbered from 0 in order of appearance
    folds: pd.Categorical | None  # the user's own
    subgroups: pd.Categorical | None
    rows: Ints  # positions in the input
    origin: Origin

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def units(self) -> Ints:
        """The independent unit that each row belongs to."""
        return np.arange(len(self)) if self.clusters is None else self.clusters

    def count_units(self, rows: Mask) -> int:
        if self.clusters is None:
            return int(np.count_nonzero(rows))
        return int(np.count_nonzero(np.bincount(self.clusters[rows])))

    @property
    def binary(self) -> bool:
        seen = self.outcome[~np.isnan(self.outcome)]
        return bool(((seen == 0) | (seen == 1)).all() and seen.min() < seen.max())

    def take(self, rows: Ints, clusters: Ints | None) -> "Study":
        """The given rows, which may repeat, in the given clusters."""
        return replace(
            self,
            dictionary=replace(self.dictionary, X=self.dictionary.X[rows]),
            outcome=self.outcome[rows],
            treated=self.treated[rows],
            sample_weight=self.sample_weight[rows],
            clusters=None if clusters is None else pd.factorize(clusters[rows])[0],
            folds=None if self.folds is None else self.folds[rows].remove_unused_categories(),
            subgroups=None,
            rows=self.rows[rows],
        )

    def subgroup(self, rows: Ints, label: object) -> "Study":
        """The given rows as a study of their own."""
        if self.treated[rows].all() or not self.treated[rows].any():
            raise DataError(
                f"the subgroup {label!r} has only {self.origin.groups[not self.treated[rows[0]]]} "
                f"rows ({len(rows)}); merge it with another, or leave it out"
            )
        part = self.take(rows, self.clusters)
        origin = replace(self.origin, notes=(*self.origin.notes, f"Subgroup: {label}"))
        return replace(part, dictionary=part.dictionary.pruned(), origin=origin)
