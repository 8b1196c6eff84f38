"""Sum up the scores of the yardstick."""

import pandas as pd

from simulations.accuracy import acic
from simulations.accuracy.families import FAMILIES
from simulations.accuracy.methods import ALL, DEFAULT, METHODS, RELEASED, RIVALS, SAMPLE
from simulations.scoring import in_percent, summarise
from vignettes.reporting import Output

SHOWN_ENTRANTS = 3


def competition(output: Output, own: pd.DataFrame, published: pd.DataFrame) -> None:
    table = summarise(pd.concat([own, published]), ["method"]).sort_values("RMSE", kind="stable")
    shown = table[~table.index.str.startswith(RELEASED)]
    output.figure("acic", acic.figure(shown, set(published["method"])))
    entered = table.index.isin(published["method"])
    table.insert(3, "RMSE / best entrant's", table["RMSE"] / table["RMSE"][entered].min())
    output.table("acic", in_percent(table[~entered | (entered.cumsum() <= SHOWN_ENTRANTS)]), 4)


def _short(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def families(output: Output, results: pd.DataFrame) -> None:
    """Every method's RMSE, and then the default's intervals and balance."""
    results = results[~results["method"].str.endswith(SAMPLE)].reset_index(drop=True)
    titles = results["family"].map(lambda name: FAMILIES[name].title)
    results["data"] = titles + ", " + results["estimand"].str.upper()
    table, order = summarise(results, ["data", "method"]), results["data"].unique()
    table.to_csv(output.folder / "all.csv")
    errors = table["RMSE"].unstack().reindex(index=order, columns=METHODS)
    shown = errors.dropna(axis=1, how="all").map(_short)
    shown["Ratio to the best rival"] = errors[DEFAULT] / errors[[ALL, *RIVALS]].min(axis=1)
    output.table("errors", shown.reset_index().rename(columns={"data": "Data"}))
    if len(own := results[results["method"] == DEFAULT]):
        table = summarise(own, ["data"]).drop(columns="RMSE")
        table["Bias"] /= errors[DEFAULT]
        table["Length"] = table["Length"].map(_short)
        table["Largest SMD"] = own.groupby("data")["imbalance"].median()
        output.table("intervals", in_percent(table.rename(columns={"Bias": "Bias / RMSE"})))
