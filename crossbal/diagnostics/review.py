"""What the user should know of a design, and of each outcome under it, before trusting them."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Literal

import numpy as np

from crossbal.balancing.design import Design
from crossbal.data.study import Study
from crossbal.diagnostics.balance import MUCH_IMBALANCE, relaxed_features, standardised_differences
from crossbal.diagnostics.duplicates import check_duplicates
from crossbal.diagnostics.imbalance import check_imbalance
from crossbal.diagnostics.outcome_checks import check_copies, check_events, check_long_tail
from crossbal.diagnostics.overlap import check_overlap, check_tails
from crossbal.errors import listing, warn
from crossbal.inference.analysis import Analysis

Check = Literal["copies", "duplicates", "tails", "imbalance", "events", "long tail"]
OF_BIAS: tuple[Check, ...] = ("tails", "imbalance")  # what the weights leave unmatched
OF_VALUES: tuple[Check, ...] = ("copies", "duplicates", "events", "long tail")  # the data's faults

FEW_CLUSTERS = 20  # in either group
FEW_DEGREES = 9  # of freedom; with fewer, an interval leans on the outcome being normal


def _features(design: Design) -> None:
    plan = design.plan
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


def check_clusters(study: Study) -> None:
    """For a question that has no groups."""
    clusters = study.sampling.clusters
    if clusters is not None and (count := clusters.max() + 1) < 2 * FEW_CLUSTERS:
        warn(f"there are few clusters ({count}), so the intervals are only approximate")


def _few_units(design: Design) -> None:
    study = design.study
    counts = {study.called(k): study.sampling.count_units(x) for k, x in study.informative.items()}
    if study.sampling.clusters is not None and study.fewest_units < FEW_CLUSTERS:
        told = " and ".join(f"{count} with {name} rows" for name, count in counts.items())
        warn(f"there are few clusters ({told}), so the interval is only approximate")
    elif replicates := study.sampling.replicates:
        degrees = {k: replicates.take(x).degrees for k, x in study.informative.items()}
        if degrees[name := min(degrees, key=degrees.__getitem__)] < FEW_CLUSTERS / 2:
            warn(
                f"there are few clusters or rows: the replicate weights vary in only "
                f"{degrees[name]:.0f} independent ways among the {study.called(name)} rows, so the "
                "interval may be far too short"
            )
    elif study.fewest_units <= FEW_DEGREES and study.sampling.copies is None:
        name = min(counts, key=counts.__getitem__)
        warn(
            f"there are only {counts[name]} {name} rows; the interval allows for that only if the "
            "outcome's noise is roughly normal"
        )


def _pinned_weights(design: Design) -> None:
    """With a row or two at each site, the sites' own conditions all but fix the weights.

    Too few rows are then left over to tell whether an imbalanced column predicts the outcome.
    """
    plan, dictionary = design.plan, design.study.dictionary
    sites = next(iter(plan.features.values())).unjudged
    if 2 * len(sites) < min(reweighting.source.sum() for reweighting in plan.weighted.values()):
        return
    sizes = np.abs(standardised_differences(design))
    sizes[sites] = 0
    if sizes.max() > MUCH_IMBALANCE:
        terms = listing(dict.fromkeys(dictionary.terms[j] for j in sites), 3)
        warn(
            f"{terms} has so few rows at each level that balancing it leaves a standardised "
            f"difference of {sizes.max():.2f} on {dictionary.names[np.argmax(sizes)]!r}, which the "
            "estimate does not adjust for; if every level has the same mix of groups, as matched "
            "pairs do, leave it out of the formula and keep it in cluster="
        )


def _relaxation(design: Design, tables: str) -> None:
    if relaxed := relaxed_features(design):
        worst = max(relaxed.values())
        warn(
            f"no weights meet the tolerance on {listing(relaxed, 5)}, so it was relaxed: the "
            f"largest imbalance left in a fold is {worst:.2g} standard deviations"
            + (", which the interval does not allow for" if worst > MUCH_IMBALANCE else "")
            + f"; see {tables}"
        )


def review_weights(
    design: Design, offer: str, overlap: str = "fit.balance()", relaxed: str = "fit.balance()"
) -> None:
    """The warnings send the user to `overlap` and `relaxed`, where the result shows those."""
    _features(design)
    check_overlap(design, offer, overlap)
    _pinned_weights(design)
    _relaxation(design, relaxed)


def review_design(design: Design, offer: str) -> None:
    review_weights(design, offer, "fit.plot_overlap()", "fit.relaxed and fit.balance()")
    _few_units(design)


def review_outcome(analysis: Analysis, offer: str, without: Collection[Check] = ()) -> None:
    """A question names the checks that it goes `without`, so that a new one reaches them all."""
    checks: dict[Check, Callable[[Analysis], None]] = {
        "copies": check_copies,
        "duplicates": lambda own: check_duplicates(own.design.study, own.values),
        "tails": partial(check_tails, offer=offer),
        "imbalance": check_imbalance,
        "events": check_events,
        "long tail": check_long_tail,
    }
    for name, check in checks.items():
        if name not in without:
            check(analysis)
