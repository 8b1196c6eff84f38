"""A sheet as HTML, Markdown and CSV. Its text never becomes markup or a formula."""

import csv
import io
import re
from html import escape

from crossbal.reports.documents.sheet import Sheet

TABLE_STYLE = """
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px; line-height: 1.35;
        font-variant-numeric: tabular-nums; border-block: 1.5px solid #333; }
caption { text-align: left; font-weight: 600; padding-bottom: .4rem; }
th, td { padding: .2rem .5rem; text-align: right; vertical-align: bottom; }
td { white-space: nowrap; } thead tr:last-child th { border-bottom: 1px solid #333; }
th[colspan] { text-align: center; border-bottom: 1px solid #999; }
tr > th:first-child { text-align: left; overflow-wrap: anywhere; min-width: 5.5em; }
tbody th { font-weight: 400; } tbody th.indented { padding-left: 1.6rem; }
.note { font-size: 13px; color: #444; margin: .3rem 0; }
"""
_NUMBER = re.compile(r"[+-]?((\d[\d,]*\.?\d*|\.\d+)(e[+-]?\d+)?|inf)")


def html_table(sheet: Sheet, classes: str = "") -> str:
    """Each cell carries its column's name, so that a narrow page can stack them."""
    above = "".join(
        f'<th colspan="{width}">{escape(text)}</th>' if text else "<th></th>"
        for text, _, width in sheet.spans
    )
    header = "".join(f'<th scope="col">{escape(name)}</th>' for name in sheet.header)
    rows, names = [], [escape(name) for name in sheet.flat_header[1:]]
    for line in sheet.lines:
        label, *cells = map(escape, line.cells)
        style = ' class="indented"' if line.indented else ""
        values = (f'<td data-name="{k}">{x}</td>' for k, x in zip(names, cells, strict=True))
        rows.append(f'<tr><th scope="row"{style}>{label}</th>{"".join(values)}</tr>')
    parts = [
        f'<table class="{classes}">' if classes else "<table>",
        f"<caption>{escape(sheet.caption)}</caption>" if sheet.caption else "",
        f"<thead>{f'<tr>{above}</tr>' if above else ''}<tr>{header}</tr></thead>",
        "<tbody>",
        *rows,
        "</tbody></table>",
        *(f'<p class="note">{escape(note)}</p>' for note in sheet.notes),
    ]
    return "\n".join(filter(None, parts))


def to_html(sheet: Sheet) -> bytes:
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f"<title>{escape(sheet.caption or 'Table')}</title>\n"
        f"<style>body {{ font-family: system-ui, sans-serif; }}{TABLE_STYLE}</style>\n"
        f"{html_table(sheet)}\n</html>\n"
    ).encode()


def _markdown(text: str) -> str:
    """Signs that only some dialects let a backslash escape become entities."""
    text = re.sub(r"[\\`*_|#]|\](?=[(\[:])", r"\\\g<0>", escape(text, quote=False))
    return re.sub(r"[~$@^]|:(?=//)|(?<=www)\.", lambda sign: f"&#{ord(sign[0])};", text)


def _paragraph(text: str) -> str:
    """At the start of a line, a sign or a number could begin a list or a rule, and spaces code."""
    return re.sub(r"^(\d+(?=[.)])|(?=[-+=]))", r"\1\\", _markdown(text.strip()))


def to_markdown(sheet: Sheet) -> bytes:
    rows = [list(map(_markdown, sheet.flat_header)), [":--", *["--:"] * (len(sheet.header) - 1)]]
    for line in sheet.lines:
        label, *cells = map(_markdown, line.cells)
        rows.append([f"&emsp;{label}" if line.indented else label, *cells])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    caption = f"**{_markdown(sheet.caption.strip())}**" if sheet.caption.strip() else ""
    return (
        "\n\n".join(filter(None, [caption, table, *map(_paragraph, sheet.notes)])) + "\n"
    ).encode()


def _inert(text: str) -> str:
    """A spreadsheet runs what starts with one of four signs, unless an apostrophe comes first."""
    live = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if live else text


def to_csv(sheet: Sheet) -> bytes:
    """With a byte-order mark, without which Excel misreads all but ASCII."""
    stream = io.StringIO()
    rows = [sheet.flat_header, *(line.cells for line in sheet.lines)]
    # A quoted cell stays whole in the countries whose spreadsheets split at semicolons.
    split = any(";" in cell for row in rows for cell in row)
    writer = csv.writer(stream, quoting=csv.QUOTE_ALL if split else csv.QUOTE_MINIMAL)
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return stream.getvalue().encode("utf-8-sig")
