"""Results on imputed copies of the data, pooled by Rubin's rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.analyses.contrasts import Inference, comparisons, effect_rows, tail_of, tidy_table
from crossbal.analyses.intervals import pooled_contrast
from crossbal.analyses.rubin import pool_means
from crossbal.errors import OptionError, is_number, warn
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.means import Means
from crossbal.results.arms import ArmTables, MultiArm
from crossbal.results.families import Family, MultiOutcome, Subgroups
from crossbal.results.fit import Fit
from crossbal.results.page import summary_html
from crossbal.results.regression import Regression, RegressionTables
from crossbal.results.summary import Summary, population, readable, title
from crossbal.results.survival import Analysis, Curves, Survival, SurvivalTables
from crossbal.storage.archive import Savable
from crossbal.storage.codec import stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Imputed(Savable):
    """What all pooled results share."""

    fits: tuple[Any, ...]
    complete_df: float

    @property
    def _estimate(self) -> Estimate:
        """The first copy's, for what the copies have in common."""
        return self.fits[0]._estimate

    @property
    def _arms(self) -> Means:
        return pool_means([fit._estimate.arms for fit in self.fits], self.complete_df)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The distinct warnings of all the copies."""
        return tuple(dict.fromkeys(text for fit in self.fits for text in fit.warnings))

    @property
    def weights(self) -> pd.Series:
        raise AttributeError("each imputed copy has weights of its own; see .fits[0].weights")

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """The mean of the copies' `balance()` tables.

        Differences of opposite signs cancel in a mean, so `smd_after_worst` is the largest in size.
        """
        tables = pd.concat([fit.balance(all_levels=all_levels) for fit in self.fits])
        table = tables.groupby(level=0, sort=False).mean()
        worst = tables["smd_after"].abs().groupby(level=0, sort=False).max()
        table = table.assign(selected=table["selected"] > 0, smd_after_worst=worst)
        table.attrs = dict(tables.attrs)
        return table

    def plot_balance(self, ax: Any = None, *, top: int = 25) -> "Figure":
        """As `Fit.plot_balance`, with each column's worst difference after weighting."""
        from crossbal.results.love_plot import plot_balance

        table = self.balance(all_levels=True)
        return plot_balance(table.assign(smd_after=table["smd_after_worst"]), top, ax)

    def _described(self, heading: str, table: pd.DataFrame, first: Sequence[str]) -> Summary:
        worst, lines = self.balance(all_levels=True)["smd_after_worst"], list(first)
        if len(worst):
            lines.append(
                f"Largest standardised difference left in any copy: {worst.max():.3f} "
                f"({worst.round(9).idxmax()})"
            )
        heading += f", pooled over {len(self.fits)} imputations"
        return Summary(heading, readable(table), lines, warnings=self.warnings)

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return summary_html(self._summary())


