"""Bring the manual's output, tables and figures up to date.

With `--run PAGE ...`, each page's examples are run in `output/<its name>/`, and what they print
replaces the text block below each. Then, for all pages, `output/folder/name.md` is copied between
`<!-- table: folder/name -->` and `<!-- end -->`, and `output/folder/name.png` to
`docs/figures/folder_name.png` if a page shows it. What has not been rerun stays as it is.
"""

import argparse
import contextlib
import io
import re
import shutil
from pathlib import Path

DOCS = Path(__file__).resolve().parent
OUTPUT = DOCS.parent / "output"
EXAMPLE = re.compile(r"(?s)(```python\n(.*?)```)(\n\n```text\n.*?```)?")


def run_examples(page: Path) -> None:
    folder, namespace = OUTPUT / page.stem.lower(), {"__name__": "__main__"}
    folder.mkdir(parents=True, exist_ok=True)

    def rerun(match: re.Match[str]) -> str:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], namespace)
        return f"{match[1]}\n\n```text\n{printed.getvalue()}```" if match[3] else match[1]

    page.write_text(EXAMPLE.sub(rerun, page.read_text("utf-8")), "utf-8")


def _table(match: re.Match[str]) -> str:
    source = OUTPUT / f"{match[1]}.md"
    if not source.exists():
        return match[0]
    return f"<!-- table: {match[1]} -->\n\n{source.read_text('utf-8')}\n<!-- end -->"


def copy_results(page: Path) -> None:
    text = page.read_text("utf-8")
    page.write_text(re.sub(r"(?s)<!-- table: (\S+) -->.*?<!-- end -->", _table, text), "utf-8")
    for folder, name in re.findall(r"figures/([a-z-]+)_(\w+\.png)\)", text):
        if (OUTPUT / folder / name).exists():
            shutil.copy(OUTPUT / folder / name, DOCS / "figures" / f"{folder}_{name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", nargs="+", type=Path, default=[], metavar="PAGE")
    for page in parser.parse_args().run:
        run_examples(page)
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        copy_results(page)


if __name__ == "__main__":
    main()
