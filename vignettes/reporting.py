"""What the vignettes share: their command line, and writing tables and figures."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

# From Okabe and Ito's colour-blind-safe palette.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
MARKERS = "os^vDPX"


def command_line(description: str | None, name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check that it works")
    parser.add_argument(
        "--out", type=Path, default=Path("output", name), help="the results' folder"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for all")
    return parser


class Output:
    """A folder of tables, as CSV and Markdown, and of figures. docs/refresh.py copies from it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def table(self, name: str, table: pd.DataFrame, digits: int = 2) -> None:
        def text(value: object) -> str:
            if isinstance(value, float):
                return "" if pd.isna(value) else f"{value:.{digits}f}"
            return str(value)

        cells = table.map(text)
        cells.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        escaped = cells.map(lambda cell: cell.replace("|", r"\|")).to_numpy().tolist()
        rows = [list(map(str, cells.columns)), ["---"] * cells.shape[1], *escaped]
        lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        (self.folder / f"{name}.md").write_text(lines, encoding="utf-8")
        print(f"\n{name}\n{cells.to_string(index=False)}", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=100)
