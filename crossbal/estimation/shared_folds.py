"""The default's design: the folds share the work of balancing every column.

If each of K folds had to undo its own chance imbalance in p columns, the weights would pay for K p
conditions. Instead one set of anchor weights `a`, found without outcomes, balances the columns over
the whole sample, and each fold keeps the deviation that it has under them. With `T` the target's
mean, `A` the anchor's, and `s_k` fold k's share of the target:

    aim_k(x) = T(x) + d_k,        d_k = Σ_{i in k} a_i (x_i - A(x)) / s_k,        Σ_k s_k d_k = 0.

A score `f`, whose least squares fit on all rows is `B'x`, follows the columns:

    aim_k(f) = U_k(f) + B' (aim_k(x) - U_k(x)).

`U_k` is the target's mean, with the fold's own rows standing in for those that trained the score.
For a prognostic score that applies to the source only, so for the ATT its `U_k` is `T`. A pooled
score has seen the other target rows too, on purpose: it follows those that no source row is like.
A prognostic score's aim also gets the shift of `reach.py`.

Columns that the other folds cannot judge are balanced in the same way, with any builder. Then the
folds are not alike, so every `U_k` is the fold's own, and such a column aims at the fold's mean
under the anchor, which the fold can always reach.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from crossbal.arrays import Floats, Ints, sums_by
from crossbal.design.study import Study
from crossbal.errors import is_number
from crossbal.estimation.estimand import Side, describe_scores, furthest_from_balance
from crossbal.estimation.fold_features import LOOSE
from crossbal.estimation.problem import FoldProblem, Softness
from crossbal.estimation.reach import tail_shifts
from crossbal.estimation.split import Split
from crossbal.matrices import Matrix, centred, constant_columns, gram, side_by_side, submatrix
from crossbal.solvers.weights import RELAXATION_CAP, solve_weights

MOST_LOOSE = 500  # columns; the solver's work grows with their square
# What the weights pay at most to remove a standard deviation of a column's imbalance.
LOOSE_PRICE, SELECTED_PRICE = 0.5, 15.0
VARIANCE_BUDGET = 0.06  # what balancing the loose columns may add to the weights' variance
# Tolerances, in standard deviations of the imbalance that chance alone would leave.
TIGHTEST_LOOSE = 0.2
ODDS_TOLERANCE = 0.5
TAIL_SLACK = 1.0  # a shortfall in a tail that a fold makes up by itself
SCORE_TOLERANCE = 0.1  # of the outcome's noise: the bias left is a tenth of a standard error


def loose_columns(study: Study, side: Side) -> Ints:
    """Every column, or if there are too many, those that are furthest from balance."""
    dictionary, most = study.dictionary, min(MOST_LOOSE, int(side.source.sum()) // 2)
    columns = np.array([*range(dictionary.width), *dictionary.references], dtype=np.intp)
    if len(columns) <= most:
        return columns
    return np.sort(furthest_from_balance(study, side, columns, most))


def affordable_tolerance(columns: int, rows: float) -> float:
    """The least `h` for which cutting each chance imbalance to `h` is within the budget.

    A standard normal imbalance `z` costs `(|z| - h)₊² / rows` of the variance.
    """
    from scipy.special import ndtr

    h = np.arange(TIGHTEST_LOOSE, 5, 0.01)
    cost = 2 * ((1 + h**2) * ndtr(-h) - h * np.exp(-(h**2) / 2) / np.sqrt(2 * np.pi))
    return float(np.interp(-VARIANCE_BUDGET * rows, -cost * max(columns, 1), h))


class SharedFolds:
    """The problem of each fold of a split."""

    def __init__(self, split: Split) -> None:
        self.split, self.shares = split, sums_by(split.labels, split.target_mass)
        self.sources = [
            np.flatnonzero(split.side.source & (split.labels == fold))
            for fold in range(len(self.shares))
        ]
        study, self.unjudged = split.study, split.features[0].unjudged
        self.demanded = study.dictionary.kept | split.settings.named_in_tolerance(study)
        self.demanded[self.unjudged] = True
        columns = np.flatnonzero(self.demanded)
        if split.features[0].loose:
            columns = np.union1d(loose_columns(study, split.side), columns)
        anchor, count = split.source_mass, len(self.shares) - 1
        rows = np.flatnonzero(split.side.source)
        folds = split.labels[rows, None] == np.arange(count)
        features = side_by_side([submatrix(study.dictionary.X, rows, columns), folds])
        for _ in range(2):  # what chance leaves depends on the weights, so once is only a guess
            self.chance = study.sampling.sum_of_squares(anchor - split.target_mass) ** 0.5
            optional = len(columns) - len(self.unjudged)
            multiple = affordable_tolerance(optional, study.sampling.effective_size(anchor))
            follows_user = is_number(split.settings.tolerance) and multiple <= TIGHTEST_LOOSE
            self.loose_tolerance = 0.0 if follows_user else multiple * self.chance
            anchor = self._anchor(columns, features)
        self.anchor = anchor

    def _anchor(self, columns: Ints, features: Matrix) -> Floats:
        """Whole-sample weights that also give each fold its share of the target."""
        split, side, count = self.split, self.split.side, len(self.shares) - 1
        rows, demanded = np.flatnonzero(side.source), self.demanded[columns]
        tolerance = split.tolerances[columns]
        tolerance = tolerance * np.where(np.isinf(tolerance), 1, side.tolerance_unit[columns])
        tolerance = np.maximum(tolerance, np.where(demanded, 0, self.loose_tolerance))
        found = solve_weights(
            features,
            np.append(side.target_means[columns], self.shares[:count]),
            np.append(tolerance, np.zeros(count)),
            np.append(side.scale[columns], np.ones(count)),
            split.study.sampling.weights[rows],
            replace(split.settings.weighting, solver="native"),
            np.where(np.append(demanded, np.ones(count, bool)), RELAXATION_CAP, LOOSE_PRICE),
        )
        weights = np.zeros(len(split.labels))
        weights[rows] = found.weights / len(rows)
        return weights

    def _unseen(self, fold: int, prognostic: bool) -> Floats:
        """The weights of `U_k`: rows of the fold stand in for the rows that trained the score."""
        mass, own = self.split.target_mass, self.split.labels == fold
        seen = mass * self.split.side.source if prognostic and not len(self.unjudged) else mass
        if not seen.any():
            return mass
        return mass - seen + seen * own * (seen.sum() / seen[own].sum())

    def _score_aims(self, fold: int, Z: Matrix, shift: Floats, scores: Floats) -> Floats:
        """For columns `Z` that are centred on the target, and whose aim is `shift`."""
        features = self.split.features[fold]
        share = (self.split.source_mass + self.split.target_mass) / 2
        cross = ((scores - share @ scores).T * share) @ Z
        spread = gram(Z, share, share @ Z) + 1e-8 * np.eye(Z.shape[1])
        explained, aims = np.linalg.solve(spread, cross.T), np.empty(scores.shape[1])
        for prognostic in (True, False):
            these, unseen = features.prognostic == prognostic, self._unseen(fold, prognostic)
            aims[these] = (unseen @ scores + (shift - unseen @ Z) @ explained)[these]
        if not len(self.unjudged):
            for j in np.flatnonzero(features.prognostic):
                aims[j] += self._tail_shift(fold, scores[:, j])
        return np.where(features.avoided, 0, aims)

    def _tail_shift(self, fold: int, score: Floats) -> float:
        split, mass = self.split, self.split.source_mass
        slack = TAIL_SLACK * self.chance * np.sqrt(mass @ (score - mass @ score) ** 2)
        shifts = tail_shifts(score, self.sources, self.shares, split.target_mass, slack)
        return float(shifts[fold])

    def _softness(self, fold: int, score_scale: Floats) -> Softness:
        features, given = self.split.features[fold], self.split.settings.tolerance
        demanded = self.demanded[features.columns]
        loose = np.isin(features.columns, features.reasons.get(LOOSE, ())) & ~demanded
        price = np.where(loose, LOOSE_PRICE, SELECTED_PRICE)
        price[demanded | (~loose & (is_number(given) or not features.loose))] = np.inf
        score_price = features.prices[features.varying]
        own_floor = SCORE_TOLERANCE * features.noises[features.varying] / score_scale
        if not (given is None or isinstance(given, Mapping)):
            own_floor = np.zeros(len(score_scale))
        floor = np.where(features.prognostic, own_floor, ODDS_TOLERANCE) * self.chance
        return Softness(
            np.append(loose * self.loose_tolerance, np.where(np.isinf(score_price), 0, floor)),
            np.append(price, score_price),
            np.flatnonzero(~loose),
        )

    def problem(self, fold: int) -> FoldProblem:
        split, study, side = self.split, self.split.study, self.split.side
        features, own = split.features[fold], split.labels == fold
        rows, columns = self.sources[fold], features.columns
        Z = centred(study.dictionary.X, columns, side.target_means, side.scale)
        shift = (self.anchor * (own - self.anchor[own].sum())) @ Z / self.shares[fold]
        if len(self.unjudged):
            # A column that is constant in the fold can have no other mean there, either.
            anchored = np.isin(columns, self.unjudged) | constant_columns(Z, own)
            shift[anchored] = ((self.anchor * own) @ Z)[anchored] / self.anchor[own].sum()
        scores = features.all_scores[:, features.varying]
        described = describe_scores(scores[own], study, side, own, split.settings.tolerance_scale)
        # A score that separates the groups hardly varies within them, and its price would explode.
        scale = np.maximum(described.scale, scores.std(axis=0) / 10)
        default = np.full(scores.shape[1], split.settings.default_tolerance(study))
        return FoldProblem(
            rows,
            side_by_side([submatrix(study.dictionary.X, rows, columns), scores[rows]]),
            np.append(
                side.target_means[columns] + shift * side.scale[columns],
                self._score_aims(fold, Z, shift, scores),
            ),
            np.append(side.scale[columns], scale),
            np.append(
                side.tolerance_unit[columns], described.tolerance_unit * described.scale / scale
            ),
            np.append(split.tolerances[columns], default),
            float(self.shares[fold]),
            self._softness(fold, scale),
        )
