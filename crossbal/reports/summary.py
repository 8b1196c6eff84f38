"""What a fit says about itself, as text."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crossbal.balancing.plan import Plan
from crossbal.diagnostics.balance import selection_agreement, sizes_table
from crossbal.diagnostics.imbalance import MUCH_IMBALANCE, standardised_differences
from crossbal.errors import listing
from crossbal.inference.analysis import Estimate
from crossbal.inference.estimates import LOGGED, values_table

WIDTH = 96
ALIKE = 10  # standard errors within this factor of each other are shown with the same digits
POPULATIONS = {
    "att": "among the treated (ATT)",
    "atc": "among the controls (ATC)",
    "ate": "among everyone (ATE)",
    "ato": "in the overlap population (ATO)",
}
OVERLAP = (
    "The overlap population counts most the kinds of row that could have had any treatment; "
    "its means are under mean_target in balance()"
)


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    table: pd.DataFrame | None  # a tidy one
    findings: Sequence[str]
    sizes: pd.DataFrame | None = None
    facts: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __str__(self) -> str:
        parts = [
            self.title,
            "" if self.table is None else readable(self.table).to_string(col_space=11),
            wrapped(self.findings),
            "" if self.sizes is None else self.sizes.to_string(float_format="{:.1f}".format),
            wrapped(self.facts),
            wrapped([f"Warning: {message}" for message in self.warnings]),
        ]
        return "\n\n".join(filter(None, parts))


def population(plan: Plan) -> str:
    """Whom the estimate describes, such as "among the treated (ATT)"."""
    study, settings = plan.study, plan.settings
    words = POPULATIONS.get(settings.estimand, "in the target")
    if settings.estimand == "att" and study.origin.levels:
        words = f"among the {study.called(study.group_names[study.focal])} rows (ATT)"
    return f"{words}, after trimming" if settings.trim else words


def title(estimate: Estimate) -> str:
    settings, origin = estimate.plan.settings, estimate.plan.study.origin
    method = "AIPW" if settings.aipw else "Cross-balanced"
    if settings.estimand == "transport":
        trimmed = ", after trimming" if settings.trim else ""
        return f"{method} estimate of the target's mean of {origin.outcome}{trimmed}"
    return (
        f"{method} estimate of the effect of {origin.treatment or 'the treatment'} on "
        f"{origin.outcome}, {population(estimate.plan)}"
    )


def _digits(error: float) -> int:
    return max(0, 2 - math.floor(math.log10(error)))


def readable(table: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """A tidy table as strings, with three digits of the smallest standard error of each size."""
    logged = [(key[-1] if isinstance(key, tuple) else key) in LOGGED for key in table.index]
    errors = table["std_error"][~np.array(logged, bool) & (table["std_error"] > 0)]
    rows = []
    for ratio, (_, row) in zip(logged, table.iterrows(), strict=True):
        alike = errors[errors * ALIKE > row["std_error"]]
        digits = _digits(alike.min()) if len(alike) else 3
        style = ".3f" if ratio else (f".{digits}f" if digits <= 10 else ".4g")
        error, p_value = f"{row['std_error']:{style}}", row["p_value"]
        rows.append(
            [
                f"{row['estimate']:{style}}",
                f"{error} (log)" if ratio else error,
                f"[{row['conf_low']:{style}}, {row['conf_high']:{style}}]",
                "<0.001" if p_value < 0.001 else f"{p_value:.3f}",
            ]
        )
    columns = ["estimate", "std. error", f"{level:.0%} interval", "p-value"]
    return pd.DataFrame(rows, table.index.set_names([None] * table.index.nlevels), columns)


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
    if any(features.loose for features in estimate.plan.features.values()):
        if settings.tolerance is None:
            return (
                f"Weights: least {weighting.dispersion}, {sign}; balanced where it lowers the "
                f"error (see fit.constraints){solver}"
            )
        unit += ", or wider where that costs little accuracy (see fit.constraints)"
    return f"Weights: least {weighting.dispersion}, {sign}; tolerance {tolerance} {unit}{solver}"


def unadjusted(estimate: Estimate) -> str:
    study = estimate.plan.study
    means = {
        name: np.average(study.outcome[rows], weights=study.sampling.weights[rows])
        for name, rows in study.informative.items()
    }
    if study.origin.levels:
        return "Unadjusted means: " + ", ".join(f"{x:.4g} for {k}" for k, x in means.items())
    if estimate.plan.settings.estimand == "transport":
        return f"Unadjusted mean of the source: {means['source']:.4g}"
    return f"Unadjusted difference: {means['treated'] - means['control']:.4g}"


def findings(estimate: Estimate) -> list[str]:
    """What weighting left, and whom it describes."""
    study, lines = estimate.plan.study, []
    if len(sizes := np.abs(standardised_differences(estimate))):
        lines.append(
            f"Largest standardised difference left: {sizes.max():.3f} "
            f"({study.dictionary.names[np.argmax(sizes.round(9))]}); "
            f"{np.count_nonzero(sizes > MUCH_IMBALANCE + 1e-9)} of {len(sizes)} columns exceed "
            f"{MUCH_IMBALANCE}"
        )
    if study.tilt is not None:
        lines.append(OVERLAP)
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
    if settings.repeats > 1 and (study.follow_up or not study.origin.outcome):
        lines[-1] += f"; {settings.repeats} repeats"
    elif settings.repeats > 1:
        values = values_table(estimate.by_repeat, False, study.origin.levels).iloc[:, 0]
        lines[-1] += (
            f"; {settings.repeats} repeats, with a standard deviation of "
            f"{np.std(values, ddof=1):.3g} between splits (range {values.min():.4g} to "
            f"{values.max():.4g})"
        )
    return lines


def wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="    ") for line in lines)


def summarise(
    estimate: Estimate, heading: str, table: pd.DataFrame | None, first: Sequence[str],
    warnings: Sequence[str],
) -> Summary:  # fmt: skip
    """Of any weighted result, which brings its tidy table and its first findings."""
    lines = [*first, *findings(estimate)]
    return Summary(heading, table, lines, sizes_table(estimate), facts(estimate), warnings)
