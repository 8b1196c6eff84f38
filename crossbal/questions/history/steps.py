"""The steps by which people stop following a strategy, and the folds that all steps share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from crossbal.balancing.folds import (
    LEAST_UNITS,
    SPLIT,
    default_folds,
    generator,
    outer_folds,
    random_folds,
    to_spread,
)
from crossbal.balancing.settings import Settings
from crossbal.errors import DataError, InfeasibleError
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.questions.history.reading import Histories

MANY_PERSONS = 10_000  # half of more are enough to learn from


@dataclass(frozen=True, eq=False)
class Step:
    """Its masks are over all persons."""

    period: int
    name: str
    pool: Mask  # those who are followed and have had no event, whatever they were given
    stays: Mask  # those of the pool who pass the step
    ends: Mask  # those of the pool who have the event in it
    further: dict[str, Floats] = field(default_factory=dict)  # columns to balance
    following: Mask = field(default_factory=lambda: np.empty(0, bool))  # passed all earlier steps

    @property
    def source(self) -> Mask:
        return self.following & self.stays

    def opposes(self, other: "Step") -> bool:
        """Whether, of one pool with the same columns, it keeps just those whom the other loses."""
        further = (values[self.pool] for step in (self, other) for values in step.further.values())
        return bool((self.stays != other.stays)[self.pool].all()) and not any(map(np.ptp, further))


@contextmanager
def about_strategies(*names: str) -> Iterator[None]:
    """Name them in an error."""
    try:
        yield
    except (DataError, InfeasibleError) as error:
        raise type(error)(f"for the strategy {' or '.join(map(repr, names))}: {error}") from error


def _steps(histories: Histories, assigned: Floats) -> Iterator[Step]:
    """Loss after a period without an event is a step of its own, since an event is never lost."""
    present, y, treated = histories.rows >= 0, histories.y, histories.treated
    nobody, last = np.zeros(len(y), bool), present.shape[1] - 1
    for period, pool in enumerate(present.T):
        agrees, name = treated[:, period] == assigned[:, period], histories.period(period)
        rule = {"the strategy's treatment": assigned[:, period]}
        if not histories.events:
            seen = ~np.isnan(y[:, 0]) if period == last else present[:, period + 1]
            yield Step(period, name, pool, agrees & seen, nobody, rule)
            continue
        stays = agrees & ~np.isnan(y[:, period])
        yield Step(period, name, pool, stays, pool & (y[:, period] == 1), rule)
        if period < last:
            given = {
                f"{histories.visits.grouping.treatment}, just given ({name})": treated[:, period]
            }
            alive = pool & (y[:, period] == 0)
            yield Step(period, f"after {name}", alive, present[:, period + 1], nobody, given)


def steps_of(histories: Histories, strategy: str) -> list[Step]:
    following, found = np.ones(len(histories.sample), bool), []
    for step in _steps(histories, histories.assigned[strategy]):
        found.append(replace(step, following=following))
        following = found[-1].source & ~step.ends
    return found


def _fold_count(histories: Histories, settings: Settings, fewest_units: int) -> int:
    """With several periods there are fewer than usual, since each period has models of its own.

    With 3,000 persons, a fourth fold takes two fifths longer and leaves the error as it is. With
    7,000, two folds would still add about 8% to it.
    """
    persons, periods = histories.rows.shape
    usual = default_folds(settings, fewest_units, persons)
    return usual if periods == 1 else min(usual, 3 if persons <= MANY_PERSONS else 2)


def shared_folds(
    histories: Histories, chains: Mapping[str, list[Step]], settings: Settings
) -> Ints:
    """One for each person. Those who follow a strategy equally long go evenly to the folds."""
    sample = histories.sample
    sampling, steps = sample.sampling, [(k, x) for k, own in chains.items() for x in own]
    if sample.folds is None:
        fewest = min(sampling.count_units(step.source) for _, step in steps)
        count = settings.folds or _fold_count(histories, settings, fewest)
        lengths = [sum(step.source for step in own) for own in chains.values()]
        patterns = np.column_stack([histories.treated[:, 0], *lengths])
        cells = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
        rng = generator(settings.seed, SPLIT, 0)
        labels = random_folds(cells, sampling.units, count, rng, to_spread(sample))
    else:
        (labels,), count = outer_folds(sample, settings), len(sample.folds.categories)
    for strategy, step in steps:
        sizes = (sampling.count_units(step.source & (labels == fold)) for fold in range(count))
        if min(sizes) < LEAST_UNITS:
            kind = "persons" if sampling.clusters is None else "clusters"
            raise DataError(
                f"only {sampling.count_units(step.source)} {kind} still follow the strategy "
                f"{strategy!r} through {histories.period(step.period)}, and each of the {count} "
                f"folds needs {LEAST_UNITS}; {np.count_nonzero(histories.rows[:, -1] >= 0):,} of "
                f"all {len(sample):,} persons have the last period. Choose a strategy that more "
                "follow, or fewer periods"
            )
    return labels
