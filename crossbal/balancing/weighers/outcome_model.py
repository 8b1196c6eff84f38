"""The regression and the mean behind influence values: each row's share of an estimate's error."""

from dataclasses import dataclass

import numpy as np

from crossbal.balancing.weighers.leave_out import MAX_LEVERAGE, Hat
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix, dense, gram, is_sparse, side_by_side
from crossbal.numerics.sparse import Product

RIDGES = 10.0 ** np.arange(-3, 3.1, 0.5)


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    slopes: Floats
    residuals: Floats  # each from the fit without its row, or its cluster


def _principal_axes(design: Matrix, share: Floats, reach: Floats | None) -> tuple[Floats, Floats]:
    """Variances, and the axes that make the design orthonormal, of the directions worth fitting."""
    if len(design) > design.shape[1]:
        spectrum, axes = np.linalg.eigh(gram(design, share))
    else:
        weighted = dense(design, "the standard error") * np.sqrt(share)[:, None]
        _, singular, transposed = np.linalg.svd(weighted, full_matrices=False)
        spectrum, axes = singular**2, transposed.T
    real = spectrum > 1e-12 * max(spectrum.max(initial=0), 1e-6)
    spectrum, axes = spectrum[real], axes[:, real] / np.sqrt(spectrum[real])
    # Where the target varies n times more than the source does, as in the tail of a spline, a
    # slope's error would swamp the predictions; and no weights can follow the target there.
    if reach is not None and np.sum(axes * (reach @ axes)) >= len(design):  # the ratios' sum
        ratios, turn = np.linalg.eigh(axes.T @ reach @ axes)
        if not (near := ratios < len(design)).all():
            axes = axes @ turn[:, near]
            lengths, turn = np.linalg.eigh(axes.T @ axes)
            spectrum, axes = 1 / lengths, axes @ turn
    return spectrum, axes


def outcome_model(
    Z: Matrix,
    y: Floats,
    weights: Floats,
    clusters: Ints | None,
    reach: Floats | None = None,
    rows_per_feature: int = 2,
    copies: Floats | float = 1.0,
) -> OutcomeModel:
    """Regress `y` on standardised features; `reach` is their second moment where it will predict.

    This is least squares, if there are more than `rows_per_feature` rows for each feature.
    Otherwise it is the ridge regression with the least leave-one-out error.
    """
    share = weights / weights.sum()
    design, response = Z - share @ Z, y - y[0] - share @ (y - y[0])
    spectrum, axes = _principal_axes(design, share, reach)
    ridges = [0.0]
    if rows_per_feature * len(spectrum) >= len(y):
        # With little shrinkage leverages pass their guard, and the error looks smaller than it is.
        honest = [r for r in RIDGES if (spectrum / (spectrum + r)).sum() < len(y) / 2]
        ridges = honest or [RIDGES[-1]]
    kept = spectrum / np.add.outer(ridges, spectrum)
    slopes = (kept * ((share * response) @ design @ axes)) @ axes.T
    hat = Hat(design, axes, np.sqrt(share), np.column_stack([np.ones(len(kept)), kept]))
    residuals = hat.left_out(response - (design @ slopes.T).T, clusters, copies)
    best = np.argmin(residuals**2 @ share)
    return OutcomeModel(slopes[best], residuals[best])


class Absorber:
    """Least squares on `rows` of the columns `Z`, whose effects are to be taken out of others."""

    def __init__(self, Z: Matrix, rows: Ints, weights: Floats, clusters: Ints | None) -> None:
        self.rows, self.share = rows, weights / weights.sum()
        self.centred = Z - self.share @ Z[rows]
        self.own = self.centred[rows]
        _, self.axes = _principal_axes(self.own, self.share, None)
        # What restores the residuals' variance. Within a cluster, the source's error in a level's
        # effect comes back through the target rows, so nothing is lost.
        self.stretch = np.ones(len(rows))
        if clusters is None:
            kept = np.append(0, np.ones(self.axes.shape[1]))[None]
            (leverage,) = Hat(self.own, self.axes, np.sqrt(self.share), kept).leverages()
            self.stretch = 1 / np.sqrt(1 - np.minimum(leverage, MAX_LEVERAGE))

    def fitted(self, values: Floats) -> Floats:
        """On all rows, of one column or several; without the intercept."""
        along = (values[self.rows].T * self.share) @ self.own @ self.axes
        return self.centred @ (self.axes @ along.T)

    def removed_from(self, Z: Matrix) -> Matrix:
        """`Z - fitted(Z)`."""
        if not is_sparse(Z):
            return Z - self.fitted(Z)
        both, count = side_by_side([Z, self.centred]), Z.shape[1]
        cross = gram(both[self.rows], self.share)[count:, :count]
        return Product(both, np.vstack([np.eye(count), -self.axes @ (self.axes.T @ cross)]))


def mean_influence(values: Floats, weights: Floats, copies: Floats | float = 1.0) -> Floats:
    """Of a weighted mean; scaled so that equal weights give the usual `sd / sqrt(n)`."""
    share = weights / weights.sum()
    shifted = values - values[np.argmax(share)]
    return share * (shifted - share @ shifted) / np.sqrt(max(1 - share @ (share / copies), 1e-12))
