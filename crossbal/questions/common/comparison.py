"""The question behind most entry points: each group's mean outcome in one population."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.balancing.propensity import by_group, group_models
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import Overlap, Target
from crossbal.data.frame import with_lost_units
from crossbal.data.groups import CONTROL, TREATED, Arms, Groups
from crossbal.data.study import Study
from crossbal.diagnostics.review import Check
from crossbal.errors import OptionError, check_choice, is_number
from crossbal.inference.analysis import Analysis
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.questions.common.population import trimmed, within_cells
from crossbal.reports.answers import change, doubt
from crossbal.reports.framing import Framing
from crossbal.reports.names import TERMS, Names, Phrase, effect_terms
from crossbal.reports.rounding import digits_for, fixed

ALIASES = {"atet": "att", "atu": "atc", "atec": "atc", "overlap": "ato"}
POPULATIONS = {  # in a sentence, and in a heading
    "att": ("among the treated", "among the treated (ATT)"),
    "atc": ("among the controls", "among the controls (ATC)"),
    "ate": ("in the whole population", "among everyone (ATE)"),
    "ato": ("in the overlap population", "in the overlap population (ATO)"),
}
OVERLAP = (
    "The overlap population counts most the kinds of row that could have had any treatment; "
    "its means are under mean_target in balance()"
)


def _overlap_sentence(groups: int) -> str:
    tilt = "the harmonic mean of the arms' chances (Li and Li, 2019)"
    if groups == 2:
        tilt = "the product of the two treatments' chances (Li, Morgan and Zaslavsky, 2018)"
    return f"The overlap population counts covariate values by {tilt}, which we cross-fitted."


@dataclass(frozen=True)
class Comparison:
    estimand: str = "att"
    trim: float | None = None

    method = "Cross-balanced"  # begins a heading
    unchecked: ClassVar[tuple[Check, ...]] = ()  # of each outcome

    def __post_init__(self) -> None:
        if isinstance(self.estimand, str):
            object.__setattr__(self, "estimand", ALIASES.get(own := self.estimand.lower(), own))
        check_choice("estimand", self.estimand, list(POPULATIONS))
        if self.trim is not None and not (is_number(self.trim) and 0 <= self.trim < 0.5):
            raise OptionError(
                f"trim={self.trim!r} is not allowed; give the least propensity to keep, which is "
                "below 0.5, such as 0.05"
            )

    def target(self, study: Study) -> Target:
        focal = {"att": study.grouping.focal, "atc": CONTROL}.get(self.estimand)
        return Target(np.ones(len(study), bool) if focal is None else study.groups == focal)

    def _to(self, study: Study, target: Target) -> list[Reweighting]:
        """One for each group that has outcomes."""
        sources = np.flatnonzero(np.bincount(study.groups, study.observed)).tolist()
        return [Reweighting(study, group, target, study.outcomes) for group in sources]

    def reweightings(self, whole: Study, seed: int) -> list[Reweighting]:
        """On the rows for which an effect can be estimated."""
        study, overlap = within_cells(self._to(whole, self.target(whole))), self.estimand == "ato"
        if overlap or self.trim:
            chances = by_group([model.values for model in group_models(study, seed)])
        if self.trim:
            keep = chances.min(axis=0) >= self.trim
            study, chances = trimmed(study, keep, self.trim), chances[:, keep]
        study = study if len(study) == len(whole) else with_lost_units(study, whole)
        return self._to(study, Overlap.of(chances, study.groups) if overlap else self.target(study))

    @property
    def offer(self) -> str:
        """The way out of poor overlap, to end a warning with."""
        if self.estimand == "ato":
            return ""
        if self.trim:
            return "; estimand='ato' or a larger trim= keeps to the rows that do overlap"
        return "; estimand='ato' or trim=0.05 gives the effect among the rows that do overlap"

    def check_regression(self, design: Design) -> None:
        """Raise an error if these weights cannot serve one."""
        if design.plan.settings.inference == "sample" and len(design.plan.arms) > 2:
            raise OptionError(
                "a regression on several arms needs inference='population'; fit again"
            )

    def after_trimming(self, words: str) -> str:
        return f"{words}, after trimming" if self.trim else words

    def framing(self, design: Design) -> Framing:
        study, overlap, names = design.study, self.estimand == "ato", Names.of(design.study)
        grouping, (whom, population) = study.grouping, POPULATIONS[self.estimand]
        if (arms := isinstance(grouping, Arms)) and self.estimand == "att":
            focal = grouping.names[grouping.focal]
            whom = (
                f"among those with {treatment_of(design)} = {names.level(names.treatment, focal)}"
            )
            population = f"among the {names.group(focal, study.called(focal))} rows (ATT)"
        if self.estimand == "ate" and any(x.defines == "subgroup" for x in study.origin.notes):
            whom = "in the whole subgroup"
        whom, effect = self.after_trimming(whom), f"the average effect of {treatment_of(design)}"
        aim = f"Without using any outcome, we designed a study of {effect} {whom}"
        if outcomes := list(study.outcomes.values):
            aim = f"We estimated {effect} on {names.listed(outcomes)} {whom}"
        return Framing(
            aim,
            whom,
            self.after_trimming(population),
            target_sentences=[_overlap_sentence(len(grouping.names))] * overlap,
            findings=[OVERLAP] * overlap,
            shows_target=arms or overlap or bool(study.lost.any()),
        )

    def title(self, analysis: Analysis) -> str:
        effect = f"the effect of {treatment_of(analysis.design)} on {outcome_of(analysis)}"
        return f"{self.method} estimate of {effect}, {self.framing(analysis.design).population}"

    def answer(self, analysis: Analysis, row: pd.Series) -> str:
        """In a plain sentence, from the first row of the result's table."""
        design, what = analysis.design, change(row, outcome_of(analysis), analysis.binary)
        return f"{self.framing(design).opening} {treatment_of(design)} changes {what}.{doubt(row)}"

    def unadjusted(self, analysis: Analysis) -> str:
        means = unadjusted_means(analysis)
        difference = means["treated"] - means["control"]
        return f"Unadjusted difference: {fixed(difference, digits_of(analysis))}"


