"""From a labelled Stata file to a Word document: quitting smoking and weight gain in the NHEFS."""

from pathlib import Path

from reporting import command_line

import crossbal as cb

VARIABLES = {
    "wt82_71": "Weight gain (kg)",
    "qsmk": "Smoking cessation",
    "sex": "Sex",
    "race": "Race",
    "age": "Age (years)",
    "education": "Education",
    "smokeintensity": "Cigarettes a day",
    "smokeyrs": "Years of smoking",
    "exercise": "Recreational exercise",
    "active": "Daily activity",
    "wt71": "Weight in 1971 (kg)",
}
VALUES = {
    "qsmk": {0: "Kept smoking", 1: "Quit"},
    "sex": {0: "Male", 1: "Female"},
    "race": {0: "White", 1: "Black or other"},
    "education": {
        1: "8th grade or less",
        2: "High school dropout",
        3: "High school",
        4: "College dropout",
        5: "College or more",
    },
    "exercise": {0: "Much", 1: "Moderate", 2: "Little or none"},
    "active": {0: "Very active", 1: "Moderately active", 2: "Inactive"},
}
COVARIATES = "age + sex + race + education + smokeintensity + smokeyrs + exercise + active + wt71"


def write_stata_file(file: Path) -> None:
    """As a colleague might send it: codes, with labels for them and for the variables."""
    data = cb.datasets.nhefs()[list(VARIABLES)].astype(dict.fromkeys(VALUES, int))
    data.to_stata(file, write_index=False, variable_labels=VARIABLES, value_labels=VALUES)


def main() -> None:
    arguments = command_line(__doc__, "paper").parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    write_stata_file(file := arguments.out / "nhefs.dta")

    data = cb.read_stata(file)
    fit = cb.cross_balance(f"wt82_71 ~ {COVARIATES} | qsmk", data, estimand="ate")
    print(fit.report(arguments.out / "paper.docx"))


if __name__ == "__main__":
    main()
