"""Binge drinking and blood pressure: the case study of Jin and Zubizarreta, on NHANES."""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from replay import SETS, Only, Remembered
from reporting import COLOURS, MARKERS, Output, command_line

import crossbal as cb

DICTIONARIES = cb.datasets.NHANES_DICTIONARIES
SELECTORS = ("lm", "aic", "lasso")

Fits = dict[tuple[str, str, str], cb.Fit]  # by dictionary, selector and selection set


def analyse(data: pd.DataFrame, dictionary: str, **options: Any) -> cb.Fit:
    formula = f"bpSystolic ~ {DICTIONARIES[dictionary]} | AlcGroup"
    options = {"treated": "B", "control": "N", "features": "lasso", **options}
    return cb.cross_balance(formula, data, **options)


def all_configurations(data: pd.DataFrame, dictionaries: list[str]) -> Fits:
    fits = {}
    for dictionary, selector in itertools.product(dictionaries, SELECTORS):
        print(f"dictionary {dictionary}, {selector}", flush=True)
        selection = Remembered(cb.Select(selector))
        for name, reasons in SETS.items():
            fits[dictionary, selector, name] = analyse(
                data, dictionary, features=Only(selection, reasons)
            )
    return fits


def interval(fit: cb.Fit, term: str) -> str:
    return "{estimate:.2f} [{conf_low:.2f}, {conf_high:.2f}]".format(**fit.tidy().loc[term])


def estimates_table(fits: Fits) -> pd.DataFrame:
    rows = []
    for (dictionary, selector, name), fit in fits.items():
        if name == "Cross_Bal":
            rows.append(
                {
                    "Dictionary": dictionary,
                    "Selector": selector,
                    **{s: interval(fits[dictionary, selector, s], "mean_y0") for s in SETS},
                    "Std. error": fit.tidy().std_error["mean_y0"],
                    "Selected": fit.selected["column"].nunique(),
                    "Relaxed": len(fit.relaxed),
                    "Effective controls": round(fit.effective_sample_size["control"]),
                }
            )
    return pd.DataFrame(rows)


