"""Build one fold's features from the other folds, and evaluate them on its own rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.data.study import Study
from crossbal.errors import OptionError
from crossbal.numerics.arrays import Floats, Ints, Mask, as_vector
from crossbal.numerics.matrices import Matrix, is_sparse, read_only, side_by_side, submatrix
from crossbal.recipes import builders
from crossbal.recipes.protocols import AVOID, Features, Score, Training
from crossbal.recipes.select import column_numbers

LOOSE = "loose"  # the reason of a column that is balanced though no builder chose it
REFERENCE = "reference level"  # that of a level whose fellows are all balanced
UNJUDGED = "unjudged"  # that of a column which the other folds cannot judge
NO_SCORES = (
    "published means do not give the target's mean of a learned score; use features='all' or a "
    "selector such as 'lasso', or give the target's rows"
)


@dataclass(frozen=True, eq=False)
class FoldFeatures:
    """Plain arrays: fitted models stay in the process that made them."""

    reasons: dict[str, Ints]  # dictionary columns, by the reason for which they are balanced
    # Learned features, of shape (the study's rows, scores). NaN where the weigher needs none.
    scores: Floats
    score_names: tuple[str, ...]  # distinct, and with the outcome's if there are several
    score_models: tuple[str, ...]  # the names that their builders gave them
    score_reasons: tuple[str, ...]
    prices: Floats
    penalties: Floats
    noises: Floats  # of each score's outcome
    covered: Ints  # columns that were chosen only beside scores with a penalty
    bounded: int  # how many learned values were cut to their limit
    uses_outcome: bool
    own_aim: bool  # whether the features aim at the fold's own target rows, as scores must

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
        low, high = np.nanmin(self.scores, axis=0), np.nanmax(self.scores, axis=0)
        spread, size = high - low, np.maximum(high, -low)
        noise = self.noises * np.array([reason == "outcome" for reason in self.score_reasons])
        return np.flatnonzero(spread > 1e-13 * size + 1e-9 * noise)

    @property
    def prognostic(self) -> Mask:
        """Which of the varying scores are models of the outcome."""
        return np.array([self.score_reasons[j] == "outcome" for j in self.varying], dtype=bool)

    @property
    def penalised(self) -> Mask:
        """Which of the varying scores came with a penalty."""
        return np.isfinite(self.penalties[self.varying])

    @property
    def score_penalties(self) -> Floats:
        """Of the varying scores. A prognostic score with only a price gets its noise's."""
        own = self.penalties[self.varying]
        noise, priced = self.noises[self.varying], np.isfinite(self.prices[self.varying])
        implied = np.divide(1, noise**2, out=np.full(len(noise), np.inf), where=noise > 0)
        return np.where(~self.penalised & self.prognostic & priced, implied, own)

    @property
    def avoided(self) -> Mask:
        """Which of the varying scores aim at zero."""
        marked = np.array([reason == AVOID for reason in self.score_reasons], dtype=bool)
        return (marked & np.isfinite(self.prices))[self.varying]

    def with_derived(
        self, values: Floats, names: Sequence[str], parents: Ints, reason: str
    ) -> "FoldFeatures":
        """Further scores, each with its parent score's reason and costs.

        One whose parent is -1 has this `reason`, and must meet its tolerance.
        """

        def extended(own: Any, otherwise: Any) -> Any:
            return np.append(own, np.append(own, otherwise)[parents])

        return replace(
            self,
            scores=np.column_stack([self.scores, values]),
            score_names=(*self.score_names, *names),
            score_models=(*self.score_models, *names),
            score_reasons=tuple(extended(self.score_reasons, reason).tolist()),
            prices=extended(self.prices, np.inf),
            penalties=extended(self.penalties, np.inf),
            noises=extended(self.noises, 0.0),
            own_aim=True,
        )

    def names(self, study: Study) -> list[str]:
        """Of the features that are balanced: dictionary columns, then scores."""
        dictionary = study.dictionary.names
        return [dictionary[j] for j in self.columns] + [self.score_names[j] for j in self.varying]

    def matrix(self, study: Study, rows: Ints) -> Matrix:
        """Their values on the fold's `rows`."""
        chosen = submatrix(study.dictionary.X, rows, self.columns)
        scores = self.scores[np.ix_(rows, self.varying)]
        return side_by_side([chosen, scores]) if self.score_names else chosen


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
    if not scores:
        return
    everything = study.dictionary.X[:, : study.dictionary.width]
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


