"""Build one fold's features from the other folds, and evaluate them on its own rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from crossbal.arrays import Floats, Ints, Mask, Predictor, as_vector
from crossbal.design.study import Study
from crossbal.errors import OptionError
from crossbal.estimation.settings import Settings
from crossbal.features import builders
from crossbal.features.protocols import AVOID, FeatureBuilder, Features, Score, Training
from crossbal.features.select import column_numbers
from crossbal.matrices import Matrix, is_sparse, read_only, side_by_side, submatrix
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
    if score.reason != "treatment":
        return score
    name, function = (
        score.name.replace("odds", "chance"),
        partial(_chance, score.function, score.limit),
    )
    return replace(score, name=name, function=function, limit=np.inf)


def _for_each_outcome(
    settings: Settings, trainings: Mapping[str, Training]
) -> Iterator[tuple[FeatureBuilder, Features]]:
    """Each builder's features for each outcome. The treatment's scores come only once."""
    first = next(iter(trainings.values()))
    for outcome, training in trainings.items():
        training.share_treatment_models(first)
        for builder in settings.builders:
            features = builders.built(builder, training)
            if len(trainings) > 1:
                scores = [
                    s if s.reason == "treatment" else replace(s, name=f"{s.name} of {outcome}")
                    for s in features.scores
                    if s.reason != "treatment" or training is first
                ]
                features = replace(features, scores=scores)
            yield builder, features


def build_features(
    study: Study, settings: Settings, trainings: Mapping[str, Training], own: Mask, unjudged: Ints
) -> FoldFeatures:
    """For the fold whose rows are `own`."""
    makers, built = zip(*_for_each_outcome(settings, trainings), strict=True)
    training = next(iter(trainings.values()))
    reasons = {"kept": np.flatnonzero(study.dictionary.kept)}
    for builder, features in zip(makers, built, strict=True):
        for reason, chosen in features.columns.items():
            numbers = column_numbers(chosen, len(training.names), builder)
            reasons[reason] = np.union1d(reasons.get(reason, numbers), numbers)

    if len(unjudged):
        reasons[UNJUDGED] = unjudged
    if any(features.loose for features in built):
        reasons = {LOOSE: np.empty(0, np.intp)} | reasons
    shared = not (settings.aipw or study.given) and (LOOSE in reasons or UNJUDGED in reasons)
    scores = [score for features in built for score in features.scores]
    scores = scores if study.tilt is None else list(map(_as_chance, scores))
    if study.given and (scores or any(features.loose or features.own_aim for features in built)):
        raise OptionError(NO_SCORES)
    names, bounded = list[str](), 0
    values = np.empty((len(own) if shared else own.sum(), len(scores)))
    everything = study.dictionary.X[:, : study.dictionary.width] if scores else NONE
    if not is_sparse(everything):
        everything = read_only(np.ascontiguousarray(everything).view())
    for j, score in enumerate(scores):
        # A score without a price may have been written to change its argument.
        rows = everything if shared else everything[own]
        rows = submatrix(rows, slice(None)) if shared and np.isinf(score.price) else rows
        learned = as_vector(f"the score {score.name!r}", score.function(rows), len(rows))
        bounded += int(np.count_nonzero((learned[own] if shared else learned) > score.limit))
        values[:, j], name = np.minimum(learned, score.limit), score.name
        while name in names or name in training.names:
            name += "'"
        names.append(name)
    found = FoldFeatures(
        reasons,
        values[own] if shared else values,
        tuple(names),
        tuple(score.reason for score in scores),
        bounded,
        any(features.uses_outcome for features in built),
        bool(scores) or any(features.own_aim for features in built),
    )
    if not shared:
        return found
    noises = np.reshape([features.noise for features in built], (len(trainings), -1))
    of_outcome = np.repeat(noises.max(axis=1), noises.shape[1])
    noise = np.repeat(of_outcome, [len(features.scores) for features in built])
    prices = np.array([score.price for score in scores])
    return replace(found, shared=True, all_scores=values, prices=prices, noise=noise)
