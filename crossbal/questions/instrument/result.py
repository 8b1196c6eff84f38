"""The result of `complier_effect`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.outcomes import is_binary
from crossbal.errors import warn
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.terms import Linear, Quotient
from crossbal.questions.common.comparison import treatment_of
from crossbal.reports.answers import change, doubt
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.result import Headline
from crossbal.reports.rounding import digits_for, interval_text
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted

# The means are the outcome's without and with the instrument, and then the treatment's.
ON_OUTCOME, ON_TREATMENT = np.array([[-1.0, 1, 0, 0], [0, 0, -1, 1]])
EFFECT = Quotient(np.array([ON_OUTCOME, ON_TREATMENT]))
WEAK = 10  # a first stage's F statistic, by Staiger and Stock's rule (Econometrica 65, 1997)


def first_stage_f(means: Means) -> float:
    value, error, _ = means.linearised(ON_TREATMENT @ means.values, ON_TREATMENT)
    return float(value / error) ** 2 if error > 0 else np.inf if value else 0.0


def check_strength(means: Means, design: Design) -> None:
    if (strength := first_stage_f(means)) < WEAK:
        unbounded = "" if EFFECT.ends(means, 0.025)[2] else ", and has no finite limits"
        warn(
            f"the instrument {design.study.grouping.treatment!r} is weak (first-stage F = "
            f"{strength:.2g}). The effect's interval allows for that{unbounded}; its estimate and "
            "standard error do not, so report the interval and the intention to treat"
        )


class ComplierTables(Headline):
    """Of one result, or of pooled ones."""

    _design: Design
    _framing: Any  # a Framing
    _means: Any  # their Means

    @property
    def _binaries(self) -> list[bool]:
        """Whether the outcome is 0 or 1, and whether the treatment is."""
        return list(map(is_binary, self._design.study.outcomes.values.values()))

    @property
    def _names(self) -> Names:
        return Names.of(self._design.study).with_terms({
            "effect": Phrase(f"Effect {'' if self._binaries[1] else 'per unit '}among compliers"),
            "intention_to_treat": Phrase("Intention to treat"),
            "first_stage": Phrase("First stage"),
        })  # fmt: skip

    @property
    def first_stage_f(self) -> float:
        """The square of the first stage's t statistic. Below 10, the instrument is weak."""
        return first_stage_f(self._means)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The rows `effect`, `intention_to_treat` and `first_stage`.

        The last two are the instrument's effects on the outcome and on the treatment, and the
        first is their ratio. Its interval and p-value are Anderson and Rubin's, which hold however
        weak the instrument is. If they cannot rule out every large effect, the limits are infinite.
        """
        slopes = ON_OUTCOME, ON_TREATMENT
        outcome, uptake = (Linear(*own) for own in zip(slopes, self._binaries, strict=True))
        terms: Any = {"effect": EFFECT, "intention_to_treat": outcome, "first_stage": uptake}
        return self._names.on(Estimates(self._means, terms).tidy(level), level)

    def _in_words(self) -> list[str]:
        """The outcome and the treatment."""
        outcome, treatment = self._design.study.outcomes.values
        return [self._names.quantity(outcome), self._names.variable(treatment)]

    def _title(self) -> str:
        outcome, treatment = self._in_words()
        return (
            f"Cross-balanced effect of {treatment} on {outcome} {self._framing.population}, with "
            f"{treatment_of(self._design)} as the instrument"
        )

    def _findings(self) -> list[str]:
        low, high, bounded = EFFECT.ends(self._means, 0.025)
        lines = [
            f"First-stage F: {self.first_stage_f:,.1f}; the effect's interval is Anderson and "
            "Rubin's"
        ]
        if not bounded and low < high:
            limits = interval_text(low, high, digits_for((high - low) / 4))
            lines.append(f"That interval has a gap: it rules out only the effects from {limits}")
        return lines

    def _answer(self) -> str:
        (outcome, treatment), (binary, either_or) = self._in_words(), self._binaries
        if np.isinf((row := self.tidy().iloc[0])["conf_high"]):
            return (
                f"{treatment_of(self._design)} moves {treatment} too little to show its effect on "
                f"{outcome}: the 95% confidence interval has no finite limits."
            )
        cause = treatment if either_or else f"each unit of {treatment}"
        found = f"{self._framing.opening} {cause} changes {change(row, outcome, binary)}."
        notes = [x for x in self._design.study.origin.notes if x.defines == "event" and x.sentence]
        return " ".join(
            [found + doubt(row), *(self._names.said(x.sentence, x.mentions) for x in notes)]
        )

    def _pictures(self) -> list[Picture]:
        table = self.tidy()
        return [Picture("The effects on the outcome", partial(plot_estimates, table.iloc[:2]))]


@dataclass(frozen=True, eq=False, repr=False)
class ComplierEffect(ComplierTables, Weighted):
    """The effect among compliers. Its weights and diagnostics are for the instrument's two groups.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.

    Examples
    --------
    >>> data["took"] = data.treat * (data.x4 > -0.5)
    >>> found = cb.complier_effect("y ~ x1 + x2 | took", data, instrument="treat", features="all")
    >>> round(float(found.tidy().estimate["first_stage"]), 1), found.first_stage_f > 10
    (0.6, True)
    """

    _means: Means

    def _summary(self) -> Summary:
        return self._summarised(self._title(), self.tidy(), self._findings())

    def _methods(self) -> list[str]:
        return [
            "The effect among compliers is the instrument's effect on the outcome divided by its "
            "effect on the treatment (Imbens and Angrist, 1994), and one set of weights served "
            f"both. The first-stage F statistic was {self.first_stage_f:,.1f}, and the interval "
            "inverts the test of Anderson and Rubin (1949), which is valid for a weak instrument."
        ]
