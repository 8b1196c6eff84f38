"""How strong the observed covariates are as confounders, and VanderWeele and Ding's E-value.

A covariate's strength comes from fitting again without it, which raises the residual variance `σ²`
and lowers the weights' mean square `ν²`. A confounder that explains as much again has

    cf_y = σ²_without / σ² - 1,        cf_d = ν² / ν²_without - 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crossbal.balancing.design import weigh
from crossbal.data.study import Study
from crossbal.diagnostics.confounding import BiasBound, bias_bound
from crossbal.diagnostics.description import covariates
from crossbal.errors import OptionError, collect_warnings, suggestion
from crossbal.inference.analysis import Analysis, analyse
from crossbal.inference.intervals import Row, linear_row, ratio_row
from crossbal.numerics.arrays import Floats, Ints
from crossbal.storage.unsaved import refuse_unsaved

STRONGEST = 0.99  # a share of 1 would leave no bound
RATIO_PER_SD = 0.91  # the log risk ratio that a standardised difference of 1 is taken for


def _columns(study: Study, name: Any) -> list[int]:
    """All that use a variable; or those of one term, or one column."""
    dictionary, variables = study.dictionary, covariates(study)
    labels = variables[name].terms if isinstance(name, str) and name in variables else [str(name)]
    found = [
        j for label in (*labels, f"missing({name})") for j in dictionary.columns_of(label) or ()
    ]
    if not found:
        known = dict.fromkeys([*variables, *dictionary.terms])
        raise OptionError(
            f"benchmark= has {name!r}, which is no covariate that varies in this fit; "
            + suggestion(str(name), known)
        )
    return found


def benchmark_columns(study: Study, benchmark: Any) -> dict[str, Ints]:
    """By label. Each item of a list is a covariate, or a list of those that count together."""
    if not isinstance(benchmark, Mapping):
        items = (
            benchmark if np.iterable(benchmark) and not isinstance(benchmark, str) else [benchmark]
        )
        benchmark = {" + ".join(map(str, np.atleast_1d(item))): item for item in items}
    return {
        str(label): np.array(
            [j for x in np.atleast_1d(names).tolist() for j in _columns(study, x)], np.intp
        )
        for label, names in benchmark.items()
    }


def _without(analysis: Analysis, columns: Ints) -> Analysis:
    """The same rows, population and folds, but none of these columns."""
    plan, study = analysis.design.plan, analysis.design.study
    refuse_unsaved([*plan.settings.builders, plan.settings.weighting.solver])
    staying = np.setdiff1d(np.arange(len(study.dictionary.names)), columns)
    gone = [(study.dictionary.names[j], study.dictionary.terms[j], None) for j in columns]
    dictionary = replace(study.dictionary, dropped=(*study.dictionary.dropped, *gone))
    study = replace(study, dictionary=dictionary.columns(staying))
    reweightings = [
        replace(found, study=study, target=found.target.with_columns(staying))
        for found in plan.reweightings
    ]
    return analyse(weigh(reweightings, plan.settings), analysis.name, analysis.values)


def strength_of(
    analysis: Analysis, slope: Floats, bound: BiasBound, columns: Ints
) -> dict[str, float]:
    with collect_warnings():  # a fit without a confounder is bound to be faulted
        other = _without(analysis, columns)
        short = bias_bound(other, slope)
    variance, short_variance = (found.size**2 / found.mean_square for found in (bound, short))
    gains = (
        short_variance / variance - 1 if variance else 0,
        bound.mean_square / short.mean_square - 1,
    )
    cf_y, cf_d = np.clip(gains, 0, STRONGEST)
    return {"cf_y": cf_y, "cf_d": cf_d, "estimate_without": float(slope @ other.means.values)}


def e_values(logs: Row) -> tuple[float, float]:
    """`RR + sqrt(RR (RR - 1))`, of a risk ratio given as logs, and of its limit nearer to 1."""
    nearer = np.clip(0, logs.conf_low, logs.conf_high)
    with np.errstate(over="ignore"):
        ratios = np.exp(np.abs([logs.estimate, nearer]))
        point, limit = ratios * (1 + np.sqrt(1 - 1 / ratios))
    return float(point), float(limit)


def e_values_of(analysis: Analysis, slope: Floats, tail: float) -> tuple[float, float]:
    """For a difference of two arms. NaN for one mean, or for an outcome that does not vary."""
    study, (zero, one) = analysis.design.study, (int(np.argmin(slope)), int(np.argmax(slope)))
    if zero == one:
        return np.nan, np.nan
    if analysis.binary:
        return e_values(ratio_row(analysis.means, one, zero, False, tail))
    variances = []
    for rows in ((study.groups == arm) & study.observed for arm in (zero, one)):
        values, weights = analysis.values[rows], study.sampling.weights[rows]
        variances.append(np.average((values - np.average(values, 0, weights)) ** 2, 0, weights))
    scale = RATIO_PER_SD / np.sqrt(np.mean(variances)) if np.any(variances) else np.nan
    return e_values(Row(*(scale * np.array(linear_row(analysis.means, slope, tail)))))
