"""Do intervals hold with rare events, with a handful of treated rows, and with site effects?"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import crossbal as cb
from simulations.resumable import Record, run
from simulations.scoring import in_percent, score_fit, summarise
from vignettes.reporting import Output, command_line

CONTROLS = 1500  # beside rare events
RISKS, SMALLER_ARMS = (0.005, 0.01, 0.02, 0.05), (30, 100, 300)
HANDFULS, SITES = (4, 6, 10), (25, 200)
SITE_ROWS = 4000
# Replications with "lasso" and with the default, whose fits take far longer.
REPLICATIONS = {"events": (500, 150), "rows": (1000, 300), "sites": (500, 100)}


def _two_arms(rng: np.random.Generator, treated: int, controls: int) -> pd.DataFrame:
    t = np.arange(treated + controls) < treated
    return pd.DataFrame(
        {"t": t, "a": rng.normal(size=len(t)) + t / 2, "b": rng.normal(size=len(t))}
    )


def events(_: None, task: tuple[str, float, int, int]) -> list[Record]:
    features, risk, treated, seed = task
    rng = np.random.default_rng([2, treated, int(1000 * risk), seed])
    data = _two_arms(rng, treated, CONTROLS)
    data["y"] = rng.random(len(data)) < 2 * risk * expit(data.a)
    table = cb.cross_balance("y ~ a + b | t", data, features=features).tidy()
    return [{"rejected": bool(table["p_value"].iloc[0] < 0.05)}]


def rows(_: None, task: tuple[str, int, int]) -> list[Record]:
    features, treated, seed = task
    rng = np.random.default_rng([3, treated, seed])
    data = _two_arms(rng, treated, 300 - treated)
    data["y"] = data.t + data.a + rng.normal(size=len(data))
    return [score_fit(features, cb.cross_balance("y ~ a + b | t", data, features=features), 1)]


def sites(_: None, task: tuple[str, int, int]) -> list[Record]:
    features, count, seed = task
    rng = np.random.default_rng([4, count, seed])
    site, a = rng.integers(count, size=SITE_ROWS), rng.normal(size=SITE_ROWS)
    level = rng.normal(size=count)[site]
    t = rng.logistic(size=SITE_ROWS) < a / 2 + level
    data = pd.DataFrame(
        {"a": a, "site": site, "t": t, "y": t + a + level + rng.normal(size=len(t))}
    )
    fit = cb.cross_balance("y ~ a + factor(site) | t", data, features=features, cluster="site")
    return [score_fit(features, fit, 1)]


def main() -> None:
    parser = command_line(__doc__, "small")
    parser.add_argument("--only", nargs="+", choices=REPLICATIONS, default=list(REPLICATIONS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output = Output(arguments.out)
    designs = {
        "events": (events, ("risk", "treated"), [(r, n) for r in RISKS for n in SMALLER_ARMS]),
        "rows": (rows, ("treated",), [(n,) for n in HANDFULS]),
        "sites": (sites, ("sites",), [(n,) for n in SITES]),
    }
    for name in arguments.only:
        replicate, keys, cases = designs[name]
        counts = (2, 0) if arguments.quick else REPLICATIONS[name]
        tasks = [
            (features, *case, seed)
            for features, count in zip(("lasso", "auto"), counts, strict=True)
            for case in cases
            for seed in range(count)
        ]
        log = output.folder / f"{name}.jsonl"
        results = run(replicate, tasks, ("features", *keys, "seed"), log, arguments.jobs)
        if name == "events":
            table = results.pivot_table("rejected", ["features", "treated"], "risk", sort=False)
            table = table.map("{:.1%}".format).rename(columns="Risk {:.1%}".format)
        else:
            table = summarise(results, ["features", *keys]).drop(columns="Warned")
        output.table(name, in_percent(table), digits=3)


if __name__ == "__main__":
    main()
