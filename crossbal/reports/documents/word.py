"""A sheet as a Word file, with the three rules of a journal's table."""

import io
from typing import Any

from crossbal.reports.documents.sheet import Sheet

POINTS, SMALLEST_POINTS = 9, 6
CHARACTER = 0.6  # a digit's width in a wide font, in multiples of its size
PADDING = 16  # points: a cell's margins, with room for bold type and a minus sign
MARGIN = 50
LONGEST_LABEL = 26  # characters, beyond which it wraps


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(name, {qn(f"w:{key}"): value for key, value in attributes.items()})


def _fill(cell: Any, text: str, alignment: int, rules: tuple[str, ...], bold: bool = False) -> Any:
    """`rules` names the sides that get a line."""
    from docx.shared import Pt

    paragraph = cell.paragraphs[0]
    run = paragraph.add_run(text)
    run.bold, paragraph.alignment = bold, alignment
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(1.5)
    if rules:
        borders = _element("w:tcBorders")
        borders.extend(
            _element(f"w:{side}", val="single", sz="6", color="000000") for side in rules
        )
        cell._tc.get_or_add_tcPr().append(borders)
    return paragraph


def _lay_out(document: Any, table: Any, sheet: Sheet) -> float:
    """The size of type at which the table fits; first the page is turned, if that is needed."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    counts = [min(sheet.widths[0], LONGEST_LABEL), *sheet.widths[1:]]
    page = document.sections[0]
    page.left_margin = page.right_margin = Pt(MARGIN)

    def fitting() -> float:
        room = page.page_width.pt - 2 * MARGIN - PADDING * len(counts)
        return min(POINTS, room / (CHARACTER * sum(counts)))

    if fitting() < POINTS - 1.5:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    table.autofit, points = False, max(fitting(), 1)
    for column, count in zip(table.columns, counts, strict=True):
        column.width = Pt(CHARACTER * points * count + PADDING)
    return max(int(2 * points) / 2, SMALLEST_POINTS)


def to_word(sheet: Sheet) -> bytes:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.shared import Pt

    document, stream = docx.Document(), io.BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    document.styles["Normal"].font.name = "Times New Roman"
    if sheet.caption:
        caption = document.add_paragraph().add_run(sheet.caption)
        caption.bold, caption.font.size = True, Pt(POINTS + 2)
    table = document.add_table(0, len(sheet.header))
    document.styles["Normal"].font.size = Pt(_lay_out(document, table, sheet))
    if spans := list(sheet.spans):
        cells = table.add_row().cells
        for text, at, width in spans:
            cell = cells[at].merge(cells[at + width - 1])
            _fill(cell, text, Align.CENTER, ("top", "bottom") if text else ("top",), bold=True)
    sides = [Align.LEFT, *[Align.RIGHT] * (len(sheet.header) - 1)]
    for cell, text, side in zip(table.add_row().cells, sheet.header, sides, strict=True):
        _fill(cell, text, side, ("bottom",) if spans else ("top", "bottom"), bold=True)
    for row in table.rows:  # they repeat on each page
        row._tr.get_or_add_trPr().append(_element("w:tblHeader"))
    for number, line in enumerate(sheet.lines, 1):
        rules = ("bottom",) if number == len(sheet.lines) else ()
        cells = zip(table.add_row().cells, line.cells, sides, strict=True)
        label, *_ = [_fill(cell, text, side, rules) for cell, text, side in cells]
        label.paragraph_format.left_indent = Pt(10 if line.indented else 0)
    for note in sheet.notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(note).font.size = paragraph.paragraph_format.space_before = Pt(POINTS - 1)
    document.save(stream)
    return stream.getvalue()