def choose(
    reweighting: Reweighting,
    settings: Settings,
    training: Training,
    rows_to_score: Callable[[bool], Mask | None],
    first: bool,
) -> list[Chosen]:
    """Only the `first` outcome brings the treatment's scores.

    `rows_to_score` is told whether any builder's features are loose.
    """
    study, target = reweighting.study, reweighting.target
    built = [builders.built(builder, training) for builder in settings.builders]
    if not target.rows.any() and any(x.scores or x.loose or x.own_aim for x in built):
        raise OptionError(NO_SCORES)
    rows, found = rows_to_score(any(x.loose for x in built)), []
    for builder, features in zip(settings.builders, built, strict=True):
        columns = {
            reason: column_numbers(chosen, len(training.names), builder)
            for reason, chosen in features.columns.items()
        }
        scores = [score for score in features.scores if first or score.reason != "treatment"]
        learned = list(_evaluated(study, list(map(target.suited, scores)), rows))
        found.append(Chosen(columns, learned, replace(features, columns={}, scores=())))
    return found


def _scores(by_outcome: Mapping[str, list[Chosen]]) -> Iterator[tuple[str, Learned, float]]:
    """With the name to show, and their outcome's noise."""
    for outcome, parts in by_outcome.items():
        noise = max(part.flags.noise for part in parts)
        for score in (score for part in parts for score in part.scores):
            apart = score.reason != "treatment" and len(by_outcome) > 1
            yield f"{score.name} of {outcome}" if apart else score.name, score, noise


def _covered(parts: Sequence[Chosen]) -> Ints:
    chosen = {True: set[int](), False: set[int]()}
    for part in parts:
        scored = any(np.isfinite(score.penalty) for score in part.scores)
        chosen[scored].update(*part.columns.values())
    return np.array(sorted(chosen[True] - chosen[False]), dtype=np.intp)


def _reasons(study: Study, parts: Sequence[Chosen], unjudged: Ints) -> dict[str, Ints]:
    loose = any(part.flags.loose for part in parts)
    reasons: dict[str, Ints] = {LOOSE: np.empty(0, np.intp)} if loose else {}
    reasons["kept"] = np.flatnonzero(study.dictionary.kept)
    for reason, numbers in (item for part in parts for item in part.columns.items()):
        reasons[reason] = np.union1d(reasons.get(reason, numbers), numbers)
    return reasons | {UNJUDGED: unjudged} if len(unjudged) else reasons


def fold_features(
    study: Study, by_outcome: Mapping[str, list[Chosen]], own: Mask, unjudged: Ints
) -> FoldFeatures:
    """All that was chosen for the fold whose rows are `own`, together."""
    parts, scores = [x for parts in by_outcome.values() for x in parts], list(_scores(by_outcome))
    values = np.full((len(study), len(scores)), np.nan)
    names, taken, bounded = list[str](), set(study.dictionary.names[: study.dictionary.width]), 0
    for column, (name, score, _) in zip(values.T, scores, strict=True):
        column[slice(None) if len(score.values) == len(study) else own] = score.values
        bounded += int(np.count_nonzero(column[own] > score.limit))
        np.minimum(column, score.limit, out=column)
        while name in names or name in taken:
            name += "'"
        names.append(name)
    return FoldFeatures(
        _reasons(study, parts, unjudged),
        values,
        tuple(names),
        tuple(score.name for _, score, _ in scores),
        tuple(score.reason for _, score, _ in scores),
        np.array([score.price for _, score, _ in scores]),
        np.array([score.penalty for _, score, _ in scores]),
        np.array([noise for _, _, noise in scores]),
        _covered(parts),
        bounded,
        any(part.flags.uses_outcome for part in parts),
        bool(scores) or any(part.flags.own_aim for part in parts),
    )
