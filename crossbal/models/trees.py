"""The built-in forest and boosting, from scikit-learn's trees."""

from typing import Any

import numpy as np

from crossbal.numerics.arrays import Floats, Predictor
from crossbal.numerics.matrices import Matrix, is_sparse

TREES = 100
PROBABILITY_LEAF = 10  # rows; a leaf of the outcome's forest may hold just one
MOST_LEAVES = 5000  # leaves grow with the sample, which bounds a forest's memory


def _single(rows: Matrix, offset: Floats | None, by_column: bool) -> Any:
    """In single precision. Trees ignore a shift, so sparse rows are stored beside one `offset`."""
    if not is_sparse(rows):
        return np.asarray(rows, dtype=np.float32, order="F" if by_column else "C")
    single = rows.stored_with(offset).astype(np.float32).asformat("csc" if by_column else "csr")
    single.sort_indices()
    return single


def forest(Z: Matrix, y: Floats, family: str, weights: Floats, seed: int) -> Predictor:
    """Extremely randomised regression trees; on a 0/1 response they estimate the probability.

    docs/simulations.md says why these. The loop does what scikit-learn's `ExtraTreesRegressor`
    does, which on a small sample spends most of its time cloning and checking each tree;
    benchmarks/own_code.py times both.
    """
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    leaf = max(PROBABILITY_LEAF if family == "binomial" else 1, len(y) // MOST_LEAVES)
    offset = Z.offset if is_sparse(Z) else None
    rng, single = np.random.RandomState(seed), _single(Z, offset, by_column=True)
    centre, spread = y.mean(), y.std()
    response, trees = (y - centre) / spread, []
    uneven = weights if np.ptp(weights) > 0 else None
    with config_context(skip_parameter_validation=True):
        for _ in range(TREES):
            tree = ExtraTreeRegressor(min_samples_leaf=leaf, max_features=None, random_state=rng)
            trees.append(tree.fit(single, response, uneven, check_input=False))

    def predict(rows: Matrix) -> Floats:
        points = _single(rows, offset, by_column=False)
        return centre + spread * sum(t.predict(points, check_input=False) for t in trees) / TREES

    return predict


def booster(family: str, rows: int) -> Any:
    from sklearn import ensemble

    kind = ensemble.HistGradientBoostingRegressor
    if family == "binomial":
        kind = ensemble.HistGradientBoostingClassifier
    # Early stopping is off: it would split the rows by itself, dividing clusters.
    return kind(
        learning_rate=0.03 if family == "binomial" else 0.1,
        max_depth=3,
        min_samples_leaf=int(np.clip(rows // 25, 2, 20)),
        early_stopping=False,
    )
