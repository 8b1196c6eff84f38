"""Results that belong together: those of several subgroups, or of several outcomes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from crossbal.data.groups import Arms
from crossbal.data.study import Study
from crossbal.errors import DataError
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.rubin import pool_means
from crossbal.inference.stacking import stack_means
from crossbal.inference.variance import Variance, variance_of
from crossbal.questions.common.comparison import with_quantities
from crossbal.reports.names import Names
from crossbal.reports.page import Picture
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.result import Result

Member = TypeVar("Member")
Stack = Callable[[Sequence[Means], Variance], Means]


def joint_means(fits: Mapping[Any, Any], whole: Study, stack: Stack = stack_means) -> Means:
    """The members keep their own influence values."""
    joint = stack([fit._means for fit in fits.values()], variance_of(whole))
    return replace(joint, influence=None, rows=None)


class Family(Result, Mapping[Any, Member]):
    """Results by their labels, with the joint distribution of all their means."""

    _axis: str  # the name of the index that holds those labels

    def __init__(self, fits: Mapping[Any, Member], joint: Means | None = None) -> None:
        self._fits: dict[Any, Any] = dict(fits)
        self._joint = joint  # None for subgroups that were stored without it

    def __getitem__(self, label: Any) -> Member:
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def _pooled(
        self, members: Mapping[Any, Any], copies: Sequence[Any], given: float | None
    ) -> Any:
        """From the pooled `members` of imputed `copies`, and any `given` degrees of freedom."""
        degrees = given or min(self._means.degrees, next(iter(members.values())).complete_df)
        return type(self)(members, pool_means([copy._means for copy in copies], degrees))

    @property
    def _first(self) -> Any:
        return next(iter(self._fits.values()))

    @property
    def _names(self) -> Names:
        study, binary = self._first._design.study, all(fit._binary for fit in self._fits.values())
        return with_quantities(Names.of(study), study.grouping, binary)

    @property
    def _has_joint(self) -> bool:
        return self._joint is not None or self._first._design.study.sampling.clusters is None

    @property
    def _means(self) -> Means:
        if not self._has_joint:
            raise DataError(
                "these subgroups were stored without the covariance that their clusters bring; "
                "run subgroup_effects again"
            )
        return self._joint or stack_means([fit._means for fit in self._fits.values()], None)

    @property
    def _estimates(self) -> Estimates:
        """Every member's effects, labelled `(member, term)`."""
        binary = all(fit._binary for fit in self._fits.values())
        contrasts = self._first._design.study.grouping.contrasts
        own = Estimates.of(self._first._means).linear(contrasts, risks=binary)
        return Estimates.within(self._means, dict.fromkeys(self, own))

    def _effects(self, level: float, simultaneous: bool) -> pd.DataFrame:
        """One row for each member; with several arms, for each member and pair of arms."""
        table = self._estimates.tidy(level, simultaneous)
        index = pd.Index(list(self), name=self._axis, tupleize_cols=False)
        if isinstance(self._first._design.study.grouping, Arms):
            index = pd.MultiIndex.from_tuples(table.index, names=[self._axis, "term"])
        return self._names.on(table.set_axis(index), level)

    def _pictures(self) -> list[Picture]:
        return [Picture("The effects", partial(plot_estimates, self._effects(0.95, False)))]
