"""Hormonal treatment and survival after breast cancer, in the Rotterdam tumour bank."""

import pandas as pd
from reporting import Output, command_line

import crossbal as cb

COVARIATES = "year + age + meno + size + factor(grade) + nodes + pgr + er + chemo"
HORIZON = 5  # years


def main() -> None:
    arguments = command_line(__doc__, "rotterdam").parse_args()
    output, data = Output(arguments.out), cb.datasets.rotterdam()
    data["years"] = data.dtime / 365.25
    data["size"] = pd.Categorical(data["size"], ["<=20", "20-50", ">50"])
    formula = f"Surv(years, death) ~ {COVARIATES} | hormon"
    results = {
        "Unadjusted": cb.survival(formula, data, features="all", folds=1, tolerance=float("inf")),
        "Weighted": cb.survival(formula, data),
        "With censoring weights": cb.survival(formula, data, censoring="covariates"),
    }
    cell = "{estimate:.2f} [{conf_low:.2f}, {conf_high:.2f}]".format
    rows = [
        {
            "Analysis": name,
            f"Risk ratio at {HORIZON} years": cell(**found.risk(HORIZON).loc["risk_ratio"]),
            f"Years gained of {HORIZON}": cell(**found.rmst(HORIZON).loc["effect"]),
            "Hazard ratio": cell(**found.hazard_ratio().iloc[0]),
        }
        for name, found in results.items()
    ]
    output.table("estimates", pd.DataFrame(rows))
    names = {"treated": "Hormonal treatment", "control": "None", "time": "Years after surgery"}
    output.figure("curves", results["Weighted"].plot(until=10, labels=names))
    print(results["Weighted"])


if __name__ == "__main__":
    main()
