"""The entry point for difference in differences."""

from typing import Unpack

import numpy as np
import pandas as pd

from crossbal.balancing.design import suited_workers
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading.coding import plain
from crossbal.data.study import Study, left_out
from crossbal.errors import listing, warn
from crossbal.numerics.arrays import Mask
from crossbal.options import BasePeriod, ComparisonUnits, Data, Incomplete, ToleranceScale
from crossbal.questions.common.options import WeightOptions
from crossbal.questions.common.request import Request
from crossbal.questions.common.staged import Purpose, Stage, stage_sizes
from crossbal.questions.panel.cohorts import (
    Cell,
    Task,
    Weighed,
    cohort_starts,
    plan_cells,
    weigh_task,
)
from crossbal.questions.panel.covariance import joint_means
from crossbal.questions.panel.reading import Contrast, Panel, read_panel
from crossbal.questions.panel.result import Did
from crossbal.questions.panel.starts import continued
from crossbal.questions.panel.timing import Timing

FEW_UNITS = 5  # or clusters, in a cohort
REFUSED = {
    **dict.fromkeys(
        ("treated", "control"), "the first treated period says who is; see comparison="
    ),
    "estimand": "its effects are always among the treated",
    "trim": "it would change a cohort from one period to the next; choose the units first",
    "inference": "its intervals are always for the population",
    "missing_outcome": "use incomplete='keep' for units that lack a period",
    "frequency": "give each unit rows of its own, or use sample_weight=",
}


def _cohort_labels(panel: Panel, starts: np.ndarray) -> pd.Index:
    periods = panel.layout.periods
    if periods.dtype.kind in "iuf":
        return pd.Index([plain(start) for start in starts], name="cohort")
    if starts.max() >= len(periods):
        periods = continued(periods)
    return periods[starts.astype(np.intp)].rename("cohort")


def _overlap(panel: Panel, own: list[tuple[Task, Weighed]]) -> dict[str, object]:
    """Of one cohort: the worst of its sets of weights."""
    sizes, (task, _) = pd.DataFrame([stage_sizes(x.design, 0) for _, x in own]), own[0]
    members = [x.units[x.design.study.groups == 1] for _, x in own]
    return {
        "units": len(np.unique(np.concatenate(members))),
        "compared": int(sizes["rows"].min()),
        "effective_size": sizes["effective_size"].min(),
        **sizes[["smd_before", "smd_after"]].max(),
        "covariates_from": str(panel.layout.periods[task.covariates_from]),
    }


def _stages(
    panel: Panel, labels: pd.Index, weighed: list[tuple[Task, Weighed]]
) -> tuple[dict[object, Stage], pd.DataFrame]:
    """A cohort shows its first set of weights, and the first warnings that any of them gave."""
    stages, overlap = {}, []
    for cohort, label in enumerate(labels):
        own = [pair for pair in weighed if pair[0].cells[0].cohort == cohort]
        warnings = tuple(next((x.warnings for _, x in own if x.warnings), ()))
        stages[label] = Stage(Purpose(f"the cohort {label}"), own[0][1].design, warnings)
        overlap.append(_overlap(panel, own))
        for message in warnings:
            warn(f"for the cohort {label}: {message}")
    return stages, pd.DataFrame(overlap, labels)


def _check_sizes(panel: Panel, weighed: list[tuple[Task, Weighed]]) -> None:
    kind = "units" if panel.sample.sampling.clusters is None else "clusters"
    sizes, names = np.array([x.sizes for _, x in weighed]), np.array([x.name for x, _ in weighed])
    lone = "; a cohort of one is taken to be as noisy as those it is compared with"
    endings = ("are compared with", ""), ("have", lone * bool(sizes[:, 1].min() == 1))
    for few, (verb, ending) in zip(sizes.T < FEW_UNITS, endings, strict=True):
        if few.any():
            warn(
                f"in some or all periods the cohorts {listing(dict.fromkeys(names[few].tolist()))} "
                f"{verb} fewer than {FEW_UNITS} {kind}, so their intervals hold only if the noise "
                f"is roughly normal{ending}"
            )


