"""How much a dose's curve may bend: a ridge penalty, from the likelihood of the bends.

Bend k's coefficient is taken to be normal, with a mean of 0 and a variance of `τ k^-DECAY`. The
curve is a line if `τ` is 0, and otherwise `τ` may be of any order of magnitude. Its median, given
the data, sets the penalty. A penalised regression is then the coefficients' mean, given the data.
"""

from typing import NamedTuple

import numpy as np

from crossbal.numerics.arrays import Floats

DECAY = 5
CHANCE_OF_LINE = 0.25
# The values of `τ` that are tried, as the strongest bend's ratio of signal to noise.
RATIOS = np.append(0, np.logspace(0, 8, 33))


class Smoothing(NamedTuple):
    ridge: Floats  # for each bend; none if the curve is a line
    degrees: float  # the bends' effective number


def smoothing(slopes: Floats, information: Floats, noise: float) -> Smoothing:
    """From the bends' part of the loss at the best line: its gradient, and its Hessian.

    If the line is right, the `slopes` have the covariance `noise * information`. In the directions
    that make both that and the prior diagonal, they are independent normals `z` with variances of
    `1 + t`, where each `t` is a ratio of signal to noise and grows in step with `τ`.
    """
    if not slopes.any():
        return Smoothing(np.empty(0), 0.0)
    noise = max(noise, 1e-20 * float(slopes @ slopes))  # an outcome may have none
    prior = np.arange(1.0, len(slopes) + 1) ** (-DECAY / 2)
    sizes, directions = np.linalg.eigh(information * np.outer(prior, prior))
    sizes = np.maximum(sizes, 1e-15 * sizes[-1])
    squares = ((prior * slopes) @ directions) ** 2 / (sizes * noise)
    t = np.outer(RATIOS, sizes / sizes[-1])
    logs = -np.sum(np.log1p(t) + squares / (1 + t), axis=1) / 2
    logs += np.log(np.where(RATIOS > 0, (1 - CHANCE_OF_LINE) / (len(RATIOS) - 1), CHANCE_OF_LINE))
    below = np.cumsum(np.exp(logs - logs.max()))
    if not (median := int(np.searchsorted(below, below[-1] / 2))):
        return Smoothing(np.empty(0), 0.0)
    ridge = sizes[-1] / (RATIOS[median] * prior**2)
    return Smoothing(ridge, float(np.sum(t[median] / (1 + t[median]))))
