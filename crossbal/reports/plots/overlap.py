"""The groups' distributions of a propensity score or of a variable, before and after weighting."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossbal.balancing.design import Design
from crossbal.balancing.plan import Plan
from crossbal.data.groups import TREATED
from crossbal.data.tables.columns import is_missing
from crossbal.data.tables.sparse_columns import in_full
from crossbal.data.variables import as_labels
from crossbal.diagnostics.description import covariates, group_shares
from crossbal.errors import OptionError, suggestion
from crossbal.models.regression import fit_logistic, standardised
from crossbal.numerics.arrays import Floats, Ints, Mask, share, sums_by
from crossbal.reports.names import Names
from crossbal.reports.plots.canvas import (
    BLUE,
    GREY,
    HATCHES,
    LINES,
    ORANGE,
    PALETTE,
    characters,
    finished,
    group_label,
    label_rows,
    legend_above,
    panels,
    shortened,
    type_size,
    wrapped,
)

MOST_BARS = 15  # levels; the rarer ones share a bar
MOST_UNCHOSEN = 500  # columns for the propensity score, if no fold balanced any


def _log_odds(plan: Plan, group: int) -> Floats:
    """A descriptive, in-sample propensity score on the columns that any fold balanced."""
    study = plan.study
    columns = np.unique(np.concatenate([found.columns for found in plan.features.values()]))
    X = study.dictionary.X[:, columns if len(columns) else slice(MOST_UNCHOSEN)]
    Z, _, _ = standardised(X, study.sampling.weights, np.arange(len(study)))
    mass = study.sampling.weights / study.sampling.weights.sum()
    ridge = np.append(0, np.full(len(Z) - 1, 1 / len(study)))  # keeps separation finite
    y = (study.groups == group) * 1.0
    return fit_logistic(Z, y, mass, np.zeros(len(Z)), ridge=ridge).score


def _default_values(design: Design, names: Names) -> tuple[Floats, str]:
    """The log odds of treatment; of several arms, those of the one that is hardest to weight."""
    plan, study = design.plan, design.study
    if plan.target.published and study.dictionary.names:
        gaps = plan.reweightings[0].gaps
        return _column(design, study.dictionary.names[int(np.argmax(gaps))])
    group = TREATED
    if len(study.grouping.names) > 2:
        kept = {
            arm: design.effective_size(reweighting.source) / reweighting.source.sum()
            for arm, reweighting in plan.weighted.items()
        }
        group = min(kept, key=kept.__getitem__)
    name = study.called(group).replace("target", "in the target")
    if words := names.group(study.grouping.names[group], ""):
        name = f"in the group “{words}”"
    return _log_odds(plan, group), f"Log odds of being {shortened(name)}"


def _column(design: Design, name: str) -> tuple[Any, str]:
    """An original variable, or else a column of the dictionary."""
    dictionary, variables = design.study.dictionary, covariates(design.study)
    if isinstance(name, str) and name in variables:
        return in_full(variables[name].values), name
    if name not in dictionary.names:
        hint = suggestion(str(name), dict.fromkeys([*variables, *dictionary.names]))
        raise OptionError(f"there is no variable or column {name!r}; {hint}")
    return dictionary.X[:, dictionary.names.index(name)], name


def _shares(design: Design, known: Mask) -> Floats:
    """Of shape (groups, stages, rows), among the rows whose value is known."""
    shares = group_shares(design).swapaxes(0, 1)[..., known]
    return share(shares, shares.sum(axis=2, keepdims=True))


def _bars(
    panel: Axes, design: Design, names: Names, shares: Floats, codes: Ints, levels: list[str]
) -> None:
    """For each level, each group's share before weighting, paler, and after it."""
    study = design.study
    heights = np.apply_along_axis(lambda w: sums_by(codes, w, len(levels)), 2, shares)
    if len(levels) > MOST_BARS:
        shown = np.sort(np.argsort(-heights[:, 0].sum(axis=0), kind="stable")[: MOST_BARS - 1])
        rest = 1 - heights[..., shown].sum(axis=2, keepdims=True)
        heights = np.concatenate([heights[..., shown], rest], axis=2)
        levels = [*(levels[j] for j in shown), f"the other {len(levels) - len(shown)}"]
    colours = itertools.cycle((ORANGE, BLUE) if len(study.members) == 2 else PALETTE)
    bars: list[tuple[Floats, str, dict[str, Any]]] = []
    hatches = itertools.cycle(HATCHES)
    for name, (before, after), colour in zip(study.members, heights, colours, strict=False):
        label, hatch = group_label(study, names, name), next(hatches)
        look: dict[str, Any] = {"hatch": hatch, "linewidth": 0.5}
        bars.append((before, label, look | {"facecolor": (colour, 0.25), "edgecolor": colour}))
        if study.grouping.names.index(name) in design.plan.weighted:
            weighted = look | {"facecolor": colour, "edgecolor": "white"}
            bars.append((after, f"{label}, weighted", weighted))
    width = 0.8 / len(bars)
    for j, (values, label, look) in enumerate(bars):
        places = np.arange(len(levels)) - 0.4 + (j + 0.5) * width
        panel.barh(places, values, 0.9 * width, **look)[0].set_label(label)
    label_rows(panel, levels, share=0.35)
    panel.grid(False)


