"""The groups' distributions of a propensity score or of a variable, before and after weighting."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.arrays import Floats
from crossbal.design.study import TREATED
from crossbal.errors import OptionError, suggestion
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.plan import Plan
from crossbal.models.regression import fit_logistic, standardised
from crossbal.results.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    capitalised,
    legend_above,
    panels,
    shortened,
)
from crossbal.results.diagnostics import group_shares


def _log_odds(plan: Plan, group: int) -> Floats:
    """A descriptive, in-sample propensity score on the columns that any fold balanced."""
    study = plan.study
    columns = np.unique(np.concatenate([found.columns for found in plan.features.values()]))
    X = study.dictionary.X[:, columns] if len(columns) else study.dictionary.X
    Z, _, _ = standardised(X, study.sampling.weights, np.arange(len(study)))
    share = study.sampling.weights / study.sampling.weights.sum()
    ridge = np.append(0, np.full(len(Z) - 1, 1 / len(study)))  # keeps separation finite
    y = (study.groups == group) * 1.0
    return fit_logistic(Z, y, share, np.zeros(len(Z)), ridge=ridge).score


def _default_values(estimate: Estimate) -> tuple[Floats, str]:
    """The log odds of treatment; of several arms, those of the one that is hardest to weight."""
    plan, study = estimate.plan, estimate.plan.study
    if study.given is not None:
        return _column(estimate, study.dictionary.names[int(np.argmax(_gaps(plan)))])
    group = TREATED
    if study.origin.levels:
        kept = {
            arm: study.sampling.effective_size(estimate.weights * side.source) / side.source.sum()
            for arm, side in plan.sides.items()
        }
        group = min(kept, key=kept.__getitem__)
    name = study.called(study.group_names[group]).replace("target", "in the target")
    return _log_odds(plan, group), f"Log odds of being {shortened(name)}"


def _gaps(plan: Plan) -> Floats:
    (side,) = plan.sides.values()
    means = plan.study.sampling.shares(side.source) @ plan.study.dictionary.X
    return np.abs(means - side.target_means) / side.scale


def _column(estimate: Estimate, name: str) -> tuple[Floats, str]:
    dictionary = estimate.plan.study.dictionary
    if name not in dictionary.names:
        raise OptionError(f"there is no column {name!r}; {suggestion(str(name), dictionary.names)}")
    return dictionary.X[:, dictionary.names.index(name)], shortened(name)


def _edges(values: Floats) -> Floats:
    if (values % 1).any():
        return np.histogram_bin_edges(values, 30)
    width = max(1, np.ceil(np.ptp(values) / 30))  # so that each bin holds as many possible values
    return values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)


def _mirrored(panel: Axes, estimate: Estimate, values: Floats) -> None:
    """One group above the axis and one below, to hide neither."""
    study, edges = estimate.plan.study, _edges(values)
    styles = [(1, ORANGE), (-1, BLUE)] if len(study.members) == 2 else [(1, BLUE)]
    stages = group_shares(estimate).swapaxes(0, 1)
    for name, shares, (sign, colour) in zip(study.members, stages, styles, strict=True):
        before, after = (sign * np.histogram(values, edges, weights=share)[0] for share in shares)
        label = capitalised(study.called(name))
        panel.stairs(before, edges, fill=True, color=colour, alpha=0.45, label=label)
        if study.group_names.index(name) in estimate.plan.sides:
            panel.stairs(after, edges, color=colour, lw=1.8, label=f"{label}, weighted")


def _outlines(panel: Axes, estimate: Estimate, values: Floats) -> None:
    """Several arms: before weighting below the axis, and after it above."""
    study, edges = estimate.plan.study, _edges(values)
    stages = group_shares(estimate).swapaxes(0, 1)
    for name, shares, colour in zip(study.members, stages, itertools.cycle(PALETTE)):
        before, after = (np.histogram(values, edges, weights=share)[0] for share in shares)
        panel.stairs(-before, edges, color=colour, lw=1.4)
        panel.stairs(after, edges, color=colour, lw=1.4, label=capitalised(study.called(name)))
    for height, text, align in ((0.98, "After weighting", "top"), (0.02, "Before", "bottom")):
        panel.text(0.02, height, text, transform=panel.transAxes, va=align, color=GREY)


def plot_overlap(estimate: Estimate, column: str | None, ax: Any) -> Figure:
    study = estimate.plan.study
    values, name = _default_values(estimate) if column is None else _column(estimate, column)
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    (_outlines if len(study.members) > 2 else _mirrored)(panel, estimate, values)
    if study.given is not None:
        at = int(np.argmax((values[:, None] == study.dictionary.X).all(axis=0)))
        panel.axvline(study.given.means[at], color=ORANGE, lw=1.8, label="The target's mean")
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * abs(share):.3g}%")
    panel.set_xlabel(name, parse_math=False)
    panel.set_ylabel("Share of the group")
    legend_above(panel, 2 if len(study.members) <= 2 else 3)
    return figure
