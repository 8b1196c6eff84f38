"""The hazard ratios of weighted groups, by Cox's partial likelihood.

Efron's rule takes `d` tied events in turn, and before the j-th it takes `j / d` of their weight out
of the risk set. Breslow's takes none out.
"""

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, sums_by
from crossbal.questions.survival.estimators.risk_sets import RiskSets
from crossbal.questions.survival.follow_up import EVENT

MOST_STEPS = 100


def _finite(events: Floats, at_risk: Floats) -> bool:
    """They are, if each group leads to every other through events at which the next was at risk."""
    from scipy.sparse.csgraph import connected_components

    return bool(connected_components(events @ at_risk.T > 0, connection="strong")[0] == 1)


def log_hazard_ratios(
    groups: list[RiskSets], sizes: Floats, tied: Ints
) -> tuple[Floats, list[Floats]]:
    """Of the later groups to the first; and for each group, its rows' scores over the information.

    The groups' weights are multiplied by `sizes`. `tied` is Efron's `d` at each time: 1 gives
    Breslow's rule, and 0 marks a time without events. The ratios are NaN if one is 0 or infinite.
    """
    places, count = np.repeat(np.arange(len(tied)), tied), len(groups)
    gone = (np.arange(len(places)) - np.searchsorted(places, places)) / tied[places]
    events = sizes[:, None] * np.array([sets.endings[EVENT] for sets in groups])
    at_risk = sizes[:, None] * np.array([sets.at_risk for sets in groups])
    if not _finite(events, at_risk):
        return np.full(count - 1, np.nan), [np.zeros((count - 1, len(x.places))) for x in groups]
    left = at_risk[:, places] - gone * events[:, places]
    mass, slopes = events.sum(axis=0)[places] / tied[places], np.zeros(count)
    for _ in range(MOST_STEPS):  # Newton's, of at most 1 each, since a long one can overshoot
        total = np.exp(slopes) @ left
        shares = (np.exp(slopes)[:, None] * left / total)[1:]
        information = np.diag(shares @ mass) - (shares * mass) @ shares.T
        step = np.linalg.solve(information, events[1:].sum(axis=1) - shares @ mass)
        slopes[1:] += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-12:
            break

    def scores(sets: RiskSets, slope: float, gap: Floats) -> Floats:
        expected = np.exp(slope) * mass / total * gap
        on_event = sums_by(places, gap / tied[places] + gone * expected, len(tied))
        return sets.values(on_event, np.zeros(len(tied)), sums_by(places, expected, len(tied)))

    values = []
    for sets, slope, indicators in zip(groups, slopes, np.eye(count)[:, 1:], strict=True):
        gaps = np.linalg.solve(information, indicators[:, None] - shares)
        values.append(np.array([scores(sets, slope, gap) for gap in gaps]))
    return slopes[1:], values
