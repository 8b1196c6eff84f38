"""Plots of weights, overlap, estimates and sensitivity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crossbal.arrays import Floats, effective_size
from crossbal.design.study import CONTROL, TREATED
from crossbal.errors import OptionError, suggestion
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.plan import Plan
from crossbal.models.regression import fit_logistic, standardised
from crossbal.results.canvas import BLUE, GREY, ORANGE, VERMILION, label_rows, panels, shortened


def plot_weights(estimate: Estimate, ax: Any) -> Figure:
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    plan = estimate.plan
    weights = {
        plan.study.group_names[arm]: estimate.weights[side.source] * side.source.sum()
        for arm, side in plan.sides.items()
    }
    everything = np.concatenate(list(weights.values()))
    edges = np.linspace(min(everything.min(), 0), 1.02 * everything.max(), 41).tolist()
    for (name, values), colour, hatch in zip(
        weights.items(), (BLUE, ORANGE), ("", "///"), strict=False
    ):
        label = (
            f"{name.capitalize()}: {len(values):,} rows, effective size "
            f"{effective_size(values):,.0f}, {np.mean(values == 0):.0%} at zero"
        )
        panel.hist(values, edges, color=colour, alpha=0.65, hatch=hatch, ec="white", label=label)
    panel.axvline(1, color=GREY, linestyle=":", linewidth=1)
    # A logarithmic count keeps the few large weights, which matter most, in sight.
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.tick_params(axis="y", which="minor", labelleft=False)
    panel.set(xlabel="Weight (mean 1 in each group)", ylabel="Rows", ylim=(0.7, None))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
    return figure


def _log_odds(plan: Plan) -> Floats:
    """A descriptive, in-sample propensity score on the columns that any fold balanced."""
    study = plan.study
    columns = np.unique(np.concatenate([found.columns for found in plan.features.values()]))
    X = study.dictionary.X[:, columns] if len(columns) else study.dictionary.X
    Z, _, _ = standardised(X, study.sampling.weights, np.arange(len(study)))
    share = study.sampling.weights / study.sampling.weights.sum()
    ridge = np.append(0, np.full(len(Z) - 1, 1 / len(study)))  # keeps separation finite
    return fit_logistic(
        Z, (study.groups == TREATED) * 1.0, share, np.zeros(len(Z)), ridge=ridge
    ).score


def plot_overlap(estimate: Estimate, column: str | None, ax: Any) -> Figure:
    plan = estimate.plan
    study, names = plan.study, plan.study.dictionary.names
    if column is None:
        values, name = _log_odds(plan), f"Log odds of being {study.group_names[TREATED]}"
        name = name.replace("being target", "being in the target")
    elif column in names:
        values, name = study.dictionary.X[:, names.index(column)], shortened(column)
    else:
        raise OptionError(f"there is no column {column!r}; {suggestion(str(column), names)}")
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    edges = np.histogram_bin_edges(values, 30)
    if not (values % 1).any():  # bins of whole width, so that each holds as many possible values
        width = max(1, np.ceil(np.ptp(values) / 30))
        edges = values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)
    for (group, rows), colour, arm in zip(
        study.members.items(), (ORANGE, BLUE), (TREATED, CONTROL), strict=True
    ):
        before, after = (
            np.histogram(values[rows], edges, weights=weights[rows] / weights[rows].sum())[0]
            for weights in (study.sampling.weights, estimate.weights)
        )
        label, sign = group.capitalize(), 1 if arm == TREATED else -1  # mirrored, to hide neither
        panel.stairs(sign * before, edges, fill=True, color=colour, alpha=0.45, label=label)
        if arm in plan.sides:
            panel.stairs(sign * after, edges, color=colour, lw=1.8, label=f"{label}, weighted")
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):.3g}%")
    panel.set_xlabel(name, parse_math=False)
    panel.set_ylabel("Share of the group")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure


def plot_intervals(table: pd.DataFrame, label: str, null: float | None, ax: Any) -> Figure:
    """A forest plot; logarithmic if the null is 1."""
    figure, (panel,) = panels(ax, 1, (7, 1.2 + 0.32 * len(table)))
    rows = np.arange(len(table))
    panel.hlines(rows, table["conf_low"], table["conf_high"], color=BLUE, linewidth=1.8)
    panel.plot(table["estimate"], rows, "o", color=BLUE)
    if null is not None:
        panel.axvline(null, color=GREY, linestyle=":", linewidth=1)
    if null == 1:
        panel.set_xscale("log")
        low, high = np.log10(panel.get_xlim())
        ticks = [float(f"{10**x:.2g}") for x in MaxNLocator(5).tick_values(low, high)]
        ticks = [tick for tick in dict.fromkeys(ticks) if low <= np.log10(tick) <= high]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.minorticks_off()
    label_rows(panel, list(table.index))
    panel.set_xlabel(label)
    return figure


def plot_contours(
    shares: Floats,
    bound: Floats,
    null: float,
    marks: Mapping[str, tuple[float, ...]],
    side: str,
    ax: Any,
) -> Figure:
    figure, (panel,) = panels(ax, 1, (6, 5.4))
    if np.ptp(bound) > 0:
        levels = np.array(MaxNLocator(8).tick_values(bound.min(), bound.max()))
        step = levels[1] - levels[0]
        apart = (np.abs(levels - null) > step / 3) & (np.abs(levels - bound[0, 0]) > step / 3)
        sets: list[tuple[Any, str, str, float]] = [
            (levels[apart], GREY, "solid", 0.8),
            (np.array([null]), VERMILION, "dashed", 2),
        ]
        for values, colour, style, width in sets:
            values = values[(values > bound.min()) & (values < bound.max())]
            if len(values):
                lines = panel.contour(
                    shares, shares, bound, values, colors=colour, linestyles=style, linewidths=width
                )
                # Labels go along a line above the diagonal, on which the marks usually lie.
                across = np.arange(int(0.85 * len(shares)))
                up = across + int(0.15 * len(shares))
                nearest = [np.argmin(np.abs(bound[up, across] - value)) for value in values]
                spots = [(shares[i], shares[up[i]]) for i in nearest if i < len(across) - 8]
                panel.clabel(lines, fmt="%g", fontsize=9, manual=spots)
    for (name, point), marker, colour in zip(marks.items(), "Do", (BLUE, VERMILION), strict=True):
        panel.plot(*point, marker, color=colour, label=name.capitalize(), clip_on=False)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    panel.set_title(f"{side} bound of the estimate", loc="left", fontsize=11, pad=28)
    panel.set_xlabel("Confounder's share of the weights' variation (cf_d)")
    panel.set_ylabel("Confounder's share of the outcome's residual variance (cf_y)")
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure
