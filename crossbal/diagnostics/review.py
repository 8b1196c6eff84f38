"""Say, once for the whole fit, what the user should know before trusting it."""

import numpy as np

from crossbal.data.study import Study
from crossbal.diagnostics.imbalance import (
    MUCH_IMBALANCE,
    harmful_factors,
    harmful_imbalance,
    standardised_differences,
)
from crossbal.diagnostics.overlap import check_overlap, check_tails
from crossbal.errors import collect_warnings, listing, warn
from crossbal.inference.analysis import Estimate
from crossbal.models.reproduction import reproducing_columns
from crossbal.numerics.matrices import dense

FEW_CLUSTERS = 20  # in either group
FEW_EVENTS = 10
FEW_DEGREES = 9  # of freedom; with fewer, an interval leans on the outcome being normal
VERY_SKEWED, CARRIED = 0.3, 0.25  # a mean's skewness, and its share that 1% of the rows give
ROWS_TO_TELL = 2000  # whether covariates reproduce the outcome


def relaxed_features(estimate: Estimate) -> dict[str, float]:
    """The largest imbalance, in any fold, of each feature that missed its tolerance."""
    worst: dict[str, float] = {}
    for key, constraints in estimate.constraints.items():
        for j in constraints.relaxed:
            name = estimate.plan.features[key].names(estimate.plan.study)[j]
            worst[name] = max(worst.get(name, 0), abs(constraints.imbalance[j]))
    return dict(sorted(worst.items(), key=lambda item: -item[1]))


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


def _copies_of_the_outcome(estimate: Estimate) -> None:
    study = estimate.plan.study
    seen = np.flatnonzero(~np.isnan(study.outcome))
    X, y, names = study.dictionary.X, study.outcome[seen], study.dictionary.names
    for column in np.flatnonzero((dense(X[seen[:8]]) == y[:8, None]).all(axis=0)):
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


def _few_observed_events(study: Study) -> None:
    counts = {
        k: study.sampling.count_rows(x & (study.outcome == 1)) for k, x in study.members.items()
    }
    if few := [
        f"{count} among the {name} rows" for name, count in counts.items() if count < FEW_EVENTS
    ]:
        warn(
            f"there are few events ({' and '.join(few)}); the intervals of risks allow for that, "
            "but the bands and the hazard ratio's do not"
        )


def _few_events(estimate: Estimate) -> None:
    study, arms, few = estimate.plan.study, estimate.arms, []
    if study.follow_up is not None:
        return _few_observed_events(study)
    if np.ptp(study.outcome[study.observed]) == 0:
        return  # that is plain from the estimates
    for j, arm in enumerate(estimate.plan.arms):
        if arms.events is not None and arms.rare[j]:
            rows = (study.groups == arm) & study.observed
            total = study.sampling.count_rows(rows)
            usual = study.sampling.count_rows(rows & (study.outcome == arms.events[0, j]))
            if (count := min(usual, total - usual) if study.binary else total - usual) < FEW_EVENTS:
                few.append(f"{count} of {total} {study.called(study.group_names[arm])} rows")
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


def _few_carry_the_mean(estimate: Estimate) -> None:
    study, arms = estimate.plan.study, estimate.arms
    for unit, arm in zip(np.eye(len(arms.values)), estimate.plan.arms, strict=True):
        if abs(skewness := arms.skewness(unit)) < VERY_SKEWED or arms.rare[unit > 0]:
            continue
        rows = (study.groups == arm) & study.observed
        distances = study.outcome[rows] * np.sign(skewness)
        parts = np.sort(np.abs(estimate.weights[rows]) * (distances - distances.min()))
        count = max(len(parts) // 100, 1)
        if parts[-count:].sum() > CARRIED * parts.sum():
            warn(
                f"a few rows carry the mean: {study.origin.outcome!r} has a long tail, and "
                f"{count} of the {len(parts)} {study.called(study.group_names[arm])} rows give "
                f"{parts[-count:].sum() / parts.sum():.0%} of that group's. The intervals allow "
                "for skew, but may still be too short; check those values, and consider a capped "
                "or logged outcome too"
            )


def _few_units(estimate: Estimate) -> None:
    study = estimate.plan.study
    counts = {study.called(k): study.sampling.count_units(x) for k, x in study.informative.items()}
    if study.sampling.clusters is not None and study.fewest_units < FEW_CLUSTERS:
        told = " and ".join(f"{count} with {name} rows" for name, count in counts.items())
        warn(f"there are few clusters ({told}), so the interval is only approximate")
    elif study.fewest_units <= FEW_DEGREES and study.sampling.copies is None:
        name = min(counts, key=counts.__getitem__)
        warn(
            f"there are only {counts[name]} {name} rows; the interval allows for that only if the "
            "outcome's noise is roughly normal"
        )


def _pinned_weights(estimate: Estimate) -> None:
    """With a row or two at each site, the sites' own conditions all but fix the weights.

    Too few rows are then left over to tell whether an imbalanced column predicts the outcome.
    """
    plan, dictionary = estimate.plan, estimate.plan.study.dictionary
    sites = next(iter(plan.features.values())).unjudged
    if 2 * len(sites) < min(side.source.sum() for side in plan.sides.values()):
        return
    sizes = np.abs(standardised_differences(estimate))
    sizes[sites] = 0
    if sizes.max() > MUCH_IMBALANCE:
        terms = listing(dict.fromkeys(dictionary.terms[j] for j in sites), 3)
        warn(
            f"{terms} has so few rows at each level that balancing it leaves a standardised "
            f"difference of {sizes.max():.2f} on {dictionary.names[np.argmax(sizes)]!r}, which the "
            "estimate does not adjust for; if every level has the same mix of groups, as matched "
            "pairs do, leave it out of the formula and keep it in cluster="
        )


def _relaxation(estimate: Estimate) -> None:
    if relaxed := relaxed_features(estimate):
        worst = max(relaxed.values())
        warn(
            f"no weights meet the tolerance on {listing(relaxed, 5)}, so it was relaxed: the "
            f"largest imbalance left in a fold is {worst:.2g} standard deviations"
            + (", which the interval does not allow for" if worst > MUCH_IMBALANCE else "")
            + "; see fit.relaxed and fit.balance()"
        )


_OF_THE_OUTCOME = (
    _copies_of_the_outcome,
    check_tails,
    _imbalance,
    _few_events,
    _few_carry_the_mean,
)
_CHECKS = (
    _copies_of_the_outcome, _features, check_overlap, check_tails, _imbalance, _pinned_weights,
    _relaxation, _few_units, _few_events, _few_carry_the_mean,
)  # fmt: skip


def review(estimate: Estimate) -> None:
    study = estimate.plan.study
    for check in _CHECKS:
        if check not in _OF_THE_OUTCOME:
            check(estimate)
        elif study.origin.outcome:
            with collect_warnings() as messages:
                check(estimate)
            for message in messages:
                warn(f"for {study.origin.outcome}: {message}" if study.outcomes else message)
