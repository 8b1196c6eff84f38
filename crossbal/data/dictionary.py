"""The candidate columns of a study, with their names and terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask, blocks
from crossbal.numerics.matrices import Matrix, ranges, side_by_side, submatrix
from crossbal.numerics.sparse import Sparse
from crossbal.numerics.threads import summed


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

    def with_columns(self, columns: dict[str, Floats]) -> "Dictionary":
        """After its own, and before its implied ones."""
        X, width, names = self.X, self.width, tuple(columns)
        return replace(
            self,
            X=side_by_side([X[:, :width], np.column_stack([*columns.values()]), X[:, width:]]),
            names=self.names[:width] + names + self.names[width:],
            terms=self.terms[:width] + names + self.terms[width:],
            kept=np.insert(self.kept, width, [False] * len(names)),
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
