"""Do a few columns reproduce a response, as a baseline and a follow-up do their difference?"""

import numpy as np

from crossbal.arrays import Floats

NEGLIGIBLE = 0.002  # of the response's variance: what rounding of the recorded values may leave
MOST_COLUMNS = 12
SPARE_ROWS = 5  # for each column, so that chance cannot do it


def reproducing_columns(X: Floats, y: Floats) -> list[int]:
    """The columns that leave a negligible part of `y`, by forward selection; or none."""
    rest, Z = y - y.mean(), X - X.mean(axis=0)
    total, sizes, chosen = rest @ rest, np.einsum("ij,ij->j", Z, Z), list[int]()
    while np.ptp(y) > 0 and len(chosen) < min(MOST_COLUMNS, X.shape[1], len(y) // SPARE_ROWS - 1):
        left = np.einsum("ij,ij->j", Z, Z)
        gains = (rest @ Z) ** 2 / np.where(left > 1e-12 * sizes, left, np.inf)
        chosen.append(int(np.argmax(gains)))
        if gains[chosen[-1]] == 0:
            break
        direction = Z[:, chosen[-1]] / np.sqrt(left[chosen[-1]])
        rest = rest - direction * (direction @ rest)
        Z -= np.outer(direction, direction @ Z)
        if rest @ rest < NEGLIGIBLE * total:
            used = X[:, chosen] - X[:, chosen].mean(axis=0)
            used /= np.linalg.norm(used, axis=0)
            parts = np.linalg.lstsq(used, y - y.mean())[0] ** 2  # an early pick may prove idle
            return sorted(
                j for j, part in zip(chosen, parts, strict=True) if part > NEGLIGIBLE * total
            )
    return []
