"""Build one fold's features from the other folds, and evaluate them on its own rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from crossbal.balancing.settings import Settings
from crossbal.data.study import Study
from crossbal.errors import OptionError
from crossbal.numerics.arrays import Floats, Ints, Mask, Predictor, as_vector
from crossbal.numerics.matrices import Matrix, is_sparse, read_only, side_by_side, submatrix
from crossbal.recipes import builders
from crossbal.recipes.protocols import AVOID, Features, Score, Training
from crossbal.recipes.select import column_numbers
from crossbal.storage.codec import stored

LOOSE = "loose"  # the reason of a column that is balanced though no builder chose it
REFERENCE = "reference level"  # that of a level whose fellows are all balanced
UNJUDGED = "unjudged"  # that of a column which the other folds cannot judge
NO_SCORES = (
    "published means do not give the target's mean of a learned score; use features='all' or a "
    "selector such as 'lasso', or give the target's rows"
)
NONE: Floats = np.empty((0, 0))


@stored("fold features")
@dataclass(frozen=True, eq=False)
class FoldFeatures:
    """Plain arrays: fitted models stay in the process that made them."""

    reasons: dict[str, Ints]  # dictionary columns, by the reason for which they are balanced
    scores: Floats  # learned features on the fold's rows, one in each column
    score_names: tuple[str, ...]
    score_reasons: tuple[str, ...]
    bounded: int  # how many learned values were cut to their limit
    uses_outcome: bool
    own_aim: bool  # whether the features aim at the fold's own target rows, as scores must
    # The rest is for folds that share the work, as they do beside loose or unjudged columns.
    shared: bool = False
    all_scores: Floats = field(default_factory=NONE.copy)  # the scores on every row of the study
    prices: Floats = field(default_factory=NONE.copy)  # of each score
    noise: float | Floats = 0.0  # of each score's outcome
    penalties: float | Floats = np.inf  # of each score
    covered: Ints | tuple[()] = ()  # columns that were chosen only beside scores with a penalty

    @property
    def noises(self) -> Floats:
        return np.broadcast_to(self.noise, len(self.score_names))

    @property
    def columns(self) -> Ints:
        return np.unique(np.concatenate(list(self.reasons.values())))

    @property
    def loose(self) -> bool:
        return LOOSE in self.reasons

    @property
    def unjudged(self) -> Ints:
        return self.reasons.get(UNJUDGED, np.empty(0, np.intp))

    @cached_property
    def varying(self) -> Ints:
        """The scores that are not constant; the others balance themselves."""
        scores = self.all_scores if self.shared else self.scores
        spread, size = np.ptp(scores, axis=0), np.abs(scores).max(axis=0)
        noise = self.noises * np.array([reason == "outcome" for reason in self.score_reasons])
        return np.flatnonzero(spread > 1e-13 * size + 1e-9 * noise)

    @property
    def prognostic(self) -> Mask:
        """Which of the varying scores are models of the outcome."""
        return np.array([self.score_reasons[j] == "outcome" for j in self.varying], dtype=bool)

    @property
    def penalised(self) -> Mask:
        """Which of the varying scores came with a penalty."""
        return np.broadcast_to(np.isfinite(self.penalties), len(self.score_names))[self.varying]

    @property
    def score_penalties(self) -> Floats:
        """Of the varying scores. A prognostic score with only a price gets its noise's."""
        own = np.broadcast_to(self.penalties, len(self.score_names))[self.varying]
        noise, priced = self.noises[self.varying], np.isfinite(self.prices[self.varying])
        implied = np.divide(1, noise**2, out=np.full(len(noise), np.inf), where=noise > 0)
        return np.where(~self.penalised & self.prognostic & priced, implied, own)

    @property
    def avoided(self) -> Mask:
        """Which of the varying scores aim at zero."""
        marked = np.array([reason == AVOID for reason in self.score_reasons], dtype=bool)
        return (marked & np.isfinite(self.prices))[self.varying]

    def names(self, study: Study) -> list[str]:
        """Of the features that are balanced: dictionary columns, then scores."""
        dictionary = study.dictionary.names
        return [dictionary[j] for j in self.columns] + [self.score_names[j] for j in self.varying]

    def matrix(self, study: Study, rows: Ints) -> Matrix:
        """Their values on the fold's `rows`."""
        chosen = submatrix(study.dictionary.X, rows, self.columns)
        return side_by_side([chosen, self.scores[:, self.varying]]) if self.score_names else chosen


def _chance(odds: Predictor, limit: float, X: Matrix) -> Floats:
    return 1 - 1 / (1 + np.minimum(odds(X), limit))


def _as_chance(score: Score) -> Score:
    """Overlap weights follow the chance of the other group, as other weights follow its odds."""
    if score.reason != "treatment" or np.isfinite(score.penalty):
        return score
    name, function = (
        score.name.replace("odds", "chance"),
        partial(_chance, score.function, score.limit),
    )
    return replace(score, name=name, function=function, limit=np.inf)


