"""The regression and the mean behind influence values: each row's share of an estimate's error."""

from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints

MAX_LEVERAGE = 0.9  # a row that is fitted exactly would otherwise give 0 / 0
RIDGES = 10.0 ** np.arange(-3, 3.1, 0.5)


@dataclass(frozen=True, eq=False)
class OutcomeModel:
    slopes: Floats
    residuals: Floats  # each from the fit without its row, or its cluster


def _leave_out(
    residuals: Floats, basis: Floats, clusters: Ints | None, copies: Floats | float
) -> Floats:
    """`(I - H)⁻¹ residuals` within each cluster, for the hat matrix `H = basis basis'`."""
    if clusters is None:
        leverage = np.einsum("ij,ij->i", basis, basis) / copies
        return residuals / (1 - np.minimum(leverage, MAX_LEVERAGE))
    order = np.argsort(clusters, kind="stable")
    _, starts, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    result = residuals.copy()
    for size in np.unique(sizes):
        members = order[starts[sizes == size][:, None] + np.arange(size)]
        U, singular, _ = np.linalg.svd(basis[members], full_matrices=False)
        leverage = np.minimum(singular**2, MAX_LEVERAGE)
        along = np.einsum("gij,gi->gj", U, residuals[members]) * leverage / (1 - leverage)
        result[members] += np.einsum("gij,gj->gi", U, along)
    return result


def _principal_axes(design: Floats, reach: Floats | None) -> tuple[Floats, Floats]:
    """Variances, and the axes that make the design orthonormal, of the directions worth fitting."""
    if len(design) > design.shape[1]:
        spectrum, axes = np.linalg.eigh(design.T @ design)
    else:
        _, singular, transposed = np.linalg.svd(design, full_matrices=False)
        spectrum, axes = singular**2, transposed.T
    real = spectrum > 1e-12 * max(spectrum.max(initial=0), 1e-6)
    spectrum, axes = spectrum[real], axes[:, real] / np.sqrt(spectrum[real])
    if reach is not None:
        # Where the target varies n times more than the source does, as in the tail of a spline, a
        # slope's error would swamp the predictions; and no weights can follow the target there.
        ratios, turn = np.linalg.eigh(axes.T @ reach @ axes)
        if not (near := ratios < len(design)).all():
            axes = axes @ turn[:, near]
            lengths, turn = np.linalg.eigh(axes.T @ axes)
            spectrum, axes = 1 / lengths, axes @ turn
    return spectrum, axes


def outcome_model(
    Z: Floats,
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
    root = np.sqrt(share)
    design = Z - share @ Z
    design *= root[:, None]
    response = root * (y - y[0] - share @ (y - y[0]))
    spectrum, axes = _principal_axes(design, reach)
    basis = np.empty((len(y), len(spectrum) + 1))
    basis[:, 0], basis[:, 1:] = root, design @ axes
    along = response @ basis

    def fit(ridge: float) -> OutcomeModel:
        kept = np.append(1, spectrum / (spectrum + ridge))
        residuals = response - basis @ (kept * along)
        shrunk = basis * np.sqrt(kept) if ridge else basis
        left_out = _leave_out(residuals, shrunk, clusters, copies)
        return OutcomeModel(axes @ (kept * along)[1:], left_out / root)

    if rows_per_feature * len(spectrum) < len(y):
        return fit(0)
    # With little shrinkage leverages pass their guard, and the error looks smaller than it is.
    honest = [r for r in RIDGES if (spectrum / (spectrum + r)).sum() < len(y) / 2]
    return min(map(fit, honest or RIDGES[-1:]), key=lambda model: share @ model.residuals**2)


class Absorber:
    """Least squares on `rows` of the columns `Z`, whose effects are to be taken out of others."""

    def __init__(self, Z: Floats, rows: Ints, weights: Floats, clusters: Ints | None) -> None:
        self.rows, self.share = rows, weights / weights.sum()
        centred, root = Z - self.share @ Z[rows], np.sqrt(self.share)[:, None]
        _, axes = _principal_axes(centred[rows] * root, None)
        self.basis = centred @ axes
        # What restores the residuals' variance. Within a cluster, the source's error in a level's
        # effect comes back through the target rows, so nothing is lost.
        leverage = np.minimum(np.sum((self.basis[rows] * root) ** 2, axis=1), MAX_LEVERAGE)
        self.stretch = 1 / np.sqrt(1 - leverage * (clusters is None))

    def fitted(self, values: Floats) -> Floats:
        """On all rows, of one column or several; without the intercept."""
        return self.basis @ ((self.basis[self.rows].T * self.share) @ values[self.rows])


def mean_influence(values: Floats, weights: Floats, copies: Floats | float = 1.0) -> Floats:
    """Of a weighted mean; scaled so that equal weights give the usual `sd / sqrt(n)`."""
    share = weights / weights.sum()
    shifted = values - values[np.argmax(share)]
    return share * (shifted - share @ shifted) / np.sqrt(max(1 - share @ (share / copies), 1e-12))
