"""The simulation study's tables and figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simulations.simulation_methods import SELECTORS, TERMS
from vignettes.replay import SETS
from vignettes.reporting import COLOURS, MARKERS, Output

KEYS = ["part", "setting", "n", "method"]
TITLES = {"theta0": "θ₀", "att": "ATT"}
MEASURES = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage", "length": "Interval length"}
EXTRAS = {
    "selected": "Features",
    "relaxed": "Share relaxed",
    "outcome_error": "Error in m₀",
    "weight_error": "Error in w",
    "product_error": "Their product",
}
LEARNED = [
    *("Cross_Bal", "Cross_Bal_prog", "Naive_Bal", "Naive_Bal_prog"),
    *("AIPW", "Oracle_CBal", "Oracle_AIPW"),
]
SELECTED = [*(f"{name}, {selector}" for selector in SELECTORS for name in SETS), "SBW"]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mean over replications, and its Monte Carlo error as `<measure>_mc`."""
    values = results[KEYS + list(EXTRAS)].astype({"relaxed": float})
    for name in TERMS:
        error = results[f"{name}_error"]
        parts = error, error**2, results[f"{name}_covered"] * 1.0, results[f"{name}_length"]
        for measure, part in zip(MEASURES, parts, strict=True):
            values[f"{name}_{measure}"] = part
    groups = values.groupby(KEYS, sort=False)
    table = groups.mean().join(groups.sem(), rsuffix="_mc").assign(replications=groups.size())
    for name in TERMS:
        table[f"{name}_rmse"] **= 0.5
        table[f"{name}_rmse_mc"] /= 2 * table[f"{name}_rmse"]  # the delta method
    return table.reset_index()


def _with_error(table: pd.DataFrame, measure: str) -> list[str]:
    digits = 1 if measure == "selected" else 3
    pairs = zip(table[measure], table[f"{measure}_mc"], strict=True)
    return ["" if np.isnan(x) else f"{x:.{digits}f} ({error:.{digits}f})" for x, error in pairs]


def detailed(table: pd.DataFrame, measures: dict[str, str]) -> pd.DataFrame:
    labels = table[["setting", "n", "replications", "method"]].rename(columns=str.capitalize)
    labels = labels.loc[:, [name != "N" or labels["N"].max() != 1000 for name in labels]]
    return labels.assign(**{title: _with_error(table, name) for name, title in measures.items()})


def accuracy(*names: str) -> dict[str, str]:
    return {f"{n}_{m}": f"{TITLES[n]} {title}" for n in names for m, title in MEASURES.items()}


def headline(main: pd.DataFrame, name: str) -> pd.DataFrame:
    """The lasso beside AIPW and the better of the two oracles."""
    wide = main.pivot(index="setting", columns="method").loc[main["setting"].unique()]
    rmse, coverage = (wide[f"{name}_{m}"] for m in ("rmse", "coverage"))
    columns = {f"Coverage: {method}": coverage[method] for method in ("lasso", "AIPW")}
    columns |= {f"RMSE: {method}": rmse[method] for method in ("lasso", "AIPW")}
    columns["RMSE: oracle"] = rmse[["Oracle_CBal", "Oracle_AIPW"]].min(axis=1)
    return pd.DataFrame(columns).astype(float).rename_axis("Setting").reset_index()


def _grid(settings: list[str], titles: list[str]) -> tuple[Figure, np.ndarray]:
    figure = Figure((2.7 * len(titles), 1.75 * len(settings) + 1), layout="constrained")
    axes = figure.subplots(len(settings), len(titles), squeeze=False, sharex=True)
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, fontsize=11)
    for ax, setting in zip(axes[:, 0], settings, strict=True):
        ax.set_ylabel(setting)
    return figure, axes


def _finish(figure: Figure, axes: np.ndarray, measures: list[str]) -> Figure:
    for column, measure in zip(axes.T, measures, strict=True):
        for ax in column:
            if measure.endswith("coverage"):
                ax.axhline(0.95, color="grey", linewidth=0.7, zorder=0)
            else:
                ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def learned_figure(table: pd.DataFrame) -> Figure:
    settings, measures = list(table["setting"].unique()), [f"theta0_{m}" for m in MEASURES]
    figure, axes = _grid(settings, ["|Bias|", *list(MEASURES.values())[1:]])
    for row, setting in zip(axes, settings, strict=True):
        for j, method in enumerate(LEARNED):
            part = table[(table["setting"] == setting) & (table["method"] == method)].sort_values(
                "n"
            )
            style = {"color": COLOURS[j], "marker": MARKERS[j], "markersize": 4, "label": method}
            for ax, measure in zip(row, measures, strict=True):
                ax.plot(
                    part["n"], part[measure].abs(), ls=":" if "Oracle" in method else "-", **style
                )
    for ax in axes[-1]:
        ax.set(xticks=sorted(table["n"].unique()), xlabel="n")
    return _finish(figure, axes, measures)


def selected_figure(table: pd.DataFrame, measures: dict[str, str]) -> Figure:
    settings = list(table["setting"].unique())
    figure, axes = _grid(settings, list(measures.values()))
    for row, setting in zip(axes, settings, strict=True):
        part = table[table["setting"] == setting].set_index("method")
        for ax, measure in zip(row, measures, strict=True):
            for j, name in enumerate(SETS):
                some = part.loc[[f"{name}, {selector}" for selector in SELECTORS]]
                ax.errorbar(
                    np.arange(3) + 0.2 * (j - 1), some[measure], 2 * some[f"{measure}_mc"],
                    fmt=MARKERS[j], color=COLOURS[j], markersize=5, label=name,
                )  # fmt: skip
            ax.axhline(part[measure]["SBW"], color="black", linestyle="--", lw=1, label="SBW")
            ax.set_xticks(range(3), SELECTORS)
    return _finish(figure, axes, list(measures))


def write_report(results: pd.DataFrame, output: Output) -> None:
    table = summarise(results)
    table.to_csv(output.folder / "summary.csv", index=False, float_format="%.4g")
    main = table[table["part"] == "main"]
    for name in TERMS:
        output.table(f"headline_{name}", headline(main, name), digits=3)
    output.table("large", detailed(table[table["part"] == "large"], accuracy(*TERMS)))
    boots = table[table["part"].str.endswith("bootstrap")].assign(
        method=lambda t: t["method"].where(t["method"] == "Wald", t["part"])
    )
    intervals = {k: v for k, v in accuracy(*TERMS).items() if k.endswith(("coverage", "length"))}
    output.table("bootstrap", detailed(boots, intervals))

    learned = table[table["part"].isin(["main", "sizes"]) & table["method"].isin(LEARNED)]
    for family in ("lowdim", "highdim"):
        output.figure(family, learned_figure(learned[learned["setting"].str.startswith(family)]))
    selected = main[main["method"].isin(SELECTED)]
    shown = {f"theta0_{m}": title for m, title in MEASURES.items() if m != "bias"}
    for family in ("raw", "basis"):
        part = selected[selected["setting"].str.startswith(family)]
        output.figure(family, selected_figure(part, shown | {"selected": "Features balanced"}))
    errors = {name: title for name, title in EXTRAS.items() if name.endswith("error")}
    output.figure("approximation", selected_figure(selected, errors))
    counts = {name: EXTRAS[name] for name in ("selected", "relaxed")}
    output.table("all_methods", detailed(main, accuracy(*TERMS) | counts))
    output.table("approximation", detailed(selected, errors))
