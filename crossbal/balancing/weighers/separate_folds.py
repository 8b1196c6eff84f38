"""The paper's design: each fold reaches the target on its own.

Write `T` for the mean over all target rows, `T_k` for that over fold k's, and `s_k` for the fold's
share of the source. Dictionary columns `x` alone aim at `T(x)`.

A learned score is out of sample only in its own fold, so it must aim at `T_k`. The columns beside
it must do the same, or a score that they nearly span could not be balanced with them. One small
shift then makes the folds' aims average to `T(x)`. A score `f = B'x + u`, where `B'x` is its least
squares fit in the fold, follows the columns:

    aim_k(x) = T(x) + T_k(x) - Σ_j s_j T_j(x),        aim_k(f) = B' aim_k(x) + T_k(u).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crossbal.balancing.split import Split
from crossbal.balancing.weighers.linearisation import linearise_separate
from crossbal.balancing.weighers.problem import Aim, FoldProblem
from crossbal.balancing.weighers.weigher import Linearised, Weigher, Weights
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, constant_columns, dense, is_sparse, submatrix


class SeparateFolds(Weigher):
    def __init__(self, split: Split) -> None:
        self.split, self.reweighting = split, split.reweighting
        self.shares = np.bincount(split.labels, self.reweighting.source_mass)

    @cached_property
    def _target_gaps(self) -> Floats:
        """`T_k(x) - T(x)` for each fold, on the columns that any fold balances."""
        split = self.split
        columns = np.unique(np.concatenate([found.columns for found in split.features]))
        gaps = np.zeros((len(self.shares), len(self.reweighting.scale)))
        for fold in range(len(gaps)):
            rows = split.target_rows(fold)
            values = submatrix(split.study.dictionary.X, rows, columns)
            values -= self.reweighting.target_means[columns]
            weights = self.reweighting.target_mass[rows]
            # BLAS would let the other folds' choice of columns move the last digit of these.
            sums = (
                weights @ values if is_sparse(values) else (weights[:, None] * values).sum(axis=0)
            )
            gaps[fold, columns] = sums / weights.sum()
        return gaps

    def problem(self, fold: int) -> FoldProblem:
        return self.aimed(fold)[0]

    def linearise(self, weights: Weights, values: Floats) -> Linearised:
        return linearise_separate(self.split, self.aimed, weights, values)

    def aimed(self, fold: int) -> tuple[FoldProblem, Aim]:
        split, reweighting, features = self.split, self.reweighting, self.split.features[fold]
        rows, columns = np.flatnonzero(split.labels == fold), features.columns
        values, everyone = features.matrix(split.study, rows), reweighting.target.rows
        source, target = reweighting.source[rows], everyone[rows]
        problem = FoldProblem(
            rows[source],
            values[source],
            reweighting.target_means[columns],
            reweighting.scale[columns],
            split.tolerance_unit[columns],
            split.tolerances[columns],
            float(self.shares[fold]),
        )
        parts = [(1.0, np.flatnonzero(everyone))] if everyone.any() else []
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
        study, settings = self.split.study, self.split.settings
        weights, target = study.sampling.weights[rows], self.reweighting.target.rows[rows]
        chosen, scores = values[:, : len(problem.target)], dense(values[:, len(problem.target) :])
        own = self.split.scales(scores, rows)
        Z = (chosen - problem.target) / problem.scale
        learned = (scores - own.target_means) / own.scale
        varying = ~constant_columns(chosen)  # rounding alone would give the others a huge slope
        explained = np.zeros((Z.shape[1], scores.shape[1]))
        explained[varying] = least_slopes(Z[:, varying], learned, weights, 1e-6)
        unexplained = (learned - Z @ explained)[target]
        # Z is centred on the columns' aim, so B' aim(x) is zero here.
        shift = np.average(unexplained, 0, self.reweighting.target_mass[rows[target]])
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
