"""The question behind most entry points: each group's mean outcome in one population."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.balancing.propensity import by_group, group_models
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import Overlap, Target
from crossbal.data.frame import with_lost_units
from crossbal.data.groups import CONTROL, TREATED, Arms, Groups
from crossbal.data.study import Study
from crossbal.diagnostics.imbalance import check_imbalance
from crossbal.diagnostics.outcome_checks import check_copies, check_events, check_long_tail
from crossbal.diagnostics.overlap import check_tails
from crossbal.errors import OptionError, check_choice, in_words, is_number
from crossbal.inference.analysis import Analysis
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.questions.common.population import trimmed, within_cells
from crossbal.reports.answers import change, doubt
from crossbal.reports.framing import Framing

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
Check = Callable[[Analysis], None]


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

    @property
    def checks(self) -> Sequence[Check]:
        """Of each outcome."""
        tails = partial(check_tails, offer=self.offer)
        return check_copies, tails, check_imbalance, check_events, check_long_tail

    def check_regression(self, design: Design) -> None:
        """Raise an error if these weights cannot serve one."""
        if design.plan.settings.inference == "sample" and len(design.plan.arms) > 2:
            raise OptionError(
                "a regression on several arms needs inference='population'; fit again"
            )

    def after_trimming(self, words: str) -> str:
        return f"{words}, after trimming" if self.trim else words

    def framing(self, design: Design) -> Framing:
        study, overlap = design.study, self.estimand == "ato"
        grouping, (whom, population) = study.grouping, POPULATIONS[self.estimand]
        if (arms := isinstance(grouping, Arms)) and self.estimand == "att":
            whom = f"among those with {grouping.treatment} = {grouping.names[grouping.focal]}"
            population = f"among the {study.called(grouping.focal)} rows (ATT)"
        whom, effect = self.after_trimming(whom), f"the average effect of {treatment_of(design)}"
        aim = f"Without using any outcome, we designed a study of {effect} {whom}"
        if outcomes := list(study.outcomes.values):
            aim = f"We estimated {effect} on {in_words(outcomes)} {whom}"
        return Framing(
            aim,
            whom,
            self.after_trimming(population),
            target_sentences=[_overlap_sentence(len(grouping.names))] * overlap,
            findings=[OVERLAP] * overlap,
            shows_target=arms or overlap or bool(study.lost.any()),
        )

    def title(self, analysis: Analysis) -> str:
        effect = f"the effect of {treatment_of(analysis.design)} on {analysis.name}"
        return f"{self.method} estimate of {effect}, {self.framing(analysis.design).population}"

    def answer(self, analysis: Analysis, row: pd.Series) -> str:
        """In a plain sentence, from the first row of the result's table."""
        design, what = analysis.design, change(row, analysis.name, analysis.binary)
        return f"{self.framing(design).opening} {treatment_of(design)} changes {what}.{doubt(row)}"

    def unadjusted(self, analysis: Analysis) -> str:
        means = unadjusted_means(analysis)
        return f"Unadjusted difference: {means['treated'] - means['control']:.4g}"


def treatment_of(design: Design) -> str:
    return design.study.grouping.treatment or "the treatment"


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


def splits_table(analysis: Analysis) -> pd.DataFrame:
    found = quantities(analysis.means, analysis.design.study.grouping, analysis.binary)
    return found.at(analysis.by_repeat).rename_axis("repeat")
