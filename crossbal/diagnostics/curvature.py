"""Warn if weights that were made without the outcome leave a curve of it unbalanced.

For each weighted group, a line and boosted trees on what it misses predict the outcome from the
other folds' rows. The gap between the group's weighted mean of that score and the target's mean
estimates the bias of the group's mean.
"""

import numpy as np

from crossbal.balancing.folds import CURVATURE, generator, random_folds
from crossbal.balancing.reweighting import Reweighting
from crossbal.errors import collect_warnings, warn
from crossbal.inference.analysis import Analysis
from crossbal.models.boosting import fit_any_boosting
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import dense

FOLDS, LEAST_ROWS, MOST_ROWS, MOST_COLUMNS = 3, 100, 20_000, 60
LARGE_BIAS = 1.5  # standard errors; a 95% interval then covers two times in three


def _scores(Z: Floats, y: Floats, training: Ints, new: Ints) -> tuple[Floats, Floats]:
    """On the `new` rows: the line, and the trees' addition."""
    own, equal = Z[training], np.ones(len(training))
    slopes = least_slopes(own, y[training], equal, 1e-8)
    level = np.mean(y[training] - own @ slopes)
    rest = y[training] - level - own @ slopes
    trees = int(np.clip(len(training) / 10, 30, 200))
    scale = rest.std() or 1.0
    curve = fit_any_boosting(
        own, rest / scale, equal, trees=trees, rate=0.1, leaves=8, leaf_rows=20
    )
    return level + Z[new] @ slopes, scale * curve(Z[new])


def _bias(analysis: Analysis, reweighting: Reweighting) -> float:
    study, rng = analysis.design.study, generator(analysis.design.plan.settings.seed, CURVATURE)
    columns = reweighting.furthest_from_balance(np.arange(study.dictionary.width), MOST_COLUMNS)
    if reweighting.source.sum() < LEAST_ROWS or not len(columns):
        return 0.0
    Z = dense(reweighting.centred(columns))
    labels = random_folds(reweighting.source, study.sampling.units, FOLDS, rng)
    line, curve = np.zeros((2, len(study)))
    for fold in np.unique(labels):
        own, training = (
            np.flatnonzero(labels == fold),
            np.flatnonzero((labels != fold) & reweighting.source),
        )
        if len(training) >= LEAST_ROWS / 2:
            training = rng.permutation(training)[:MOST_ROWS]
            line[own], curve[own] = _scores(Z, analysis.values, training, own)
    # The trees count only as far as they predict rows that they did not see.
    found, rest = curve[reweighting.source], (analysis.values - line)[reweighting.source]
    trust = np.clip(found @ rest / (found @ found or 1), 0, 1)
    gaps = analysis.design.weights * reweighting.source - reweighting.target_mass
    return float(trust * gaps @ curve)


def check_curvature(analysis: Analysis) -> None:
    plan, effects = analysis.design.plan, analysis.effects
    with collect_warnings():  # which trees stand in does not matter here
        biases = {arm: _bias(analysis, reweighting) for arm, reweighting in plan.weighted.items()}
    by_arm, worst = np.array([biases.get(arm, 0) for arm in plan.arms]), (0.0, 0.0)
    for bias, error in zip(effects.gradients @ by_arm, effects.errors, strict=True):
        if error > 0:
            worst = max(worst, (abs(bias) / error, bias))
    if worst[0] > LARGE_BIAS:
        warn(
            f"{analysis.name!r} is curved in the covariates, and these weights do not "
            f"balance that: they leave a bias of about {worst[1]:.2g}, or {worst[0]:.1f} standard "
            "errors. Use cross_balance, which learns from the outcome, or add splines and products "
            "to the design's formula"
        )
