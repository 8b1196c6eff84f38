"""A paragraph for a paper's methods section. Every statement in it is read from the fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.balancing.plan import Plan
from crossbal.data.study import Study
from crossbal.errors import counted, in_words
from crossbal.inference.analysis import Analysis
from crossbal.inference.intervals import is_skewed
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import feature_sentences, weight_sentences
from crossbal.reports.names import Names
from crossbal.version import __version__

MOST_NAMED = 12  # covariates


def aim_sentence(plan: Plan, framing: Framing) -> str:
    split = plan.fold_count > 1
    usual = (
        "cross-balancing (Jin and Zubizarreta, 2025)" if split else "covariate-balancing weights"
    )
    software = f"the Python package crossbal {__version__}"
    return f"{framing.aim} by {framing.method or usual}, with {software}."


def _data(plan: Plan, framing: Framing, numbers: pd.DataFrame) -> Iterator[str]:
    study = plan.study
    count, used, names = study.sampling.count_rows, list(numbers.index.unique(0)), Names.of(study)

    def placed(group: str) -> str:
        words = names.group(group, "")
        return f"in the group “{words}”" if words else study.grouping.counted(group)

    groups = [f"{count(rows):,} {placed(name)}" for name, rows in study.members.items()]
    covariates = names.listed(used) if 0 < len(used) <= MOST_NAMED else f"{len(used)} variables"
    yield (
        f"The analysis had {count():,} observations ({in_words(groups)}), and the "
        f"{'covariate was' if len(used) == 1 else 'covariates were'} {covariates}, in "
        f"{counted(study.dictionary.width, 'column')}."
    )
    if study.origin.filled:
        yield (
            "Missing covariates were set to their median or commonest level, and indicators of "
            f"missingness were {framing.use_of_indicators}."
        )
    if lost := count(study.lost):
        staying = count(~study.observed & plan.target.rows)
        which = "them" if staying == lost else f"the {staying:,} who belong to it"
        yield (
            f"The {lost:,} observations without an outcome had no weight, but the target "
            f"population still counted {which}; this assumes that outcomes are missing at random "
            f"given the covariates and {framing.modelled}."
        )
    yield from framing.target_sentences


def _achieved(design: Design, numbers: pd.DataFrame, effective: pd.Series) -> Iterator[str]:
    study = design.study
    sizes = [
        f"{effective[f'{name}_after']:,.0f} ({Names.of(study).group(name, study.called(name))})"
        for name in study.members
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


def errors_sentence(study: Study, unit: str = "observation") -> str:
    sampling, parts = study.sampling, []
    if np.ptp(sampling.weights / sampling.sizes) > 1e-9:
        parts.append("the sampling weights")
    if sampling.strata is not None and (count := len(np.unique(sampling.strata.labels))) > 1:
        parts.append(f"{count:,} strata")
    if sampling.clusters is not None:
        parts.append(f"{sampling.clusters.max() + 1:,} clusters")
    if sampling.strata is not None and sampling.strata.fractions[sampling.strata.sampled > 1].any():
        parts.append("the finite population")
    if (replicates := sampling.replicates) is not None:
        count = replicates.deviations.shape[1]
        parts.append(f"the design through {count:,} replicate weights ({replicates.method})")
    allowing = f", allowing for {in_words(parts)}" if parts else ""
    return f"Standard errors came from each {unit}'s influence on the estimate{allowing}."


def intervals_sentence(analysis: Analysis) -> str:
    """Of the intervals for its effects."""
    means, slopes, degrees = (
        analysis.means,
        analysis.effects.gradients,
        sorted(analysis.effects.degrees),
    )
    reference = "the normal distribution"
    if np.isfinite(least := degrees[0]):
        count = f"{least:,.{0 if least >= 30 else 1}f}{' or more' if degrees[-1] > least else ''}"
        reference = f"Student's t with {count} degrees of freedom"
    if means.rare.any():
        reference = "binomial limits for any group in which events were few"
    elif any(is_skewed(means, slope) for slope in [*slopes, *np.eye(len(means.values))]):
        reference += ", and were lengthened on one side where an estimate was skewed"
    sample = analysis.design.plan.settings.inference == "sample"
    return f"Intervals {'are for the sample at hand, and ' if sample else ''}used {reference}."


def methods_paragraph(
    design: Design,
    framing: Framing,
    numbers: pd.DataFrame,
    sizes: pd.DataFrame,
    analysis: Sequence[str],
) -> str:
    """`numbers` and `sizes` are Table 1's, and `analysis` says what was done with the weights."""
    plan, study = design.plan, design.study
    notes = (Names.of(study).said(note.sentence, note.mentions) for note in study.origin.notes)
    sentences = [aim_sentence(plan, framing), *notes]
    sentences += _data(plan, framing, numbers)
    sentences += framing.weights_sentences or [
        *feature_sentences(plan, framing.modelled),
        *weight_sentences(design),
    ]
    sentences += _achieved(design, numbers, sizes.iloc[-1])
    sentences += [errors_sentence(study)] if analysis else []
    sentences += [*analysis, f"The analysis assumes {framing.assumption}."]
    return " ".join(filter(None, sentences))
