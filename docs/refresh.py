"""Bring the manual's output, data files, tables and figures up to date.

With `--run PAGE ...`, each page's examples are run in `output/<its name>/`, and what they print
replaces the text block below each. Then three things are copied, where they have been rerun:

- `output/folder/name.csv` to `docs/evidence/folder_name.csv`, below that file's opening comment;
- those data files into the pages' tables, between `<!-- table: folder/name -->` and `<!-- end -->`;
- `output/folder/name.png` to `docs/figures/folder_name.png`, if a page shows or links it.

A page's table is an excerpt: it keeps the columns and rows that it has. To add a row, write its
first cells, as many as tell it from the others.
"""

import argparse
import contextlib
import csv
import io
import re
import shutil
from itertools import takewhile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
OUTPUT = DOCS.parent / "output"
EVIDENCE = DOCS / "evidence"
EXAMPLE = re.compile(r"(?s)(```python\n(.*?)```)(\n\n```text\n.*?```)?")
TABLE = re.compile(r"(?s)<!-- table: (\S+) -->(.*?)<!-- end -->")

Rows = list[list[str]]


def run_examples(page: Path) -> None:
    folder, namespace = OUTPUT / page.stem.lower(), {"__name__": "__main__"}
    folder.mkdir(parents=True, exist_ok=True)

    def rerun(match: re.Match[str]) -> str:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], namespace)
        return f"{match[1]}\n\n```text\n{printed.getvalue()}```" if match[3] else match[1]

    page.write_text(EXAMPLE.sub(rerun, page.read_text("utf-8")), "utf-8")


def markdown_rows(text: str) -> Rows:
    """The titles, and then the rows."""
    lines = [line[1:-1] for line in text.splitlines() if line.startswith("|")]
    titles, _, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    return [titles, *rows]


def markdown_as_csv(text: str) -> str:
    """Text beside the table, such as the machine that was timed, becomes a closing comment."""
    body = io.StringIO()
    csv.writer(body, lineterminator="\n").writerows(markdown_rows(text))
    notes = [line for line in text.splitlines() if line and not line.startswith("|")]
    return body.getvalue() + "".join(f"# {note}\n" for note in notes)


def copy_data(file: Path, output: Path = OUTPUT) -> None:
    source = output.joinpath(*file.name.split("_", 1))
    if source.exists():
        body = source.read_text("utf-8")
    elif source.with_suffix(".md").exists():  # the benchmarks write only Markdown
        body = markdown_as_csv(source.with_suffix(".md").read_text("utf-8"))
    else:
        return
    lines = file.read_text("utf-8").splitlines(keepends=True)
    file.write_text("".join(takewhile(lambda line: line.startswith("#"), lines)) + body, "utf-8")


def excerpt(shown: Rows, full: Rows) -> Rows:
    """The rows and columns that are `shown`, with the values that they have in the `full` table."""
    columns = [full[0].index(title) for title in shown[0]]
    rows = [[row[column] for column in columns] for row in full[1:]]

    def current(old: list[str]) -> list[str]:
        for width in range(1, len(old) + 1):
            if len(found := [row for row in rows if row[:width] == old[:width]]) == 1:
                return found[0]
        raise ValueError(f"the data file has no single row that begins like {old}")

    return [shown[0], *map(current, shown[1:])]


def with_current_tables(text: str) -> str:
    def table(match: re.Match[str]) -> str:
        lines = (EVIDENCE / f"{match[1].replace('/', '_')}.csv").read_text("utf-8").splitlines()
        full = list(csv.reader(line for line in lines if not line.startswith("#")))
        titles, *rows = excerpt(markdown_rows(match[2]), full)
        body = "".join(f"| {' | '.join(row)} |\n" for row in (titles, ["---"] * len(titles), *rows))
        return f"<!-- table: {match[1]} -->\n\n{body}\n<!-- end -->"

    return TABLE.sub(table, text)


def copy_results(page: Path) -> None:
    text = page.read_text("utf-8")
    page.write_text(with_current_tables(text), "utf-8")
    for folder, name in re.findall(r"figures/([a-z-]+)_(\w+\.png)\)", text):
        if (OUTPUT / folder / name).exists():
            shutil.copy(OUTPUT / folder / name, DOCS / "figures" / f"{folder}_{name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", nargs="+", type=Path, default=[], metavar="PAGE")
    for page in parser.parse_args().run:
        run_examples(page)
    for file in EVIDENCE.glob("*.csv"):
        copy_data(file)
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        copy_results(page)


if __name__ == "__main__":
    main()
