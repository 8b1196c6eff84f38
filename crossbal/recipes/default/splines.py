"""Adaptive regression splines: a sparse sum of products of lines, steps and hinges.

The idea is Friedman's MARS (Annals of Statistics 19, 1991). Each round scans for factors that would
extend the present terms, adds small changes to those terms, and lets all compete in one stepwise
regression. The later rounds' models are averaged. No maintained Python library fits such a model.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, Mask, effective_size, share
from crossbal.numerics.clustering import correlations_within, design_effect
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.spline_scan import Bins
from crossbal.recipes.default.spline_terms import Factor, Term, sum_of_terms, term_values
from crossbal.recipes.default.subset import best_subset


@dataclass(frozen=True, eq=False)
class Splines:
    """A fitted model. Call it with the values of each column that it uses, by number."""

    intercept: float
    slopes: dict[Term, float]
    importance: Floats  # for each column, the summed standard deviations of the terms that use it

    def __call__(self, columns: Floats | Mapping[int, Floats], rows: int) -> Floats:
        used = sorted({factor.column for term in self.slopes for factor in term})
        renumbered = {
            tuple(Factor(used.index(j), shape, knot) for j, shape, knot in term): slope
            for term, slope in self.slopes.items()
        }
        inputs = np.array([columns[j] for j in used], np.float64).reshape(len(used), rows)
        return self.intercept + sum_of_terms(renumbered, inputs, np.ones(rows))


class _Search:
    """The present terms, and the steps of a round.

    All values of rows are multiplied by the `root` of their share, so that a product of two is a
    weighted mean.
    """

    def __init__(
        self, Z: Floats, y: Floats, weights: Floats, start: Iterable[Term], clusters: Ints | None
    ) -> None:
        self.clusters = clusters
        self.root, self.size = np.sqrt(weights / weights.sum()), effective_size(weights)
        self.mean = float(np.average(y, weights=weights))
        self.columns = np.vstack([Z.T, y - self.mean]).astype(np.float64, "C", copy=False)
        self.bins, self.response = Bins(self.columns[:-1]), (Factor(Z.shape[1]),)
        self.residuals = self.root * self.columns[-1]
        self.last_scanned: dict[Term, int] = {}
        self.terms = dict.fromkeys(start, 0.0)  # with the share of variance that each accounts for
        # The best of p columns of noise has a squared t statistic of about `2 log p`.
        self.least_cost = RECIPE.term_cost + 2 * math.log(Z.shape[1])

    def values(self, terms: Iterable[Term]) -> Floats:
        return np.hstack(list(term_values(terms, self.columns, self.root)))

    def moments(self, terms: list[Term]) -> tuple[Floats, Floats, Mask]:
        """Their means, their covariance, and which of them are zero on all but a few rows."""
        products, filled = np.zeros((len(terms) + 1,) * 2), np.zeros(len(terms) + 1)
        for table in term_values([(), *terms], self.columns, self.root):
            products += table @ table.T
            few = filled < RECIPE.least_rows
            filled[few] += np.count_nonzero(table[few], axis=1)
        means = products[0, 1:]
        return means, products[1:, 1:] - np.outer(means, means), filled[1:] < RECIPE.least_rows

    def costs(self, terms: list[Term]) -> Floats:
        """The squared t statistics that they need, if those take the rows to be independent."""
        parts = np.array([len(term) - 1 + sum(map(self.bins.has_knot, term)) for term in terms])
        costs = self.least_cost + RECIPE.part_cost * parts
        if self.clusters is None:
            return costs
        values = np.hstack(list(term_values(terms, self.columns, np.ones(len(self.root)))))
        excess = design_effect(self.root * self.residuals, self.clusters) - 1
        return costs * (1 + excess * correlations_within(values, self.root**2, self.clusters))

    def parents(self) -> list[Term]:
        """The terms and their parts: the longest unscanned, then the strongest."""
        strength = defaultdict[Term, float](float)
        for term, part in self.terms.items():
            for i, factor in enumerate(term):
                for parent in (term, term[:i] + term[i + 1 :], (Factor(factor.column),)):
                    strength[parent] = max(strength[parent], part)
        order = sorted(strength, key=lambda t: (self.last_scanned.get(t, -1), -strength[t]))
        return [(), *filter(None, order)][: RECIPE.parents]

    def proposals(self, turn: int) -> set[Term]:
        """The extensions of the parents that would gain most, net of their cost."""
        parents, found = self.parents(), set[Term]()
        self.last_scanned |= dict.fromkeys(parents, turn)
        gains, cuts = self.bins.scan(self.values(parents), self.residuals)
        parts = np.add.outer(list(map(len, parents)), [0, 1, 1])[:, None]
        noise = max(self.residuals @ self.residuals, 1e-12) / self.size
        net = (gains / noise - RECIPE.part_cost * parts).round(3)  # so that ties stay in order
        order = np.argsort(-net, axis=None, kind="stable")[: np.count_nonzero(net >= 1)]
        places = np.transpose([*np.unravel_index(order, net.shape), cuts.ravel()[order]])
        for position, column, kind, cut in places.tolist():
            if len(found) >= RECIPE.proposals:
                break
            parent, factors = parents[position], self.bins.factors(column, kind, cut)
            found |= {
                parent,
                (factors[0],),
                *(tuple(sorted((*parent, factor))) for factor in factors),
            }
        return found

    def neighbours(self, turn: int) -> Iterator[Term]:
        """The terms with a factor removed or a knot moved; each round tries some."""
        for term in self.terms:
            for i, factor in enumerate(term):
                rest, step = term[:i] + term[i + 1 :], (-1) ** (turn // len(term))
                if (turn + i) % 2:
                    yield rest
                if self.bins.has_knot(factor) and (turn + i) % len(term) == 0:
                    yield tuple(sorted((*rest, self.bins.moved(factor, step))))

    def advance(self, turn: int) -> dict[Term, float]:
        """Choose among the present terms and their rivals; return the chosen ones' slopes."""
        rivals = sorted({*self.proposals(turn), *self.neighbours(turn)} - {(), *self.terms})
        pool = [*self.terms, *rivals, self.response]
        means, covariance, rare = self.moments(pool)
        present, varies = (
            np.arange(len(pool)) < len(self.terms),
            np.diag(covariance) > 1e-10 * means**2,
        )
        usable = np.flatnonzero((varies & (present | ~rare))[:-1])
        norms = np.sqrt(np.abs(np.diag(covariance))) + 1e-9
        both = np.append(usable, -1)
        inside, slopes, shares = best_subset(
            (covariance / np.outer(norms, norms))[both][:, both],
            present[usable],
            self.costs([pool[j] for j in usable]),
            self.size,
            int(self.size / RECIPE.least_rows),
        )
        chosen = usable[inside]
        slopes *= norms[-1] / norms[chosen]
        self.terms = dict(zip((pool[j] for j in chosen), shares, strict=True))
        model = dict[Term, float](zip(self.terms, slopes, strict=True))
        less_response = model | {(): -float(slopes @ means[chosen]), self.response: -1.0}
        self.residuals = -sum_of_terms(less_response, self.columns, self.root)
        return model


def fit_splines(
    Z: Floats,
    y: Floats,
    weights: Floats,
    rounds: int,
    start: Iterable[Term] = (),
    clusters: Ints | None = None,
) -> Splines:
    """Fit by weighted least squares. The columns and the response should be standardised.

    The search can `start` from another model's terms.
    """
    search, models = _Search(Z, y, weights, start, clusters), list[dict[Term, float]]()
    for turn in range(rounds):
        models.append(search.advance(turn))
        if turn > 1 and models[-1].keys() == models[-2].keys() == models[-3].keys():
            break
    later, slopes = models[len(models) // 2 :], defaultdict[Term, float](float)
    for model in later:
        for term, slope in model.items():
            slopes[term] += slope / len(later)
    intercept, importance = search.mean, np.zeros(Z.shape[1])
    for (term, slope), values in zip(slopes.items(), search.values(slopes), strict=True):
        intercept -= slope * values @ search.root
        importance[[factor.column for factor in term]] += share(slope * values, search.root).std()
    return Splines(float(intercept), dict(slopes), importance)
