"""A paragraph for a paper's methods section. Every statement in it is read from the fit."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from crossbal.balancing.plan import Plan
from crossbal.data.study import LEFT_OUT, SUBGROUP, TREATMENT, TRIMMED, Study
from crossbal.errors import in_words
from crossbal.inference.analysis import Estimate
from crossbal.inference.estimates import comparisons
from crossbal.inference.intervals import degrees_of_freedom, is_skewed
from crossbal.inference.means import Means
from crossbal.reports.methods_weights import feature_sentences, weight_sentences
from crossbal.version import __version__

INTERVALS = "Intervals"  # begins the sentence on them, which pooling replaces
MOST_NAMED = 12  # covariates


def whom(plan: Plan) -> str:
    """The population, in plain words."""
    study, settings = plan.study, plan.settings
    words = {
        "att": "among the treated",
        "atc": "among the controls",
        "ate": "in the whole population",
        "ato": "in the overlap population",
    }.get(settings.estimand, "in the target population")
    if settings.estimand == "att" and study.origin.levels:
        words = f"among those with {study.origin.treatment} = {study.group_names[study.focal]}"
    return f"{words}, after trimming" if settings.trim else words


def _aim(plan: Plan) -> str:
    origin, method = plan.study.origin, "cross-balancing (Jin and Zubizarreta, 2025)"
    if plan.settings.aipw:
        method = (
            "cross-fitted augmented inverse probability weighting (Robins, Rotnitzky and Zhao, "
            "1994; Chernozhukov et al., 2018)"
        )
    elif plan.fold_count == 1:
        method = "covariate-balancing weights"
    software = f"with the Python package crossbal {__version__}"
    outcome, treatment = in_words(list(plan.study.outcomes or [origin.outcome])), origin.treatment
    if plan.settings.estimand == "transport":
        return f"We estimated the mean of {outcome} {whom(plan)} by {method}, {software}."
    effect = f"the average effect of {treatment or 'the treatment'}"
    if not origin.outcome:
        return (
            f"Without using any outcome, we designed a study of {effect} {whom(plan)} by {method}, "
            f"{software}."
        )
    return f"We estimated {effect} on {outcome} {whom(plan)} by {method}, {software}."


def _choice_of_rows(study: Study) -> Iterator[str]:
    """From the study's notes, which are in the order in which the rows were chosen."""
    origin = study.origin
    for note in origin.notes:
        if coding := re.fullmatch(
            rf"{TREATMENT}.*: treated = (.*); control = (.*?)(?:; left out: (.*))?", note
        ):
            treated, control, others = coding.groups()
            yield f"We compared {origin.treatment} = {treated} (treated) with {control} (control)."
            if others:
                yield f"We left out its other levels: {others}."
        elif note.startswith(LEFT_OUT):
            what = note.removeprefix(LEFT_OUT).replace("rows have", "rows, which had")
            yield f"We left out {what}."
        elif note.startswith(SUBGROUP):
            yield f"We then kept only the subgroup {note.removeprefix(SUBGROUP)}."
        elif note.startswith(TRIMMED):
            what = note.removeprefix(TRIMMED).partition(". The")[0].replace(" is ", " was ")
            what = what.replace("propensity", "cross-fitted propensity")
            yield f"We trimmed {'nothing: ' if what.startswith('no row') else ''}{what}."


