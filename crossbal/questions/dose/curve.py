"""Regress the outcome on the basis with the weights, and find the coefficients' influence values.

Write `y = curve(a) + μ(a, x) + r`, where `μ` has a mean of zero over the rows at each dose. The
weights make `Σ w B μ` zero, but with `μ` centred on the sample's rows and not the population's. So
with `G = Σ w V B B'`, for the outcome's variance function `V`, row j's influence is

    G⁻¹ [ w_j B(a_j) r_j  +  s_j Σ_i w_i B(a_i) μ(a_i, x_j) ],

where `s` is its share of the sample. As in `linearise_shared`, the variance also allows for the
imbalance that is left in `μ`, and for the folds' disagreement about it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crossbal.balancing.weighers.leave_out import MAX_LEVERAGE
from crossbal.balancing.weighers.linearisation import LEAST_RESPONSE, SHRINK_BELOW
from crossbal.balancing.weighers.outcome_model import outcome_model
from crossbal.data.study import Study
from crossbal.errors import DataError
from crossbal.inference.means import Means
from crossbal.inference.small_samples import with_shared_skew
from crossbal.inference.variance import variance_of
from crossbal.models.regression import fit_logistic, probability
from crossbal.numerics.arrays import Floats, Ints, share
from crossbal.questions.dose.features import Chosen
from crossbal.questions.dose.smoothing import Smoothing, smoothing
from crossbal.questions.dose.weights import Pairs, Weighed

SPARE = 3  # functions beyond a curve's effective number, which its intervals allow for


class Line(NamedTuple):
    """A weighted regression on some functions of the dose."""

    coefficients: Floats
    fitted: Floats
    loadings: Floats  # `G⁻¹ B`, of shape (columns, rows)
    leverage: Floats


def regress(B: Floats, y: Floats, weights: Floats, logistic: bool) -> Line | None:
    """None if the coefficients are infinite, or if the rows with weight do not settle them."""
    if np.linalg.cond(G := (B.T * weights) @ B) > 1e10:
        return None
    variances: Floats = np.ones(len(y))
    if logistic:
        fit = fit_logistic(B.T.copy(), y, weights, np.zeros(B.shape[1]), precision=1e-14)
        coefficients, fitted = fit.coef, probability(fit.score)
        G = (B.T * weights * (variances := fitted * (1 - fitted))) @ B
        if fit.separated or np.linalg.cond(G) > 1e10:
            return None
    else:
        fitted = B @ (coefficients := np.linalg.solve(G, (weights * y) @ B))
    loadings = np.linalg.solve(G, B.T)
    leverage = weights * variances * np.einsum("ki,ik->i", loadings, B)
    return Line(coefficients, fitted, loadings, leverage)


@dataclass(frozen=True, eq=False)
class Prognosis:
    """One split's `μ`, in two parts: `Σ_g hat_g(a) at_nodes[g]` and `Σ_k L_k(a) by_basis[k]`."""

    values: Floats
    at_nodes: Floats
    by_basis: Floats
    residuals: Floats  # each from a fit without its row or cluster
    by_fold: Floats  # each fold's scores on all rows; none if they were not evaluated there


def _blended(folds: list[Chosen], labels: Ints, rest: Floats, weights: Floats) -> list[Floats]:
    """Each fold's scores' multiples, in the mixture that best predicts `rest` out of sample."""
    from scipy.optimize import nnls

    names = list(dict.fromkeys(x.name for fold in folds for x in fold.scores if x.prognostic))
    table = np.zeros((len(rest), len(names)))
    for fold, found in enumerate(folds):
        for score in (x for x in found.scores if x.prognostic):
            table[labels == fold, names.index(score.name)] = score.values[labels == fold]
    root, mixture = np.sqrt(weights), dict[str, float]()
    if names:
        scale = np.linalg.norm(table := table * root[:, None], axis=0) + 1e-300
        multiples = nnls(table / scale, rest * root, maxiter=100 * len(names))[0] / scale
        mixture = dict(zip(names, multiples, strict=True))
    return [np.array([mixture.get(x.name, 0) for x in fold.scores]) for fold in folds]


