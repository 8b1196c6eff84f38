"""The inside of one fold, for programs that check or repeat a stage of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.plan import Key
from crossbal.balancing.solvers.problem import BalanceProblem
from crossbal.balancing.solvers.weights import reached_bounds
from crossbal.balancing.weighers.problem import FoldProblem
from crossbal.diagnostics.balance import fold_names
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import dense
from crossbal.recipes.protocols import Training

USER = "each_fold"


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold of one source group, from `Fit.each_fold`. Its arrays are dense copies.

    Attributes
    ----------
    label, source, repeat
        As in `Fit.selected`.
    training : Training
        What the builders saw: the other folds.
    X, outcome, in_source, rows : ndarray
        On the fold's own rows: the dictionary, the outcome, whether the row is in the source, and
        its position in the input.
    scores : dict of str to ndarray
        The learned features on those rows.
    problem : BalanceProblem or None
        What the weights of the fold's source rows solve; None for `aipw`. A condition that was
        relaxed has the bound that it reached.
    share : float
        The fold's share of the source's total weight.

    Examples
    --------
    >>> [(fold.source, len(fold.X), len(fold.training.X)) for fold in fit.each_fold()]
    [('control', 150, 150), ('control', 150, 150)]
    """

    label: Any
    source: str
    repeat: int
    training: Training
    X: Floats
    outcome: Floats
    in_source: Mask
    rows: Ints
    scores: dict[str, Floats]
    problem: BalanceProblem | None
    share: float


def _solved(design: Design, key: Key, problem: FoldProblem) -> BalanceProblem:
    plan, constraints = design.plan, design.constraints[key]
    tolerance = constraints.tolerance.copy()
    exact = np.abs(np.abs(constraints.imbalance) - tolerance) < 1e-9
    exact[constraints.relaxed] = True
    tolerance[exact] = reached_bounds(tolerance, constraints.imbalance)[exact]
    target = problem.target
    if plan.features[key].loose:  # a saved fit keeps the aims of the release that made it
        weights = design.splits[key[0], problem.rows] / problem.share
        target = target + (weights @ problem.standardised - constraints.imbalance) * problem.scale
    base, weighting = plan.study.sampling.weights[problem.rows], plan.settings.weighting
    return BalanceProblem(
        dense(problem.X, USER), target, tolerance * problem.scale, base / base.sum(),
        problem.scale, weighting.nonnegative, weighting.dispersion,
    )  # fmt: skip


def each_fold(design: Design, outcome: str, values: Floats) -> Iterator[Fold]:
    plan, study = design.plan, design.study
    for (repeat, arm, fold), features in plan.features.items():
        own, problem, share = plan.labels[repeat] == fold, None, np.nan
        if fold == 0:
            weigher = plan.weigher(repeat, arm)
        if (found := weigher.problem(fold)) is not None:
            problem, share = _solved(design, (repeat, arm, fold), found), found.share
        trainings = plan.trainings(repeat, arm, fold)
        training = trainings.get(outcome) or next(iter(trainings.values()))
        yield Fold(
            label=fold_names(plan)[fold],
            source=study.grouping.names[arm],
            repeat=repeat,
            training=training._as_dense(USER),
            X=dense(study.dictionary.X[own, : study.dictionary.width], USER),
            outcome=values[own],
            in_source=plan.weighted[arm].source[own],
            rows=study.rows[own],
            scores=dict(zip(features.score_names, features.scores[own].T, strict=True)),
            problem=problem,
            share=share,
        )
