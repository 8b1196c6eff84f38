"""What a fit says about itself, as text."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.diagnostics.balance import (
    MUCH_IMBALANCE,
    selection_agreement,
    sizes_table,
    standardised_differences,
)
from crossbal.errors import counted, listing
from crossbal.reports.framing import Framing
from crossbal.reports.names import Names
from crossbal.reports.rounding import fixed, index_texts

WIDTH = 96
ALIKE = 10  # standard errors within this factor of each other are shown with the same digits


@dataclass(frozen=True, eq=False)
class Summary:
    title: str
    table: pd.DataFrame | None  # a tidy one
    findings: Sequence[str]
    sizes: pd.DataFrame | None = None
    facts: Sequence[str] = ()
    warnings: Sequence[str] = ()
    labelled: bool = False  # if not, its text has the rows' names by which a program finds them

    def __str__(self) -> str:
        table = None if self.table is None else readable(self.table, self.labelled)
        parts = [
            self.title,
            "" if table is None else table.to_string(col_space=11),
            wrapped(self.findings),
            "" if self.sizes is None else self.sizes.to_string(float_format="{:.1f}".format),
            wrapped(self.facts),
            wrapped([f"Warning: {message}" for message in self.warnings]),
        ]
        return "\n\n".join(filter(None, parts))


def _digits(error: float) -> int:
    return max(0, 2 - math.floor(math.log10(error)))


def readable(table: pd.DataFrame, labelled: bool) -> pd.DataFrame:
    """A tidy table as strings, with three digits of the smallest standard error of each size."""
    names = Names.carried_by(table)
    logged = [kind == "ratio" for kind in names.kinds(table)]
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
                "<0.001" if p_value < 0.001 else fixed(p_value, 3),
            ]
        )
    levels = [index_texts(table.index.get_level_values(j)) for j in range(table.index.nlevels)]
    keys = names.rows(table.index) if labelled else zip(*levels, strict=True)
    columns = ["estimate", "std. error", "95% interval", "p-value"]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys) if rows else None, columns)


def _span(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def _weighting(design: Design) -> str:
    settings, study = design.plan.settings, design.study
    weighting = settings.weighting
    tolerance = _span([settings.default_tolerance(study), *settings.column_tolerances(study)])
    if settings.tuned:
        tolerance = "tuned in each fold (see fit.constraints), in"
    unit = "raw units" if settings.tolerance_scale == "raw" else f"{settings.tolerance_scale} SDs"
    sign = "non-negative" if weighting.nonnegative else "of any sign"
    solver = "" if weighting.solver == "native" else f"; solver {weighting.solver!r}"
    if any(features.loose for features in design.plan.features.values()):
        if settings.tolerance is None:
            return (
                f"Weights: least {weighting.dispersion}, {sign}; balanced where it lowers the "
                f"error (see fit.constraints){solver}"
            )
        unit += ", or wider where that costs little accuracy (see fit.constraints)"
    return f"Weights: least {weighting.dispersion}, {sign}; tolerance {tolerance} {unit}{solver}"


def findings(design: Design, framing: Framing) -> list[str]:
    """What weighting left, and whom it describes."""
    study, lines = design.study, []
    if len(sizes := np.abs(standardised_differences(design))):
        lines.append(
            f"Largest standardised difference left: {sizes.max():.3f} "
            f"({Names.of(study).column(study.dictionary.names[np.argmax(sizes.round(9))])}); "
            f"{np.count_nonzero(sizes > MUCH_IMBALANCE + 1e-9)} of {len(sizes)} exceed "
            f"{MUCH_IMBALANCE}"
        )
    lines += framing.findings
    if design.plan.settings.inference == "sample":
        lines.append("The intervals are for the rows at hand, not for their population")
    return lines


def facts(design: Design, framing: Framing, splits: pd.Series | None) -> list[str]:
    """The data and the settings, one statement each."""
    plan = design.plan
    study, settings = plan.study, plan.settings
    dictionary = study.dictionary
    lines = [f"Formula: {study.origin.formula}"] if study.origin.formula else []
    lines += [note.text for note in study.origin.notes]
    counts = _span([len(features.names(study)) for features in plan.features.values()])
    agreement = selection_agreement(plan)
    lines.append(
        f"Features: {' + '.join(map(repr, settings.builders))} on "
        f"{counted(dictionary.width, 'column')}; "
        f"{counts} in each fold"
    )
    if agreement < 1:
        lines[-1] += f" (two folds share {agreement:.0%} of their columns)"
    if dictionary.dropped:
        names = [name for name, _, _ in dictionary.dropped]
        lines.append(f"Dropped as constant or duplicate: {listing(names, 5)}")
    lines.append(framing.weights_line or _weighting(design))
    lines.append(f"Folds: {plan.fold_count}; seed {settings.seed}")
    if settings.repeats > 1:
        lines[-1] += f"; {settings.repeats} repeats"
    if splits is not None and len(splits) > 1:
        lines[-1] += (
            f", with a standard deviation of {splits.std():.3g} between splits (range "
            f"{splits.min():.4g} to {splits.max():.4g})"
        )
    return lines


def wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="    ") for line in lines)


def summarise(
    design: Design, framing: Framing, first: Summary, splits: pd.Series | None = None
) -> Summary:
    """A weighted result's own summary, with the design's. `splits` has each repeat's estimate."""
    names = Names.of(design.study)
    return replace(
        first,
        findings=[*first.findings, *findings(design, framing)],
        sizes=sizes_table(design).rename(index=lambda x: names.group(str(x), str(x))),
        facts=facts(design, framing, splits),
    )