def prognosis(pairs: Pairs, split: Weighed, rest: Floats, nodes: int) -> Prognosis:
    """A blend of the scores, and then a linear fit to what is left on the balanced columns."""
    study, labels, folds, seen = pairs.study, split.labels, split.folds, pairs.study.observed
    base = study.sampling.shares(seen)
    responses = base * np.maximum(np.abs(share(split.weights, base)) > 1e-6, LEAST_RESPONSE)
    at_nodes, by_fold = np.zeros((nodes, len(study))), np.zeros((len(folds), len(study)))
    for fold, multiples in enumerate(_blended(folds, labels, rest, responses)):
        for multiple, score in zip(multiples, folds[fold].scores, strict=True):
            at_nodes[:, labels == fold] += multiple * score.at_nodes
            by_fold[fold] += multiple * score.values
    scored = by_fold[labels, np.arange(len(study))]
    left, columns = pairs.credited(folds)
    Z = pairs.L[:, left] * columns
    clusters = None if study.sampling.clusters is None else study.sampling.clusters[seen]
    model = outcome_model(
        Z[seen], (rest - scored)[seen], responses[seen], clusters, None, SHRINK_BELOW,
        study.sampling.sizes[seen],
    )  # fmt: skip
    residuals = np.zeros(len(study))
    residuals[seen] = model.residuals
    by_basis = (np.equal.outer(np.arange(pairs.L.shape[1]), left) * model.slopes) @ columns.T
    shared = all(found.population.all() for found in folds)
    return Prognosis(
        scored + Z @ model.slopes, at_nodes, by_basis, residuals, by_fold[: None if shared else 0]
    )


def _described(
    study: Study, bands: Ints, line: Line, weights: Floats, influence: Floats, allowance: Floats
) -> Means:
    """Each band of doses has its own degrees of freedom, for a curve's end rests on few rows."""
    variance, sampling = variance_of(study), study.sampling
    members = [bands == band for band in range(bands.max() + 1)]
    parts = [
        [sampling.products(x * rows) for rows in members]
        for x in (influence, line.loadings * weights)
    ]
    reach = np.sqrt(np.abs(weights * line.leverage))  # each row's pull on the curve, over all doses
    pulls = [reach * rows for rows in members]
    degrees = np.array([max(sampling.variance_degrees(x), 1) if x.any() else 1 for x in pulls])
    covariance = variance.covariance(influence) + allowance
    return Means(
        line.coefficients,
        covariance,
        variance.degrees,
        None,
        None,
        np.array(parts),
        degrees,
    )


@dataclass(frozen=True, eq=False)
class Curve:
    means: Means  # the coefficients of the basis's first functions; the last may be zero
    bias: Floats  # what the imbalance that is left adds to them, by the models of the outcome
    flatness: Means  # those of a curve whose size was not chosen, for a test
    residuals: Floats  # of the most flexible curve and the models; zero on a row without an outcome


