"""The paper's design: each fold reaches the target on its own.

Write `T` for the mean over all target rows, `T_k` for that over fold k's, and `s_k` for the fold's
share of the source. Dictionary columns `x` alone aim at `T(x)`.

A learned score is out of sample only in its own fold, so it must aim at `T_k`. The columns beside
it must do the same, or a score that they nearly span could not be balanced with them. One small
shift then makes the folds' aims average to `T(x)`. A score `f = B'x + u`, where `B'x` is its least
squares fit in the fold, follows the columns:

    aim_k(x) = T(x) + T_k(x) - Σ_j s_j T_j(x),        aim_k(f) = B' aim_k(x) + T_k(u).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossbal.balancing.reweighting import describe_scores
from crossbal.balancing.split import Split
from crossbal.balancing.weighers.problem import FoldProblem
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, constant_columns, dense, is_sparse, submatrix


@dataclass(frozen=True, eq=False)
class Aim:
    """How a fold's targets were made from target rows, which its influence values need."""

    parts: list[tuple[float, Ints]]  # aim(x) = Σ multiple × the mean of x over the rows
    explained: Floats  # B, between standardised columns and scores
    unexplained: Floats  # u on the fold's target rows
    own_target: Matrix | None  # the features on those rows, if they set the aim


class SeparateFolds:
    """The problem of each fold of a split."""

    def __init__(self, split: Split) -> None:
        self.split, self.shares = split, np.bincount(split.labels, split.source_mass)

    @cached_property
    def _target_gaps(self) -> Floats:
        """`T_k(x) - T(x)` for each fold, on the columns that any fold balances."""
        split = self.split
        columns = np.unique(np.concatenate([found.columns for found in split.features]))
        gaps = np.zeros((len(self.shares), len(split.side.scale)))
        for fold in range(len(gaps)):
            rows = split.target_rows(fold)
            values = submatrix(split.study.dictionary.X, rows, columns)
            values -= split.side.target_means[columns]
            weights = split.study.target_weights[rows]
            # BLAS would let the other folds' choice of columns move the last digit of these.
            sums = (
                weights @ values if is_sparse(values) else (weights[:, None] * values).sum(axis=0)
            )
            gaps[fold, columns] = sums / weights.sum()
        return gaps

    def problem(self, fold: int) -> FoldProblem:
        return self.aimed(fold)[0]

    def aimed(self, fold: int) -> tuple[FoldProblem, Aim]:
        split, side, features = self.split, self.split.side, self.split.features[fold]
        rows, columns = np.flatnonzero(split.labels == fold), features.columns
        values, source, target = (
            features.matrix(split.study, rows),
            side.source[rows],
            side.target[rows],
        )
        problem = FoldProblem(
            rows[source], values[source], side.target_means[columns], side.scale[columns],
            side.tolerance_unit[columns], split.tolerances[columns], float(self.shares[fold]),
        )  # fmt: skip
        parts = [(1.0, np.flatnonzero(side.target))] if side.target.any() else []
        aim = Aim(parts, np.empty((len(columns), 0)), np.empty((target.sum(), 0)), None)
        if not features.own_aim:
            return problem, aim
        multiples = (np.arange(len(self.shares)) == fold) - self.shares
        parts = parts + [(multiple, split.target_rows(j)) for j, multiple in enumerate(multiples)]
        problem = replace(
            problem, target=problem.target + multiples @ self._target_gaps[:, columns]
        )
        aim = replace(aim, parts=parts, own_target=values[target])
        if values.shape[1] == len(columns):
            return problem, aim
        return self._with_scores(problem, aim, rows, values)

    def _with_scores(
        self, problem: FoldProblem, aim: Aim, rows: Ints, values: Matrix
    ) -> tuple[FoldProblem, Aim]:
        study, settings, side = self.split.study, self.split.settings, self.split.side
        weights, target = study.sampling.weights[rows], side.target[rows]
        chosen, scores = values[:, : len(problem.target)], dense(values[:, len(problem.target) :])
        own = describe_scores(scores, study, side, rows, settings.tolerance_scale)
        Z = (chosen - problem.target) / problem.scale
        learned = (scores - own.target_means) / own.scale
        varying = ~constant_columns(chosen)  # rounding alone would give the others a huge slope
        explained = np.zeros((Z.shape[1], scores.shape[1]))
        explained[varying] = least_slopes(Z[:, varying], learned, weights, 1e-6)
        unexplained = (learned - Z @ explained)[target]
        # Z is centred on the columns' aim, so B' aim(x) is zero here.
        shift = np.average(unexplained, 0, study.target_weights[rows[target]])
        aims = own.target_means + shift * own.scale
        tolerance = np.full(len(aims), settings.default_tolerance(study))
        problem = replace(
            problem,
            target=np.append(problem.target, aims),
            scale=np.append(problem.scale, own.scale),
            unit=np.append(problem.unit, own.tolerance_unit),
            tolerance=np.append(problem.tolerance, tolerance),
        )
        return problem, replace(aim, explained=explained, unexplained=unexplained)