def estimates_figure(fits: Fits, dictionaries: list[str]) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    for ax, name in zip(figure.subplots(1, 3, sharey=True), SETS, strict=True):
        for j, selector in enumerate(SELECTORS):
            table = cb.compare({d: fits[d, selector, name] for d in dictionaries}, term="mean_y0")
            ax.errorbar(
                np.arange(len(table)) + 0.2 * (j - 1), table.estimate,
                table.conf_high - table.estimate, fmt=MARKERS[j], color=COLOURS[j], label=selector,
            )  # fmt: skip
        ax.set_xticks(range(len(dictionaries)), dictionaries)
        ax.set(title=name, xlabel="Dictionary")
    figure.axes[0].set_ylabel("Mean systolic pressure without\nbinge drinking (mmHg)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def weights_figure(weights: pd.DataFrame) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    first, *others = figure.subplots(1, weights.shape[1])
    for j, (name, values) in enumerate(weights.items()):
        first.ecdf(values, color=COLOURS[j], linestyle=("-", "--", ":")[j], label=name)
    first.set(xlabel="Weight of a control", ylabel="Cumulative share")
    first.legend(title="Dictionary", frameon=False)
    for ax, (left, right) in zip(others, itertools.pairwise(weights), strict=True):
        ax.scatter(weights[left], weights[right], 5, COLOURS[0], alpha=0.4, linewidths=0)
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        ax.set(xlabel=f"Weight with dictionary {left}", ylabel=f"Weight with dictionary {right}")
        ax.set_title(f"Correlation {weights[left].corr(weights[right]):.2f}", fontsize=10)
    return figure


def imbalance_table(fits: Fits, dictionaries: list[str]) -> pd.DataFrame:
    rows = []
    for dictionary in dictionaries:
        for selected, part in fits[dictionary, "lasso", "Cross_Bal"].balance().groupby("selected"):
            sizes = part[["smd_before", "smd_after"]].abs()
            rows.append(
                [dictionary, "yes" if selected else "no", len(part), *sizes.mean(), *sizes.max()]
            )
    names = ["Mean before", "Mean after", "Largest before", "Largest after"]
    return pd.DataFrame(rows, columns=["Dictionary", "Selected", "Columns", *names])


def default_fits(data: pd.DataFrame) -> dict[str, cb.Fit]:
    return {
        "Against those who never binged": analyse(data, "i", features="auto"),
        "Against past bingers": analyse(data, "i", features="auto", control="P"),
    }


def other_fits(data: pd.DataFrame) -> dict[str, cb.Fit]:
    return {
        "Lasso, dictionary ii": analyse(data, "ii"),
        "Forests on the nine covariates": analyse(data, "i", features="forest"),
        "All nine balanced, no splitting": analyse(data, "i", features="all", folds=1),
        "Past bingers as controls (lasso, ii)": analyse(data, "ii", control="P"),
    }


def effects_table(fits: dict[str, cb.Fit]) -> pd.DataFrame:
    rows = [
        [
            name,
            interval(fit, "mean_y0"),
            interval(fit, "effect"),
            f"{fit.sensitivity().robustness_value:.0%}",
        ]
        for name, fit in fits.items()
    ]
    return pd.DataFrame(rows, columns=["Analysis", "θ₀", "Effect", "Robustness value"])


def pressures_table(data: pd.DataFrame) -> pd.DataFrame:
    formula = f"cbind(bpSystolic, bpDiastolic) ~ {DICTIONARIES['i']} | AlcGroup"
    both = cb.multi_outcome(formula, data, treated="B", control="N")
    limits = "[{conf_low:.2f}, {conf_high:.2f}]".format
    tables = {"95% interval": both.tidy(), "Both together": both.tidy(simultaneous=True)}
    table = pd.DataFrame({"Outcome": list(both), "Effect": both.tidy().estimate})
    return table.assign(
        **{k: [limits(**row) for _, row in x.iterrows()] for k, x in tables.items()}
    )


def splits_table(
    data: pd.DataFrame, dictionaries: list[str], repeats: int, jobs: int
) -> pd.DataFrame:
    rows = []
    for dictionary, selector in itertools.product(dictionaries, ("aic", "lasso")):
        fit = analyse(data, dictionary, features=selector, repeats=repeats, n_jobs=jobs)
        means = fit.splits["mean_y0"]
        rows.append(
            [dictionary, selector, repeats, means.mean(), means.std(), means.min(), means.max()]
        )
    names = ["Dictionary", "Selector", "Splits", "Mean θ₀", "SD", "Lowest", "Highest"]
    return pd.DataFrame(rows, columns=names)


def main() -> None:
    arguments = command_line(__doc__, "nhanes").parse_args()
    # Separation and relaxation are routine on these dictionaries; the table counts the latter.
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    output, data = Output(arguments.out), cb.datasets.nhanes_binge()
    dictionaries = list(DICTIONARIES)[: 3 if arguments.quick else 4]

    fits = all_configurations(data, dictionaries)
    output.table("estimates", estimates_table(fits))
    output.figure("estimates", estimates_figure(fits, dictionaries))
    lasso = {dictionary: fits[dictionary, "lasso", "Cross_Bal"] for dictionary in dictionaries[1:]}
    output.figure("balance_ii", lasso["ii"].plot_balance(top=15, view="columns"))
    output.figure("balance_iii", lasso["iii"].plot_balance(top=15, view="columns"))
    output.table("imbalance", imbalance_table(fits, ["ii", "iii"]), digits=3)
    weights = pd.DataFrame({dictionary: fit.weights for dictionary, fit in lasso.items()})
    output.figure("weights", weights_figure(weights[data["AlcGroup"] == "N"]))
    output.table("default", effects_table(default_fits(data)))
    output.table("variants", effects_table(other_fits(data)))
    output.table("pressures", pressures_table(data))
    repeats = 2 if arguments.quick else 20
    output.table("splits", splits_table(data, dictionaries[:3], repeats, arguments.jobs))


if __name__ == "__main__":
    main()
