"""Say, once for the whole fit, what the user should know before trusting it."""

import numpy as np

from crossbal.analyses.imbalance import MUCH_IMBALANCE, harmful_factors, harmful_imbalance
from crossbal.arrays import effective_size
from crossbal.design.study import Study
from crossbal.errors import listing, warn
from crossbal.estimation.estimand import Side
from crossbal.estimation.estimate import Estimate
from crossbal.models.reproduction import reproducing_columns

FEW_CLUSTERS = 20  # in either group
FEW_EFFECTIVE_ROWS = 10
FEW_EVENTS = 10
FEW_DEGREES = 9  # of freedom; with fewer, an interval leans on the outcome being normal
ROWS_TO_TELL = 2000  # whether covariates reproduce the outcome
SLIVER = 0.1  # of a group's rows
AMPLE_EFFECTIVE_ROWS = 50


def relaxed_features(estimate: Estimate) -> dict[str, float]:
    """The largest imbalance, in any fold, of each feature that missed its tolerance."""
    worst: dict[str, float] = {}
    for key, constraints in estimate.constraints.items():
        for j in constraints.relaxed:
            name = estimate.plan.features[key].names(estimate.plan.study)[j]
            worst[name] = max(worst.get(name, 0), abs(constraints.imbalance[j]))
    return dict(sorted(worst.items(), key=lambda item: -item[1]))


def _is_sliver(size: float, side: Side, study: Study) -> bool:
    """A small part of a huge pool of controls is no fault, if it is as much as the target needs."""
    rows, needed = side.source.sum(), effective_size(study.sampling.weights[side.target]) / 2
    if size < min(FEW_EFFECTIVE_ROWS, rows / 4):
        return True
    return bool(size < SLIVER * rows and size < max(AMPLE_EFFECTIVE_ROWS, needed))


def _imbalance(estimate: Estimate) -> None:
    if estimate.plan.settings.aipw:
        return
    for term, bias in harmful_factors(estimate).items():
        warn(
            f"imbalance is left on the levels of {term!r}, which predict the outcome: together "
            f"they would move the estimate by about {bias:.2g}; name it in keep=, or use "
            "features='auto'"
        )
    if not (harmful := harmful_imbalance(estimate)):
        return
    worst, (difference, bias) = next(iter(harmful.items()))
    verb = "predicts" if len(harmful) == 1 else "predict"
    warn(
        f"imbalance is left on {listing(harmful, 5)}, which {verb} the outcome: {worst!r} has a "
        f"standardised difference of {difference:.2f}, which alone would move the estimate by "
        f"about {bias:.2g}; name it in keep=, with a small tolerance, and check overlap"
    )


def _overlap(estimate: Estimate) -> None:
    study = estimate.plan.study
    X, names = study.dictionary.X, study.dictionary.names
    for arm, side in estimate.plan.sides.items():
        group, other = (
            study.group_names[arm],
            " and ".join(n for n in study.members if n != study.group_names[arm]),
        )
        size = effective_size(estimate.weights[side.source])
        (low, high), (other_low, other_high) = (
            (X.min(0, where=rows, initial=np.inf), X.max(0, where=rows, initial=-np.inf))
            for rows in (side.source[:, None], ~side.source[:, None])
        )
        margin = MUCH_IMBALANCE * side.scale  # a level that a row or two hold does little harm
        apart = (side.target_means < low - margin) | (side.target_means > high + margin)
        apart |= (other_low > high) | (other_high < low)
        if apart.any():
            warn(
                f"lack of overlap: the {other} rows lie beyond the range of the {group} rows on "
                f"{listing(names[j] for j in np.flatnonzero(apart))}, so weighting cannot make "
                f"the groups alike; the effective sample size of the {group} rows is {size:.1f}"
            )
        elif _is_sliver(size, side, study):
            warn(
                f"poor overlap: the effective sample size of the {group} rows is only {size:.1f} "
                f"of {side.source.sum()}, so the estimate and its interval rest on very few of "
                "them; see fit.plot_overlap()"
            )


