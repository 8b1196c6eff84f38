"""A sheet or a whole report as a Word file. A table has the three rules of a journal's."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

from crossbal.reports.documents.sheet import Sheet, one_line
from crossbal.reports.page import Picture, Section
from crossbal.reports.summary import Summary

POINTS, SMALLEST_POINTS = 9, 6
CHARACTER = 0.6  # a digit's width in a wide font, in multiples of its size
PADDING = 16  # points: a cell's margins, with room for bold type and a minus sign
MARGIN = 50
TEXT_POINTS, FIGURE_INCHES, DOTS_PER_INCH = 11, 5.5, 300
ON_ONE_PAGE = 35  # lines; a longer table may break
LONGEST_LABEL = 26  # characters, beyond which it wraps


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(name, {qn(f"w:{key}"): value for key, value in attributes.items()})


def _fill(
    cell: Any, text: str, alignment: int, rules: tuple[str, ...], points: float, bold: bool = False
) -> Any:
    """`rules` names the sides that get a line."""
    from docx.shared import Pt

    paragraph = cell.paragraphs[0]
    run = paragraph.add_run(text)
    run.bold, run.font.size, paragraph.alignment = bold, Pt(points), alignment
    paragraph.style = "Table"
    if rules:
        borders = _element("w:tcBorders")
        borders.extend(
            _element(f"w:{side}", val="single", sz="6", color="000000") for side in rules
        )
        cell._tc.get_or_add_tcPr().append(borders)
    return paragraph


def _counts(sheet: Sheet) -> list[int]:
    return [min(sheet.widths[0], LONGEST_LABEL), *sheet.widths[1:]]


def _fitting(page_width: float, sheet: Sheet) -> float:
    """The size of type at which the table fits."""
    counts = _counts(sheet)
    room = page_width - 2 * MARGIN - PADDING * len(counts)
    return min(POINTS, room / (CHARACTER * sum(counts)))


def _turn_for(document: Any, block: Any) -> None:
    """Pages lie on their side only for a table that needs that."""
    from docx.enum.section import WD_ORIENT

    page = document.sections[-1]
    short, long = sorted([page.page_width, page.page_height])
    wide = isinstance(block, Sheet) and _fitting(short.pt, block) < POINTS - 1.5
    if wide != (page.page_width == long):
        page = document.add_section() if document.paragraphs else page
        page.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = (long, short) if wide else (short, long)


def _document() -> Any:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    table = document.styles.add_style("Table", WD_STYLE_TYPE.PARAGRAPH)
    table.paragraph_format.space_before = table.paragraph_format.space_after = Pt(1.5)
    table.paragraph_format.line_spacing = 1
    sizes = {"Normal": TEXT_POINTS, "Table": POINTS, "Caption": POINTS + 1}
    for name, size in (sizes | {f"Heading {k}": 17 - 2 * k for k in (1, 2, 3)}).items():
        font = document.styles[name].font
        font.element.get_or_add_rPr()._remove_rFonts()  # a theme's font would go before ours
        font.name, font.size, font.color.rgb = "Times New Roman", Pt(size), RGBColor(0, 0, 0)
    page = document.sections[0]
    page.left_margin = page.right_margin = Pt(MARGIN)
    return document


def _add_table(document: Any, sheet: Sheet) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.shared import Pt

    if sheet.caption:
        document.add_paragraph(sheet.caption, "Caption").paragraph_format.keep_with_next = True
    table, page = document.add_table(0, len(sheet.header)), document.sections[-1]
    table.autofit, size = False, max(_fitting(page.page_width.pt, sheet), 1)
    widths = [CHARACTER * size * count + PADDING for count in _counts(sheet)]
    spare = max(page.page_width.pt - 2 * MARGIN - sum(widths), 0)
    # What the page has left goes to long labels, and then to headers, so that fewer of them wrap.
    for j, count in enumerate([sheet.widths[0], *map(len, sheet.header[1:])]):
        more = min(max(CHARACTER * size * count + PADDING - widths[j], 0), spare)
        table.columns[j].width, spare = Pt(widths[j] + more), spare - more
    points = max(int(2 * size) / 2, SMALLEST_POINTS)
    if spans := list(sheet.spans):
        cells = table.add_row().cells
        for text, at, width in spans:
            cell = cells[at].merge(cells[at + width - 1])
            _fill(cell, text, Align.CENTER, ("top", "bottom") if text else ("top",), points, True)
    sides = [Align.LEFT, *[Align.RIGHT] * (len(sheet.header) - 1)]
    for cell, text, side in zip(table.add_row().cells, sheet.header, sides, strict=True):
        _fill(cell, text, side, ("bottom",) if spans else ("top", "bottom"), points, True)
    for row in table.rows:  # they repeat on each page
        row._tr.get_or_add_trPr().append(_element("w:tblHeader"))
    for number, line in enumerate(sheet.lines, 1):
        rules = ("bottom",) if number == len(sheet.lines) else ()
        cells = zip(table.add_row().cells, line.cells, sides, strict=True)
        label, *_ = [_fill(cell, text, side, rules, points) for cell, text, side in cells]
        label.paragraph_format.left_indent = Pt(10 if line.indented else 0)
    for row in table.rows if len(sheet.lines) <= ON_ONE_PAGE else ():
        row.cells[0].paragraphs[0].paragraph_format.keep_with_next = True
    for note in sheet.notes or [""]:  # two tables with no paragraph between them become one
        document.add_paragraph(note, "Table").paragraph_format.space_before = Pt(POINTS - 3)


def _add_picture(document: Any, picture: Picture, number: int) -> None:
    from docx.shared import Inches

    from crossbal.reports.plots.canvas import png

    figure = picture.draw(None)
    width = Inches(FIGURE_INCHES * min(1, figure.get_figwidth() / figure.get_figheight()))
    document.add_picture(io.BytesIO(png(figure, DOTS_PER_INCH)), width)
    document.paragraphs[-1].paragraph_format.keep_with_next = True
    document.add_paragraph(f"Figure {number}. {one_line(picture.description)}", "Caption")


def _content(document: Any) -> bytes:
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def to_word(sheet: Sheet) -> bytes:
    _turn_for(document := _document(), sheet)
    _add_table(document, sheet)
    return _content(document)


def _flat(blocks: Sequence[Any], depth: int = 2) -> Iterator[tuple[Any, int]]:
    for block in blocks:
        if not (isinstance(block, Section) and block.technical):
            yield block, depth
            yield from _flat(block.blocks, depth + 1) if isinstance(block, Section) else ()


def report_docx(summary: Summary, answer: str, sections: Sequence[Section]) -> bytes:
    blocks = list(_flat([answer, *(f"Warning: {text}" for text in summary.warnings), *sections]))
    document, figures = _document(), 0
    document.add_heading(one_line(summary.title), 1)
    for at, (block, depth) in enumerate(blocks):
        # A heading goes on the page of what follows it.
        _turn_for(document, next((x for x, _ in blocks[at:] if not isinstance(x, Section)), None))
        if isinstance(block, Section):
            document.add_heading(one_line(block.heading), min(depth, 3))
        elif isinstance(block, Sheet):
            _add_table(document, block)
        elif isinstance(block, Picture):
            _add_picture(document, block, figures := figures + 1)
        else:
            for text in [block] if isinstance(block, str) else block:
                document.add_paragraph(one_line(text), None if text is block else "List Bullet")
    return _content(document)
