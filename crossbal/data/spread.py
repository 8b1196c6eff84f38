"""The groups' means and variances, and the standard deviation that imbalance is measured in."""

from collections.abc import Sequence

import numpy as np

from crossbal.numerics.arrays import Floats, Mask
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.moments import mean_and_variance


def _pooled_scale(means: Floats, variances: Floats) -> Floats:
    """From the groups' moments, of shape (groups, columns)."""
    scale = np.sqrt(variances.mean(axis=0))
    # A column that is constant within each group has only the gap between them for a scale.
    scale = np.where(scale > 0, scale, np.ptp(means, axis=0))
    return np.where(scale > 0, scale, 1)


class GroupMoments:
    """The means and variances of any columns, dictionary or learned, in groups of their rows."""

    def __init__(self, X: Matrix, weights: Floats, groups: Sequence[Mask]) -> None:
        self.X, self.weights, self.groups = X, weights, groups
        self.known = np.array([mean_and_variance(X, weights * rows) for rows in groups])
        self.scale = _pooled_scale(self.known[:, 0], self.known[:, 1])

    def of(self, masses: Mask | Floats) -> tuple[Floats, Floats]:
        """The means and the variances, with the weights times these."""
        for group, found in zip(self.groups, self.known, strict=True):
            if np.array_equal(group, masses):
                return found[0], found[1]
        return mean_and_variance(self.X, self.weights * masses)
