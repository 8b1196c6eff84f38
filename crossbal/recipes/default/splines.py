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

from crossbal.numerics.arrays import Floats, effective_size
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.default.spline_terms import Bins, Factor, Term
from crossbal.recipes.default.subset import best_subset


@dataclass(frozen=True, eq=False)
class Splines:
    """A fitted model. Call it with the values of each column that it uses, by number."""

    intercept: float
    slopes: dict[Term, float]
    importance: Floats  # for each column, the summed standard deviations of the terms that use it

    def __call__(self, columns: Floats | Mapping[int, Floats], rows: int) -> Floats:
        total, factors = np.full(rows, self.intercept), {f for term in self.slopes for f in term}
        values = {factor: factor.of(columns[factor.column]) for factor in factors}
        for term, slope in self.slopes.items():
            total += math.prod((values[factor] for factor in term), start=slope)
        return total


class _Search:
    """The present terms, and the steps of a round."""

    def __init__(self, Z: Floats, y: Floats, weights: Floats, start: Iterable[Term]) -> None:
        self.columns, self.size = np.ascontiguousarray(Z.T), effective_size(weights)
        self.bins, self.share = Bins(self.columns), weights / weights.sum()
        self.y, self.residuals = y, y - self.share @ y
        self.known: dict[Term, Floats] = {(): np.ones(len(y))}
        self.last_scanned: dict[Term, int] = {}
        self.terms = dict.fromkeys(start, 0.0)  # with the share of variance that each accounts for

    def values(self, term: Term) -> Floats:
        if term not in self.known:
            self.known[term] = self.values(term[:-1]) * term[-1].of(self.columns[term[-1].column])
        return self.known[term]

    def cost(self, term: Term) -> float:
        """The best of p columns of noise has a squared t statistic of about `2 log p`."""
        parts = len(term) - 1 + sum(map(self.bins.has_knot, term))
        return RECIPE.term_cost + 2 * math.log(len(self.columns)) + RECIPE.part_cost * parts

    def parents(self) -> list[Term]:
        """The terms and their parts: the longest unscanned, then the strongest."""
        strength = defaultdict[Term, float](float)
        for term, share in self.terms.items():
            for i, factor in enumerate(term):
                for parent in (term, term[:i] + term[i + 1 :], (Factor(factor.column),)):
                    strength[parent] = max(strength[parent], share)
        order = sorted(strength, key=lambda t: (self.last_scanned.get(t, -1), -strength[t]))
        return [(), *filter(None, order)][: RECIPE.parents]

    def proposals(self, turn: int) -> set[Term]:
        """The extensions of the parents that would gain most, net of their cost."""
        parents, found = self.parents(), set[Term]()
        self.last_scanned |= dict.fromkeys(parents, turn)
        gains, cuts = self.bins.scan([*map(self.values, parents)], self.residuals, self.share)
        parts = np.add.outer(list(map(len, parents)), [0, 1, 1])[:, None]
        noise = max(self.share @ self.residuals**2, 1e-12) / self.size
        net = (gains / noise - RECIPE.part_cost * parts).round(3)  # so that ties stay in order
        for best in np.argsort(-net, axis=None, kind="stable"):
            position, column, kind = at = tuple(map(int, np.unravel_index(best, net.shape)))
            if len(found) >= RECIPE.proposals or net[at] < 1:
                break
            parent, factors = parents[position], self.bins.factors(column, kind, int(cuts[at]))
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
        pool = [t for t in rivals if np.count_nonzero(self.values(t)) >= RECIPE.least_rows]
        pool = [*self.terms, *pool]
        table = np.array([*map(self.values, pool), self.y])
        table -= (table @ self.share)[:, None]
        rooted = table * np.sqrt(self.share) if np.ptp(self.share) else table
        gram = rooted @ rooted.T
        norms = np.sqrt(np.diag(gram)) + 1e-9
        inside, slopes, shares = best_subset(
            gram / np.outer(norms, norms),
            np.arange(len(pool)) < len(self.terms),
            np.array([self.cost(term) for term in pool]),
            self.size,
            int(self.size / RECIPE.least_rows),
        )
        slopes = slopes * norms[-1] / norms[:-1][inside]
        self.residuals = table[-1] - slopes @ table[:-1][inside]
        self.terms = dict(zip((pool[i] for i in np.flatnonzero(inside)), shares, strict=True))
        self.known = {t: v for t, v in self.known.items() if t in self.terms or len(t) <= 1}
        return dict(zip(self.terms, slopes, strict=True))


def fit_splines(
    Z: Floats, y: Floats, weights: Floats, rounds: int, start: Iterable[Term] = ()
) -> Splines:
    """Fit by weighted least squares. The columns and the response should be standardised.

    The search can `start` from another model's terms.
    """
    search, models = _Search(Z, y, weights, start), list[dict[Term, float]]()
    for turn in range(rounds):
        models.append(search.advance(turn))
        if turn > 1 and models[-1].keys() == models[-2].keys() == models[-3].keys():
            break
    later, slopes = models[len(models) // 2 :], defaultdict[Term, float](float)
    for model in later:
        for term, slope in model.items():
            slopes[term] += slope / len(later)
    intercept, importance = search.share @ y, np.zeros(Z.shape[1])
    for term, slope in slopes.items():
        values = slope * search.values(term)
        intercept -= search.share @ values
        importance[[factor.column for factor in term]] += values.std()
    return Splines(float(intercept), dict(slopes), importance)
