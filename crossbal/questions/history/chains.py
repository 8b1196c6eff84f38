"""Each strategy's weights and diagnostics, and all strategies' means with their covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.plan import Plan
from crossbal.data.groups import SOURCE
from crossbal.diagnostics.review import OF_VALUES, review_outcome, review_weights
from crossbal.errors import collect_warnings, warn
from crossbal.inference.analysis import analyse
from crossbal.inference.means import Means
from crossbal.inference.small_samples import skew_cumulants, with_few_risks
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats
from crossbal.questions.common.staged import Purpose, Stage, stage_sizes
from crossbal.questions.history.forwards import Link, beside_target, influence, weigh_steps
from crossbal.questions.history.reading import Histories
from crossbal.questions.history.steps import Step, about_strategies

FEW_FOLLOW = 20  # effective persons
OFFER = "; try a strategy that more people follow"


@dataclass(frozen=True, eq=False)
class Chain:
    """Of one strategy. A horizon is each period for events, and otherwise the end."""

    weights: Floats  # of each person; they sum to 1
    means: Floats  # at each horizon
    influence: Floats  # of shape (horizons, persons)
    sizes: Floats  # the effective number of persons behind each mean
    stages: dict[str, Stage]  # by the step's name
    followers: list[dict[str, float]]  # in each period


def _stage(strategy: str, link: Link) -> Stage:
    assert link.design is not None
    design, aim = beside_target(link.design), f"the strategy {strategy!r}, {link.step.name}"
    with collect_warnings() as messages:
        if design.study.dictionary.width:
            review_weights(design, OFFER)
            prognosis = analyse(design, *next(iter(design.study.outcomes.values.items())))
            review_outcome(prognosis, OFFER, without=OF_VALUES)
    return Stage(Purpose(aim), design, tuple(messages))


def _followers(
    histories: Histories, links: list[Link], stages: dict[str, Stage]
) -> dict[str, float]:
    """Of one period, from its links."""
    first, sampling = links[0], histories.sample.sampling
    own = [stage_sizes(stages[x.step.name]._design, SOURCE) for x in links if x.design]
    return {
        "following": int(first.step.source.sum()),
        "effective_size": sampling.effective_size(first.after * first.step.source),
        **{k: max((x[k] for x in own), default=0.0) for k in ("smd_before", "smd_after")},
    }


def weigh_strategy(
    histories: Histories, strategy: str, steps: list[Step], plans: Mapping[Step, Plan]
) -> Chain:
    with about_strategies(strategy):
        links = weigh_steps(histories.sample, steps, {x: plans[x] for x in steps if x in plans})
    stages = {link.step.name: _stage(strategy, link) for link in links if link.design}
    periods = [[x for x in links if x.step.period == t] for t in range(histories.rows.shape[1])]
    followers = [_followers(histories, own, stages) for own in periods]
    if few := [t for t, own in enumerate(followers) if own["effective_size"] < FEW_FOLLOW]:
        warn(
            f"the strategy {strategy!r} rests on {followers[few[0]]['effective_size']:.0f} "
            f"effective persons in {histories.period(few[0])}, so its interval may be too short"
            f"{OFFER}, or fewer periods"
        )
    for stage in [stage for stage in stages.values() if stage.warnings][:1]:
        for message in stage.warnings:
            warn(f"for {stage._question.aim}: {message}")
    outcomes, ends = histories.y, [links[-1]]
    if histories.events:
        outcomes = np.maximum.accumulate((outcomes == 1) & (histories.rows >= 0), axis=1) * 1.0
        ends = [own[0] for own in periods]
    found = [
        influence(histories.sample, links[: links.index(end) + 1], y)
        for end, y in zip(ends, outcomes.T, strict=True)
    ]
    sizes = np.array([histories.sample.sampling.effective_size(end.after) for end in ends])
    weights = links[-1].after
    return Chain(
        weights, weights @ np.nan_to_num(outcomes), np.array(found), sizes, stages, followers
    )


def joint_means(histories: Histories, chains: list[Chain]) -> Means:
    """The first strategy's at each horizon, then the second's, and so on."""
    sampling, variance = histories.sample.sampling, variance_of(histories.sample)
    values, sizes = np.hstack([[chain.means, chain.sizes] for chain in chains])
    covariance = variance.covariance(terms := np.vstack([chain.influence for chain in chains]))
    owners = np.repeat(np.eye(len(chains)), len(chains[0].means), axis=1)
    parts = np.array([[covariance * np.outer(own, own) for own in owners]] * 2)
    degrees = np.array([max(sampling.variance_degrees(chain.weights), 1) for chain in chains])
    means = Means(values, covariance, variance.degrees, None, None, parts, degrees)
    if histories.binary:
        return with_few_risks(means, sizes)
    weights, y = np.array([chain.weights for chain in chains]), histories.y[:, -1]
    return replace(means, cumulants=skew_cumulants(y, weights > 0, weights, terms, sampling.sizes))
