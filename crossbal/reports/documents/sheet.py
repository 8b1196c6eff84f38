"""A table that is ready to print: plain text in every cell, whatever the file's format."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u2028\u2029]+")


def one_line(text: object) -> str:
    """Without line breaks, or characters that no format can hold."""
    return _UNPRINTABLE.sub(" ", str(text))


@dataclass(frozen=True)
class Line:
    cells: Sequence[str]  # the first is its label
    indented: bool = False


@dataclass(frozen=True)
class Sheet:
    header: Sequence[str]
    lines: Sequence[Line]
    spanners: Sequence[str] = ()  # above each column; equal neighbours share one
    caption: str = ""
    notes: Sequence[str] = ()

    @property
    def spans(self) -> Iterator[tuple[str, int, int]]:
        """Each spanner's text, first column and width."""
        start = 0
        for at, text in enumerate(self.spanners, 1):
            if at == len(self.spanners) or self.spanners[at] != text or not text:
                yield text, start, at - start
                start = at

    @property
    def flat_header(self) -> list[str]:
        """For formats that have one header row."""
        above = self.spanners or [""] * len(self.header)
        return [
            f"{top}: {name}" if top else name for top, name in zip(above, self.header, strict=True)
        ]

    @property
    def widths(self) -> list[int]:
        """The characters that each column needs: its longest cell, or word of its header."""
        return [
            max([*map(len, name.split()), *(len(line.cells[j]) for line in self.lines), 1])
            for j, name in enumerate(self.header)
        ]
