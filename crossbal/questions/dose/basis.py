"""The functions of the dose that a curve is made of."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import build_dictionary
from crossbal.data.formulas.formula import TermReader
from crossbal.data.formulas.reader import Reader, Scope
from crossbal.data.tables.table import Table
from crossbal.errors import DataError, FormulaError, OptionError, listing
from crossbal.models.least_squares import orthonormaliser
from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import dense
from crossbal.questions.dose.reading import Dosed

GRID = 2001  # points, evenly spaced, between which a function is taken to be straight
KNOTS = (0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98, 1)  # quantiles
SPIKE = 0.1  # the share of rows at the least dose from which the curve may jump there
COPIES_FILL = 200_000  # rows


@dataclass(frozen=True, eq=False)
class Basis:
    """A table, which a saved file can hold. Beyond its ends each function goes on straight."""

    doses: Floats
    values: Floats  # of shape (doses, functions); the first is the constant
    names: tuple[str, ...]
    simple: int = 2  # how many make the simplest curve: the constant, a line, and any jump

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, at: Floats) -> Floats:
        after = np.searchsorted(self.doses, at).clip(1, len(self.doses) - 1)
        part = ((at - self.doses[after - 1]) / np.diff(self.doses)[after - 1])[:, None]
        return (1 - part) * self.values[after - 1] + part * self.values[after]

    def first(self, count: int) -> "Basis":
        return replace(self, values=self.values[:, :count], names=self.names[:count])

    def orthonormal(self, doses: Floats, share: Floats) -> tuple[Floats, Floats]:
        """At these doses, with the triangular matrix that turns the basis into it."""
        values, centring = self(doses), np.eye(len(self))
        centring[0, 1:] = -share @ values[:, 1:]
        kept, turn = orthonormaliser((values := values @ centring).T, share)
        if aliased := [name for j, name in enumerate(self.names) if j not in kept]:
            raise FormulaError(
                f"the curve's columns {listing(aliased)} follow from earlier ones at the doses "
                "that the rows have; leave them out"
            )
        turn = turn.T * np.sign(np.diag(turn))
        return values @ turn, centring @ turn


class Roughness(NamedTuple):
    """Of a function: the integral of its `derivative` squared, over the doses' density^power."""

    derivative: int
    power: int


# For a curve: a parabola costs nothing, and the detail lies where there are rows to judge it.
DETAILED = Roughness(3, 3)
# Natural cubic splines, for new doses: those may lie where rows are few, so the ends are straight.
NATURAL = Roughness(2, 0)


