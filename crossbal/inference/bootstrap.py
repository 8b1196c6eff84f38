"""Resample rows or clusters, and estimate again on each resample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crossbal.balancing.design import with_weights
from crossbal.balancing.fold_features import NONE
from crossbal.balancing.folds import BOOTSTRAP, check_fold_sizes, generator
from crossbal.balancing.plan import Plan, split_rows, with_features
from crossbal.balancing.reweighting import sides
from crossbal.data.sampling import Sampling
from crossbal.data.study import TREATED, GivenMeans, Study
from crossbal.errors import CrossbalError, collect_warnings
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.parallel import Workers


def resampled_rows(study: Study, apart: bool, rng: np.random.Generator) -> Ints:
    """Draw whole units with replacement; if `apart`, from each of two samples separately.

    Treated and control rows are not drawn apart: that would fix the share treated, whose
    variation is part of the ATE's.
    """
    units = study.sampling.units
    sizes = np.bincount(units)
    strata = (
        np.sign(2 * np.bincount(units, study.groups == TREATED) / sizes - 1).astype(int) * apart
    )
    copies = np.zeros(len(sizes), dtype=np.intp)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        copies += np.bincount(rng.choice(members, len(members)), minlength=len(sizes))
    return np.repeat(np.arange(len(study)), copies[units])


def replicate_weights(sampling: Sampling, samples: Ints, rng: np.random.Generator) -> Floats:
    """What to multiply each row's weight by, in a survey or in collapsed data.

    In a survey this is Rao and Wu's bootstrap. Of a stratum's `n` units, `n - 1` are drawn, and
    one that is drawn `k` times gets `1 + sqrt(1 - f) (k n / (n - 1) - 1)`.
    """
    strata, units = sampling.strata, sampling.units
    sizes = sampling.sizes if sampling.clusters is None else np.ones(units.max() + 1)
    labels, factors = np.empty(len(sizes), np.intp), np.ones(len(sizes))
    labels[units] = samples if strata is None else strata.labels
    for label, members in pd.Series(labels).groupby(labels).indices.items():
        own = sizes[members]
        total = own.sum() if strata is None else strata.sampled[label]
        if drawn := int(total) - (strata is not None):
            # The last count is that of the units whose rows were left out.
            counts = rng.multinomial(drawn, np.append(own / total, 0))[:-1]
            spread = 1 if strata is None else np.sqrt(1 - strata.fractions[label])
            factors[members] += spread * (counts / own * total / drawn - 1)
    return factors[units]


def _resampled(plan: Plan, rng: np.random.Generator) -> tuple[Study, Ints]:
    """A resample, and the row that each of its rows comes from."""
    study, apart = plan.study, plan.settings.estimand == "transport"
    if study.sampling.strata is None and study.sampling.copies is None:
        # The copies of a row form one cluster, which keeps them in one outer and one inner fold.
        rows = resampled_rows(study, apart, rng)
        return study.take(rows, copies_together=True), rows
    factors = replicate_weights(study.sampling, study.groups * apart, rng)
    part = study.take(rows := np.flatnonzero(factors > 0))
    weights = part.sampling.weights * factors[rows]
    return replace(part, sampling=replace(part.sampling, weights=weights)), rows


def _redrawn(given: GivenMeans, X: Matrix, weights: Floats, rng: np.random.Generator) -> GivenMeans:
    """Published means, with the error of a sample of their size from the weighted source."""
    if given.size is None:
        return given
    share = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    error = (rng.multinomial(given.size, share) / given.size - share) @ (X - given.means)
    return replace(given, means=given.means + error)


def _same_features(plan: Plan, study: Study, rows: Ints) -> Plan:
    """The plan's folds and features on resampled rows."""
    labels, features = plan.labels[:, rows], {}
    for split in labels:
        check_fold_sizes(study, split, plan.fold_count)
    for (repeat, arm, fold), found in plan.features.items():
        position = np.cumsum(plan.labels[repeat] == fold) - 1
        scores = found.scores[position[rows[labels[repeat] == fold]]]
        features[repeat, arm, fold] = replace(
            found, scores=scores, all_scores=found.all_scores[rows] if found.shared else NONE
        )
    return Plan(study, plan.settings, sides(study, plan.settings), labels, features)


def one_draw(job: tuple[Plan, Floats, bool, int], draw: int) -> tuple[Floats, bool, str | None]:
    """The means of one resample, whether any fold was relaxed, and the reason if it failed."""
    plan, weights, refit, seed = job
    rng = generator(seed, BOOTSTRAP, draw)
    study, rows = _resampled(plan, rng)
    if study.given is not None:
        study = replace(study, given=_redrawn(study.given, plan.study.dictionary.X, weights, rng))
    try:
        with collect_warnings():  # the fit itself has given them
            if refit:
                settings = replace(
                    plan.settings, seed=int(rng.integers(2**62)), folds=plan.fold_count
                )
                drawn = with_features(split_rows(study, settings), Workers())
            else:
                drawn = _same_features(plan, study, rows)
            design = with_weights(drawn, Workers())
    except CrossbalError as error:
        return np.full(len(plan.arms), np.nan), False, str(error)
    relaxed = any(len(found.relaxed) for found in design.constraints.values())
    return design.means(study.outcome).mean(axis=0), relaxed, None
