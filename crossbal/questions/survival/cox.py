"""The hazard ratio of two weighted groups, by Cox's partial likelihood.

Efron's rule takes `d` tied events in turn, and before the j-th it takes `j / d` of their weight out
of the risk set. Breslow's takes none out.
"""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, sums_by
from crossbal.questions.survival.follow_up import EVENT
from crossbal.questions.survival.risk_sets import RiskSets

FAR = 30.0  # a log hazard ratio beyond this is infinite


def log_hazard_ratio(
    groups: list[RiskSets], sizes: Floats, tied: Ints
) -> tuple[float, list[Floats]]:
    """Of the second group to the first, and each row's score over the information.

    The groups' weights are multiplied by `sizes`. `tied` is Efron's `d` at each time: 1 gives
    Breslow's rule, and 0 marks a time without events. The ratio is NaN if it is 0 or infinite.
    """
    from scipy.optimize import brentq

    places = np.repeat(np.arange(len(tied)), tied)
    gone = (np.arange(len(places)) - np.searchsorted(places, places)) / tied[places]
    events = np.array(
        [size * sets.endings[EVENT] for size, sets in zip(sizes, groups, strict=True)]
    )
    at_risk = np.array([size * sets.at_risk for size, sets in zip(sizes, groups, strict=True)])
    left = at_risk[:, places] - gone * events[:, places]
    mass = events.sum(axis=0)[places] / tied[places]

    def second_share(slope: float) -> Floats:
        return np.exp(slope) * left[1] / (left[0] + np.exp(slope) * left[1])

    def score(slope: float) -> float:
        return float(events[1].sum() - mass @ second_share(slope))

    noise = 1e-12 * mass.sum()
    if not (score(-FAR) > noise and score(FAR) < -noise):
        return np.nan, [np.zeros(len(sets.places)) for sets in groups]
    slope = float(brentq(score, -FAR, FAR, xtol=1e-13))
    mean = second_share(slope)
    hazard, information = mass / (left[0] + np.exp(slope) * left[1]), mass @ (mean * (1 - mean))
    values = []
    for x, sets in enumerate(groups):
        expected = np.exp(slope * x) * hazard * (x - mean)
        on_event = sums_by(places, (x - mean) / tied[places] + gone * expected, len(tied))
        while_at_risk = sums_by(places, expected, len(tied))
        values.append(sets.values(on_event, np.zeros(len(tied)), while_at_risk) / information)
    return slope, values
