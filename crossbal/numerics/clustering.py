"""How much clusters enlarge the variance of a slope or a gap, by Moulton's formula.

Rows of one cluster are not independent evidence about a column that they share. With `D` the factor
by which clusters multiply the variance of the errors' sum, and `ρ` a column's correlation within
clusters, they multiply that of the sum of their products by about `1 + ρ (D - 1)`.
"""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, share


def _products_within(values: Floats, clusters: Ints) -> float:
    """`Σ v_i v_j` over the pairs of different rows in one cluster."""
    return float(np.sum(np.bincount(clusters, values) ** 2) - values @ values)


def design_effect(errors: Floats, clusters: Ints) -> float:
    """`D`, from the rows' weighted errors. It is at least 1."""
    return 1 + max(_products_within(errors, clusters), 0) / (float(errors @ errors) or 1)


def correlations_within(values: Floats, weights: Floats, clusters: Ints) -> Floats:
    """`ρ` for values of shape (columns, rows). It is 0 if no two rows share a cluster."""
    weights = weights / weights.sum()
    if (pairs := _products_within(weights, clusters)) < 1e-9 * (weights @ weights):
        return np.zeros(len(values))
    centred = values - (values @ weights)[:, None]
    shared = np.array([_products_within(x * weights, clusters) for x in centred]) / pairs
    return np.clip(share(shared, centred**2 @ weights), 0, 1)
