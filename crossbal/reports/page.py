"""A result as HTML: the notebook's view, and the self-contained report."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import pandas as pd

from crossbal.reports.documents.sheet import Line, Sheet, one_line
from crossbal.reports.documents.text_formats import TABLE_STYLE, html_table
from crossbal.reports.rounding import fixed
from crossbal.reports.sheets import as_sheet
from crossbal.reports.summary import Summary
from crossbal.version import __version__

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.35rem; line-height: 1.3; } h2 { font-size: 1.15rem; margin-top: 2.2rem; }
h3 { font-size: 1rem; } .answer { font-size: 1.15rem; } ul { padding-left: 1.2rem; }
table { overflow-wrap: normal; } tbody tr + tr { border-top: 1px solid #eee; }
img { max-width: 100%; display: block; margin: 1rem 0; } summary { cursor: pointer; }
.parts { display: none; }
@media screen and (max-width: 900px) { .whole { display: none; } .parts { display: block; } }
@media screen and (max-width: 600px) {
  table { font-size: 12px; width: 100%; } th, td { padding: .2rem .25rem; }
  tbody th.indented { padding-left: .9rem; }
}
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; } table, .note { font-size: 8.5pt; }
  th, td { padding: .15rem .3rem; } h2, h3 { break-after: avoid; } tr, img { break-inside: avoid; }
  img { max-width: 75%; } details:not([open]) { display: none; }
}
"""
# Where a table has no room, each of its rows becomes a list of names and values.
STACKED = """
  T { font-size: 14px; } T, T tbody, T tr, T caption { display: block; }
  T thead, T td:empty { display: none; }
  T tr { padding: .25rem 0; } T tbody th { display: block; font-weight: 600; padding: 0; }
  T tbody th.indented { padding-left: .6rem; font-weight: 500; }
  T td { display: flex; justify-content: space-between; gap: .8rem; padding: 0 0 0 1.2rem;
         white-space: normal; overflow-wrap: anywhere; }
  T td::before { content: attr(data-name); color: #555; text-align: left; }
"""
WARNING_STYLE = "border-left: 4px solid #D55E00; padding-left: .7em"
# In pixels: what the labels need at least, and what a character and a cell's padding take at most.
USUAL_TYPE, SMALL_TYPE = (120, 9.5, 16), (80, 7.7, 8)
MARGINS = 32
WIDEST, WIDEST_IN_PRINT = 960, 900  # print has smaller type, so this much fits on paper
MOST_LINES = 80  # of a table; the whole of a longer one is folded away
NARROW_BELOW = 600  # pixels, where figures are drawn anew for a phone


@dataclass(frozen=True)
class Picture:
    description: str
    draw: Callable[[Any], Any]  # from axes, or None, to the figure


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence["str | list[str] | pd.DataFrame | Sheet | Picture | Section"]
    folded: bool = False
    technical: bool = False  # it has the names that a program uses, and so is not for a paper


def _warnings(summary: Summary) -> list[str]:
    style = f'class="warning" style="{WARNING_STYLE}"'
    return [f"<p {style}><b>Warning:</b> {escape(text)}</p>" for text in summary.warnings]


