"""A study whose treatment is a dose, and the bands of doses that its tables show."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import evaluate_column
from crossbal.data.formulas.formula import EFFECT_FORM
from crossbal.data.formulas.reader import Scope
from crossbal.data.groups import Arms, Groups
from crossbal.data.reading import inputs
from crossbal.data.reading.assemble import assemble
from crossbal.data.reading.coding import Coded, code_outcome, describe_levels
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study
from crossbal.data.tables.codes import warn_of_codes
from crossbal.data.tables.columns import Column, level_counts, refuse_numbers_as_text, yes_no
from crossbal.data.tables.single_precision import as_typed
from crossbal.data.tables.table import Table
from crossbal.errors import DataError
from crossbal.numerics.arrays import Floats

MOST_BANDS, ROWS_FOR_A_BAND, LEAST_IN_A_BAND = 5, 80, 8
REFUSED = {  # the options that a dose has no use for, and why
    **dict.fromkeys(("treated", "control"), "a dose has no groups"),
    "estimand": "its population is always all the rows",
    "trim": "a dose has no propensity; choose the rows in the data first",
    "inference": "its intervals are always for the population",
}


@dataclass(frozen=True)
class Bands(Arms):
    """Ranges of the dose, each with about as many rows."""

    def called(self, name: str) -> str:
        return f"{self.treatment} {name}"

    def counted(self, name: str) -> str:
        return f"with {self.called(name)}"


@dataclass(frozen=True, eq=False)
class Dosed:
    study: Study  # all its rows are in one group
    doses: Floats
    made_from: tuple[str, ...] = ()  # the columns, if the dose is an expression of them

    @property
    def name(self) -> str:
        return str(self.study.grouping.treatment)

    @property
    def outcome(self) -> tuple[str, Floats]:
        (found,) = self.study.outcomes.values.items()
        return found


def _as_doses(name: str, column: Column) -> Floats:
    if isinstance(column, pd.Categorical) and yes_no(column) is None:
        refuse_numbers_as_text(name, column)
        if column.categories.dtype.kind not in "iuf":
            raise DataError(
                f"the dose {name!r} has levels {describe_levels(level_counts(column))}; give it "
                "as numbers, or compare its levels with multi_arm"
            )
    return as_typed(code_outcome(name, column))


def _one_group(name: str, column: Column, roles: Roles) -> Coded:
    if not len(_as_doses(name, column)):
        raise DataError(f"the dose {name!r} is missing in every row")
    return Coded(np.zeros(len(column), np.intp), Groups(("observed",), name, f"Dose {name}"))


def read_doses(formula: str, data: Any, roles: Roles, scope: Scope) -> Dosed:
    table = Table.of(data)
    response, covariates, dose = inputs.parse(
        formula, EFFECT_FORM, table, roles, scope, inputs.read_outcome
    )
    assert dose is not None
    text = " ".join(formula.split())
    study = assemble(table, response, covariates, dose, roles, text, _one_group)
    column = evaluate_column(dose, table.take(dose.columns, study.rows), len(study))
    warn_of_codes(dose.label, doses := _as_doses(dose.label, column))
    values, counts = np.unique(doses[study.observed], return_counts=True)
    if (others := counts.sum() - counts.max()) < LEAST_IN_A_BAND:
        rows = f"all but {others} of the {counts.sum()} rows" if others else "every row"
        raise DataError(
            f"the dose {dose.label!r} is {values[counts.argmax()]:g} in {rows}, so the data say "
            "nothing of its effect; they need more rows with other doses"
        )
    return Dosed(study, doses, tuple(dose.columns) if dose.code else ())


def _band_names(lows: Floats, highs: Floats) -> tuple[str, ...]:
    """With as few digits as tell the bands apart."""
    for digits in range(3, 18):
        ends = [[f"{x:z.{digits}g}" for x in pair] for pair in zip(lows, highs, strict=True)]
        names = tuple(" to ".join(dict.fromkeys(f"{float(x):.15g}" for x in own)) for own in ends)
        if len(set(names)) == len(names):
            break
    return names


def in_bands(dosed: Dosed) -> Study:
    """The study with bands of the dose as its groups. Equal doses share a band."""
    study, doses = dosed.study, dosed.doses
    seen = np.sort(doses[study.observed])
    count = int(np.clip(study.fewest_units // ROWS_FOR_A_BAND, 2, MOST_BANDS))
    quantiles = seen[np.arange(1, count) * len(seen) // count - 1]
    tops, below = [], 0
    for top in np.unique(np.minimum(quantiles, seen[seen < seen[-1]][-1])):
        reached = int(np.searchsorted(seen, top, "right"))
        if min(reached - below, len(seen) - reached) >= max(LEAST_IN_A_BAND, len(seen) / 4 / count):
            tops.append(top)
            below = reached
    # If nearly all rows have one dose, the cut goes on the side of it that has more of the others.
    lower, usual = seen[seen < seen[len(seen) // 2]], seen[len(seen) // 2]
    codes = np.searchsorted(
        tops or [lower[-1] if len(lower) > np.sum(seen > usual) else usual], doses
    )
    ends = pd.Series(doses).groupby(codes).agg(["min", "max"])
    names = _band_names(ends["min"].to_numpy(), ends["max"].to_numpy())
    grouping = Bands(names, dosed.name, study.grouping.coding, levels=names)
    return replace(study, groups=codes, grouping=grouping)