def _data(plan: Plan, numbers: pd.DataFrame) -> Iterator[str]:
    study = plan.study
    count, names = study.sampling.count_rows, list(numbers.index.unique(0))
    groups = [f"{count(rows):,} {study.called(name)}" for name, rows in study.members.items()]
    if study.origin.levels:
        groups = [f"{count(rows):,} in arm {name}" for name, rows in study.members.items()]
    covariates = in_words(names) if 0 < len(names) <= MOST_NAMED else f"{len(names)} variables"
    yield (
        f"The analysis had {count():,} observations ({in_words(groups)}), and the covariates were "
        f"{covariates}, in {study.dictionary.width} columns."
    )
    if any(term.startswith("missing(") for term in study.dictionary.terms):
        use = "added to the covariates" if plan.settings.aipw else "balanced"
        yield (
            "Missing covariates were set to their median or commonest level, and indicators of "
            f"missingness were {use}."
        )
    if study.origin.treatment and (lost := count(~study.observed)):
        staying = count(~study.observed & next(iter(plan.sides.values())).target)
        which = "them" if staying == lost else f"the {staying:,} who belong to it"
        yield (
            f"The {lost:,} observations without an outcome had no weight, but the target "
            f"population still counted {which}; this assumes that outcomes are missing at random "
            "given the covariates and the treatment."
        )
    if study.given is not None:
        size = study.given.size
        taken = "taken as exact" if size is None else f"from a sample of {size:,}"
        yield f"The target was known by its published means, {taken}."
    if study.tilt is not None and len(study.group_names) == 2:
        yield (
            "The overlap population counts covariate values by the product of the two treatments' "
            "chances (Li, Morgan and Zaslavsky, 2018), which we cross-fitted."
        )
    elif study.tilt is not None:
        yield (
            "The overlap population counts covariate values by the harmonic mean of the arms' "
            "chances (Li and Li, 2019), which we cross-fitted."
        )


def _achieved(estimate: Estimate, numbers: pd.DataFrame) -> Iterator[str]:
    study = estimate.plan.study
    sizes = [
        f"{study.sampling.effective_size(estimate.weights * rows):,.0f} ({study.called(name)})"
        for name, rows in study.members.items()
    ]
    sentence = f"effective sample size{'s were' if len(sizes) > 1 else ' was'} {in_words(sizes)}."
    if numbers["smd_after"].notna().any():
        before, after = numbers[["smd_before", "smd_after"]].abs().max()
        yield (
            f"The largest absolute standardised difference in a covariate was {before:.2f} before "
            f"weighting and {after:.3f} after, and the {sentence}"
        )
    else:
        yield f"The {sentence}"


def _sampling(study: Study) -> str:
    sampling, parts = study.sampling, []
    if np.ptp(sampling.weights / sampling.sizes) > 1e-9:
        parts.append("the sampling weights")
    if sampling.strata is not None and (count := len(np.unique(sampling.strata.labels))) > 1:
        parts.append(f"{count:,} strata")
    if sampling.clusters is not None:
        parts.append(f"{sampling.clusters.max() + 1:,} clusters")
    if sampling.strata is not None and sampling.strata.fractions.any():
        parts.append("the finite population")
    return f", allowing for {in_words(parts)}" if parts else ""


def intervals_sentence(estimate: Estimate, means: Means) -> str:
    """Of the intervals for the differences between these means of the arms."""
    slopes = comparisons(estimate).values()
    degrees = sorted(degrees_of_freedom(means, slope) for slope in slopes)
    reference = "the normal distribution"
    if np.isfinite(least := degrees[0]):
        count = f"{least:,.{0 if least >= 30 else 1}f}{' or more' if degrees[-1] > least else ''}"
        reference = f"Student's t with {count} degrees of freedom"
    if means.rare.any():
        reference = "binomial limits for any group in which events were few"
    elif any(is_skewed(means, slope) for slope in [*slopes, *np.eye(len(means.values))]):
        reference += ", and were lengthened on one side where an estimate was skewed"
    sample = estimate.plan.settings.inference == "sample"
    return f"{INTERVALS} {'are for the sample at hand, and ' if sample else ''}used {reference}."


def methods_paragraph(estimate: Estimate, numbers: pd.DataFrame, analysis: Sequence[str]) -> str:
    plan, study = estimate.plan, estimate.plan.study
    sentences = [
        _aim(plan),
        *_choice_of_rows(study),
        *_data(plan, numbers),
        *feature_sentences(plan),
    ]
    sentences += [*weight_sentences(estimate), *_achieved(estimate, numbers)]
    if analysis:
        sentences.append(
            "Standard errors came from each observation's influence on the "
            f"estimate{_sampling(study)}."
        )
    assumed = "no unmeasured confounding, and overlap between the groups"
    if plan.settings.estimand == "transport":
        assumed = "that the outcome depends on the covariates in the same way in both populations"
    return " ".join([*sentences, *analysis, f"The analysis assumes {assumed}."])