def _edges(values: Floats) -> Floats:
    if (values % 1).any():
        return np.histogram_bin_edges(values, 30)
    width = max(1, np.ceil(np.ptp(values) / 30))  # so that each bin holds as many possible values
    return values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)


def _mirrored(panel: Axes, design: Design, names: Names, stages: Floats, values: Floats) -> None:
    """One group above the axis and one below, to hide neither."""
    study, edges = design.study, _edges(values)
    # The fills differ in how dark they are, so that they can be told apart in grey.
    styles = [(1, ORANGE, 0.3, "--"), (-1, BLUE, 0.45, "-")]
    for name, shares, style in zip(study.members, stages, styles, strict=False):
        sign, colour, alpha, line = style if len(stages) == 2 else (1, *styles[1][1:])
        before, after = (sign * np.histogram(values, edges, weights=w)[0] for w in shares)
        label = group_label(study, names, name)
        panel.stairs(before, edges, fill=True, color=colour, alpha=alpha, label=label)
        if study.grouping.names.index(name) in design.plan.weighted:
            panel.stairs(after, edges, color=colour, lw=1.6, ls=line, label=f"{label}, weighted")


def _outlines(panel: Axes, design: Design, names: Names, stages: Floats, values: Floats) -> None:
    """Several arms: before weighting below the axis, and after it above."""
    study, edges = design.study, _edges(values)
    styles = zip(itertools.cycle(PALETTE), itertools.cycle(LINES))
    for name, shares, (colour, line) in zip(study.members, stages, styles, strict=False):
        before, after = (np.histogram(values, edges, weights=w)[0] for w in shares)
        look: dict[str, Any] = {"color": colour, "lw": 1.4, "ls": line}
        panel.stairs(-before, edges, **look)
        panel.stairs(after, edges, label=group_label(study, names, name), **look)
    look = {"transform": panel.transAxes, "color": GREY, "size": type_size(panel)}
    for height, text, align in ((0.98, "After weighting", "top"), (0.02, "Before", "bottom")):
        panel.text(0.02, height, text, va=align, **look)


def plot_overlap(design: Design, names: Names, column: str | None, ax: Any) -> Figure:
    study = design.study
    values, name = _default_values(design, names) if column is None else _column(design, column)
    known = ~is_missing(values)
    values, shares = values[known], _shares(design, known)
    bars = isinstance(values, pd.Categorical) or np.isin(values, (0, 1)).all()
    figure, (panel,) = panels(ax, 1, (6.6, 4))
    if bars:
        labels = as_labels(values)
        levels = [names.level(name, level) for level in labels.categories]
        _bars(panel, design, names, shares, labels.codes.astype(np.intp), levels)
    else:
        (_outlines if len(study.members) > 2 else _mirrored)(panel, design, names, shares, values)
        panel.axhline(0, color=GREY, linewidth=0.8)
        for group, means in design.plan.target.published.items():
            if name in study.dictionary.names:
                mean = means[study.dictionary.names.index(name)]
                panel.axvline(mean, color=ORANGE, lw=1.8, label=f"The {group}'s mean")
    across, up = (panel.yaxis, panel.xaxis) if bars else (panel.xaxis, panel.yaxis)
    words = names.variable(name) if name in covariates(study) else names.column(name)
    across.set_label_text(wrapped(words, 36 if bars else characters(panel, 0.75)), parse_math=False)
    up.set_label_text("Share of the group")
    up.set_major_formatter(lambda part, _: f"{100 * abs(part):.3g}%")
    legend_above(panel, 2 if len(study.members) <= 2 else 3)
    return finished(figure, [panel])
