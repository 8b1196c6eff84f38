"""The features of each step, learned from the last step to the first.

With `H` the history at a step, its prognosis is `Q(H) = E[V | H, stays]`. At the last step `V` is
the outcome. At the others it is the next step's `Q`, or 1 for a person who has the event. Each fold
has its own `V`, from the other folds' models alone.

The models learn from the whole pool, with the earlier treatments as inputs, and not only from the
few who have followed the strategy so far. So opposite strategies, such as always and never, can
share a step's model of the treatment.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.fold_features import FoldFeatures
from crossbal.balancing.plan import Plan, with_features
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.settings import Settings
from crossbal.balancing.targets import Target
from crossbal.data.groups import SOURCE, Groups
from crossbal.data.outcomes import Outcomes
from crossbal.data.study import Study
from crossbal.errors import OptionError
from crossbal.models.least_squares import least_slopes
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import dense
from crossbal.numerics.parallel import Workers
from crossbal.questions.history.past import study_at
from crossbal.questions.history.reading import Histories
from crossbal.questions.history.steps import Step, about_strategies

GROUPS = Groups(("following", "leaving"))


@dataclass(frozen=True, eq=False)
class Prognoses(Outcomes):
    by_fold: Floats  # of shape (folds, rows)

    def seen_by(self, fold: int) -> Outcomes:
        return Outcomes({self.label: self.by_fold[fold]})


def _prognosis(study: Study, features: FoldFeatures, values: Floats, training: Mask) -> Floats:
    """On all rows: the scores' mean by their trust; without scores, least squares."""
    if np.isnan(features.scores).any():
        raise OptionError(
            "over_time needs each period's predictions for everyone, which these features do not "
            "give; use features='auto', 'all' or a selector such as 'lasso'"
        )
    weights = study.sampling.weights * training
    mass, known = weights / weights.sum(), np.where(training, values, 0)
    if len(scores := features.varying[features.prognostic & features.penalised]):
        return np.average(features.scores[:, scores], 1, features.penalties[scores])
    Z = dense(features.matrix(study, np.arange(len(study))), "over_time")
    Z = Z - mass @ Z
    Z /= np.where((spread := np.sqrt(mass @ Z**2)) > 0, spread, np.inf)
    return mass @ known + Z @ least_slopes(Z, known - mass @ known, mass, 1e-8)


def _predictions(plan: Plan, ahead: Floats, pool: Mask) -> Floats:
    """Each fold's `Q` on the `pool`, from its `V`; NaN for other persons."""
    found, source, labels = (
        np.full(ahead.shape, np.nan),
        plan.reweightings[0].source,
        plan.labels[0],
    )
    for (*_, fold), features in plan.features.items():
        training = source & (labels != fold) if labels.any() else source
        found[fold, pool] = _prognosis(plan.study, features, ahead[fold, pool], training)
    return found


def _teams(steps: Mapping[str, Step]) -> Iterator[list[str]]:
    """The strategies that anybody leaves at these steps: in pairs of opposites, or alone."""
    waiting = [name for name, step in steps.items() if not step.stays[step.pool].all()]
    while waiting:
        first, *others = waiting
        yield (team := [first, *[x for x in others if steps[x].opposes(steps[first])][:1]])
        waiting = [name for name in others if name not in team]


@dataclass(frozen=True, eq=False)
class Learner:
    """What the steps of all strategies share."""

    histories: Histories
    labels: Ints
    settings: Settings
    apart: int
    workers: Workers

    def _reweighting(self, step: Step, ahead: Floats) -> Reweighting:
        """On the step's pool. `ahead` has each fold's `V` for every person."""
        persons = np.flatnonzero(step.pool)
        known = ahead[:, persons]
        own = known[self.labels[persons], np.arange(len(persons))]
        study = replace(
            study_at(self.histories, persons, step.period, self.apart, step.further),
            outcomes=Outcomes({self.histories.outcome: own}),
            observed=~np.isnan(known[0]),
            groups=1 - step.stays[persons],
            grouping=GROUPS,
        )
        guides = Prognoses(study.outcomes.values, known)
        return Reweighting(study, SOURCE, Target(np.ones(len(study), bool)), guides)

    def _plans(self, aheads: Mapping[Step, Floats]) -> Iterator[Plan]:
        """Of one step, or of two opposites: the two groups of one study, as for an ATE."""
        each = [self._reweighting(step, ahead) for step, ahead in aheads.items()]
        groups = (replace(own, study=each[0].study, group=k) for k, own in enumerate(each))
        labels = self.labels[None, next(iter(aheads)).pool]
        joint = with_features(Plan(tuple(groups), self.settings, labels, {}), self.workers)
        for group, own in enumerate(each):
            folds = range(joint.fold_count)
            features = {(0, SOURCE, fold): joint.features[0, group, fold] for fold in folds}
            yield replace(joint, reweightings=(own,), features=features)

    def learn(self, chains: Mapping[str, list[Step]]) -> dict[Step, Plan]:
        """For each step that anybody fails."""
        last = np.tile(self.histories.y[:, -1], (self.labels.max() + 1, 1))
        ahead, plans = {name: last.copy() for name in chains}, dict[Step, Plan]()
        for level in reversed(list(zip(*chains.values(), strict=True))):
            steps = dict(zip(chains, level, strict=True))
            for name, step in steps.items():
                ahead[name][:, step.ends] = 1
            for team in _teams(steps):
                with about_strategies(*team):
                    found = self._plans({steps[name]: ahead[name] for name in team})
                    for name, plan in zip(team, found, strict=True):
                        plans[steps[name]] = plan
                        ahead[name] = _predictions(plan, ahead[name], steps[name].pool)
        return plans
