"""A panel: each unit's outcomes in each period, and when its treatment starts."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from crossbal.data.formulas.formula import EFFECT_FORM, Covariates
from crossbal.data.formulas.reader import Scope
from crossbal.data.reading import inputs
from crossbal.data.reading.assemble import check_roles
from crossbal.data.reading.long import Layout, Units, read_layout, read_outcomes, with_named_columns
from crossbal.data.reading.missing import known_rows, read_codes
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study, left_out
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, OptionError, check_choice, is_number, warn
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.options import BasePeriod, ComparisonUnits, Incomplete
from crossbal.questions.panel.starts import NEVER, read_starts, snapped

UNEVEN = 5  # the longest step between periods, over the shortest
CROSS_SECTIONS = (
    "repeated cross-sections are not supported: did follows the same units over time. Name them "
    "with unit=, or average the rows within places and periods first"
)


@dataclass(frozen=True)
class Contrast:
    """Who is compared with a cohort, and since when."""

    comparison: ComparisonUnits
    anticipation: float
    base_period: BasePeriod
    incomplete: Incomplete

    def __post_init__(self) -> None:
        check_choice("comparison", self.comparison, get_args(ComparisonUnits))
        check_choice("base_period", self.base_period, get_args(BasePeriod))
        check_choice("incomplete", self.incomplete, get_args(Incomplete))
        if not (is_number(self.anticipation) and 0 <= self.anticipation < np.inf):
            raise OptionError(
                f"anticipation must be a time of zero or more, not {self.anticipation!r}"
            )

    def onsets(self, starts: Floats | float, clock: Floats) -> Floats:
        """The times from which the treatment may act."""
        return snapped(np.subtract(starts, self.anticipation), clock)


@dataclass(frozen=True, eq=False)
class Panel:
    """The arrays, and the layout's, have a row for each of the sample's units."""

    sample: Study
    layout: Layout
    covariates: Covariates
    roles: Roles
    outcome: str
    treatment: str
    y: Floats  # of shape (units, periods); NaN where it is not known
    starts: Floats


def _usable_periods(layout: Layout, starts: Floats, contrast: Contrast) -> Mask:
    """Without never-treated units, only those before the last cohort starts."""
    if np.isinf(starts).any():
        return np.ones(len(layout.clock), bool)
    if contrast.comparison == "never" or len(np.unique(starts)) < 2:
        several = len(np.unique(starts)) > 1
        way = "use comparison='not_yet'" if several else "did needs some that are not"
        raise DataError(f"every unit is treated by the last period, so none can be compared; {way}")
    return layout.clock < contrast.onsets(starts.max(), layout.clock)


def _check_spacing(layout: Layout) -> None:
    steps = np.diff(layout.clock)
    if steps.max() > UNEVEN * steps.min():
        warn(
            f"the periods of {layout.periods.name!r} are from {steps.min():g} to {steps.max():g} "
            "apart, and anticipation= and the event study count in those units; if they are codes, "
            "such as 202012 for a month, give dates or ordered categories"
        )


def _check_compared(starts: Floats, kept: Mask | Ints) -> None:
    if np.isinf(starts).any() and not np.isinf(starts[kept]).any():
        raise DataError(
            "every unit that is never treated was left out, so none can be compared; see the "
            "warnings for why, or take those units out and use comparison='not_yet'"
        )


def read_panel(
    formula: str, data: Any, unit: Any, time: Any, contrast: Contrast, roles: Roles, scope: Scope
) -> Panel:
    if unit is None:
        raise OptionError(CROSS_SECTIONS)
    layout = read_layout(table := Table.of(data), unit, time)
    if len(layout.periods) < 2:
        raise DataError(
            f"time={time!r} has one period; did needs one before treatment, and one after"
        )
    if len(layout.units) == len(table):
        raise DataError(f"each value of {unit!r} has only one row, and {CROSS_SECTIONS}")
    roles = with_named_columns(table, roles)
    response, covariates, treatment = inputs.parse(
        formula, EFFECT_FORM, table, roles, scope, inputs.read_outcome, (unit, time)
    )
    assert treatment is not None
    check_roles(covariates, response, treatment)
    _check_spacing(layout)
    given = known_rows(table, [treatment])
    read_codes(table, [*response.expressions, *covariates.factors, treatment], roles.na_values)
    coded = given & ~known_rows(table, [treatment])
    y, units = read_outcomes(layout, response), Units(layout)
    starts, switch = read_starts(treatment, layout)
    if switch is None:
        unknown, advice = (layout.spread(1.0 * coded) == 1).any(axis=1), "; give 0 for never"
        units.leave_out(unknown, f"have a code for missing as their {treatment.label!r}", advice)
    else:
        y = np.where(np.isnan(switch), np.nan, y)
    onsets = contrast.onsets(starts, layout.clock)
    starts[onsets > layout.clock[-1]] = NEVER

    early = "were treated from the start" + ", or anticipated it" * bool(contrast.anticipation)
    units.leave_out(onsets <= layout.clock[0], early)
    if contrast.comparison == "never":
        _check_compared(starts, units.kept)
    usable = _usable_periods(layout, starts[units.kept & ~np.isnan(starts)], contrast)
    if not usable.all():
        periods = f"the periods from {layout.periods[np.argmin(usable)]} on"
        units.notes.append(left_out(f"{periods}, in which no unit could be compared"))
    lacking = np.isnan(y[:, usable]).any(axis=1) & units.kept
    if lacking.any() and roles.missing == "raise":
        first = int(np.argmax(lacking))
        where = layout.place(first, int(np.argmax(np.isnan(y[first]))))
        raise DataError(f"{lacking.sum()} units lack a period, such as {where}; use missing='drop'")
    if contrast.incomplete == "drop":
        units.leave_out(
            lacking, "lack a period", "; incomplete='keep' uses the periods that they have"
        )
    units.leave_out(np.isnan(starts), "began treatment in or after a period that they lack")

    shown = [*response.columns, *treatment.columns, *covariates.columns]
    sample = layout.sample(kept := np.flatnonzero(units.kept), roles, formula, shown)
    sample, kept = sample.with_origin(notes=(*units.notes, *sample.origin.notes)), kept[sample.rows]
    if usable.all():
        _check_compared(starts, kept)
    layout = Layout(
        table, layout.units[kept], layout.periods[usable], layout.clock[usable],
        layout.rows[kept][:, usable],
    )  # fmt: skip
    labels = response.label, treatment.label
    return Panel(sample, layout, covariates, roles, *labels, y[kept][:, usable], starts[kept])
