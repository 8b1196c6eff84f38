"""The features of each step, learned from the last step to the first.

With `H` the history at a step, its prognosis is `Q(H) = E[V | H, stays]`. At the last step `V` is
the outcome. At the others it is the next step's `Q`, or 1 for a person who has the event. Each fold
has its own `V`, from the other folds' models alone.

The models learn from the whole pool, with the earlier treatments as inputs, and not only from the
few who have followed the strategy so far.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossbal.balancing.design import HERE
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
from crossbal.questions.history.past import study_at
from crossbal.questions.history.reading import Histories
from crossbal.questions.history.steps import Step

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


def learn(
    histories: Histories, steps: list[Step], labels: Ints, settings: Settings, apart: int
) -> dict[Step, Plan]:
    """On its pool, for each step that anybody fails."""
    ahead, plans = np.tile(histories.y[:, -1], (labels.max() + 1, 1)), {}
    for step in reversed(steps):
        ahead[:, step.ends] = 1
        if step.stays[persons := np.flatnonzero(step.pool)].all():
            continue
        own, source, known = labels[persons], step.stays[persons], ahead[:, persons]
        guides = Prognoses({histories.outcome: known[own, np.arange(len(own))]}, known)
        study = replace(
            study_at(histories, persons, step.period, apart, step.further),
            outcomes=Outcomes(guides.values),
            observed=~np.isnan(known[0]),
            groups=1 - source,
            grouping=GROUPS,
        )
        reweighting = Reweighting(study, SOURCE, Target(np.ones(len(study), bool)), guides)
        plans[step] = with_features(Plan((reweighting,), settings, own[None], {}), HERE)
        ahead = np.full(ahead.shape, np.nan)
        for (*_, fold), features in plans[step].features.items():
            training = source & (own != fold) if own.any() else source
            ahead[fold, persons] = _prognosis(study, features, known[fold], training)
    return plans
