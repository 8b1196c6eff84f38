"""The 2016 Atlantic Causal Inference Conference competition (Dorie and others, 2019).

docs/evidence/accuracy_errors.csv describes the files. Errors and lengths are
in standard deviations of the outcome.
"""

import functools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simulations.accuracy.sample import Sample, folder
from simulations.scoring import score
from vignettes.reporting import COLOURS

BART = "bart_on_pscore"  # the entrant that is BART with a propensity score


@functools.cache
def _files() -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    place = folder("acic2016")
    return pd.read_csv(place / "covariates.csv"), dict(np.load(place / "draws.npz"))


def draw(setting: str, replication: int) -> Sample:
    covariates, draws = _files()
    found = (draws["setting"] == int(setting)) & (draws["replication"] == replication)
    if not found.any():
        raise FileNotFoundError(f"acic2016/draws.npz lacks replication {replication}")
    y, treat, truth = (draws[name][found][0] for name in ("y", "z", "satt"))
    data = covariates.assign(y=y.astype(float), treat=treat)
    return Sample(data, {"att": float(truth)}, float(data["y"].std()))


def entrants(sets: list[tuple[str, int]]) -> pd.DataFrame:
    """The published methods' scores on the same data sets; a few gave no answer on some."""
    table, records = pd.read_csv(folder("acic2016") / "entrants.csv").dropna(), []
    for setting, replication in sets:
        sample = draw(setting, replication)
        own = table[(table["setting"] == int(setting)) & (table["replication"] == replication)]
        if own.empty:
            raise FileNotFoundError(f"acic2016/entrants.csv lacks replication {replication}")
        for method, _, _, *numbers in own.itertuples(index=False):
            records.append(score(method, *np.array([*numbers, sample.truths["att"]]) / sample.unit))
    return pd.DataFrame(records)


def figure(table: pd.DataFrame, entrants: set[str]) -> Figure:
    """Every method's error, coverage and length, the most accurate at the top; entrants grey."""
    picture = Figure((9.5, 7), layout="constrained")
    axes = picture.subplots(1, 3, sharey=True, gridspec_kw={"wspace": 0.08})
    rows = np.arange(len(table))
    colours = [
        "0.45" if x in entrants else COLOURS[not x.startswith("crossbal")] for x in table.index
    ]
    titles = {"RMSE": "Root mean square error", "Coverage": "Coverage of 95% intervals"}
    for ax, column in zip(axes, ("RMSE", "Coverage", "Length"), strict=True):
        ax.scatter(table[column], rows, 36, colours, zorder=2, clip_on=False)
        ax.set_title(titles.get(column, "Mean length of the interval"), fontsize=11)
        ax.grid(color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
        if column == "Coverage":
            ax.axvline(0.95, color="0.3", linestyle=":", linewidth=1)
            ax.set(xlim=(0, 1), xlabel="The dotted line is 95%")
            ax.xaxis.set_major_formatter("{x:.0%}")
        else:
            ax.set(xscale="log", xlabel="SDs of the outcome")
            low, high = ax.get_xlim()
            ticks = [0.01, 0.02, 0.05, 0.1] if column == "RMSE" else [0.03, 0.1, 0.3, 1, 3]
            ticks = [tick for tick in ticks if low < tick < high]
            ax.set_xticks(ticks, map(str, ticks))
            ax.minorticks_off()
    axes[0].set_yticks(rows, table.index, fontsize=9)
    axes[0].set_ylim(len(table) - 0.3, -0.7)
    for label, colour in zip(axes[0].get_yticklabels(), colours, strict=True):
        label.set_fontweight("normal" if colour == "0.45" else "bold")
    return picture
