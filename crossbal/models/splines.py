"""Adaptive regression splines: a sparse sum of products of lines, steps and hinges.

The idea is Friedman's MARS (Annals of Statistics 19, 1991). Each round scans for factors that would
extend the present terms, adds small changes to those terms, and lets all compete in one stepwise
regression. The last rounds' models are averaged. No maintained Python library fits such a model.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossbal.arrays import Floats, Ints, blocks, effective_size
from crossbal.models.spline_terms import (
    ABOVE,
    BELOW,
    FALL,
    LEAST_ROWS,
    MIRROR,
    RISE,
    Bins,
    Factor,
    Term,
    times,
    without,
)
from crossbal.models.subset import best_subset

ROUNDS, AVERAGED_ROUNDS = 20, 8
PATIENCE = 4  # rounds without a change, after which the search ends
PARENTS = 24  # terms that are scanned for a further factor in one round;
WIDE_PARENTS = 3  # this many on all columns,
NARROW_COLUMNS = 20  # and the others on the columns that matter most
PROPOSALS = 60  # new terms from the scans, in one round
MOST_TERMS, MOST_FACTORS = 120, 4
# A term stays if its squared t statistic exceeds its cost: one for the term, one for each factor
# after the first, and one for each knot.
TERM_COST, FACTOR_COST, KNOT_COST = 8.0, 3.0, 2.0
KNOT_MOVES = (1, -1, 3, -2)  # in bins, one in each round


@dataclass(frozen=True, eq=False)
class Splines:
    """A fitted model; call it on rows to predict."""

    bins: Bins
    intercept: float
    slopes: dict[Term, float]
    importance: Floats  # for each column, the summed standard deviations of the terms that use it

    def __call__(self, Z: Floats) -> Floats:
        total = np.full(len(Z), self.intercept)
        factors = {factor for term in self.slopes for factor in term}
        for rows in blocks(len(Z)):
            values = {f: self.bins.values(f, Z[rows, f.column]) for f in factors}
            for term, slope in self.slopes.items():
                product = slope * values[term[0]]
                for factor in term[1:]:
                    product *= values[factor]
                total[rows] += product
        return total

    def compact(self) -> tuple[Ints, "Splines"]:
        """The columns in use, and the same model as a function of those alone."""
        used = np.array(sorted({f.column for term in self.slopes for f in term}), dtype=np.intp)
        place, bins = {column: j for j, column in enumerate(used)}, self.bins
        slopes = {
            tuple(factor._replace(column=place[factor.column]) for factor in term): slope
            for term, slope in self.slopes.items()
        }
        bins = Bins(bins.counts[used], bins.centres[used], bins.edges[used], bins.codes[used])
        return used, Splines(bins, self.intercept, slopes, self.importance[used])


class _Search:
    """The present terms, and the steps of a round."""

    def __init__(self, Z: Floats, y: Floats, weights: Floats) -> None:
        self.columns = np.ascontiguousarray(Z.T)
        self.bins, self.share = Bins.of(self.columns), weights / weights.sum()
        self.y, self.residuals = y, y - self.share @ y
        self.size = effective_size(weights)
        self.terms: dict[Term, float] = {}  # with the share of variance that each accounts for
        self.usage = np.zeros(Z.shape[1])
        self.last_scanned: dict[Term, int] = {}
        self.known: dict[Term, Floats] = {}
        # Beyond 100 columns, chance gets so many tries that each factor must cost more.
        self.width_cost = 4 * math.log(max(Z.shape[1] / 100, 1))

    def take_over(self, model: Splines) -> None:
        """Begin with its terms, at the nearest knots."""
        for term, slope in model.slopes.items():
            own = tuple(sorted(self.bins.nearest(factor, model.bins) for factor in term))
            self.terms[own] = float(slope**2 * self.values(own).var())
            self.usage[[factor.column for factor in own]] += 1

    def values(self, term: Term) -> Floats:
        if not term:
            return np.ones(len(self.y))
        if term not in self.known:
            last = self.bins.values(term[-1], self.columns[term[-1].column])
            self.known[term] = last if len(term) == 1 else self.values(term[:-1]) * last
        return self.known[term]

    def cost(self, term: Term) -> float:
        knots = KNOT_COST * sum(map(self.bins.has_knot, term))
        return TERM_COST + self.width_cost * len(term) + FACTOR_COST * (len(term) - 1) + knots

    def parents(self) -> list[Term]:
        """The terms, their parts and mirror images: the longest unscanned, then the strongest."""
        strength = defaultdict[Term, float](float)
        for term, share in self.terms.items():
            kin = [term]
            for i, factor in enumerate(term):
                mirrored = factor._replace(shape=MIRROR[factor.shape])
                rest = without(term, i)
                kin += [rest, (Factor(factor.column),), times(rest, mirrored)]
            for parent in kin:
                if 0 < len(parent) < MOST_FACTORS:
                    strength[parent] = max(strength[parent], share)
        return sorted(strength, key=lambda t: (self.last_scanned.get(t, -1), -strength[t]))[
            :PARENTS
        ]

    def scanned(self, turn: int) -> Iterator[tuple[float, Term, int, int, int]]:
        """The best extensions: the gain net of cost, the parent, the column, the kind, the knot."""
        everything, narrow = np.arange(len(self.usage)), np.argsort(-self.usage)[:NARROW_COLUMNS]
        noise = max(self.share @ self.residuals**2, 1e-12) / self.size
        for position, parent in enumerate([(), *self.parents()]):
            self.last_scanned[parent] = turn
            columns: Ints = everything if position <= WIDE_PARENTS else narrow
            gains, knots = self.bins.scan(self.values(parent), self.residuals, self.share, columns)
            if not parent:  # columns in no term rank by what they would add
                self.usage = self.usage / 2 + 1e-3 * gains.max(axis=1) / (noise * self.size)
            net = gains / noise - [0, KNOT_COST, KNOT_COST] - FACTOR_COST * len(parent)
            net = net.round(3).ravel()  # so that equal gains stay in order
            best = np.argsort(-net, kind="stable")[: 6 if parent else 30]
            best = best[net[best] >= 1]
            found = np.array([columns[best // 3], best % 3, knots.ravel()[best]]).T.tolist()
            for gain, (column, kind, knot) in zip(net[best].tolist(), found, strict=True):
                yield gain, parent, column, kind, knot

    def proposals(self, turn: int) -> set[Term]:
        found = set[Term]()
        for _, parent, column, kind, knot in sorted(self.scanned(turn), key=lambda x: -x[0]):
            if len(found) >= PROPOSALS:
                break
            if kind == 1 or self.bins.counts[column] == 2:
                factors = [Factor(column, ABOVE, knot), Factor(column, BELOW, knot)]
                factors = factors if parent else factors[:1]
            else:
                hinges = [Factor(column, RISE, knot), Factor(column, FALL, knot)]
                factors = [*hinges, Factor(column)] if kind == 2 else [Factor(column)]
            found |= {parent, (factors[0],), *(times(parent, factor) for factor in factors)}
        return found - {()}

    def neighbours(self, turn: int) -> Iterator[Term]:
        """The terms with a factor removed or a knot moved; each round tries some."""
        for term in self.terms:
            for i, factor in enumerate(term):
                if len(term) > 1 and (turn + i) % 2:
                    yield without(term, i)
                knot = factor.knot + KNOT_MOVES[turn % len(KNOT_MOVES)]
                inside = 0 <= knot < self.bins.counts[factor.column] - 1
                if self.bins.has_knot(factor) and inside and (turn + i) % len(term) == 0:
                    yield times(without(term, i), factor._replace(knot=knot))

    def advance(self, turn: int) -> dict[Term, float]:
        """Choose among the present terms and their rivals; return the chosen ones' slopes."""
        rivals = sorted({*self.proposals(turn), *self.neighbours(turn)} - set(self.terms))
        pool = [*self.terms, *(t for t in rivals if np.count_nonzero(self.values(t)) >= LEAST_ROWS)]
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
            min(int(self.size / 5), MOST_TERMS),
        )
        slopes = slopes * norms[-1] / norms[:-1][inside]
        self.residuals = table[-1] - slopes @ table[:-1][inside]
        self.terms = dict(zip((pool[i] for i in np.flatnonzero(inside)), shares, strict=True))
        self.known = {t: v for t, v in self.known.items() if t in self.terms or len(t) == 1}
        for term in self.terms:
            for factor in term:
                self.usage[factor.column] += 1
        return dict(zip(self.terms, slopes, strict=True))


def fit_splines(
    Z: Floats, y: Floats, weights: Floats, start: Splines | None = None, rounds: int = ROUNDS
) -> Splines:
    """Fit by weighted least squares. The columns and the response should be standardised.

    The search can `start` from the terms of another model of the first columns.
    """
    search, models = _Search(Z, y, weights), list[dict[Term, float]]()
    if start is not None:
        search.take_over(start)
    for turn in range(rounds):
        models.append(search.advance(turn))
        recent = models[-PATIENCE - 1 :]
        if len(recent) > PATIENCE and all(m.keys() == recent[0].keys() for m in recent):
            models = recent
            break
    averaged = min(AVERAGED_ROUNDS, max(rounds // 2, 1))
    models, slopes = models[-averaged:], defaultdict[Term, float](float)
    for model in models:
        for term, slope in model.items():
            slopes[term] += slope / len(models)
    intercept, importance = search.share @ y, np.zeros(Z.shape[1])
    for term, slope in slopes.items():
        values = slope * search.values(term)
        intercept -= search.share @ values
        importance[[factor.column for factor in term]] += values.std()
    return Splines(search.bins, float(intercept), dict(slopes), importance)
