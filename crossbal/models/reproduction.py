"""Do a few columns reproduce a response, as a baseline and a follow-up do their difference?"""

import numpy as np

from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import Matrix, dense
from crossbal.numerics.moments import squares

NEGLIGIBLE = 0.002  # of the response's variance: what rounding of the recorded values may leave
MOST_COLUMNS = 12
SPARE_ROWS = 5  # for each column, so that chance cannot do it


def reproducing_columns(X: Matrix, y: Floats) -> list[int]:
    """The columns that leave a negligible part of `y`, by forward selection; or none."""
    rest, Z = y - y.mean(), X - (np.ones(len(y)) @ X) / len(y)
    total, sizes, chosen = rest @ rest, squares(Z, np.ones(len(y))), list[int]()
    left, basis = sizes, np.empty((0, len(y)))  # each column's square beside the chosen ones
    while np.ptp(y) > 0 and len(chosen) < min(MOST_COLUMNS, X.shape[1], len(y) // SPARE_ROWS - 1):
        gains = (rest @ Z) ** 2 / np.where(left > 1e-10 * sizes, left, np.inf)
        chosen.append(int(np.argmax(gains)))
        if gains[chosen[-1]] == 0:
            break
        direction = Z[:, chosen[-1]] - (basis @ Z[:, chosen[-1]]) @ basis
        if not (length := np.linalg.norm(direction)):
            break
        basis = np.vstack([basis, direction := direction / length])
        rest, left = rest - direction * (direction @ rest), left - (direction @ Z) ** 2
        if rest @ rest < NEGLIGIBLE * total:
            used = dense(Z[:, chosen])
            used /= np.linalg.norm(used, axis=0)
            parts = np.linalg.lstsq(used, y - y.mean())[0] ** 2  # an early pick may prove idle
            return sorted(
                j for j, part in zip(chosen, parts, strict=True) if part > NEGLIGIBLE * total
            )
    return []
