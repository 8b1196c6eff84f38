"""The entry point for treatments over time."""

from collections.abc import Mapping
from typing import Unpack, get_args

import numpy as np
import pandas as pd

from crossbal.balancing.design import suited_workers
from crossbal.data.formulas.reader import callers_scope
from crossbal.diagnostics.review import check_clusters
from crossbal.errors import DataError, OptionError, check_choice, check_count
from crossbal.options import Data, Levels, OutcomeTiming, ToleranceScale
from crossbal.questions.common.options import WeightOptions
from crossbal.questions.common.request import Request
from crossbal.questions.history.backwards import Learner
from crossbal.questions.history.chains import joint_means, weigh_strategy
from crossbal.questions.history.checks import check_outcome, check_visits
from crossbal.questions.history.reading import read_histories
from crossbal.questions.history.result import Course, OverTime
from crossbal.questions.history.steps import shared_folds, steps_of
from crossbal.questions.history.strategies import USUAL, Strategy, as_plain, check_strategies

REFUSED = {
    "estimand": "its means are for everyone who was there at the start",
    "trim": "it would change the population from one period to the next; choose the persons first",
    "inference": "its intervals are always for the population",
    "missing_outcome": "persons who are lost are always allowed for",
    "frequency": "give each person rows of their own, or use sample_weight=",
    "repeats": "one split serves all the periods; to see its influence, change seed=",
    "nonnegative": "each period's weights are the next one's target, so they cannot be negative",
}


def over_time(
    formula: str,
    data: Data,
    unit: str,
    time: str,
    *,
    strategies: Mapping[str, Strategy] = USUAL,
    outcome: OutcomeTiming = "end",
    history: int = 2,
    treated: Levels | None = None,
    control: Levels | None = None,
    tolerance_scale: ToleranceScale = "pooled",
    **options: Unpack[WeightOptions],
) -> OverTime:
    """Compare strategies for a treatment that may change in each period.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | treatment"`. A row's covariates must come before its treatment,
        and its outcome after.
    data : DataFrame
        With one row for each person and period, in any order. A person is lost from their first
        missing row on.
    unit, time : str
        The columns that say which. Periods are numbers, dates or ordered categories.
    strategies : dict
        By name: 0 or 1, a list with one of those for each period, or a rule on the covariates such
        as `"bp > 140"`. By default they are "never" and "always".
    outcome : {"end", "event"}
        The last period's outcome; or an event that may occur in any period, and ends the rows.
    history : int
        How many earlier periods' covariates and treatments are balanced one by one. Of the periods
        before those, the mean is balanced.
    treated, control, tolerance_scale
        As for `cross_balance`.
    **options
        Those of `cross_balance` that concern the weights and the sampling.

    Examples
    --------
    >>> first = data.assign(visit=1, x1=data.x3, treat=data.x6)
    >>> long = pd.concat([first, data.assign(visit=2)]).reset_index()
    >>> fit = cb.over_time("y ~ x1 | treat", long, unit="index", time="visit", features="all")
    >>> list(fit.tidy().index)
    ['always - never']
    """
    scope, apart = callers_scope(), check_count("history", history, 0)
    check_choice("outcome", outcome, get_args(OutcomeTiming))
    check_strategies(strategies)
    given = {**options, "treated": treated, "control": control, "tolerance_scale": tolerance_scale}
    request = Request.of(given, "over_time", REFUSED)
    settings = request.settings
    with request.running() as messages:
        histories = read_histories(
            formula, data, (unit, time), strategies, outcome == "event", request.roles, scope
        )
        steps = {name: steps_of(histories, name) for name in strategies}
        labels = shared_folds(histories, steps, settings)
        workers = suited_workers(request.workers, histories.sample, settings)
        plans = Learner(histories, labels, settings, apart, workers).learn(steps)
        chains = [weigh_strategy(histories, name, own, plans) for name, own in steps.items()]
        named, means = dict(zip(strategies, chains, strict=True)), joint_means(histories, chains)
        check_clusters(histories.sample)
        check_visits(histories)
        check_outcome(histories, {name: chain.weights for name, chain in named.items()}, means)
    stages = {(k, step): x for k, chain in named.items() for step, x in chain.stages.items()}
    if not stages:
        raise DataError("everyone follows every strategy, so there is nothing to weight")
    if len({chain.weights.tobytes() for chain in chains}) < len(chains):
        raise OptionError("two strategies give everyone the same treatments; keep one of them")
    periods = histories.layout.periods[: histories.rows.shape[1]]
    followers = pd.DataFrame(
        [row for chain in chains for row in chain.followers],
        pd.MultiIndex.from_product([list(named), periods], names=["strategy", "time"]),
    )
    course = Course(
        histories.outcome, str(histories.visits.grouping.treatment),
        {name: as_plain(own) for name, own in strategies.items()},
        periods, histories.events, histories.binary, apart,
    )  # fmt: skip
    weights = np.array([chain.weights for chain in chains])
    return OverTime(histories.sample, stages, means, tuple(messages), course, weights, followers)
