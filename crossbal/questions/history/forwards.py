"""The weights of each step, from the first to the last, and the influence values of their means.

Each step weights those who stay to the previous step's weighted survivors. A person who has the
event keeps the weight that they had then, so the last weights give the risk by every period.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.design import Design, with_weights
from crossbal.balancing.plan import Plan
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import Target
from crossbal.balancing.weighers.influence import source_influence
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.data.groups import SOURCE, TARGET, Samples
from crossbal.data.study import Study
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.questions.history.steps import Step

# A step's weights stay near the previous ones, which keeps the balance that those reached on what
# the later scores miss. This share of even weights is mixed in, so that nobody is lost for good.
EVEN = 0.02


@dataclass(frozen=True, eq=False)
class Link:
    """A step with its weights."""

    step: Step
    before: Floats  # each person's weight; they sum to 1
    after: Floats
    design: Design | None  # on `step.following`; None if all of those stay


def _on_rows(plan: Plan, study: Study, rows: Ints, masses: Floats | Mask) -> Plan:
    """The same features, for a `study` that is made of these rows."""
    features = {key: replace(x, scores=x.scores[rows]) for key, x in plan.features.items()}
    reweighting = Reweighting(study, SOURCE, Target(masses), study.outcomes)
    return replace(
        plan, reweightings=(reweighting,), labels=plan.labels[:, rows], features=features
    )


def _weighed(plan: Plan, rows: Ints, weights: Floats, count: int) -> Design:
    """Of these rows of the pool, with their previous `weights`, at one of `count` steps.

    The steps' variances add, but so may their biases: `(Σ b)² ≤ count Σ b²`. So a score's gap costs
    `count` times what it would in a single step.
    """
    dearer = {key: replace(x, penalties=count * x.penalties) for key, x in plan.features.items()}
    plan = replace(plan, features=dearer)
    study, share = plan.study.take(rows), weights / weights.sum()
    base = (1 - EVEN) * share + EVEN * study.sampling.shares(np.ones(len(rows), bool))
    sampling = replace(study.sampling, weights=base / base.mean())
    study = replace(study, observed=study.groups == SOURCE, sampling=sampling)
    return with_weights(_on_rows(plan, study, rows, share / base))


def weigh_steps(sample: Study, steps: list[Step], plans: dict[Step, Plan]) -> list[Link]:
    weights, links = sample.sampling.shares(np.ones(len(sample), bool)), []
    for step in steps:
        after, design, own = weights.copy(), None, step.following
        if not step.stays[own].all() and weights[own].any():
            design = _weighed(plans[step], np.flatnonzero(own[step.pool]), weights[own], len(plans))
            after[own] = weights[own].sum() * design.weights * design.study.observed
        links.append(Link(step, weights, after, design))
        weights = after
    return links


def influence(sample: Study, links: list[Link], outcome: Floats) -> Floats:
    """Of the last link's weighted mean. With `m_t` a step's fit of `V_t`, the terms telescope:

    Σ_t w_t (V_t - m_t)  +  w_0 (m_1 - mean m_1),        V_t = m_{t+1}, or 1 after an event.
    """
    values, total = outcome.copy(), np.zeros(len(sample))
    count = sum(link.design is not None for link in links)
    for link in reversed(links):
        values[link.step.ends] = 1
        if (design := link.design) is None:
            continue
        own, source = link.step.following, design.study.observed
        parts, weights = design.linearised(0, SOURCE, values[own]), design.weights * source
        parts = replace(parts, allowance=count * parts.allowance)  # as in `_weighed`
        assert parts.fitted is not None
        of_step = source_influence(design.study.sampling, weights, parts).values
        total[own] += link.before[own].sum() * of_step
        values[own] = parts.fitted + weights[source] @ (values[own] - parts.fitted)[source]
    return total + mean_influence(values, links[0].before, sample.sampling.sizes)


def beside_target(design: Design) -> Design:
    """For its diagnostics: those who stay, and then all whom they stand for, as two samples."""
    study, target = design.study, design.plan.weighted[SOURCE].target_mass
    source, others = np.flatnonzero(study.observed), np.flatnonzero(target > 0)
    rows, sampling = np.append(source, others), study.sampling
    groups = np.repeat([SOURCE, TARGET], [len(source), len(others)])
    both, index = study.take(rows), study.origin.index
    counted = np.append(sampling.weights[source], target[others] * sampling.weights.sum())
    both = replace(
        both,
        groups=groups,
        grouping=Samples(("following", "target")),
        observed=groups == SOURCE,
        sampling=replace(both.sampling, weights=counted),
        rows=both.rows + groups * len(index),
        origin=replace(study.origin, target_index=index, outside=()),
    )
    weights = np.append(design.weights[source], target[others])
    return Design(_on_rows(design.plan, both, rows, groups == TARGET), weights, design.constraints)
