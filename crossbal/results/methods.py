"""A paragraph for a paper's methods section. Every statement in it is read from the fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from crossbal.analyses.contrasts import comparisons
from crossbal.analyses.intervals import degrees_of_freedom
from crossbal.design.study import FILLED, LEFT_OUT, Study
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.means import Means
from crossbal.estimation.plan import Plan
from crossbal.features.auto import Auto
from crossbal.features.learn import Learn
from crossbal.features.select import AllColumns, Select
from crossbal.version import __version__

INTERVALS = "Intervals"  # begins the sentence on them, which pooling replaces
MOST_NAMED = 12  # covariates
SELECTORS = {
    "lasso": "the cross-validated lasso (Tibshirani, 1996)",
    "aic": "forward selection by AIC",
    "lm": "a p-value below 0.05 in one regression",
}
MODELS = {
    "forest": "extremely randomised trees",
    "boosting": "boosted trees",
    "lasso": "the lasso",
    "linear": "regression",
}
SCALES = {"pooled": "pooled standard deviations", "raw": "of their own units"}


def in_words(items: Sequence[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def whom(plan: Plan) -> str:
    """The population, in plain words."""
    study, settings = plan.study, plan.settings
    words = {
        "att": "among the treated",
        "atc": "among the untreated",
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


def _data(study: Study, numbers: pd.DataFrame) -> Iterator[str]:
    count, names = study.sampling.count_rows, list(numbers.index.unique(0))
    groups = [f"{count(rows):,} {study.called(name)}" for name, rows in study.members.items()]
    if study.origin.levels:
        groups = [f"{count(rows):,} in arm {name}" for name, rows in study.members.items()]
    covariates = in_words(names) if 0 < len(names) <= MOST_NAMED else f"{len(names)} variables"
    yield (
        f"The analysis had {count():,} observations ({in_words(groups)}), and the covariates were "
        f"{covariates}, in {study.dictionary.width} columns."
    )
    for note in study.origin.notes:
        if note.startswith(LEFT_OUT):
            what = note.removeprefix(LEFT_OUT).replace("rows have", "rows, which had")
            yield f"We left out {what}."
    if any(note.startswith(FILLED) for note in study.origin.notes):
        yield (
            "Missing covariates were set to their median or commonest level, and indicators of "
            "missingness were balanced."
        )
    if study.origin.treatment and (lost := count(~study.observed)):
        yield (
            f"The {lost:,} observations without an outcome stayed in the target population, to "
            "which the others were weighted; this assumes that outcomes are missing at random "
            "given the covariates and the treatment."
        )
    if study.given is not None:
        size = study.given.size
        taken = "taken as exact" if size is None else f"from a sample of {size:,}"
        yield f"The target was known by its published means, {taken}."


def _population(plan: Plan) -> Iterator[str]:
    if trim := plan.settings.trim:
        yield (
            f"Observations were left out if their cross-fitted chance of being in any group was "
            f"below {trim:g}."
        )
    if plan.study.tilt is not None:
        yield (
            "The overlap population weights each observation by its cross-fitted chance of having "
            "had another treatment (Li, Morgan and Zaslavsky, 2018)."
        )


def _recipe(builder: object) -> str:
    if isinstance(builder, Auto):
        return (
            "predictions of the outcome and of the treatment (from the lasso, splines, boosted "
            "trees and Gaussian processes, as far as the sample allowed), and the covariates' "
            "columns"
        )
    if isinstance(builder, AllColumns):
        return "all the covariates' columns"
    if isinstance(builder, Select):
        what = "the outcome or the treatment" if builder.by == "union" else f"the {builder.by}"
        kinds = "columns" if builder.candidates is None else "columns and learned scores"
        how = (
            SELECTORS.get(builder.method, "") if isinstance(builder.method, str) else builder.method
        )
        return f"the {kinds} that predicted {what}, as chosen by {how}"
    if isinstance(builder, Learn):
        return in_words(
            [
                f"predictions of the {reason} from "
                + (MODELS[model] if isinstance(model, str) else type(model).__name__)
                for reason, _, model in builder.models()
            ]
        )
    return f"the features from {builder!r}"


def _weighting(estimate: Estimate) -> Iterator[str]:
    plan, study, settings = estimate.plan, estimate.plan.study, estimate.plan.settings
    features = "; and ".join(map(_recipe, settings.builders))
    if settings.aipw:
        yield f"In each of {plan.fold_count} folds we used {features}, fitted on the other folds."
        return
    if kept := list(dict.fromkeys(np.array(study.dictionary.terms)[study.dictionary.kept])):
        features += f", and always {in_words(kept)}"
    if plan.fold_count == 1:
        yield f"The sample was not split, and the features to balance were {features}."
    else:
        yield (
            f"The sample was split into {plan.fold_count} folds, and each fold's features came "
            f"from the other folds: {features}."
        )
    kind = "of least variance (Zubizarreta, 2015)"
    if settings.weighting.dispersion == "entropy":
        kind = "of greatest entropy (Hainmueller, 2012)"
    sign = "non-negative weights" if settings.weighting.nonnegative else "weights of any sign"
    unit = SCALES.get(
        settings.tolerance_scale, f"standard deviations of the {settings.tolerance_scale}"
    )
    tolerances = np.unique([settings.default_tolerance(study), *settings.column_tolerances(study)])
    within = f"{' to '.join(dict.fromkeys(f'{x:.2g}' for x in tolerances[[0, -1]]))} {unit}"
    if settings.tuned:
        within = "a tolerance chosen by resampling (Wang and Zubizarreta, 2020)"
    if any(found.loose for found in plan.features.values()):
        within += (
            ", or more where closer balance would have cost more variance than it saved in bias"
        )
    yield (
        f"We found the {sign} {kind} that brought those features' means to the target's, within "
        f"{within}."
    )
    if any(len(found.relaxed) for found in estimate.constraints.values()):
        yield "Some of these conditions could not be met, and were relaxed."
    if settings.repeats > 1:
        yield f"The weights were averaged over {settings.repeats} random splits."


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
    degrees = min(degrees_of_freedom(means, slope) for slope in comparisons(estimate).values())
    reference = "the normal distribution"
    if np.isfinite(degrees):
        reference = f"Student's t with {degrees:,.{0 if degrees >= 30 else 1}f} degrees of freedom"
    if means.rare.any():
        reference = "binomial limits, since events were few"
    sample = estimate.plan.settings.inference == "sample"
    return f"{INTERVALS} {'are for the sample at hand, and ' if sample else ''}used {reference}."


def methods_paragraph(estimate: Estimate, numbers: pd.DataFrame, analysis: Sequence[str]) -> str:
    plan, study = estimate.plan, estimate.plan.study
    sentences = [_aim(plan), *_data(study, numbers), *_population(plan), *_weighting(estimate)]
    sentences += _achieved(estimate, numbers)
    if analysis:
        sentences.append(
            "Standard errors came from each observation's influence on the "
            f"estimate{_sampling(study)}."
        )
    assumed = "no unmeasured confounding, and overlap between the groups"
    if plan.settings.estimand == "transport":
        assumed = "that the outcome depends on the covariates in the same way in both populations"
    return " ".join([*sentences, *analysis, f"The analysis assumes {assumed}."])