def _bullets(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def summary_html(summary: Summary) -> str:
    parts = [
        f"<h4>{escape(summary.title)}</h4>",
        "" if summary.table is None else html_table(as_sheet(summary.table)),
        *(f"<p>{escape(line)}</p>" for line in summary.findings),
        *_warnings(summary),
        "" if summary.sizes is None else html_table(sizes_sheet(summary)),
        _bullets(summary.facts),
    ]
    # These classes stop a notebook from reading a user's $ signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def sizes_sheet(summary: Summary) -> Sheet:
    assert summary.sizes is not None
    sizes = summary.sizes.rename(columns=lambda name: name[:1].upper() + name[1:])
    digits = [int(x.dtype.kind == "f" and x.max() < 100) for _, x in sizes.items()]
    rows = zip(sizes.index, sizes.to_numpy(float), strict=True)
    lines = [Line([one_line(name), *map(fixed, row, digits)]) for name, row in rows]
    return Sheet(["", *map(one_line, sizes)], lines)


def _picture(picture: Picture) -> str:
    from crossbal.reports.plots.canvas import narrow_axes, png

    wide = picture.draw(None)
    narrow = picture.draw(narrow_axes(wide))
    large, small = (base64.b64encode(png(figure, 150)).decode() for figure in (wide, narrow))
    return (
        f'<picture><source media="screen and (max-width: {NARROW_BELOW}px)" '
        f'srcset="data:image/png;base64,{small}" width="400">'
        f'<img alt="{escape(picture.description)}" '
        f'width="{wide.get_figwidth() * 100:.0f}" src="data:image/png;base64,{large}"></picture>'
    )


def _by_spanner(sheet: Sheet) -> list[Sheet]:
    """A table that is too wide, as one table for each spanner."""
    shared = [at for text, at, _ in sheet.spans if not text]
    sheets = []
    for text, start, width in sheet.spans:
        if text:
            keep = [*shared, *range(start, start + width)]
            lines = [Line([line.cells[j] for j in keep], line.indented) for line in sheet.lines]
            sheets.append(Sheet([sheet.header[j] for j in keep], lines, caption=text))
    return [*sheets[:-1], replace(sheets[-1], notes=sheet.notes)]


def _width(sheet: Sheet, label: int, character: float, padding: int) -> int:
    return round(label + sum(character * count + padding for count in sheet.widths[1:]))


class _Writer:
    def __init__(self) -> None:
        self.widths: set[tuple[int, int]] = set()  # that its tables need: as usual, and on a phone

    def _whole(self, sheet: Sheet) -> str:
        widths = _width(sheet, *USUAL_TYPE), _width(sheet, *SMALL_TYPE)
        self.widths.add(widths)
        return html_table(sheet, "w{}-{}".format(*widths))

    def _table(self, sheet: Sheet) -> str:
        if not any(sheet.spanners):
            return self._whole(sheet)
        parts = "\n".join(map(self._whole, _by_spanner(sheet)))
        if _width(sheet, *USUAL_TYPE) > WIDEST_IN_PRINT:
            return parts
        return f'<div class="whole">{self._whole(sheet)}</div>\n<div class="parts">{parts}</div>'

    def block(self, block: Any, depth: int = 2, folded: bool = False) -> str:
        if isinstance(block, Section):
            heading = escape(block.heading)
            inner = "\n".join(self.block(part, depth + 1, block.folded) for part in block.blocks)
            if block.folded:
                return f"<details><summary>{heading}</summary>\n{inner}</details>"
            return f"<h{depth}>{heading}</h{depth}>\n{inner}"
        if isinstance(block, Sheet) and len(block.lines) > MOST_LINES and not folded:
            start = self._table(replace(block, lines=block.lines[: MOST_LINES // 2]))
            return start + self.block(Section(f"All {len(block.lines)} rows", [block], folded=True))
        if isinstance(block, Sheet):
            return self._table(block)
        if isinstance(block, Picture):
            return _picture(block)
        return _bullets(block) if isinstance(block, list) else f"<p>{escape(block)}</p>"

    @property
    def style(self) -> str:
        rules = []
        for width, small in sorted(self.widths):
            media = [
                f"screen and (max-width: {min(small + MARGINS, NARROW_BELOW)}px)",
                f"screen and (min-width: {NARROW_BELOW + 1}px) and (max-width: "
                f"{width + 2 * MARGINS}px)",
            ]
            media += ["screen"] if width > WIDEST else []
            media += ["print"] if width > WIDEST_IN_PRINT else []
            stacked = STACKED.replace("T", f".w{width}-{small}")
            rules.append(f"@media {', '.join(media)} {{{stacked}}}")
        return TABLE_STYLE + STYLE + "\n".join(rules)


def report_html(summary: Summary, answer: str, sections: Sequence[Section]) -> bytes:
    writer = _Writer()
    body = "\n".join([*_warnings(summary), *map(writer.block, sections)])
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(summary.title)}</title>
<style>{writer.style}</style>
</head>
<body>
<h1>{escape(summary.title)}</h1>
<p class="answer">{escape(answer)}</p>
{body}
<p><small>Made with crossbal {escape(__version__)}.</small></p>
</body>
</html>
""".encode(errors="replace")
