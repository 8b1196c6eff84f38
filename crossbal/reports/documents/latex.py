"""A sheet as LaTeX, which compiles alone and can also be taken into a paper with `\\input`."""

import unicodedata

from crossbal.errors import listing, warn
from crossbal.reports.documents.sheet import Sheet

ON_ONE_PAGE = 42  # lines; a longer table needs the longtable package
TEXT_WIDTH = 84  # the characters that fit across a paper's page in \small
LONGEST_LABEL = 34  # characters, beyond which it wraps
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{sign: f"{{{sign}}}" for sign in "[]*-`"},  # they would join a command, or make a ligature
    **{"−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "≈": r"$\approx$"},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
for _offset, _name in enumerate(_GREEK.split()):
    _SIGNS[chr(0x3B1 + _offset)] = "o" if _name == "o" else f"$\\{_name}$"
    if _name in ("gamma", "delta", "theta", "lambda", "pi", "sigma", "phi", "psi", "omega"):
        _SIGNS[chr(0x391 + _offset)] = f"$\\{_name.capitalize()}$"
_LATIN_GAPS = "ĦħĸĿŀŉŦŧſ"  # the letters below U+0180 that LaTeX's own fonts lack


def _needs_other_fonts(sign: str) -> bool:
    return sign in _LATIN_GAPS or (ord(sign) >= 0x180 and sign not in "–—‘’“”…€‰†‡•ȘșȚț")


def _text(text: str) -> str:
    return "".join(_SIGNS.get(sign, sign) for sign in unicodedata.normalize("NFC", text))


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(sheet: Sheet) -> list[str]:
    lines = [r"\toprule"]
    if spans := list(sheet.spans):
        lines.append(_row([rf"\multicolumn{{{n}}}{{c}}{{{_text(text)}}}" for text, _, n in spans]))
        lines.append(
            "".join(rf"\cmidrule(lr){{{at + 1}-{at + n}}}" for text, at, n in spans if text)
        )
    return [*lines, _row(list(map(_text, sheet.header))), r"\midrule"]


def _columns(sheet: Sheet) -> tuple[str, list[str]]:
    """The columns' specification, and the body's rows. Long labels wrap."""
    wraps, rows = sheet.widths[0] > LONGEST_LABEL, []
    for line in sheet.lines:
        name, *cells = map(_text, line.cells)
        name = rf"\quad {name}" if line.indented else name
        rows.append(_row([rf"\raggedright {name}" if wraps else name, *cells]))
    first = f"p{{{LONGEST_LABEL / 2:g}em}}" if wraps else "l"
    return f"@{{}}{first}{'r' * (len(sheet.header) - 1)}@{{}}", rows


def _table(sheet: Sheet) -> list[str]:
    (columns, body), head, spacing = _columns(sheet), _head(sheet), r"\setlength{\tabcolsep}{4pt}"
    caption = [rf"\caption{{{_text(sheet.caption)}}}"] if sheet.caption else []
    notes = [rf"\par\smallskip\noindent{{\footnotesize {_text(note)}\par}}" for note in sheet.notes]
    if len(body) > ON_ONE_PAGE:
        size = r"\small" if _width(sheet) <= TEXT_WIDTH else r"\scriptsize"
        top = [*(line + r" \\" for line in caption), *head, r"\endfirsthead", *head, r"\endhead"]
        start = rf"{{{size}{spacing}\begin{{longtable}}{{{columns}}}"
        return [start, *top, *body, r"\bottomrule", r"\end{longtable}}", *notes]
    return [
        r"\begin{table}[htbp]",
        *caption,
        rf"\smallskip\setbox0=\hbox{{\small{spacing}\begin{{tabular}}{{{columns}}}",
        *head,
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        "% A table that is wider than the text is scaled to fit.",
        r"\ifdim\wd0>\linewidth\ifdefined\resizebox",
        r"  \setbox0=\hbox{\resizebox{\linewidth}{!}{\box0}}\fi\fi",
        r"\centerline{\box0}",
        *notes,
        r"\end{table}",
    ]


def _width(sheet: Sheet) -> int:
    """In characters."""
    label, *others = sheet.widths
    cells = zip(others, sheet.header[1:], strict=True)
    return min(label, LONGEST_LABEL) + sum(max(width, len(name)) + 2 for width, name in cells)


def to_latex(sheet: Sheet) -> bytes:
    table = "\n".join(_table(sheet))
    if odd := sorted(filter(_needs_other_fonts, set(table))):
        warn(
            f"pdfLaTeX has no letters such as {listing(odd, 3)}, and prints their codes; compile "
            "with XeLaTeX and a font that has them, or give labels="
        )
    wide = _width(sheet) > 1.6 * TEXT_WIDTH
    packages = "booktabs, longtable" if len(sheet.lines) > ON_ONE_PAGE else "booktabs, graphicx"
    lines = [
        rf"% Compile this file alone, or \input it in a paper that loads {packages}.",
        r"\def\aftertable{}\expandafter\ifx\csname @nodocument\endcsname\relax\else",
        r"  \documentclass{article}\usepackage[T1]{fontenc}",
        r"  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        rf"  \usepackage{{{packages}}}",
        rf"  \usepackage[margin=2cm{',landscape' if wide else ''}]{{geometry}}",
        *(
            rf"  \ifdefined\Uchar\else\DeclareUnicodeCharacter{{{ord(x):04X}}}{{U+{ord(x):04X}}}\fi"
            for x in odd
        ),
        r"  \def\aftertable{\end{document}}\begin{document}",
        r"\fi",
        table,
        r"\aftertable",
    ]
    return ("\n".join(lines) + "\n").encode()
