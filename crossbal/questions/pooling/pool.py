"""Pool the results of imputed copies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, Unpack, overload

import numpy as np

from crossbal.errors import CrossbalError, OptionError, collect_warnings, is_number, warn
from crossbal.inference.variance import variance_of
from crossbal.numerics.parallel import Workers
from crossbal.questions.arms.result import MultiArm
from crossbal.questions.common.family import Family
from crossbal.questions.common.staged import Staged
from crossbal.questions.effect.result import Fit
from crossbal.questions.instrument.result import ComplierEffect
from crossbal.questions.modifiers.result import EffectModifiers
from crossbal.questions.outcomes import MultiOutcome
from crossbal.questions.pooling.copies import (
    differences,
    refuse_difference,
    refuse_other_questions,
    sample_of,
)
from crossbal.questions.pooling.results import (
    Imputed,
    Pooled,
    PooledArms,
    PooledCompliers,
    PooledModifiers,
    PooledRegression,
    PooledSurvival,
    pooled_stages,
)
from crossbal.questions.regression.result import Regression
from crossbal.questions.subgroups import Subgroups
from crossbal.questions.survival.follow_up import follow_up_of
from crossbal.questions.survival.result import Survival
from crossbal.questions.survival.subgroups import SurvivalSubgroups
from crossbal.reports.weighted import Weighted

POOLED: dict[type, type] = {
    Fit: Pooled,
    MultiArm: PooledArms,
    Survival: PooledSurvival,
    Regression: PooledRegression,
    ComplierEffect: PooledCompliers,
    EffectModifiers: PooledModifiers,
}


def _complete_degrees(results: Sequence[Any]) -> float:
    """The design's, or the rows less the means."""
    studies = list(map(sample_of, results))
    rows = [study.sampling.count_rows() - len(study.grouping.names) for study in studies]
    return float(min(*rows, *(variance_of(study).degrees for study in studies)))


def _checked(results: Any) -> list[Any]:
    single = isinstance(results, Family) or not isinstance(results, Iterable)
    listed = (
        [results] if single else list(results.values() if isinstance(results, Mapping) else results)
    )
    for result in listed:
        staged = isinstance(result, Staged) and not result.fits
        if not staged and not isinstance(result, (*POOLED, Family)):
            raise OptionError(
                f"pool takes a list of fits, one for each imputed copy, not {type(result).__name__}"
            )
    if len(listed) < 2:
        raise OptionError(f"pool needs the fits of at least 2 imputed copies, not {len(listed)}")
    first = listed[0]
    for number, result in enumerate(listed, 1):
        refuse_difference("kind", type(first).__name__, type(result).__name__, number)
        if isinstance(first, Family):
            refuse_difference("labels", list(first), list(result), number)
    if not isinstance(first, Family):
        refuse_other_questions(listed)
    return listed


def _fingerprint(result: Any) -> bytes:
    """Of its estimates. A survival analysis works those out later, from its weights and times."""
    if isinstance(result, Survival):
        own = follow_up_of(result._design.study)
        return np.concatenate([result._design.weights, own.times, own.status]).tobytes()
    return bytes(result._means.values.tobytes())


def _analysed(analysis: Callable[[Any], Any], task: tuple[int, Any]) -> Any:
    try:
        return analysis(task[1])
    except CrossbalError as error:
        raise type(error)(f"in copy {task[0]}: {error}") from error


def _each_copy(copies: Any, analysis: Any, workers: Workers) -> list[Any]:
    if not callable(analysis):
        raise OptionError(
            "analysis= takes a function of one copy, such as lambda data: cross_balance(formula, "
            f"data), not {analysis!r:.60}"
        )
    if hasattr(copies, "columns") or not isinstance(copies, Iterable):
        raise OptionError("with analysis=, pool takes a list of the imputed copies of the data")
    listed = copies.values() if isinstance(copies, Mapping) else copies
    return workers.run(_analysed, analysis, list(enumerate(listed, 1)), "copies")


Poolable = Staged | Weighted | Subgroups[Any] | MultiOutcome[Any]
PooledResult = Staged | Imputed | Subgroups[Any] | MultiOutcome[Any]


Same = TypeVar("Same", bound=Staged | SurvivalSubgroups)


class PoolOptions(TypedDict, total=False):
    complete_df: float | None
    n_jobs: int
    progress: bool | None


@overload
def pool(fits: Iterable[Fit], **options: Unpack[PoolOptions]) -> Pooled: ...
@overload
def pool(fits: Iterable[Same], **options: Unpack[PoolOptions]) -> Same: ...
@overload
def pool(fits: Iterable[MultiArm], **options: Unpack[PoolOptions]) -> PooledArms: ...
@overload
def pool(fits: Iterable[Survival], **options: Unpack[PoolOptions]) -> PooledSurvival: ...
@overload
def pool(fits: Iterable[Regression], **options: Unpack[PoolOptions]) -> PooledRegression: ...
@overload
def pool(fits: Iterable[ComplierEffect], **options: Unpack[PoolOptions]) -> PooledCompliers: ...
@overload
def pool(fits: Iterable[EffectModifiers], **options: Unpack[PoolOptions]) -> PooledModifiers: ...
@overload
def pool(
    fits: Iterable[Any], *, analysis: Callable[[Any], Fit], **options: Unpack[PoolOptions]
) -> Pooled: ...
@overload
def pool(
    fits: Iterable[Any],
    *,
    analysis: Callable[[Any], Poolable] | None = ...,
    **options: Unpack[PoolOptions],
) -> PooledResult: ...
def pool(
    fits: Iterable[Any],
    *,
    analysis: Callable[[Any], Any] | None = None,
    complete_df: float | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> PooledResult:
    """Combine the same analysis of several imputed copies of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list
        Results of one kind, such as fits or regressions. With `analysis`, the imputed copies.
    analysis : callable, optional
        From one copy to its result.
    complete_df : float, optional
        The degrees of freedom of complete data. By default the sampling design's, or the number of
        rows less the number of groups.
    n_jobs : int
        How many copies `analysis` runs on at once; -1 for all cores.
    progress : bool, optional
        As for `cross_balance`.

    Returns
    -------
    Pooled
        Or a result with the tables of the kind that was given.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> copies = [data.assign(x3=data.x3 + rng.normal(0, 0.3, len(data))) for _ in range(3)]
    >>> pooled = cb.pool([cb.cross_balance("y ~ x1 + x2 + x3 | treat", copy) for copy in copies])
    >>> round(pooled.estimate)
    0
    """
    if complete_df is not None and not (is_number(complete_df) and complete_df >= 1):
        raise OptionError(f"complete_df must be a number of at least 1, not {complete_df!r}")
    workers = Workers(n_jobs, progress)
    results = _checked(fits if analysis is None else _each_copy(fits, analysis, workers))
    first = results[0]
    if isinstance(first, Family):
        with collect_warnings() as messages:  # the members would each give them
            members: dict[Any, Any] = {
                k: pool([own[k] for own in results], complete_df=complete_df) for k in first
            }
        for message in messages:
            warn(message)
        return first._pooled(members, results, complete_df)
    for message in differences(results):
        warn(message)
    if len({_fingerprint(result) for result in results}) == 1:
        warn("all the fits have the same estimate; check that each was made on its own copy")
    kind = pooled_stages if isinstance(first, Staged) else POOLED[type(first)]
    return kind(tuple(results), complete_df or _complete_degrees(results))
