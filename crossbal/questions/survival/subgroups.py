"""The result of `survival` with `by=`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from crossbal.data.groups import Arms
from crossbal.data.study import Study
from crossbal.errors import warn
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.inference.rubin import pool_means
from crossbal.inference.stacking import stack_subgroups
from crossbal.inference.variance import variance_of
from crossbal.options import Labels, Levels, Ties
from crossbal.questions.common.request import told
from crossbal.questions.subgroups import Subgroups
from crossbal.questions.survival.estimators.quantities import (
    Quantity,
    Time,
    at_time,
    differences,
    hazard_ratios,
    horizon,
    log_hazard_ratios,
)
from crossbal.questions.survival.follow_up import EVENT, follow_up_of
from crossbal.questions.survival.result import Survival
from crossbal.reports.names import Names
from crossbal.storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SurvivalSubgroups(Subgroups[Survival]):
    """Each subgroup's own `Survival`, by its label.

    Subgroups are compared by their hazard ratios, or with `at=` by their risk differences then.

    Examples
    --------
    >>> patients = cb.datasets.rotterdam().query("nodes > 0")
    >>> groups = cb.survival("Surv(dtime, death) ~ nodes | hormon", patients, by="meno")
    >>> list(groups.contrasts().index), list(groups.contrasts(at=1825).index)
    (['1 / 0'], ['1 - 0'])
    """

    _compared, _has_joint = "hazard ratio", True

    def __init__(
        self, fits: Mapping[Any, Any], by: str, samples: Sequence[Study], degrees: float = np.inf,
        time: float | None = None,
    ) -> None:  # fmt: skip
        super().__init__(fits, None, by)
        self._samples = samples  # how all the rows were drawn; one for each imputed copy
        self._degrees = degrees  # of complete data, if there are several copies
        self._time = time  # at which they are compared; None for their hazard ratios

    @classmethod
    def of(cls, fits: Mapping[Any, Survival], whole: Study, by: str) -> Self:
        bare = whole.dictionary.columns(np.empty(0, np.intp))
        return cls(fits, by, (replace(whole, dictionary=bare, variables=None),))

    def _pooled(
        self, members: Mapping[Any, Any], copies: Sequence[Any], given: float | None
    ) -> Any:
        samples = tuple(sample for copy in copies for sample in copy._samples)
        degrees = min(variance_of(samples[0]).degrees, sum(x.complete_df for x in members.values()))
        return SurvivalSubgroups(members, self._by, samples, given or degrees)

    def _at(self, at: Time | None) -> "SurvivalSubgroups":
        if at is None:
            return self
        return SurvivalSubgroups(self._fits, self._by, self._samples, self._degrees, horizon(at))

    def _together(self, quantity: Quantity) -> Means:
        copies = [[fit] if isinstance(fit, Survival) else fit.fits for fit in self._fits.values()]
        with told():
            found = [
                stack_subgroups([fit._worked_out(quantity) for fit in fits], variance_of(sample))
                for sample, *fits in zip(self._samples, *copies, strict=True)
            ]
        return pool_means(found, self._degrees) if len(found) > 1 else found[0]

    def _check_starts(self) -> None:
        """With delayed entry, each subgroup's risks run from its own first entry."""
        own = {k: follow_up_of(fit._design.study) for k, fit in self._fits.items()}
        late = max(own, key=lambda label: own[label].start)
        start, entry = own[late].start, own[late].entry_label
        if start and any(((x.times <= start) & (x.status == EVENT)).any() for x in own.values()):
            warn(
                f"the subgroup {late!r} is at risk only from time {start:g}, and others have "
                "events before that, so their risks cover different times; compare their hazard "
                f"ratios, or keep the rows that exit after {start:g} and write their entry as "
                f"pmax({entry}, {start:g})"
            )

    @cached_property
    def _estimates(self) -> Estimates:
        grouping, time = self._first._grouping, self._time
        if time:
            self._check_starts()
        means = self._together(at_time(time, True) if time else log_hazard_ratios("efron"))
        first = means.take(np.arange(len(means.values) // len(self)))
        own = differences(first, grouping, True) if time else hazard_ratios(first, grouping)
        return Estimates.within(means, dict.fromkeys(self, own))

    @property
    def _names(self) -> Names:
        names = self._first._names
        names = names.with_terms(self._first._terms(True, self._time) if self._time else {})
        axes, kind = {**names.axes, self._axis: self._by}, "" if self._time else "ratio"
        return replace(names, axes=axes, variables=(*names.variables, self._by), kind=kind)

    @property
    def _measure(self) -> str:
        if isinstance(self._first._grouping, Arms):
            return ""  # each row says
        return self._names.term("effect" if self._time else "hazard_ratio")

    @property
    def _outcome_in_words(self) -> str:
        return f"{self._first._outcome_in_words}, as hazard ratios,"

    def _each(self, member: str, *arguments: Any, **options: Any) -> pd.DataFrame:
        found = {k: getattr(fit, member)(*arguments, **options) for k, fit in self._fits.items()}
        return self._stacked(found)

    def _common_time(self, at: Time | None) -> float:
        return min(fit._usual_time() for fit in self._fits.values()) if at is None else horizon(at)

    def tidy(self, level: float = 0.95, *, at: Time | None = None) -> pd.DataFrame:
        """All subgroups' `tidy()` tables in one, at one time."""
        return self._each("tidy", level, at=self._common_time(at) or None)

    def risk(self, at: Time | Iterable[Time], level: float = 0.95) -> pd.DataFrame:
        """All subgroups' `risk()` tables in one."""
        return self._each("risk", at, level)

    def rmst(self, at: Time | Iterable[Time], level: float = 0.95) -> pd.DataFrame:
        """All subgroups' `rmst()` tables in one."""
        return self._each("rmst", at, level)

    def hazard_ratio(self, level: float = 0.95, *, ties: Ties = "efron") -> pd.DataFrame:
        """All subgroups' `hazard_ratio()` tables in one."""
        return self._each("hazard_ratio", level, ties=ties)

    def curves(self, level: float = 0.95) -> pd.DataFrame:
        """All subgroups' `curves()` in one, indexed by subgroup."""
        return self._each("curves", level).droplevel(1)

    def effects(
        self, level: float = 0.95, *, simultaneous: bool = False, at: Time | None = None
    ) -> pd.DataFrame:
        """Each subgroup's hazard ratio, or its risk difference by the time `at`."""
        return Subgroups.effects(self._at(at), level, simultaneous=simultaneous)

    def contrasts(
        self,
        level: float = 0.95,
        *,
        reference: Levels | None = None,
        simultaneous: bool = False,
        at: Time | None = None,
    ) -> pd.DataFrame:
        """The ratios of those ratios, in rows such as `"b / a"`; or the differences of those."""
        return Subgroups.contrasts(
            self._at(at), level, reference=reference, simultaneous=simultaneous
        )

    def joint_test(self, at: Time | None = None) -> JointTest:
        """Whether those effects are the same in all subgroups."""
        return Subgroups.joint_test(self._at(at))

    def plot(
        self,
        *,
        level: float = 0.95,
        incidence: bool | None = None,
        until: Time | None = None,
        labels: Labels | None = None,
    ) -> "Figure":
        """A panel for each subgroup, as in `Survival.plot`."""
        from crossbal.questions.survival.plot import grid

        with self._labelled(labels):
            titles = [self._names.at_level(self._by, label) for label in self]
        figure, axes = grid(titles, len(self._first._grouping.names))
        for fit, ax in zip(self._fits.values(), axes, strict=True):
            fit.plot(ax, level=level, incidence=incidence, until=until, labels=labels)
        top = max(ax.get_ylim()[1] for ax in axes)
        for ax in axes:
            ax.set_ylim(0, top)
        return figure

    def report(
        self, path: PathLike, *, labels: Labels | None = None, at: Time | None = None
    ) -> Path:
        """As `Survival.report`, with one time for all the subgroups."""
        time = self._common_time(at) or None
        fits = {label: replace(fit, _at=time) for label, fit in self._fits.items()}
        own = SurvivalSubgroups(fits, self._by, self._samples, self._degrees)
        return Subgroups.report(own, path, labels=labels)