def _noting_unused(sample: Study, used: Mask) -> Study:
    if used.all():
        return sample
    why = "lacked a covariate, or two periods to compare"
    note = left_out(f"{np.count_nonzero(~used):,} of {len(used):,} units, which {why}")
    return sample.with_origin(notes=(*sample.origin.notes, note))


def did(
    formula: str,
    data: Data,
    unit: str | None = None,
    time: str | None = None,
    *,
    comparison: ComparisonUnits = "never",
    anticipation: float = 0,
    base_period: BasePeriod = "varying",
    incomplete: Incomplete = "drop",
    tolerance_scale: ToleranceScale = "pooled",
    **options: Unpack[WeightOptions],
) -> Did:
    """Estimate the effects of a treatment that units begin at different times, and then keep.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | start"`, or `"outcome ~ 1 | start"`. The start is each unit's first
        treated period (0, missing or infinite for never), or a 0/1 switch. A cohort's covariates
        come from its last period before treatment.
    data : DataFrame
        With one row for each unit and period, in any order.
    unit, time : str
        The columns that say which. Periods are numbers, dates or ordered categories.
    comparison : {"never", "not_yet"}
        Compare each cohort with the units that are never treated, or with all not yet treated.
    anticipation : float
        How long before its start the treatment may act: in the time's units if it is a number, and
        otherwise in periods.
    base_period : {"varying", "universal"}
        Compare each period before treatment with the one before it, or with the last of them.
    incomplete : {"drop", "keep"}
        Leave out a unit that lacks a period, or keep it wherever it has both that are compared.
    tolerance_scale : str
        As for `cross_balance`.
    **options
        Those of `cross_balance` that concern the weights and the sampling.

    Examples
    --------
    >>> long = pd.concat([data.assign(year=1, y=data.x1), data.assign(year=2)]).reset_index()
    >>> fit = cb.did("y ~ x2 | I(2 * treat)", long, unit="index", time="year", features="all")
    >>> list(fit.tidy().index)
    ['effect']
    """
    scope, contrast = callers_scope(), Contrast(comparison, anticipation, base_period, incomplete)
    request = Request.of({**options, "tolerance_scale": tolerance_scale}, "did", REFUSED)
    request = request.with_builders(request.settings.builders)
    with request.running() as messages:
        panel = read_panel(formula, data, unit, time, contrast, request.roles, scope)
        layout, starts = panel.layout, cohort_starts(panel)
        labels, cohorts = _cohort_labels(panel, starts), np.searchsorted(starts, panel.starts)
        cells, tasks = plan_cells(panel, labels, starts, contrast)
        workers = suited_workers(request.workers, panel.sample, request.settings)
        found = workers.run(weigh_task, (panel, request.settings), tasks, "cohorts")
        weighed = list(zip(tasks, found, strict=True))
        in_use = np.isin(np.arange(len(cohorts)), np.concatenate([x.units for x in found]))
        means = joint_means(panel.sample, np.where(in_use, cohorts, len(starts)), cells, weighed)
        stages, overlap = _stages(panel, labels, weighed)
        _check_sizes(panel, weighed)
    weights, used = np.full((len(layout.units), len(tasks)), np.nan), dict[Cell, int]()
    for column, (task, result) in enumerate(weighed):
        weights[result.units, column] = result.design.row_weights
        used |= dict.fromkeys(task.cells, column)
    table = np.array([(*cell, used.get(cell, -1)) for cell in cells])
    timing = Timing(labels, starts, layout.periods, layout.clock, table, contrast)
    described = panel.outcome, panel.treatment, weights, overlap
    sample = _noting_unused(panel.sample, in_use)
    return Did(sample, stages, means, tuple(messages), timing, *described)