@dataclass(frozen=True, eq=False)
class Fitter:
    pairs: Pairs
    turn: Floats  # upper triangular: `L = B @ turn`
    splits: list[Weighed]
    hats: Floats
    bands: Ints
    y: Floats  # zero on a row without an outcome
    logistic: bool

    @property
    def weights(self) -> Floats:
        return np.mean([split.weights for split in self.splits], axis=0)

    def _line(self, count: int, least: int) -> Line:
        """On as many of the first `count` columns as give finite coefficients."""
        for fewer in range(count, least - 1, -1):
            if found := regress(self.pairs.L[:, :fewer], self.y, self.weights, self.logistic):
                turn = self.turn[:fewer, :fewer]
                return found._replace(
                    coefficients=turn @ found.coefficients, loadings=turn @ found.loadings
                )
        why = (
            "a range of doses has no events, or only events"
            if self.logistic
            else "too few doses have weight"
        )
        raise DataError(f"the curve cannot be fitted, because {why}; give a simpler curve=")

    def _means(self, line: Line, whole: Line, models: list[Prognosis]) -> tuple[Means, Floats]:
        study, L, count = self.pairs.study, self.pairs.L, len(line.coefficients)
        stretch = (1 - np.clip(line.leverage / study.sampling.sizes, 0, MAX_LEVERAGE)) ** -0.5
        influence, (bias, spread) = (
            np.zeros((count, len(study))),
            (np.zeros(count), np.zeros((count, count))),
        )
        for split, model in zip(self.splits, models, strict=True):
            pulls = line.loadings * split.weights
            target = (pulls @ self.hats.T) @ model.at_nodes + (pulls @ L) @ model.by_basis
            residuals = (model.residuals + whole.fitted - line.fitted) * stretch
            influence += (pulls * residuals + self.pairs.mass * target) / len(models)
            bias += pulls @ model.values / len(models)
            if (folds := len(model.by_fold)) > 1:
                spread += (folds - 1) * np.cov(pulls @ model.by_fold.T, bias=True) / len(models)
        allowance = np.outer(bias, bias) + spread
        return _described(study, self.bands, line, self.weights, influence, allowance), bias

    def _smoothing(self, least: int, most: int, noise: Floats) -> Smoothing:
        """Of the functions after the first `least`. The rows' `noise` may vary, and be shared."""
        L, weights, line = self.pairs.L[:, :most], self.weights, self._line(least, least)
        G = (L.T * weights * (line.fitted * (1 - line.fitted) if self.logistic else 1)) @ L
        trends = np.linalg.solve(G[:least, :least], G[:least, least:])
        information = G[least:, least:] - G[least:, :least] @ trends
        pulls = L.T * weights
        spread = self.pairs.study.sampling.products(pulls * noise)
        return smoothing(
            pulls[least:] @ (self.y - line.fitted), information, np.trace(spread) / np.trace(G)
        )

    def _penalised(self, least: int, ridge: Floats) -> Floats:
        """The coefficients of `least` free functions, and of one more for each `ridge`."""
        ridge = np.pad(ridge, (least, 0))
        L, weights, turn = self.pairs.L[:, : len(ridge)], self.weights, self.turn
        if self.logistic:
            start = np.zeros(len(ridge))
            found = fit_logistic(L.T.copy(), self.y, weights, start, ridge=ridge, precision=1e-14)
            return turn[: len(ridge), : len(ridge)] @ found.coef
        G = (L.T * weights) @ L + np.diag(ridge)
        return turn[: len(ridge), : len(ridge)] @ np.linalg.solve(G, (weights * self.y) @ L)

    def curve(self, least: int) -> Curve:
        """Of this many functions of the basis, and of the others with a penalty.

        A curve that is too stiff has a bias that its own variance does not show. So the variance
        is that of a more flexible curve, plus the square of the two curves' difference.
        """
        study = self.pairs.study
        whole = self._line(self.pairs.L.shape[1], least)
        most, rest = len(whole.coefficients), (self.y - whole.fitted) * study.observed
        models = [prognosis(self.pairs, split, rest, len(self.hats)) for split in self.splits]
        noise = np.mean([model.residuals for model in models], axis=0)
        ridge, bends = self._smoothing(least, most, noise)
        count = least + round(bends)
        wide, narrow = (self._line(min(x + SPARE, most), least) for x in (count, least))
        (flexible, bias), (tested, _) = (self._means(x, whole, models) for x in (wide, narrow))
        y, nearest = np.where(study.observed, self.y, np.nan), self.hats.argmax(axis=0)
        pulls = wide.loadings * self.weights
        flexible = with_shared_skew(flexible, y, noise, pulls, nearest, study.sampling.sizes)
        values = self._penalised(least, ridge[: len(flexible.values) - least])
        values = np.pad(values, (0, len(flexible.values) - len(values)))
        covariance = flexible.covariance + np.outer(*[flexible.values - values] * 2)
        return Curve(replace(flexible, values=values, covariance=covariance), bias, tested, noise)
