"""What a fit says about itself, as text."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crossbal.analyses.contrasts import RATIOS, effect_table, values_table
from crossbal.analyses.imbalance import MUCH_IMBALANCE, standardised_differences
from crossbal.errors import listing
from crossbal.estimation.estimate import Estimate
from crossbal.results.diagnostics import selection_agreement, sizes_table

WIDTH = 96
POPULATIONS = {
    "att": "among the treated (ATT)",
    "atc": "among the controls (ATC)",
    "ate": "among everyone (ATE)",
}


def title(estimate: Estimate) -> str:
    settings, origin = estimate.plan.settings, estimate.plan.study.origin
    method = "AIPW" if settings.aipw else "Cross-balanced"
    if settings.estimand == "transport":
        return f"{method} estimate of the target's mean of {origin.outcome}"
    return (
        f"{method} estimate of the effect of {origin.treatment or 'the treatment'} on "
        f"{origin.outcome}, {POPULATIONS[settings.estimand]}"
    )


def readable(table: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """A tidy table as strings, with three digits of the smallest standard error."""
    errors = table["std_error"][~table.index.isin(RATIOS) & (table["std_error"] > 0)]
    digits = max(0, 2 - math.floor(math.log10(errors.min()))) if len(errors) else 3
    rows = {}
    for name, row in table.iterrows():
        style = ".3f" if name in RATIOS else (f".{digits}f" if digits <= 10 else ".4g")
        error = f"{row['std_error']:{style}}"
        rows[name] = {
            "estimate": f"{row['estimate']:{style}}",
            "std. error": f"{error} (log)" if name in RATIOS else error,
            f"{level:.0%} interval": f"[{row['conf_low']:{style}}, {row['conf_high']:{style}}]",
            "p-value": "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}",
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _span(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def _weighting(estimate: Estimate) -> str:
    settings, study = estimate.plan.settings, estimate.plan.study
    if settings.aipw:
        return "Weights: inverse probabilities, of mean 1; the estimate also uses the outcome model"
    weighting = settings.weighting
    tolerance = _span([settings.default_tolerance(study), *settings.column_tolerances(study)])
    if settings.tuned:
        tolerance = "tuned in each fold (see fit.constraints), in"
    unit = "raw units" if settings.tolerance_scale == "raw" else f"{settings.tolerance_scale} SDs"
    sign = "non-negative" if weighting.nonnegative else "of any sign"
    solver = "" if weighting.solver == "native" else f"; solver {weighting.solver!r}"
    if any(features.shared for features in estimate.plan.features.values()):
        unit += ", or wider where that costs little accuracy (see fit.constraints)"
    return f"Weights: least {weighting.dispersion}, {sign}; tolerance {tolerance} {unit}{solver}"


def findings(estimate: Estimate) -> list[str]:
    """What weighting changed, and what it left."""
    study = estimate.plan.study
    one, zero = (
        np.average(study.outcome[rows], weights=study.sampling.weights[rows])
        for rows in study.members.values()
    )
    lines = [f"Unadjusted difference: {one - zero:.4g}"]
    if estimate.plan.settings.estimand == "transport":
        lines = [f"Unadjusted mean of the source: {zero:.4g}"]
    if len(sizes := np.abs(standardised_differences(estimate))):
        lines.append(
            f"Largest standardised difference left: {sizes.max():.3f} "
            f"({study.dictionary.names[np.argmax(sizes.round(9))]}); "
            f"{np.count_nonzero(sizes > MUCH_IMBALANCE + 1e-9)} of {len(sizes)} columns exceed "
            f"{MUCH_IMBALANCE}"
        )
    if estimate.plan.settings.inference == "sample":
        lines.append("The intervals are for the rows at hand, not for their population")
    return lines


def facts(estimate: Estimate) -> list[str]:
    """The data and the settings, one statement each."""
    plan = estimate.plan
    study, settings = plan.study, plan.settings
    dictionary = study.dictionary
    lines = [f"Formula: {study.origin.formula}"] if study.origin.formula else []
    lines += study.origin.notes
    counts = _span([len(features.names(study)) for features in plan.features.values()])
    agreement = selection_agreement(plan)
    lines.append(
        f"Features: {' + '.join(map(repr, settings.builders))} on {dictionary.width} columns; "
        f"{counts} in each fold"
    )
    if agreement < 1:
        lines[-1] += f" (two folds share {agreement:.0%} of their columns)"
    if dictionary.dropped:
        names = [name for name, _, _ in dictionary.dropped]
        lines.append(f"Dropped as constant or duplicate: {listing(names, 5)}")
    lines += [_weighting(estimate), f"Folds: {plan.fold_count}; seed {settings.seed}"]
    if settings.repeats > 1:
        values = values_table(estimate.by_repeat, False).iloc[:, 0]
        lines[-1] += (
            f"; {settings.repeats} repeats, with a standard deviation of "
            f"{np.std(values, ddof=1):.3g} between splits (range {values.min():.4g} to "
            f"{values.max():.4g})"
        )
    return lines


def wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="    ") for line in lines)


def summary_text(estimate: Estimate, warnings: Sequence[str]) -> str:
    parts = [
        title(estimate),
        readable(effect_table(estimate, 0.95)).to_string(col_space=11),
        wrapped(findings(estimate)),
        sizes_table(estimate).to_string(float_format="{:.1f}".format),
        wrapped(facts(estimate)),
        wrapped([f"Warning: {message}" for message in warnings]),
    ]
    return "\n\n".join(filter(None, parts))
