"""Resample rows or clusters, and estimate again on each resample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design, weigh, with_weights
from crossbal.balancing.folds import BOOTSTRAP, check_fold_sizes, generator
from crossbal.balancing.plan import Plan
from crossbal.balancing.reweighting import Reweighting
from crossbal.data.sampling import Sampling
from crossbal.data.study import Study
from crossbal.errors import CrossbalError, collect_warnings
from crossbal.numerics.arrays import Floats, Ints


def resampled_rows(units: Ints, samples: Ints, rng: np.random.Generator) -> Ints:
    """Draw whole units with replacement, from each of two samples separately.

    Treated and control rows are not drawn apart: that would fix the share treated, whose
    variation is part of the ATE's.
    """
    sizes = np.bincount(units)
    strata = np.sign(2 * np.bincount(units, samples) / sizes - 1).astype(int)
    copies = np.zeros(len(sizes), dtype=np.intp)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        copies += np.bincount(rng.choice(members, len(members)), minlength=len(sizes))
    return np.repeat(np.arange(len(units)), copies[units])


def replicate_weights(sampling: Sampling, samples: Ints, rng: np.random.Generator) -> Floats:
    """What to multiply each row's weight by, in a survey or in collapsed data.

    In a survey this is Rao and Wu's bootstrap. Of a stratum's `n` units, `n - 1` are drawn, and
    one that is drawn `k` times gets `1 + sqrt(1 - f) (k n / (n - 1) - 1)`. A stratum's only
    unit gets `1 ± sqrt(1 - f)`.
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
        elif strata is not None and strata.lonely[label]:
            factors[members] += np.sqrt(1 - strata.fractions[label]) * rng.choice([-1, 1])
    return factors[units]


def _resampled(study: Study, rng: np.random.Generator) -> tuple[Study, Ints]:
    """A resample, and the row that each of its rows comes from."""
    samples = study.grouping.samples(study.groups)
    if study.sampling.strata is None and study.sampling.copies is None:
        # The copies of a row form one cluster, which keeps them in one outer and one inner fold.
        rows = resampled_rows(study.sampling.units, samples, rng)
        return study.take(rows, copies_together=True), rows
    factors = replicate_weights(study.sampling, samples, rng)
    part = study.take(rows := np.flatnonzero(factors > 0))
    weights = part.sampling.weights * factors[rows]
    return replace(part, sampling=replace(part.sampling, weights=weights)), rows


def _same_features(plan: Plan, reweightings: tuple[Reweighting, ...], rows: Ints) -> Plan:
    """The plan's folds and features on resampled rows."""
    for split in (labels := plan.labels[:, rows]):
        check_fold_sizes(reweightings[0].study, split, plan.fold_count)
    features = {key: replace(own, scores=own.scores[rows]) for key, own in plan.features.items()}
    return replace(plan, reweightings=reweightings, labels=labels, features=features)


def one_draw(job: tuple[Design, Floats, bool, int], draw: int) -> tuple[Floats, bool, str | None]:
    """The means of one resample, whether any fold was relaxed, and the reason if it failed."""
    design, values, refit, seed = job
    plan, rng = design.plan, generator(seed, BOOTSTRAP, draw)
    (study, rows), X = _resampled(plan.study, rng), plan.study.dictionary.X
    taken = (found.take(study, rows) for found in plan.reweightings)
    reweightings = tuple(replace(x, target=x.target.redrawn(X, design.weights, rng)) for x in taken)
    try:
        with collect_warnings():  # the fit itself has given them
            if refit:
                seed = int(rng.integers(2**62))
                settings = replace(plan.settings, seed=seed, folds=plan.fold_count)
                drawn = weigh(reweightings, settings)
            else:
                drawn = with_weights(_same_features(plan, reweightings, rows))
    except CrossbalError as error:
        return np.full(len(plan.arms), np.nan), False, str(error)
    relaxed = any(len(found.relaxed) for found in drawn.constraints.values())
    return drawn.means(values[rows]).mean(axis=0), relaxed, None
