"""Look for a jump that a smooth curve blurs, in what the most flexible curve leaves.

Write `S` for the step `dose > t`, less its weighted regression on the basis `L`. It would explain
`(Σ w S r)² / Σ w S²` of the residuals `r`. Running sums give that for every `t` at once.
"""

import numpy as np

from crossbal.data.sampling import Sampling
from crossbal.errors import warn
from crossbal.numerics.arrays import Floats

# Standard errors. The best of many steps passes this by chance in under 1% of studies.
CLEAR = 4.25
LEAST_SHARE = 0.02  # of the weight, on each side of a step


def missed_step(
    doses: Floats, L: Floats, weights: Floats, residuals: Floats, sampling: Sampling
) -> float | None:
    """The dose above which the outcome clearly jumps, if there is one. The weights sum to 1."""
    order, inverse = np.argsort(doses), np.linalg.pinv((L.T * weights) @ L, hermitian=True)
    rest = residuals - L @ (inverse @ ((weights * residuals) @ L))
    ends = np.flatnonzero(np.diff(doses[order]))
    below, sums = (np.cumsum((weights * x)[order])[ends] for x in (1, rest))
    moments = np.cumsum((L * weights[:, None])[order], axis=0)[ends]
    sizes = below - np.einsum("tk,tk->t", moments @ inverse, moments)
    usable = np.flatnonzero((np.minimum(below, 1 - below) > LEAST_SHARE) & (sizes > 1e-6))
    if not len(usable):
        return None
    best = usable[np.argmax(sums[usable] ** 2 / sizes[usable])]
    last = float(doses[order[ends[best]]])
    parts = weights * rest * ((doses <= last) - L @ (inverse @ moments[best]))
    return last if parts.sum() ** 2 > CLEAR**2 * sampling.products(parts[None])[0, 0] else None


def check_step(name: str, last: float | None) -> None:
    if last is not None:
        warn(
            f"the outcome changes abruptly where the dose {name!r} passes {last:g}, so the smooth "
            "curve is blurred there and its intervals may miss; if you expect a jump at about that "
            f"dose, give curve='ns(dose, 3) + I(dose > {last:g})'"
        )