def treatment_of(design: Design) -> str:
    return Names.of(design.study).variable(design.study.grouping.treatment or "") or "the treatment"


def with_labels(design: Design, more: dict[str, str]) -> Design:
    """For variables that were read after the weights were made. Its own labels go first."""
    own = design.study.origin.labels
    if more.keys() <= own.keys():
        return design
    study = design.study.with_origin(labels=more | own)
    reweightings = tuple(replace(found, study=study) for found in design.plan.reweightings)
    return replace(design, plan=replace(design.plan, reweightings=reweightings))


def outcome_of(analysis: Analysis) -> str:
    return Names.of(analysis.design.study).quantity(analysis.name)


def with_quantities(names: Names, grouping: Groups, binary: bool) -> Names:
    """With the words for the rows of `quantities`, and for the ratios of arms."""
    if not isinstance(grouping, Arms):
        words = ("Risk difference", "Risk") if binary else ()
        ratios = {name: TERMS[name] for name in ("mean", "risk_ratio", "odds_ratio")}
        return names.with_terms(effect_terms(*words) | ratios)
    arms, mean = [("", name) for name in grouping.names], "Risk, {}" if binary else "Mean, {}"
    terms = {f"mean of {arm[1]}": Phrase(mean, [arm], "mean") for arm in arms}
    for pair in itertools.permutations(arms, 2):
        terms[f"{pair[0][1]} - {pair[1][1]}"] = Phrase("{} − {}", pair)
        terms[f"{pair[0][1]} / {pair[1][1]}"] = Phrase("{} / {}", pair, "ratio")
    return names.with_terms(terms)


def digits_of(analysis: Analysis) -> int:
    """The decimals for a number that stands beside its effects."""
    return digits_for(analysis.effects.errors.max())


def unadjusted_means(analysis: Analysis) -> dict[str, float]:
    study = analysis.design.study
    return {
        name: float(np.average(analysis.values[rows], weights=study.sampling.weights[rows]))
        for name, rows in study.informative.items()
    }


def quantities(means: Means, grouping: Groups, binary: bool) -> Estimates:
    """The contrasts, the groups' means, and for two groups' risks their ratios."""
    arms = Estimates.of(means)
    found = arms.linear(grouping.contrasts | grouping.means, risks=binary)
    if binary and type(grouping) is Groups:
        found |= arms.ratio({"risk_ratio": (TREATED, CONTROL)})
        found |= arms.ratio({"odds_ratio": (TREATED, CONTROL)}, odds=True)
    return found


def tidy_table(result: Any, level: float) -> pd.DataFrame:
    """The `quantities` of a result that has means."""
    grouping, binary = result._design.study.grouping, result._binary
    table = quantities(result._means, grouping, binary).tidy(level)
    return with_quantities(result._names, grouping, binary).on(table, level)


def splits_table(analysis: Analysis) -> pd.DataFrame:
    found = quantities(analysis.means, analysis.design.study.grouping, analysis.binary)
    return found.at(analysis.by_repeat).rename_axis("repeat")
