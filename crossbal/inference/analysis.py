"""The last step of the method: average an outcome with a design's weights."""

from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.design import HERE, Design, suited_workers
from crossbal.data.outcomes import is_binary
from crossbal.data.study import Study
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.small_samples import with_events, with_skew
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, share
from crossbal.numerics.parallel import Workers


@dataclass(frozen=True, eq=False)
class Analysis:
    """The mean of one column in each of the design's arms, averaged over the repeats."""

    design: Design
    name: str
    values: Floats  # NaN on a row without an outcome
    by_repeat: Floats  # (repeats, arms)
    means: Means

    @property
    def binary(self) -> bool:
        return is_binary(self.values)

    @property
    def effects(self) -> Estimates:
        """The contrasts of the means that the groups call for."""
        contrasts = self.design.study.grouping.contrasts
        return Estimates.of(self.means).linear(contrasts, risks=self.binary)


def design_means(design: Design, values: Floats, influence: Floats, of_arms: bool = True) -> Means:
    """Estimates from a design, with the variance that each group brings to them."""
    study, weights, variance = design.study, design.weights, variance_of(design.study)
    sampling, groups = study.sampling, range(len(study.grouping.names))
    parts, degrees = np.zeros((2, len(groups), len(values), len(values))), np.empty(len(groups))
    for group in groups:
        rows = study.groups == group
        parts[0, group] = sampling.products(influence * rows)
        if of_arms and group in design.plan.arms:
            own = design.plan.arms.index(group)
            parts[1, group, own, own] = sampling.products((weights * rows)[None])[0, 0]
        degrees[group] = max(sampling.variance_degrees(weights * rows), 1)
    covariance = variance.covariance(influence)
    return Means(values, covariance, variance.degrees, influence, study.rows, parts, degrees)


def with_biases(means: Means, study: Study, biases: Floats) -> Means:
    """From `Influence`. A survey's design scales each group's as it scales that group's values."""
    if not biases.any():
        return means
    if study.sampling.strata is not None or study.sampling.replicates is not None:
        assert means.parts is not None
        members = np.equal.outer(range(biases.shape[1]), study.groups)
        own = [variance_of(study).covariance(means.influence * rows) for rows in members]
        ratios = share(*(np.diagonal(x, 0, 1, 2).T for x in (np.array(own), means.parts[0])))
        biases = biases * np.sqrt(ratios.clip(0))[..., None]
    return replace(means, biases=biases.reshape(len(biases), -1))


def analysis_of(
    design: Design, name: str, values: Floats, by_repeat: Floats, influence: Floats
) -> Analysis:
    means = design_means(design, by_repeat.mean(axis=0), influence)
    means = with_skew(with_events(means, design, values), design, values)
    return Analysis(design, name, values, by_repeat, means)


def analyse(design: Design, name: str, values: Floats, workers: Workers = HERE) -> Analysis:
    """Adding the variance between splits would only widen: simulations/repeats.py shows it."""
    influence, biases = design.first_order(values, workers)
    found = analysis_of(design, name, values, design.means(values), influence)
    return replace(found, means=with_biases(found.means, design.study, biases))


def _apart(design: Design, name: str) -> tuple[Floats, Means]:
    """What must travel back from a worker."""
    found = analyse(design, name, design.study.outcomes.values[name])
    return found.by_repeat, replace(found.means, rows=None)


def analyse_outcomes(design: Design, workers: Workers = HERE) -> list[Analysis]:
    """Of each of the study's outcomes. The workers take the repeats, or these if they are more."""
    study = design.study
    outcomes, workers = study.outcomes.values, suited_workers(workers, study, design.plan.settings)
    if len(outcomes) <= len(design.splits):
        return [analyse(design, *outcome, workers) for outcome in outcomes.items()]
    found = workers.run(_apart, design, list(outcomes), "outcomes")
    return [
        Analysis(design, *outcome, by_repeat, replace(means, rows=study.rows))
        for outcome, (by_repeat, means) in zip(outcomes.items(), found, strict=True)
    ]
