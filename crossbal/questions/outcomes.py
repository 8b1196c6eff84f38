"""Several outcomes with one set of weights."""

from collections.abc import Mapping
from typing import Any, Unpack, cast

import pandas as pd

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study
from crossbal.errors import FormulaError, OptionError
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.options import Data, Extra
from crossbal.questions.common.family import Family, Member, joint_means
from crossbal.questions.common.options import Options
from crossbal.questions.common.request import Kind, Read, Request
from crossbal.questions.effect.result import Fit
from crossbal.reports.balanced import Balanced
from crossbal.reports.page import Picture, Section
from crossbal.reports.summary import Summary, summarise
from crossbal.reports.weighted import Weighted


class MultiOutcome(Family[Member], Balanced):
    """The result of `multi_outcome`: each outcome's `Fit`, by name, with the same weights.

    Examples
    --------
    >>> both = cb.multi_outcome("cbind(y, x5) ~ x1 + x2 | treat", data)
    >>> both["y"].weights.equals(both["x5"].weights), both.joint_test().df
    (True, 2)
    """

    _axis = "outcome"

    def __init__(self, fits: Mapping[Any, Member], joint: Means | None = None) -> None:
        super().__init__(fits, joint)
        self._question, self._design = self._first._question, self._first._design

    def tidy(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Each outcome's effect; with `simultaneous`, all the intervals hold together."""
        names, table = self._names, self._effects(level, simultaneous)
        terms = {key: phrase for key, phrase in names.terms.items() if key not in self}
        return names.on(table, level, terms=terms)

    def joint_test(self) -> JointTest:
        """Whether there is an effect on any of the outcomes."""
        return self._estimates.joint_test()

    @property
    def weights(self) -> pd.Series:
        """As `Fit.weights`."""
        return self._first.weights

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of all the outcomes."""
        return tuple(dict.fromkeys(text for fit in self._fits.values() for text in fit.warnings))

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """As `Fit.balance`."""
        return self._first.balance(all_levels=all_levels)

    def _variables(self, extra: Any, denominator: str, with_quartiles: bool) -> pd.DataFrame:
        return self._first._variables(extra, denominator, with_quartiles)

    def _sizes(self) -> pd.DataFrame:
        return self._first._sizes()

    def _answer(self) -> str:
        return " ".join(fit._answer() for fit in self._fits.values())

    def _methods(self) -> list[str]:
        own = {name: fit._methods() for name, fit in self._fits.items()}
        shared = [text for text in self._first._methods() if all(text in x for x in own.values())]
        apart = [
            f"For {self._names.variable(name)}: {text}"
            for name, texts in own.items()
            for text in texts
            if text not in shared
        ]
        return ["One set of weights served all the outcomes.", *shared, *apart]

    def _pictures(self) -> list[Picture]:
        return []  # the outcomes need not share a scale

    def _overlap(self) -> list[Any]:
        return self._first._overlap()

    def _confounding(self) -> list[Any]:
        parts = ((name, fit._confounding()) for name, fit in self._fits.items())
        return [Section(self._names.variable(name), blocks) for name, blocks in parts if blocks]

    def to_frame(self, extra: Extra | None = None, *, base_weights: bool = False) -> pd.DataFrame:
        """As `Fit.to_frame`, with every outcome."""
        if not isinstance(self._first, Weighted):
            raise OptionError("each imputed copy has a frame of its own; ask one of the fits")
        return self._first.to_frame(extra, base_weights=base_weights)

    def _summary(self) -> Summary:
        treatment, first = self._design.study.grouping.treatment, []
        what = f"effects of {self._names.variable(treatment)}" if treatment else "means"
        if treatment:
            first = [f"No effect on any outcome: {self.joint_test()}"]
        heading = f"Cross-balanced {what} with one set of weights, {self._framing.population}"
        own = Summary(heading, self.tidy(), first, warnings=self.warnings)
        return summarise(self._design, self._framing, own)


def one_or_several(
    request: Request, read: Read, kind: Kind[Member]
) -> Member | MultiOutcome[Member]:
    """As the formula has one outcome, or some in `cbind`."""
    fits: dict[str, Any] = request.fit_each(read, kind)
    study = (first := next(iter(fits.values())))._design.study
    return MultiOutcome(fits, joint_means(fits, study)) if study.outcomes.several else first


def multi_outcome(formula: str, data: Data, **options: Unpack[Options]) -> MultiOutcome[Fit]:
    """Estimate the effects on several outcomes with one set of weights.

    The weights balance the features that any of the outcomes calls for. A row that lacks one
    outcome counts as lacking all.

    Parameters
    ----------
    formula : str
        `"cbind(y1, y2) ~ covariates | treatment"`.
    data : DataFrame
        As for `cross_balance`.
    **options
        As for `cross_balance`.

    Examples
    --------
    >>> list(cb.multi_outcome("cbind(y, x5) ~ x1 + x2 | treat", data).tidy().index)
    ['y', 'x5']
    """
    scope = callers_scope()

    def read(roles: Roles) -> Study:
        study = inputs.from_formula(formula, data, roles, scope, inputs.read_outcomes)
        if not study.outcomes.several:
            raise FormulaError("write the outcomes as cbind(y1, y2), or use cross_balance for one")
        return study

    return cast(MultiOutcome[Fit], one_or_several(Request.of(options, "multi_outcome"), read, Fit))
