"""Weight the rows to all pairs of a dose and a row, which are never written out.

Among those pairs the dose is independent of the covariates. So with `L` an orthonormal basis of the
curve, and `r` a column or a score less its mean, the pairs' mean of `L_k(a) r` is zero, and that of
`L_k(a)` is the rows' own. These are the conditions.

The default's objective is that of `shared_folds.py`, for the curve's squared error averaged over
the doses. Noise adds to that in each of the basis's `K` functions, so a penalty counts `1 / K`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crossbal.balancing.curvature import discriminant
from crossbal.balancing.settings import Settings
from crossbal.balancing.solvers.weights import RELAXATION_CAP
from crossbal.balancing.weighers.problem import Constraints, FoldProblem, solve_fold
from crossbal.balancing.weighers.shared_folds import anchor_weights, column_penalty, softened
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import centred, dense
from crossbal.questions.dose.features import Chosen
from crossbal.recipes.default.prepared import NO_COLUMNS
from crossbal.recipes.default.recipe import RECIPE

# A penalty, as in `Recipe`. It is light, for the regression allows for the doses' distribution.
MISSED_BY_BASIS = 0.005


class Factor(NamedTuple):
    """A standardised column or score, which is balanced times the first `depth` of the basis."""

    name: str
    values: Floats
    depth: int
    tolerance: float
    penalty: float
    price: float


def _products(factors: list[Factor]) -> tuple[Ints, Ints]:
    """For each condition, its function of the basis and its factor."""
    pairs = [(k, j) for j, factor in enumerate(factors) for k in range(factor.depth)]
    left, right = np.array(pairs, np.intp).reshape(-1, 2).T
    return left, right


@dataclass(frozen=True, eq=False)
class Weighed:
    """One split."""

    labels: Ints
    folds: list[Chosen]
    weights: Floats  # they sum to 1
    # For each fold: each condition's factor and function of the basis, and what became of them.
    conditions: list[tuple[list[tuple[str, int]], Constraints]]


@dataclass(frozen=True, eq=False)
class Pairs:
    """All that the folds' problems share."""

    study: Study
    settings: Settings
    L: Floats  # of shape (rows, K)
    simple: int  # how many of those a loose column is balanced with
    doses: Floats
    expected: Floats  # the dose score

    @cached_property
    def mass(self) -> Floats:
        return self.study.sampling.shares(np.ones(len(self.study), bool))

    @cached_property
    def _loose(self) -> Ints:
        """Every column, or as many as are allowed. Those that go most with the dose are first."""
        dictionary, moments = self.study.dictionary, self.study.moments
        columns = np.array([*range(dictionary.width), *dictionary.references], dtype=np.intp)
        most = min(RECIPE.most_balanced, int(self.study.observed.sum()) // 2) // self.simple
        gaps = np.abs((self.mass * self.L[:, 1]) @ dictionary.X / moments.scale)[columns]
        return columns[np.argsort(-gaps.round(6), kind="stable")[:most]]

    @cached_property
    def _of_the_dose(self) -> list[tuple[str, Floats, float]]:
        """The scores that predict its rank, and their penalties if they had an SD of 1."""
        from scipy.stats import rankdata

        ranks, everyone = rankdata(self.doses), np.ones(len(self.L), bool)
        centre = self.study.moments.of(everyone)[0]
        signed, columns = self.mass * (ranks - self.mass @ ranks), self._loose[: RECIPE.most_curved]
        scores = [("dose score", self.expected, RECIPE.missed_by_propensity)]
        if curvature := discriminant(self.study, columns, centre, self.mass, signed):
            scores.append(("curvature score", *curvature))
        return scores

    @cached_property
    def _size(self) -> float:
        return self.study.sampling.effective_size(self.mass * self.study.observed)

    def _standardised(self, columns: Ints, population: Mask | Floats) -> Floats:
        moments = self.study.moments
        Z = centred(self.study.dictionary.X, columns, moments.of(population)[0], moments.scale)
        return dense(Z, "the weights of a dose")

    def _columns(self, found: Chosen) -> list[Factor]:
        """Those that a named recipe chooses, or the user names, go with the whole basis."""
        study, settings = self.study, self.settings
        named = np.flatnonzero(study.dictionary.kept | settings.named_in_tolerance(study))
        deep, spare = (named, self._loose) if found.loose else (found.columns, NO_COLUMNS)
        firm, tolerances = np.union1d(deep, found.unjudged), settings.column_tolerances(study)
        columns = np.unique(np.concatenate([found.columns, firm, spare]))
        factors = []
        for j, values in zip(columns, self._standardised(columns, found.population).T, strict=True):
            costs = (np.inf, np.inf) if j in firm else (column_penalty(self._size), RELAXATION_CAP)
            depth = self.L.shape[1] if j in deep else self.simple
            factors.append(Factor(study.dictionary.names[j], values, depth, tolerances[j], *costs))
        return factors

    def credited(self, folds: list[Chosen]) -> tuple[Ints, Floats]:
        """The products that most folds balance: each one's function of the basis, and column."""
        columns, times = np.unique(np.concatenate([x.columns for x in folds]), return_counts=True)
        common, everyone = columns[2 * times > len(folds)], np.ones(len(self.L), bool)
        factors = self._columns(replace(folds[0], columns=common, population=everyone))
        left, right = _products(factors)
        return left, np.array([x.values for x in factors]).reshape(-1, len(self.L))[right].T

    def _factors(self, found: Chosen) -> list[Factor]:
        """The constant comes first."""
        usual, depth = self.settings.default_tolerance(self.study), self.L.shape[1]
        costs = (MISSED_BY_BASIS, RELAXATION_CAP) if found.loose else (np.inf, np.inf)
        factors = [Factor("", np.ones(len(self.L)), depth, usual, *costs), *self._columns(found)]
        scores = [(x.name, x.values, x.penalty, x.price) for x in found.scores]
        for name, values, penalty in self._of_the_dose if found.loose else ():
            if np.ptp(values[found.population]):
                own = values - self.study.sampling.shares(found.population) @ values
                scores.append((name, own, penalty / own.var(), RECIPE.price))
        for name, values, penalty, price in scores:
            scale = values[found.population].std()
            factors.append(Factor(name, values / scale, depth, usual, penalty * scale**2, price))
        return factors

    def _problem(
        self, found: Chosen, rows: Mask, anchor: Floats | None = None
    ) -> tuple[FoldProblem, list[tuple[str, int]]]:
        """For these `rows`, which keep the deviation that they have under the `anchor`."""
        factors, share = self._factors(found), float(self.mass[rows].sum())
        left, right = (x[1:] for x in _products(factors))  # the solver makes the weights sum to 1
        R = np.column_stack([x.values for x in factors])
        target = np.where(
            right == 0, (self.study.sampling.shares(found.population) @ self.L)[left], 0
        )
        if anchor is not None:
            deviation = anchor * (rows - anchor[rows].sum()) / share
            target += ((self.L.T * deviation) @ R)[left, right]
        tolerance, penalty, price = np.array([(x.tolerance, x.penalty, x.price) for x in factors])[
            right
        ].T
        source, ones = np.flatnonzero(rows & self.study.observed), np.ones(len(target))
        X = self.L[source][:, left] * R[source][:, right]
        problem = FoldProblem(source, X, target, ones, ones, tolerance, share)
        if found.loose:
            strength = self._size / self.L.shape[1]  # the solver's weights have a mean of 1
            tolerance, slack = softened(self.settings, tolerance, strength * penalty)
            problem = replace(problem, tolerance=tolerance, price=price, slack=slack)
        return problem, [(factors[j].name, int(k)) for k, j in zip(left, right, strict=True)]

    def weigh(self, repeat: int, labels: Ints, folds: list[Chosen]) -> Weighed:
        weights, conditions, anchor = np.zeros(len(labels)), [], None
        if all(found.loose and found.population.all() for found in folds):
            without_outcomes = replace(folds[0], columns=NO_COLUMNS, scores=[])
            whole, _ = self._problem(without_outcomes, np.ones(len(labels), bool))
            anchor = anchor_weights(whole, self.study, self.settings, labels, self.mass)
        for fold, found in enumerate(folds):
            problem, names = self._problem(found, labels == fold, anchor)
            values, constraints = solve_fold(problem, self.study, self.settings, repeat, fold)
            weights[problem.rows] = problem.share * values
            conditions.append((names, constraints))
        return Weighed(labels, folds, weights, conditions)
