"""What each fold balances for a dose: columns, and scores that depend on the dose.

A score `m(a, x)` is evaluated only at a few doses, the nodes, and taken to be straight between
them. What is balanced is `m(a, x) - m̄(a)`, where `m̄(a)` is its mean over the rows. A part of `m`
that depends on the dose alone drops out of that exactly, so only interactions are interpolated.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossbal.balancing.confined import unjudged_columns
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.balancing.targets import Target
from crossbal.balancing.training import training_sets
from crossbal.data.outcomes import Outcomes
from crossbal.data.study import Study
from crossbal.errors import DataError, listing
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints, Mask, as_vector, sums_by
from crossbal.numerics.matrices import Matrix, centred, side_by_side, submatrix
from crossbal.questions.dose.reading import Dosed
from crossbal.recipes.builders import built
from crossbal.recipes.default.prepared import NO_COLUMNS, Prepared
from crossbal.recipes.default.recipe import RECIPE
from crossbal.recipes.learn import Learn
from crossbal.recipes.protocols import FeatureBuilder, Features, Score, Training
from crossbal.recipes.select import Select, column_numbers

NODES = (0, 0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97, 1)  # quantiles of the dose
DETERMINED = 0.01  # the share of the dose's variance that the covariates must leave
MOST_IN_LINE = 1000  # columns


def _training(study: Study, guides: Outcomes, seed: int, *place: Any) -> Training:
    everyone = Reweighting(study, 0, Target(np.ones(len(study), bool)), guides)
    (found,) = training_sets(everyone, seed, *place).values()
    return found


def _of_the_dose(dosed: Dosed, doses: Floats, seed: int, *place: Any) -> Training:
    study = replace(dosed.study, observed=np.ones(len(doses), bool))
    return _training(study, Outcomes({dosed.name: doses}), seed, *place)


def _splines(dosed: Dosed, values: Floats, seed: int) -> tuple[Floats, Floats]:
    """Their predictions of `values`, and each column's importance to them."""
    dictionary, unsplit = dosed.study.dictionary, np.zeros(len(values), np.intp)
    sample = Prepared(_of_the_dose(dosed, values, seed, unsplit, 0, 0), values, NO_COLUMNS)
    splines = sample.splines(RECIPE.rounds // 2)
    fitted = sample.units.predict(splines, dictionary.X[:, : dictionary.width])
    return sample.spread * fitted, sums_by(
        sample.units.columns, splines.importance, dictionary.width
    )


def _line(dosed: Dosed) -> tuple[Floats, Floats]:
    """As `_splines`, for the dose itself; nothing if there are too many columns to tell."""
    study, width = dosed.study, dosed.study.dictionary.width
    if width > min(len(study) // 4, MOST_IN_LINE):
        return np.zeros(len(study)), np.zeros(width)
    Z = centred(
        study.dictionary.X, np.arange(width), study.moments.known[0, 0], study.moments.scale
    )
    step = len(study) // RECIPE.most_rows + 1
    slopes = least_slopes(Z[::step], dosed.doses[::step], study.sampling.weights[::step], 1e-7)
    return Z @ slopes, np.abs(slopes)


def dose_score(dosed: Dosed, seed: int) -> Floats:
    """The dose's rank as the covariates predict it. No outcome is used, so no folds are needed."""
    from scipy.stats import rankdata

    dictionary, doses, ranks = dosed.study.dictionary, dosed.doses, rankdata(dosed.doses)
    if not dictionary.width:
        return np.zeros(len(doses))
    models = [(ranks, *_splines(dosed, ranks, seed)), (doses, *_line(dosed))]
    if np.var(ranks - models[0][1]) < np.var(ranks) / 4:
        models.append((doses, *_splines(dosed, doses, seed)))
    for values, fitted, importance in models:
        if np.var(values - fitted) < DETERMINED * np.var(values):
            order = np.argsort(-importance)[: np.count_nonzero(importance > importance.max() / 10)]
            raise DataError(
                f"the covariates {listing(dict.fromkeys(dictionary.terms[j] for j in order), 4)} "
                f"determine the dose {dosed.name!r}, so no two rows that are alike have different "
                "doses; leave out any that records the dose or follows from it"
            )
    return models[0][1]


def _by_role(builder: FeatureBuilder) -> tuple[FeatureBuilder | None, FeatureBuilder | None]:
    """Its part for the outcome; and that for the treatment, which is to predict the dose."""
    if isinstance(builder, Select):
        own = replace(builder, by="outcome", treatment_model="logistic")
        return None if builder.by == "treatment" else own, None if builder.by == "outcome" else own
    if isinstance(builder, Learn):
        roles = builder.outcome, builder.treatment
        outcome, dose = (None if x is None or x == [] else Learn(x, None) for x in roles)
        return outcome, dose
    return builder, None


@dataclass(frozen=True, eq=False)
class Learned:
    """One score of one fold, less its mean at each dose."""

    name: str
    penalty: float
    price: float
    values: Floats  # at each row's own dose; zero outside the fold's population
    at_nodes: Floats  # of shape (nodes, the fold's own rows)
    prognostic: bool


@dataclass(frozen=True, eq=False)
class Chosen:
    """For one fold."""

    columns: Ints
    scores: list[Learned]
    loose: bool
    uses_outcome: bool
    # The rows that its source is weighted to. Scores that may overfit, and columns that the other
    # folds cannot judge, confine that to the fold's own.
    population: Mask
    unjudged: Ints


@dataclass(frozen=True, eq=False)
class Chooser:
    dosed: Dosed
    settings: Settings
    labels: Ints  # (repeats, rows)

    @cached_property
    def nodes(self) -> Floats:
        return np.unique(np.quantile(self.dosed.doses, NODES, method="nearest"))

    @cached_property
    def hats(self) -> Floats:
        """Each node's part in each row's dose, of shape (nodes, rows)."""
        units = np.eye(len(self.nodes))
        return np.array([np.interp(self.dosed.doses, self.nodes, unit) for unit in units])

    def _at_nodes(self, score: Score, X: Matrix, with_dose: bool) -> Floats:
        def values(rows: Matrix) -> Floats:
            found = as_vector(f"the score {score.name!r}", score.function(rows), len(X))
            return np.minimum(found, score.limit)

        if not with_dose:
            return np.tile(values(submatrix(X, slice(None))), (len(self.nodes), 1))
        return np.array([values(side_by_side([X, np.full((len(X), 1), x)])) for x in self.nodes])

    def _learned(self, score: Score, of_dose: bool, own: Mask, population: Mask) -> Learned:
        study, values = self.dosed.study, np.zeros(len(own))
        X = study.dictionary.X[population, : study.dictionary.width]
        table = self._at_nodes(score, X, not of_dose)
        table -= table[:, :1].copy()  # so that one without covariates is exactly zero
        table -= (table @ study.sampling.shares(population)[population])[:, None]
        values[population] = np.einsum("gi,gi->i", self.hats[:, population], table)
        name = score.name.replace("prognostic", "dose") if of_dose else score.name
        prognostic = score.reason == "outcome" and not of_dose
        at_nodes = table[:, own[population]]
        return Learned(name, score.penalty, score.price, values, at_nodes, prognostic)

    def _built(self, repeat: int, fold: int) -> list[tuple[FeatureBuilder, Features, bool]]:
        """With whether they are the dose's."""
        dosed, place = self.dosed, (self.settings.seed, self.labels[repeat], repeat, fold)
        dictionary = dosed.study.dictionary.with_columns({dosed.name: dosed.doses})
        roles, found = [_by_role(builder) for builder in self.settings.builders], []
        if builders := [builder for builder, _ in roles if builder]:
            study = replace(dosed.study, dictionary=dictionary)
            training = _training(study, study.outcomes, *place)
            found += [(builder, built(builder, training), False) for builder in builders]
        if builders := [builder for _, builder in roles if builder]:
            training = _of_the_dose(dosed, dosed.doses, *place)
            found += [(builder, built(builder, training), True) for builder in builders]
        return found

    def choose(self, task: tuple[int, int]) -> Chosen:
        (repeat, fold), study = task, self.dosed.study
        parts, own = self._built(repeat, fold), self.labels[repeat] == fold
        width, unjudged = (
            study.dictionary.width,
            unjudged_columns(study, self.labels[repeat], False),
        )
        columns = [np.flatnonzero(study.dictionary.kept)]
        for builder, features, of_dose in parts:
            chosen = features.columns.values()
            columns += [column_numbers(x, width + (not of_dose), builder) for x in chosen]
        scores = [(score, of_dose) for _, x, of_dose in parts for score in x.scores]
        wary = len(unjudged) or any(np.isinf(score.penalty) for score, _ in scores)
        population = own if wary else np.ones(len(own), bool)
        learned = (self._learned(score, of_dose, own, population) for score, of_dose in scores)
        return Chosen(
            np.setdiff1d(np.concatenate(columns), [width]),
            [found for found in learned if found.values.any()],
            any(features.loose for _, features, _ in parts),
            any(features.uses_outcome and not of_dose for _, features, of_dose in parts),
            population,
            unjudged,
        )
