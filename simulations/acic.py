"""The 2016 Atlantic Causal Inference Conference competition (Dorie and others, 2019).

docs/accuracy.md describes the files. Errors and lengths are in standard deviations of the outcome.
"""

import functools
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import crossbal as cb
from simulations.resumable import Record
from simulations.scoring import score, score_fit
from vignettes.reporting import COLOURS

FORMULA = "y ~ . | z"
OURS = {
    "crossbal": {},
    "crossbal, sample": {"inference": "sample"},
    "crossbal, lasso": {"features": "lasso"},
}
DOUBLEML = "DoubleML, boosted trees"


def folder() -> Path:
    place = Path(os.environ.get("CROSSBAL_DATA", "")) / "acic2016"
    if not (place / "draws.npz").is_file():
        sys.exit(
            "set CROSSBAL_DATA to a folder that holds acic2016/; docs/accuracy.md describes its "
            "files. Or leave this part out, with --only"
        )
    return place


@functools.cache
def _files() -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    return pd.read_csv(folder() / "covariates.csv"), dict(np.load(folder() / "draws.npz"))


def data_set(setting: int, replication: int) -> tuple[pd.DataFrame, float, float]:
    """The data with a standardised outcome, the effect on its treated rows, and the former SD."""
    covariates, draws = _files()
    (at,) = np.flatnonzero((draws["setting"] == setting) & (draws["replication"] == replication))
    y = draws["y"][at].astype(float)
    spread = float(y.std(ddof=1))
    return covariates.assign(y=y / spread, z=draws["z"][at]), draws["satt"][at] / spread, spread


def _dummies(data: pd.DataFrame) -> np.ndarray:
    return pd.get_dummies(data.drop(columns=["y", "z"]), drop_first=True).to_numpy(float)


def _doubleml(data: pd.DataFrame) -> tuple[float, float, float]:
    import doubleml as dml
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.model_selection import StratifiedKFold

    options = {"learning_rate": 0.1, "n_jobs": 1, "verbose": -1}
    model = dml.DoubleMLIRM(
        dml.DoubleMLData.from_arrays(_dummies(data), data["y"].to_numpy(), data["z"].to_numpy()),
        LGBMRegressor(n_estimators=200, num_leaves=12, min_child_samples=10, **options),
        LGBMClassifier(n_estimators=60, num_leaves=6, **options),
        score="ATTE",
    )
    splits = StratifiedKFold(5, shuffle=True, random_state=0).split(data, data["z"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about extreme propensities, which it clips
        model.set_sample_splitting(list(splits)).fit()
    return float(model.coef[0]), *model.confint().iloc[0]


def replicate(_: None, task: tuple[int, int]) -> list[Record]:
    data, truth, _spread = data_set(*task)
    records = [
        score_fit(name, cb.cross_balance(FORMULA, data, **options), truth)
        for name, options in OURS.items()
    ]
    return [*records, score(DOUBLEML, *_doubleml(data), truth)]


def entrants(tasks: list[tuple[int, int]]) -> pd.DataFrame:
    """The published methods' scores on the same data sets; a few gave no answer on some."""
    table = pd.read_csv(folder() / "entrants.csv").dropna().set_index(["setting", "replication"])
    records = []
    for task in tasks:
        _, truth, spread = data_set(*task)
        for method, *numbers in table[table.index == task].itertuples(index=False):
            records.append(score(method, *np.array(numbers) / spread, truth))
    return pd.DataFrame(records)


def figure(table: pd.DataFrame) -> Figure:
    """Every method's error, coverage and length, the most accurate at the top."""
    picture = Figure((9.5, 7), layout="constrained")
    axes, rows = picture.subplots(1, 3, sharey=True), np.arange(len(table))
    colours = [
        COLOURS[0] if name in OURS else COLOURS[1] if name == DOUBLEML else "0.45"
        for name in table.index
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


def _bart(data: pd.DataFrame) -> None:
    from stochtree import BARTModel

    X = np.column_stack([_dummies(data), data["z"]])
    untreated = X[X[:, -1] == 1] * np.append(np.ones(X.shape[1] - 1), 0)
    BARTModel().sample(
        X, data["y"].to_numpy(), X_test=untreated, num_gfr=0, num_burnin=500, num_mcmc=1000,
        general_params={"num_threads": 1, "random_seed": 0},
    )  # fmt: skip


def speed(settings: list[int]) -> pd.DataFrame:
    """Seconds for one fit on one thread, after a first one has compiled the loops."""

    def seconds(work: Callable[[pd.DataFrame], object], data: pd.DataFrame) -> float:
        start = time.perf_counter()
        with threadpool_limits(1):
            work(data)
        return time.perf_counter() - start

    ours, rows = functools.partial(cb.cross_balance, FORMULA), []
    ours(data_set(1, 1)[0])
    for setting in settings:
        data = data_set(setting, 2)[0]
        own, other = seconds(ours, data), seconds(_bart, data)
        rows.append([setting, own, other, other / own])
    return pd.DataFrame(rows, columns=["Setting", "crossbal (s)", "BART (s)", "Times faster"])
