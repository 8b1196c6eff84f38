"""Every constant of the default. docs/method.md gives the method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    # The objective.
    missed_slope: float = 10.0  # the squared t statistic of a slope that the scores may miss
    least_missed: float = 0.005  # a column's least penalty, which keeps a large study's table tidy
    farthest: float = 2.0  # the Mahalanobis distance beyond which the models are followed less
    missed_by_propensity: float = 0.05  # what they miss and it explains, over the noise's variance
    missed_by_curvature: float = 0.2  # the same for the curvature score, if none of it is chance
    trust_power: float = 4.0  # a score's trust falls as this power of its errors' two variances
    price: float = 100.0  # caps a score's pull, so that data without noise can be solved
    level_beyond: float = 2.5  # SDs from a column's mean; the curvature score's curves end there

    # The interval.
    left_by_selection: float = 0.5  # of a missed curve's bias, by the scores of the treatment

    # The folds: two, unless each group has `least_units` and there are at most twice `most_rows`.
    folds: int = 4
    least_units: int = 40

    # Limits on the work.
    most_rows: int = 25_000  # of each group, for all models but the lasso
    most_inputs: int = 200  # columns, for the splines
    most_squared: int = 10  # columns, whose products the quadratic and the curvature score have
    most_curved: int = 30  # columns, whose squares and cubes the curvature score has
    most_balanced: int = 500  # columns that nobody chose

    # The splines' search.
    rounds: int = 12  # the pooled splines and the propensity score get half as many
    parents: int = 8  # terms that are scanned for a further factor in a round
    proposals: int = 60  # new terms in a round
    bins: int = 48  # of each column; steps and hinges lie on their edges and centres
    least_rows: int = 8  # for each term, on each side of a knot, and where a term is not zero
    term_cost: float = 2.0  # a term stays if its squared t statistic exceeds this + 2 log(columns),
    part_cost: float = 2.5  # plus this for each knot, and for each factor after the first


RECIPE = Recipe()
