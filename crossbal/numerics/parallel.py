"""Run independent tasks, here or through joblib, with the same results either way."""

import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from crossbal.errors import OptionError, check_flag, collect_warnings, is_whole, warn
from crossbal.numerics.threads import threads

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

LONG_WORK = 2.0  # seconds before a progress bar appears unasked
RESUBMISSIONS = 3
MOST_JOBS = 4096
_WITH_THREADS = ("sklearn", "rpy2.rinterface")

_lock = threading.Lock()
_users = 0
_limiters: dict[Any, Any] = {}  # by the set of pools that each one holds


@functools.lru_cache(maxsize=1)
def _thread_pools(*loaded: bool) -> Any:
    """Finding the pools takes milliseconds, so it is redone only when a library brings one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: sums then round alike for any `n_jobs`, and workers do not fight."""
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own, which must be held too

    global _users
    with _lock:
        pools = _thread_pools(*(name in sys.modules for name in _WITH_THREADS))
        if pools not in _limiters:  # the first user, or a library has loaded since
            _limiters[pools] = pools.limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while _users == 0 and _limiters:
                _limiters.popitem()[1].restore_original_limits()


@dataclass(frozen=True)
class Workers:
    """How many cores to use, and whether to show progress."""

    n_jobs: int = 1
    progress: bool | None = False
    in_threads: bool = False  # not processes, unless the user has chosen a back end

    def __post_init__(self) -> None:
        if not is_whole(count := self.n_jobs) or count == 0:
            raise OptionError(f"n_jobs must be a number of cores, or -1 for all, not {count!r}")
        if count > MOST_JOBS:
            raise OptionError(f"n_jobs={count:,} is more than the limit of {MOST_JOBS:,}; use -1")
        object.__setattr__(self, "n_jobs", int(count))
        if self.progress is not None:
            check_flag("progress", self.progress)

    @property
    def count(self) -> int:
        """Of the workers, which may be a cluster's."""
        if self.n_jobs == 1:
            return 1
        from joblib import effective_n_jobs

        return int(effective_n_jobs(self.n_jobs))

    @property
    def cores(self) -> int:
        """As many of them as this machine can run at once."""
        if self.n_jobs == 1:
            return 1
        from joblib import cpu_count

        return min(self.count, int(cpu_count()))

    def run(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
    ) -> list[Result]:
        """`function(shared, task)` for each task, in order. Their warnings are given here."""
        done = dict(self.as_completed(function, shared, tasks, label))
        return [done[position] for position in range(len(tasks))]

    def as_completed(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
    ) -> Iterator[tuple[int, Result]]:
        """As `run`, but yielding each task's position and result as it finishes."""
        sklearn = sys.modules.get("sklearn")
        config = sklearn.get_config() if sklearn else {}
        parcel = _Parcel(function, shared, config, self.cores // max(len(tasks), 1))
        if self.n_jobs == 1 or len(tasks) < 2:
            outcomes: Any = (_call(parcel, *numbered) for numbered in enumerate(tasks))
        else:
            outcomes = _distribute(
                parcel, tasks, self.n_jobs, "threads" if self.in_threads else None
            )
        messages: dict[int, list[str]] = {}
        try:
            for position, result, messages[position] in self._shown(outcomes, len(tasks), label):
                yield position, result
        finally:
            outcomes.close()  # stops the workers if the caller was interrupted
        for message in dict.fromkeys(m for _, given in sorted(messages.items()) for m in given):
            warn(message)

    def _shown(self, outcomes: Iterator[Any], total: int, label: str) -> Iterator[Any]:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if self.progress is None else self.progress):
            return outcomes
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets gets a text bar
            from tqdm.auto import tqdm

        delay = 0 if self.progress else LONG_WORK
        return iter(tqdm(outcomes, desc=label, total=total, delay=delay, leave=bool(self.progress)))


@dataclass(frozen=True, eq=False)
class _Parcel:
    """What all tasks share."""

    function: Callable[[Any, Any], Any]
    shared: Any
    sklearn_config: dict[str, Any]  # the caller's, which another process or thread would lack
    threads: int  # for each task: the cores that there are no other tasks for

    def __sizeof__(self) -> int:
        # joblib's Dask back end ships an argument once to each worker, not once with each task,
        # only if it reports more than a kilobyte.
        return 2**12


def _configured(config: dict[str, Any]) -> AbstractContextManager[Any]:
    if config.get("transform_output", "default") == "default":
        return nullcontext()  # nothing else there changes a result, and the import is slow
    from sklearn import config_context

    return config_context(**config)


def _call(parcel: _Parcel, position: int, task: Any) -> tuple[int, Any, list[str]]:
    with (
        _configured(parcel.sklearn_config),
        one_thread(),
        threads(parcel.threads),
        collect_warnings() as messages,
    ):
        return position, parcel.function(parcel.shared, task), messages


def _distribute(
    parcel: _Parcel, tasks: Sequence[Any], n_jobs: int, prefer: str | None
) -> Iterator[Any]:
    from joblib import Parallel, delayed

    waiting = dict(enumerate(tasks))
    for attempt in range(RESUBMISSIONS + 1):
        calls = [delayed(_call)(parcel, *numbered) for numbered in waiting.items()]
        try:
            parallel = Parallel(n_jobs, prefer=prefer, return_as="generator_unordered")
        except ValueError:  # joblib's "multiprocessing" back end returns only lists
            parallel = Parallel(n_jobs)
        try:
            for outcome in parallel(calls):
                del waiting[outcome[0]]
                yield outcome
            return
        except CancelledError:
            # Dask cancels the tasks whose only copy of the parcel was on a worker that is lost.
            if attempt == RESUBMISSIONS:
                raise
