"""The default's score for curves in which source and target differ, each too weakly to be chosen.

When the outcome is noisy its models shrink such curves away, and the propensity's splines pass them
over. Together they can still confound. No outcome is used here, so all folds share one score.
"""

import numpy as np

from crossbal.balancing.fold_features import Chosen, Learned
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.weighers.shared_folds import loose_columns
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.clustering import correlations_within, design_effect
from crossbal.numerics.matrices import centred, dense, gram
from crossbal.numerics.threads import stacked, summed
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.protocols import Features


def _with_curves(Z: Floats) -> Floats:
    """Standardised columns; then their squares and cubes, and the products of the first few."""
    C = Z.clip(-RECIPE.level_beyond, RECIPE.level_beyond)
    left, right = np.triu_indices(min(Z.shape[1], RECIPE.most_squared), 1)
    return np.hstack([Z, squares := C * C, squares * C, C[:, left] * C[:, right]])


def discriminant(
    study: Study, columns: Ints, centre: Floats, both: Floats, signed: Floats
) -> tuple[Floats, float] | None:
    """A score with an SD of 1, and a penalty for the share of its gap that is more than chance.

    None if there is no such share. Moments use the masses `both`, and a gap is `signed @ values`.

    Take what the columns leave of the curves. With `d` the gaps of that and `C` its covariance, the
    score is the discriminant with the slopes `R d`, for `R = (C + ridge)⁻¹`. Its gap is `d' R d`,
    which chance would make `tr(R C) Σ signed²`. Clusters widen a curve's chance gap, so each gap
    and slope is divided by the root of its design effect.
    """
    count = len(columns)

    def table(span: slice | Ints) -> Floats:
        X = study.dictionary.X[span]
        return _with_curves(dense(centred(X, columns, centre, study.moments.scale)))

    def sums(span: slice) -> Floats:
        own = table(span)
        return np.vstack([signed[span] @ own, both[span] @ own, gram(own, both[span])])

    (raw_gaps, means), products = np.split(summed(sums, len(study)), [2])
    moments = products - np.outer(means, means)
    lines = np.linalg.pinv(moments[:count, :count], 1e-8, hermitian=True) @ moments[:count, count:]
    less_lines = np.vstack([-lines, np.eye(lines.shape[1])])
    gaps, spread = raw_gaps @ less_lines, less_lines.T @ moments @ less_lines
    inverse = np.linalg.inv(spread + np.eye(len(gaps)) / RECIPE.missed_slope)
    chance = study.sampling.sum_of_squares(signed) * np.sum(inverse * spread)
    widths = np.ones(len(gaps))
    if (clusters := study.sampling.clusters) is not None:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(both))[: RECIPE.most_rows]
        alike = correlations_within((table(rows) @ less_lines).T, both[rows], clusters[rows])
        widths = np.sqrt(1 + alike * (design_effect(signed, clusters) - 1))
    slopes = inverse @ (gaps / widths) / widths
    if (variance := slopes @ spread @ slopes) < 1e-10 or gaps @ slopes <= chance:
        return None
    on_table = less_lines @ slopes / np.sqrt(variance)
    values = stacked(lambda span: table(span) @ on_table, len(study))
    return values, float(RECIPE.missed_by_curvature * (1 - chance / (gaps @ slopes)) ** 2)


def curvature_score(reweighting: Reweighting) -> list[Chosen]:
    source, target = reweighting.source_mass, reweighting.target_mass
    # Columns that were picked for the gaps in their curves would pass chance off as a difference.
    columns = reweighting.furthest_from_balance(loose_columns(reweighting), RECIPE.most_curved)
    masses = (source + target) / 2, target - source
    if not (found := discriminant(reweighting.study, columns, reweighting.target_means, *masses)):
        return []
    values, penalty = found
    score = Learned("curvature score", "treatment", np.inf, RECIPE.price, penalty, values)
    return [Chosen({}, [score], Features(uses_outcome=False))]
