"""The ridge regression against scikit-learn's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import RidgeCV

from crossbal.models.least_squares import ridge_slopes


@given(st.integers(0, 10_000), st.sampled_from([16, 200]), st.sampled_from([0.01, 1, 10]))
def test_the_ridge_is_the_one_that_scikit_learn_chooses(seed, rows, noise):
    rng = np.random.default_rng(seed)
    Z, weights = rng.normal(2, 1, (rows, 30)), rng.uniform(0.2, 3, rows)
    Z[:, 0], Z[:, 1] = Z[:, 2], 1
    y, ridges = Z[:, :5].sum(axis=1) + noise * rng.normal(size=rows), np.logspace(-4, 4, 9)
    expected = RidgeCV(ridges).fit(Z, y, weights).coef_
    np.testing.assert_allclose(ridge_slopes(Z, y, weights, ridges), expected, atol=1e-6)