def _bends(knots: Floats, line: Basis, doses: Floats, share: Floats, rough: Roughness) -> Floats:
    """Splines on the line's grid, the smoothest first: Demmler and Reinsch's basis.

    Each is uncorrelated with the line and the earlier ones, and has the greatest variance over the
    rows for its roughness. So the knots set only how much detail there can be.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.linalg import block_diag

    counts, derivative = np.histogram(doses, knots)[0], rough.derivative
    knots, grid = ((x.clip(knots[0]) - knots[0]) / np.ptp(knots) for x in (knots, line.doses))
    costs = np.diff(knots) * (np.diff(knots) / counts) ** rough.power
    hats = make_interp_spline(knots, np.eye(len(knots))[:, 1:-1], k=1)
    roughness = np.diag(costs[1:] + costs[:-1]) / 3 + np.diag(costs[1:-1], -1) / 6
    # Each of these has a roughness of 1; the free functions have none.
    splines = np.linalg.solve(
        np.linalg.cholesky(roughness), hats.antiderivative(derivative)(grid).T
    )
    table = np.column_stack([line.values, *(grid**k for k in range(2, derivative)), splines.T])
    free, on_rows = len(table.T) - len(splines), replace(line, values=table)(doses)
    R = np.asarray(np.linalg.qr(on_rows * np.sqrt(share)[:, None], mode="r"))
    turn = np.linalg.svd(R[free:, free:])[2][: len(knots) - derivative].T
    order = block_diag(np.eye(free), turn)
    R = np.asarray(np.linalg.qr(R @ order, mode="r"))
    return (table @ order @ np.linalg.inv(R) * np.sign(np.diag(R)))[:, len(line) :]


def spline(name: str, doses: Floats, share: Floats, rough: Roughness = DETAILED) -> Basis:
    """A line, a jump if many rows have the least dose, and more bends the more rows there are."""
    low, high = doses.min(), doses.max()
    grid = np.union1d(np.linspace(low, high, GRID), np.sort(doses)[:: len(doses) // GRID + 1])
    jumps = share[doses == low].sum() >= SPIKE and len(np.unique(doses)) > len(KNOTS)
    if jumps:  # or the jump would be continued below the least dose, as a steep slope
        grid = np.append(2 * low - high, grid)
    columns = {"Intercept": np.ones(len(grid)), name: grid}
    columns |= {f"{name} > {low:g}": 1.0 * (grid > low)} if jumps else {}
    line = Basis(grid, np.column_stack([*columns.values()]), tuple(columns), len(columns))
    spread = doses[(share > 0) & ((doses > low) | (not jumps))]
    if len(knots := np.unique(np.quantile(spread, KNOTS, method="nearest"))) < 3:
        return line
    bends = _bends(knots, line, doses, share, rough)[:, : round(len(doses) ** 0.25)]
    names = (*line.names, *(f"bend({name})[{j + 1}]" for j in range(bends.shape[1])))
    return Basis(grid, np.hstack([line.values, bends]), names, line.simple)


def _evaluated(curve: str, dosed: Dosed, doses: Floats, scope: Scope) -> pd.DataFrame:
    """The word `dose` stands for the dose too, unless that is made from a column of that name."""
    name = dosed.name
    names = [name] if "dose" in (name, *dosed.made_from) else [name, "dose"]
    if dosed.made_from and "`" not in curve + name:
        curve = curve.replace(name, f"`{name}`")
    table = Table(names, [doses] * len(names), pd.RangeIndex(len(doses)))
    terms = TermReader(Reader(table, scope), ())
    try:
        covariates = terms.covariates(curve, [])
    except (DataError, FormulaError) as error:
        raise FormulaError(f"curve= may use only the dose, {name!r}: {error}") from error
    if not terms.has_intercept(curve):
        raise FormulaError(f"a curve always has an intercept; take the 0 or -1 out of {curve!r}")
    found = build_dictionary(covariates, dict.fromkeys(covariates.columns, doses), len(doses))
    if not found.width:
        raise FormulaError(f"curve={curve!r} does not vary with the dose; give a term that does")
    return pd.DataFrame(dense(found.X[:, : found.width]), columns=found.names[: found.width])


def _round_grid(low: float, high: float) -> Floats:
    """With round numbers, at which people ask for the curve and let their terms jump."""
    grid = np.linspace(low, high, GRID)
    rounded = grid.round(int(np.floor(-np.log10(grid[1] - low))))
    return np.append(grid, rounded.clip(low, high))


def from_formula(curve: object, dosed: Dosed, scope: Scope) -> Basis:
    """Exact at the rows' doses. A factor of the dose is taken to be straight between those.

    Knots and means come from the doses that a term is given. So the grid is evaluated beside so
    many copies of the rows that it cannot move them, and then matched to the rows' own columns.
    """
    name, doses = dosed.name, dosed.doses
    if not isinstance(curve, str) or not (curve := curve.strip().removeprefix("~").strip()):
        raise OptionError(
            f"curve= takes the terms of a formula, such as '{name} + I({name}^2)', not "
            f"{curve!r:.60}"
        )
    own = _evaluated(curve, dosed, doses, scope)
    names, columns = ("Intercept", *own.columns), np.column_stack([np.ones(len(own)), own])
    distinct, first = np.unique(doses, return_index=True)
    if len(distinct) == len(names):
        halfway = np.append(doses, (distinct[0] + distinct[1]) / 2)
        if _evaluated(curve, dosed, halfway, scope).shape[1] > own.shape[1]:  # a factor
            return Basis(distinct, columns[first], names)
    grid = np.setdiff1d(_round_grid(distinct[0], distinct[-1]), distinct)
    beside = np.append(np.tile(doses, COPIES_FILL // len(doses) + 1), grid)
    others = np.column_stack([np.ones(len(beside)), _evaluated(curve, dosed, beside, scope)])
    between = others[-len(grid) :]
    if not np.array_equal(others[: len(own)], columns):
        between = between @ np.linalg.lstsq(others[: len(own)], columns)[0]
    order = np.argsort(everywhere := np.append(distinct, grid))
    return Basis(everywhere[order], np.vstack([columns[first], between])[order], names)
