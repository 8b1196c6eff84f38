"""Do 95% intervals cover, for each estimand and study design, when the effect varies with x?"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import crossbal as cb
from simulations.resumable import Record, run
from vignettes.reporting import Output, command_line

FORMULA = "y ~ x1 + x2 + x3 + x4 + x5 + x6"
ROWS, CLUSTER_SIZE = 2000, 20
REPLICATIONS = {"lasso": (1000, 60), "auto": (100, 1)}  # in a full run, and in a quick one
DESIGNS = {  # with the name of each one's truth
    "ATT": "att",
    "ATC": "atc",
    "ATE": "ate",
    "Transport": "mean",
    "Risk ratio": "risk_ratio",
    "Sampling weights": "att",
    "Sampling weights, ignored": "att",
    "Clusters": "att",
    "Clusters, ignored": "att",
}


def population(rng: np.random.Generator, rows: int, clustered: bool = False) -> pd.DataFrame:
    """Both potential outcomes, continuous and 0/1. Clusters share their treatment and a shock."""
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=[f"x{j}" for j in range(1, 7)])
    data["site"] = site = np.arange(rows) // (CLUSTER_SIZE if clustered else 1)
    data["x1"], data["x2"] = data["x1"].to_numpy()[site], data["x2"].to_numpy()[site]
    data["treat"] = rng.random(rows)[site] < expit(0.6 * data.x1 - 0.5 * data.x2 - 0.3)
    noise = 0.6 * rng.normal(size=rows)[site] + 0.8 * rng.normal(size=rows)
    data["y0"] = data.x1 + data.x2 + 0.5 * data.x3 + noise
    data["y1"] = data.y0 + 1 + 0.8 * data.x1 + 0.5 * data.x3
    data["y"] = data.y1.where(data.treat, data.y0)
    return data


def truths() -> dict[str, float]:
    """From four million rows, which leaves an error under 2% of any design's standard error."""
    data = population(np.random.default_rng(0), 4_000_000)
    effect, treated = data.y1 - data.y0, data[data.treat]
    return {
        "att": effect[data.treat].mean(),
        "atc": effect[~data.treat].mean(),
        "ate": effect.mean(),
        "mean": treated.y0.mean(),
        "risk_ratio": (treated.y1 > 1).mean() / (treated.y0 > 1).mean(),
    }


def survey(rng: np.random.Generator) -> pd.DataFrame:
    """Rows with a high x3, or a high outcome, are more likely to be sampled."""
    data = population(rng, 2 * ROWS)
    chance = 0.2 + 0.6 * expit(data.x3 + 0.5 * data.y)
    return data.assign(w=1 / chance)[rng.random(len(data)) < chance]


def _design(name: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data of a design with a treatment, and the options that it needs."""
    if name.startswith("Sampling weights"):
        return survey(rng), {"sample_weight": "w"}
    if name.startswith("Clusters"):
        return population(rng, 2 * ROWS, True), {"cluster": "site"}
    if name == "Risk ratio":
        return population(rng, ROWS).assign(y=lambda d: d.y > 1), {}
    return population(rng, ROWS), {"estimand": DESIGNS[name]}


def replicate(_: None, task: tuple[str, str, int]) -> list[Record]:
    features, name, seed = task
    rng = np.random.default_rng([1, seed])
    if name == "Transport":
        source, target = population(rng, ROWS), population(rng, ROWS // 2)
        samples = source[~source.treat], target[target.treat].drop(columns="y")
        fit = cb.transport(FORMULA, *samples, features=features)
    else:
        data, options = _design(name, rng)
        options = {} if name.endswith("ignored") else options
        fit = cb.cross_balance(f"{FORMULA} | treat", data, features=features, **options)
    table = fit.tidy()
    row = table.loc["risk_ratio"] if name == "Risk ratio" else table.iloc[0]
    return [row[["estimate", "conf_low", "conf_high"]].to_dict()]


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    known, rows = truths(), []
    for design, part in results.groupby("design", sort=False):
        truth = known[DESIGNS[design]]
        covered = np.mean((part.conf_low <= truth) & (part.conf_high >= truth))
        error = np.sqrt(covered * (1 - covered) / len(part))
        bias, spread = part.estimate.mean() - truth, part.estimate.std(ddof=0)
        rows.append([design, len(part), truth, bias, spread, covered, error])
    names = ["Design", "Replications", "Truth", "Bias", "SD", "Coverage", "Its Monte Carlo error"]
    return pd.DataFrame(rows, columns=names)


def main() -> None:
    parser = command_line(__doc__, "designs")
    parser.add_argument("--only", nargs="+", choices=REPLICATIONS, default=list(REPLICATIONS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output, keys = Output(arguments.out), ("features", "design", "seed")
    for features in arguments.only:
        count = REPLICATIONS[features][arguments.quick]
        designs = [name for name in DESIGNS if features == "lasso" or "ignored" not in name]
        tasks = [(features, design, seed) for seed in range(count) for design in designs]
        results = run(replicate, tasks, keys, output.folder / f"{features}.jsonl", arguments.jobs)
        output.table("coverage" if features == "lasso" else features, coverage(results), digits=3)


if __name__ == "__main__":
    main()