class Learned(NamedTuple):
    """A `Score` whose values stand in for its function."""

    name: str
    reason: str
    limit: float
    price: float
    penalty: float
    values: Floats


@dataclass(frozen=True, eq=False)
class Chosen:
    """What one builder chose for one outcome."""

    columns: dict[str, Ints]
    scores: list[Learned]
    flags: Features  # without its columns and scores


def _evaluated(study: Study, scores: Sequence[Score], rows: Mask | None) -> Iterator[Learned]:
    """On these rows; or on all, for folds that share the work."""
    everything = study.dictionary.X[:, : study.dictionary.width] if scores else NONE
    if not is_sparse(everything):
        everything = read_only(np.ascontiguousarray(everything).view())
    for score in scores:
        X = everything
        if rows is not None or np.isinf(score.price):  # it may be written to change its argument
            X = submatrix(everything, slice(None) if rows is None else rows)
        values = as_vector(f"the score {score.name!r}", score.function(X), len(X))
        yield Learned(
            score.name, score.reason, score.limit, score.price, score.penalty, values.copy()
        )


def _is_shared(study: Study, settings: Settings, loose: bool, unjudged: Ints) -> bool:
    return not (settings.aipw or study.given) and (loose or len(unjudged) > 0)


def choose(
    study: Study, settings: Settings, training: Training, own: Mask, unjudged: Ints, first: bool
) -> list[Chosen]:
    """For the fold whose rows are `own`. Only the `first` outcome brings the treatment's scores."""
    built = [builders.built(builder, training) for builder in settings.builders]
    if study.given and any(x.scores or x.loose or x.own_aim for x in built):
        raise OptionError(NO_SCORES)
    shared, found = _is_shared(study, settings, any(x.loose for x in built), unjudged), []
    for builder, features in zip(settings.builders, built, strict=True):
        columns = {
            reason: column_numbers(chosen, len(training.names), builder)
            for reason, chosen in features.columns.items()
        }
        scores = [score for score in features.scores if first or score.reason != "treatment"]
        scores = scores if study.tilt is None else list(map(_as_chance, scores))
        learned = list(_evaluated(study, scores, None if shared else own))
        found.append(Chosen(columns, learned, replace(features, columns={}, scores=())))
    return found


def _scores(by_outcome: Mapping[str, list[Chosen]]) -> Iterator[tuple[Learned, float]]:
    """With their outcome's noise."""
    for outcome, parts in by_outcome.items():
        noise = max(part.flags.noise for part in parts)
        for score in (score for part in parts for score in part.scores):
            if score.reason != "treatment" and len(by_outcome) > 1:
                score = score._replace(name=f"{score.name} of {outcome}")
            yield score, noise


def _covered(parts: Sequence[Chosen]) -> Ints:
    chosen = {True: set[int](), False: set[int]()}
    for part in parts:
        scored = any(np.isfinite(score.penalty) for score in part.scores)
        chosen[scored].update(*part.columns.values())
    return np.array(sorted(chosen[True] - chosen[False]), dtype=np.intp)


def fold_features(
    study: Study, settings: Settings, by_outcome: Mapping[str, list[Chosen]], own: Mask,
    unjudged: Ints,
) -> FoldFeatures:  # fmt: skip
    """All that was chosen for a fold, together."""
    parts = [part for parts in by_outcome.values() for part in parts]
    built, reasons = (
        [part.flags for part in parts],
        {"kept": np.flatnonzero(study.dictionary.kept)},
    )
    if len({any(part.flags.loose for part in own) for own in by_outcome.values()}) > 1:
        raise OptionError("a builder must return loose=True for every outcome, or for none")
    for reason, numbers in (item for part in parts for item in part.columns.items()):
        reasons[reason] = np.union1d(reasons.get(reason, numbers), numbers)
    if len(unjudged):
        reasons[UNJUDGED] = unjudged
    if loose := any(features.loose for features in built):
        reasons = {LOOSE: np.empty(0, np.intp)} | reasons

    shared, scores = _is_shared(study, settings, loose, unjudged), list(_scores(by_outcome))
    values = np.empty((len(own) if shared else own.sum(), len(scores)))
    names, taken, bounded = list[str](), set(study.dictionary.names[: study.dictionary.width]), 0
    for j, (score, _) in enumerate(scores):
        learned = score.values
        bounded += int(np.count_nonzero((learned[own] if shared else learned) > score.limit))
        values[:, j], name = np.minimum(learned, score.limit), score.name
        while name in names or name in taken:
            name += "'"
        names.append(name)
    found = FoldFeatures(
        reasons,
        values[own] if shared else values,
        tuple(names),
        tuple(score.reason for score, _ in scores),
        bounded,
        any(features.uses_outcome for features in built),
        bool(scores) or any(features.own_aim for features in built),
    )
    if not shared:
        return found
    costs = [(score.price, score.penalty, noise) for score, noise in scores]
    prices, penalties, noise = np.reshape(costs, (-1, 3)).T
    return replace(
        found, shared=True, all_scores=values, prices=prices, noise=noise, penalties=penalties,
        covered=_covered(parts),
    )  # fmt: skip
