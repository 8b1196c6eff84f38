"""A study whose groups are an instrument's, and whose second outcome is the treatment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import evaluate_column
from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import EFFECT_FORM
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.groups import Arms
from crossbal.data.reading import inputs
from crossbal.data.reading.assemble import assemble, check_roles
from crossbal.data.reading.coding import (
    Coded,
    code_outcome,
    describe_levels,
    matching_levels,
    plain,
)
from crossbal.data.reading.missing import known_rows
from crossbal.data.reading.responses import Response
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Note, Study
from crossbal.data.tables.columns import Column, level_counts, meanings
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, FormulaError, OptionError, listing, warn
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats

CLEAR = 3.0  # a normal score


def _levels(column: Column) -> tuple[pd.Categorical, list[Any], dict[Any, int]]:
    labels = pd.Categorical(column)
    counts = {plain(level): count for level, count in level_counts(labels).items()}
    return labels, list(map(plain, labels.categories)), counts


def _code_instrument(name: str, column: Column, _: Roles) -> Coded:
    labels, levels, counts = _levels(column)
    flags = meanings(counts) or {}
    if set(flags.values()) != {0, 1}:
        example = (
            f'; write it so, as in instrument="I({name} == {list(counts)[-1]!r})"'
            if len(counts) > 1
            else ""
        )
        raise DataError(
            f"the instrument {name!r} must have both 0s and 1s, or no and yes, but it has "
            f"{describe_levels(counts) or 'no values'}{example}"
        )
    arms = tuple(next(k for k, flag in flags.items() if flag == code) for code in (0, 1))
    coding = f"Instrument {name}: {arms[1]!r} against {arms[0]!r}"
    codes = np.array([flags.get(level, -1) for level in levels])[labels.codes]
    return Coded(codes, Arms(tuple(map(str, arms)), name, coding, 1, arms), (Note(coding),))


@dataclass(frozen=True)
class WithUptake(Response):
    """The outcome, and the treatment as a number."""

    treated: Any = None

    def _uptake(self, column: Column, notes: list[Note]) -> Floats:
        name, (labels, levels, counts) = self.expressions[1].label, _levels(column)
        binary = meanings(counts) is not None
        if self.treated is not None:
            ones = matching_levels("treated", self.treated, name, counts, binary)
            text = f"Treatment {name}: treated = {listing(ones)}"
            sentence = f"To be treated is to have {{}} = {' or '.join(['{}'] * len(ones))}."
            notes.append(Note(text, sentence, "event", ((name,), *((name, str(x)) for x in ones))))
            return np.array([1.0 * (level in ones) for level in levels])[labels.codes]
        if not binary and labels.categories.dtype.kind not in "iuf":
            raise DataError(
                f"treatment {name!r} has levels {describe_levels(counts)}; say which is treated "
                f"with treated={levels[-1]!r}"
            )
        return code_outcome(name, column)

    def code(self, table: Table, columns: list[Column], notes: list[Note]) -> list[Floats]:
        return [
            code_outcome(self.expressions[0].label, columns[0]),
            self._uptake(columns[1], notes),
        ]


def _check_loss(study: Study, table: Table, treatment: Expression) -> None:
    """The weights for lost outcomes know the instrument, but not the treatment that was taken."""
    if not study.lost.any():
        return
    known = known_rows(table, [treatment])[study.rows]
    rows = study.rows[known]
    taken = evaluate_column(treatment, table.take(treatment.columns, rows), len(rows))
    both = np.column_stack([pd.factorize(taken, sort=True)[0], study.lost[known]]) * 1.0
    for own in study.groups[known] == np.arange(2)[:, None]:
        Z = (study.dictionary.X[known][own] - study.moments.of(known)[0]) / study.moments.scale
        both[own] -= Z @ least_slopes(Z, both[own], np.ones(len(Z)), 1e-6)
        both[own] -= both[own].mean(axis=0)
    parts = both.prod(axis=1)
    if abs(parts.sum()) > CLEAR * np.linalg.norm(np.bincount(study.sampling.units[known], parts)):
        warn(
            f"whether the outcome is missing depends on {treatment.label!r}, but the weights allow "
            "only for the instrument and the covariates, so the effects may be biased; impute the "
            "outcomes, with the treatment in their model, and pool"
        )


def read_instrumented(
    formula: str, data: Any, instrument: Any, roles: Roles, scope: Scope
) -> Study:
    table = Table.of(data)
    if instrument is None or (isinstance(instrument, str) and not instrument.strip()):
        raise OptionError("instrument= must name the column that holds the instrument")
    if isinstance(instrument, str) and instrument not in table:
        moving = Reader(table, scope).read(instrument.strip())
    else:
        moving = Expression.column(str(table.column_for("instrument", instrument)))
    outcome, covariates, treatment = inputs.parse(
        formula, EFFECT_FORM, table, roles, scope, inputs.read_outcome, moving.columns
    )
    assert treatment is not None
    check_roles(covariates, outcome, treatment)
    for role, columns in (
        ("covariates", covariates),
        ("treatment", treatment),
        ("outcome", outcome),
    ):
        if set(moving.columns) <= set(columns.columns):
            raise FormulaError(
                f"the instrument {listing(moving.columns)} is also in the {role}; the formula is "
                "outcome ~ covariates | treatment, and the instrument is none of those"
            )
    response = WithUptake((*outcome.expressions, treatment), True, roles.treated)
    text = " ".join(formula.split())
    study = assemble(table, response, covariates, moving, roles, text, _code_instrument)
    if not np.ptp(study.outcomes.values[treatment.label][study.observed]):
        raise DataError(
            f"treatment {treatment.label!r} is the same in every row, so the instrument moves "
            "nobody; both treated and untreated rows are needed"
        )
    _check_loss(study, table, treatment)
    return study
