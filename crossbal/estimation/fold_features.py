"""Build one fold's features from the other folds, and evaluate them on its own rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crossbal.arrays import Floats, Ints, Mask, as_vector
from crossbal.design.study import Study
from crossbal.errors import OptionError
from crossbal.estimation.folds import TRAINING, generator, random_folds
from crossbal.estimation.settings import Settings
from crossbal.features.protocols import AVOID, FeatureBuilder, Features, Training
from crossbal.features.select import column_numbers
from crossbal.models.lasso import INNER_FOLDS
from crossbal.storage.codec import stored

LOOSE = "loose"  # the reason of a column that is balanced though no builder chose it
REFERENCE = "reference level"  # that of a level whose fellows are all balanced
UNJUDGED = "unjudged"  # that of a column which the other folds cannot judge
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
    noise: float = 0.0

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
        noise = self.noise * np.array([reason == "outcome" for reason in self.score_reasons])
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

    def matrix(self, study: Study, rows: Ints) -> Floats:
        """Their values on the fold's `rows`."""
        chosen = study.dictionary.X[np.ix_(rows, self.columns)]
        return np.hstack([chosen, self.scores[:, self.varying]]) if self.score_names else chosen


def training_set(
    study: Study, settings: Settings, source: Mask, labels: Ints, repeat: int, fold: int
) -> Training:
    """What the builders see. It is the only place where outcomes reach them."""
    rows = labels != fold if labels.any() else np.ones(len(labels), bool)
    rng = generator(settings.seed, TRAINING, repeat, fold)
    arrays = {
        "X": study.dictionary.X[rows, : study.dictionary.width],
        "outcome": np.where(source, study.outcome, np.nan)[rows],
        "source": source[rows],
        "sample_weight": study.sampling.weights[rows],
        "inner_folds": random_folds(source[rows], study.sampling.units[rows], INNER_FOLDS, rng),
    }
    for array in arrays.values():
        array.flags.writeable = False  # several builders share them
    seed = int(rng.integers(2**30))
    names = study.dictionary.names[: study.dictionary.width]
    return Training(names=names, seed=seed, repeat=repeat, fold=fold, **arrays)


def _built(builder: FeatureBuilder, training: Training) -> Features:
    features = builder.build(training)
    if not isinstance(features, Features):
        raise OptionError(f"{builder!r}.build must return Features, not {features!r:.60}")
    return features


def build_features(
    study: Study, settings: Settings, training: Training, own: Mask, unjudged: Ints
) -> FoldFeatures:
    """For the fold whose rows are `own`."""
    built = [_built(builder, training) for builder in settings.builders]
    reasons = {"kept": np.flatnonzero(study.dictionary.kept)}
    for builder, features in zip(settings.builders, built, strict=True):
        for reason, chosen in features.columns.items():
            numbers = column_numbers(chosen, len(training.names), builder)
            reasons[reason] = np.union1d(reasons.get(reason, numbers), numbers)

    if len(unjudged):
        reasons[UNJUDGED] = unjudged
    if any(features.loose for features in built):
        reasons = {LOOSE: np.empty(0, np.intp)} | reasons
    shared = not settings.aipw and (LOOSE in reasons or UNJUDGED in reasons)
    scores = [score for features in built for score in features.scores]
    names, bounded = list[str](), 0
    values = np.empty((len(own) if shared else own.sum(), len(scores)))
    everything = np.ascontiguousarray(study.dictionary.X[:, : study.dictionary.width]).view()
    everything.flags.writeable = False
    for j, score in enumerate(scores):
        # A score without a price may have been written to change its argument.
        rows = everything if shared else everything[own]
        rows = rows.copy() if shared and np.isinf(score.price) else rows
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
    prices, noise = np.array([score.price for score in scores]), max(f.noise for f in built)
    return replace(found, shared=True, all_scores=values, prices=prices, noise=noise)