@stored("pooled")
@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Inference, Imputed):
    """The result of `pool` on fits.

    Attributes
    ----------
    fits : tuple of Fit
        One for each imputed copy.
    complete_df : float
        The degrees of freedom that complete data would have had.
    """

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.tidy`. Ratios are pooled on the log scale."""
        binary = all(fit._estimate.plan.study.binary for fit in self.fits)
        return tidy_table(effect_rows(self._arms, binary, tail_of(level)))

    @property
    def df(self) -> float:
        """Barnard and Rubin's degrees of freedom, for `estimate`."""
        return pooled_contrast(self._arms, *comparisons(self._estimate).values()).degrees

    @property
    def missing_information(self) -> float:
        """The share of the information about `estimate` that the missing values took."""
        found = pooled_contrast(self._arms, *comparisons(self._estimate).values())
        return found.missing_information

    def _summary(self) -> Summary:
        first = f"Missing information: {self.missing_information:.1%}, with {self.df:.1f} df"
        return self._described(title(self._estimate), self.tidy(), [first])


@stored("pooled arms")
@dataclass(frozen=True, eq=False, repr=False)
class PooledArms(Imputed, ArmTables):
    """The result of `pool` on results of `multi_arm`, with their tables."""

    @property
    def missing_information(self) -> pd.Series:
        """As `Pooled.missing_information`, for each pair of arms."""
        slopes = comparisons(self._estimate).items()
        return pd.Series({k: pooled_contrast(self._arms, x).missing_information for k, x in slopes})

    def _summary(self) -> Summary:
        first = [
            f"All means equal: {self.joint_test()}",
            f"Missing information: up to {self.missing_information.max():.1%}",
        ]
        return self._described(self._title(), self._table(), first)


@stored("pooled survival")
@dataclass(frozen=True, eq=False, repr=False)
class PooledSurvival(Imputed, SurvivalTables):
    """The result of `pool` on results of `survival`, with their tables and plot."""

    def _means(self, analysis: Analysis) -> Means:
        return pool_means([fit._means(analysis) for fit in self.fits], self.complete_df)

    def _curves(self) -> Curves:
        pooled = []
        for copies in zip(*(fit._curves() for fit in self.fits), strict=True):
            times = np.unique(np.concatenate([own for own, _, _ in copies]))
            steps = [
                np.array(rest)[:, np.searchsorted(own, times, "right") - 1] for own, *rest in copies
            ]
            risks, variances = np.array(steps).swapaxes(0, 1)
            between = (1 + 1 / len(risks)) * risks.var(axis=0, ddof=1)
            pooled.append((times, risks.mean(axis=0), variances.mean(axis=0) + between))
        return pooled

    def _summary(self) -> Summary:
        return self._described(self._title(), self._table(), [])


@stored("pooled regression")
@dataclass(frozen=True, eq=False, repr=False)
class PooledRegression(Imputed, RegressionTables):
    """The result of `pool` on regressions, with their tables."""

    @property
    def _model(self) -> Any:
        return self.fits[0]._model

    @property
    def _coefficients(self) -> Means:
        return pool_means([fit._coefficients for fit in self.fits], self.complete_df)

    @property
    def missing_information(self) -> pd.Series:
        """As `Pooled.missing_information`, for each coefficient."""
        means, index = self._coefficients, self.params.index
        found = (pooled_contrast(means, unit).missing_information for unit in np.eye(len(index)))
        return pd.Series(found, index)

    def _summary(self) -> Summary:
        first = f"Missing information: up to {self.missing_information.max():.1%}"
        return self._described(self._title(), self.tidy(), [first])


POOLED: dict[type, type] = {
    Fit: Pooled,
    MultiArm: PooledArms,
    Survival: PooledSurvival,
    Regression: PooledRegression,
}


def _question(result: Any) -> dict[str, Any]:
    """What must be the same in every copy."""
    if isinstance(result, Family):
        return {"kind": type(result).__name__, "labels": list(result)}
    plan = result._estimate.plan
    origin = plan.study.origin
    return {
        "kind": type(result).__name__,
        "outcome": origin.outcome,
        "treatment": origin.notes[0].split("; left out")[0] if origin.treatment else None,
        "population": population(plan),
        "inference": plan.settings.inference,
        "event": [note for note in origin.notes if note.startswith("Status ")],
        "model": getattr(result, "_model", None),
    }


def _complete_degrees(results: Sequence[Any]) -> float:
    """The design's, or the rows less the means."""
    studies = [result._estimate.plan.study for result in results]
    rows = [study.sampling.count_rows() - len(study.group_names) for study in studies]
    return float(min(*rows, *(study.degrees for study in studies)))


def _checked(results: Any) -> list[Any]:
    single = isinstance(results, Family) or not isinstance(results, Iterable)
    listed = (
        [results] if single else list(results.values() if isinstance(results, Mapping) else results)
    )
    for result in listed:
        if type(result) not in (*POOLED, Subgroups, MultiOutcome):
            raise OptionError(
                f"pool takes a list of fits, one for each imputed copy, not {type(result).__name__}"
            )
    if len(listed) < 2:
        raise OptionError(f"pool needs the fits of at least 2 imputed copies, not {len(listed)}")
    first = _question(listed[0])
    for number, result in enumerate(listed):
        for what, value in _question(result).items():
            if value != first[what]:
                raise OptionError(
                    f"the fits differ in their {what}: {first[what]!r} in the first, and {value!r} "
                    f"in number {number + 1}; pool only the same analysis of each imputed copy"
                )
    return listed


def pool(fits: Iterable[Any], *, complete_df: float | None = None) -> Any:
    """Combine the same analysis of several imputed copies of the data, by Rubin's rules.

    Parameters
    ----------
    fits : list
        Results of one kind: fits, or those of `multi_arm`, `multi_outcome`, `subgroup_effects`,
        `survival` or `regress`.
    complete_df : float, optional
        The degrees of freedom of complete data. By default the sampling design's, or the number of
        rows less the number of groups.

    Returns
    -------
    Pooled, or a result with the tables of the kind that was given
    """
    results = _checked(fits)
    if complete_df is not None and not (is_number(complete_df) and complete_df >= 1):
        raise OptionError(f"complete_df must be a number of at least 1, not {complete_df!r}")
    first = results[0]
    if isinstance(first, Family):
        members = {k: pool([own[k] for own in results], complete_df=complete_df) for k in first}
        sizes = [member.complete_df for member in members.values()]
        own = sum(sizes) if isinstance(first, Subgroups) else sizes[0]
        degrees = complete_df or min(first._means.degrees, own)
        joint = pool_means([own._means for own in results], degrees)
        if isinstance(first, Subgroups):
            return Subgroups(members, joint, first._by)
        return MultiOutcome(members, joint)
    values = [getattr(own, "_coefficients", own._estimate.arms).values for own in results]
    if type(first) is not Survival and np.ptp(values, axis=0).max() == 0:
        warn("all the fits have the same estimate; check that each was made on its own copy")
    return POOLED[type(first)](tuple(results), complete_df or _complete_degrees(results))
