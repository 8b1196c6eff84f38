"""Confirm crossbal's numbers with R's glmnet, stats, grf and sbw, stage by stage."""

import sys
import warnings

import pandas as pd
from nhanes_binge import analyse
from reporting import Output, command_line

import crossbal as cb
import r_bridge
from r_bridge import installation


def main() -> int:
    arguments = command_line(__doc__, "validation").parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output = Output(arguments.out)
    parts = [(part.name, part.version or "missing") for part in installation.report()]
    output.table("versions", pd.DataFrame(parts, columns=["Software", "Version"]))

    formula = "wt82_71 ~ sex + race + age + wt71 + smokeintensity + smokeyrs | qsmk"
    data = cb.datasets.nhefs()[: 600 if arguments.quick else None]
    builders = {name: name for name in ("lasso", "aic", "lm", "forest")}
    builders["learned by regression"] = cb.Learn(["lasso", "linear"], ["lasso", "linear"])
    fits = {f"NHEFS, {k}": cb.cross_balance(formula, data, features=v) for k, v in builders.items()}
    if not arguments.quick:
        nhanes = cb.datasets.nhanes_binge()
        for features in ("lasso", "aic"):
            fits[f"NHANES ii, {features}"] = analyse(nhanes, "ii", features=features)

    checks = pd.concat(
        {name: r_bridge.crosscheck(fit) for name, fit in fits.items()}, names=["Fit"]
    )
    checks["Stage"] = checks["stage"].str.replace(", fold .*", "", regex=True)
    summary = checks.groupby(["Fit", "Stage"], sort=False).agg(
        Difference=("difference", lambda values: f"{values.max():.2g}"),
        Tolerance=("tolerance", lambda values: f"{values.min():.2g}"),
        Verdict=("verdict", lambda verdicts: " and ".join(sorted(set(verdicts)))),
    )
    output.table("crosscheck", summary.reset_index())
    return int((checks["verdict"] == "disagrees").any())


if __name__ == "__main__":
    sys.exit(main())