def _features(estimate: Estimate) -> None:
    plan = estimate.plan
    built = list(plan.features.values())
    if plan.fold_count == 1 and any(features.uses_outcome for features in built):
        warn(
            "with folds=1 the outcomes shaped the features of their own rows, so the interval is "
            "not valid; use folds=2 or more"
        )
    if empty := sum(not features.names(plan.study) for features in built):
        extent = "the estimate" if empty == len(built) else "their part of the estimate"
        warn(
            f"no feature was selected in {empty} of {len(built)} folds, so {extent} is unadjusted; "
            "name known confounders in keep=, or use features='all'"
        )
    if bounded := sum(features.bounded for features in built):
        warn(
            f"{bounded} learned values were extreme and were bounded (for the odds of treatment, "
            "at a probability of 0.99); check overlap"
        )


def _copies_of_the_outcome(study: Study) -> None:
    seen = np.flatnonzero(~np.isnan(study.outcome))
    X, y, names = study.dictionary.X, study.outcome[seen], study.dictionary.names
    for column in np.flatnonzero((X[seen[:8]] == y[:8, None]).all(axis=0)):
        if np.array_equal(X[seen, column], y):
            warn(
                f"the covariate {names[column]!r} equals the outcome, so balancing it removes any "
                "effect; leave it out"
            )
            return
    some = seen[:: max(1, len(seen) // ROWS_TO_TELL)]
    if columns := reproducing_columns(X[some], study.outcome[some]):
        warn(
            f"the covariates {listing(names[j] for j in columns)} all but reproduce the outcome, "
            "so balancing them removes any effect; leave out any that was measured after treatment"
        )


def _few_events(estimate: Estimate) -> None:
    study, arms, few = estimate.plan.study, estimate.arms, []
    if np.ptp(study.outcome[study.observed]) == 0:
        return  # that is plain from the estimates
    for j, arm in enumerate(estimate.plan.arms):
        if arms.events is not None and arms.rare[j]:
            rows = (study.groups == arm) & study.observed
            total = study.sampling.count_rows(rows)
            usual = study.sampling.count_rows(rows & (study.outcome == arms.events[0, j]))
            if (count := min(usual, total - usual) if study.binary else total - usual) < FEW_EVENTS:
                few.append(f"{count} of {total} {study.group_names[arm]} rows")
    messages = []
    if few:
        messages.append(
            f"there are few events: {study.origin.outcome!r} departs from its usual value in only "
            f"{' and '.join(few)}; the intervals and p-values allow for that, but the standard "
            "errors do not, so build no interval from them"
        )
    if study.binary and len(arms.values) > 1 and not 0 < min(arms.values) <= max(arms.values) < 1:
        messages.append(
            "an estimated risk is not strictly between 0 and 1, so a ratio is undefined (NaN)"
        )
    if messages:
        warn("; and ".join(messages))


def _few_units(estimate: Estimate) -> None:
    study = estimate.plan.study
    counts = {name: study.sampling.count_units(rows) for name, rows in study.members.items()}
    if study.sampling.clusters is not None and study.fewest_units < FEW_CLUSTERS:
        told = " and ".join(f"{count} with {name} rows" for name, count in counts.items())
        warn(f"there are few clusters ({told}), so the interval is only approximate")
    elif study.fewest_units <= FEW_DEGREES:
        name = min(counts, key=counts.__getitem__)
        warn(
            f"there are only {counts[name]} {name} rows; the interval allows for that only if the "
            "outcome's noise is roughly normal"
        )


def review(estimate: Estimate) -> None:
    study = estimate.plan.study
    _copies_of_the_outcome(study)
    _features(estimate)
    _overlap(estimate)
    _imbalance(estimate)
    if relaxed := relaxed_features(estimate):
        worst = max(relaxed.values())
        warn(
            f"no weights meet the tolerance on {listing(relaxed, 5)}, so it was relaxed: the "
            f"largest imbalance left in a fold is {worst:.2g} standard deviations"
            + (", which the interval does not allow for" if worst > MUCH_IMBALANCE else "")
            + "; see fit.relaxed and fit.balance()"
        )
    _few_units(estimate)
    _few_events(estimate)
