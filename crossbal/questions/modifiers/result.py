"""The result of `effect_modifiers`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.outcomes import is_binary
from crossbal.errors import OptionError, check_choice
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.options import Labels
from crossbal.questions.common.comparison import Comparison, treatment_of
from crossbal.questions.modifiers.profiles import Profile
from crossbal.questions.regression.result import Coefficients, Specification
from crossbal.reports.answers import verdict
from crossbal.reports.framing import Framing
from crossbal.reports.names import Names
from crossbal.reports.page import Picture
from crossbal.reports.summary import Summary
from crossbal.reports.weighted import Weighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Projected(Comparison):
    def framing(self, design: Design) -> Framing:
        own, outcome = (
            super().framing(design),
            Names.of(design.study).listed([design.study.outcomes.label]),
        )
        return replace(
            own,
            aim=(
                f"We estimated how the effect of {treatment_of(design)} on {outcome} varies "
                f"{own.whom}"
            ),
        )


class ModifierTables(Coefficients):
    """Of one result, or of pooled ones."""

    _profiles: Any  # a Profile for each modifier
    _labelled: Any  # as `Result` has it

    @property
    def _modifiers(self) -> str:
        terms = dict.fromkeys(self._model.terms[1:])
        return self._names.listed([self._names.column(x) if ":" in x else x for x in terms])

    @property
    def _effect(self) -> str:
        ((name, values),) = self._design.study.outcomes.values.items()
        what = f"{'the risk of ' * is_binary(values)}{self._names.quantity(name)}"
        return f"effect of {treatment_of(self._design)} on {what}"

    def tidy(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """One row for each coefficient: how the effect changes with a unit of that modifier.

        `Intercept` is the effect where every modifier is zero, or at its reference level. With
        `simultaneous`, all the intervals hold together.
        """
        found = Estimates.of(self._means, self._model.names).tidy(level, simultaneous)
        return self._names.on(found, level, measure="Change in the effect")

    def joint_test(self, *terms: str) -> JointTest:
        """Whether the effect varies with any of the modifiers; or with any of these terms."""
        return super().joint_test(*(terms or self._model.terms[1:]))

    def _along(self, by: str) -> tuple[pd.Index, Estimates]:
        values, slopes = self._profiles[by]
        return values, Estimates.of(self._means).linear(dict(enumerate(slopes)))

    def _check_profiles(self) -> None:
        if not self._profiles:
            raise OptionError(
                "no modifier can move while the others stay fixed, so there is no profile; write "
                "a product as a:b, and not as I(a * b)"
            )

    def profile(self, by: str, level: float = 0.95) -> pd.DataFrame:
        """The projected effect at values of one modifier, averaged over the others."""
        self._check_profiles()
        check_choice("by", by, list(self._profiles))
        values, found = self._along(by)
        return self._names.on(found.with_band(level).set_axis(values), level, measure="Effect")

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        by: str | None = None,
        level: float = 0.95,
        labels: Labels | None = None,
    ) -> "Figure":
        """Each modifier's `profile` in a panel, with pointwise intervals; or only that of `by`."""
        from crossbal.questions.modifiers.plot import plot_profiles

        self._check_profiles()
        with self._labelled(labels):
            tables = {x: self.profile(x, level) for x in (self._profiles if by is None else [by])}
            title = f"E{self._effect[1:]} ({100 * level:g}% CI)"
            return plot_profiles(tables, self._names, title, ax)

    def _title(self) -> str:
        return f"Best linear projection of the {self._effect}, {self._framing.population}"

    def _findings(self) -> list[str]:
        return [f"Test of no modification: {self.joint_test()}"]

    def _answer(self) -> str:
        claim = f"the {self._effect} varies with {self._modifiers}, {self._framing.whom}"
        return verdict(self.joint_test().p_value, claim)

    def _pictures(self) -> list[Picture]:
        words = "The projected effect by {}, averaged over any other modifiers"
        return [
            Picture(words.format(self._names.variable(x)), partial(self.plot, by=x))
            for x in self._profiles
        ]


@dataclass(frozen=True, eq=False, repr=False)
class EffectModifiers(ModifierTables, Weighted):
    """An effect's best linear projection on some covariates, with the weights that give it.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.

    Examples
    --------
    >>> found = cb.effect_modifiers("y ~ x1 + x2 + x3 | treat", data, by="x1 + x6")
    >>> found.joint_test().df, list(found.profile("x6").index)
    (2, ['0', '1'])
    >>> found.plot().savefig("modifiers.png")
    """

    _model: Specification
    _means: Means
    _profiles: dict[str, Profile]

    def _summary(self) -> Summary:
        return self._summarised(self._title(), self.tidy(), self._findings())

    def _methods(self) -> list[str]:
        return [
            f"We projected the effect on {self._modifiers}, as the difference between the groups' "
            "weighted linear regressions on those modifiers; the weights also balanced the "
            "features' products with each modifier. Whether the effect varies was tested jointly "
            f"({self.joint_test().method})."
        ]
