"""Results on imputed copies of the data, pooled by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.errors import collect_warnings
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.rubin import Combined, PooledMeans, pool_means
from crossbal.questions.arms.result import ArmTables
from crossbal.questions.common.comparison import tidy_table
from crossbal.questions.common.staged import Staged
from crossbal.questions.instrument.result import ComplierTables, check_strength
from crossbal.questions.modifiers.result import ModifierTables
from crossbal.questions.pooling.copies import differences
from crossbal.questions.regression.result import RegressionTables
from crossbal.questions.survival.estimators.quantities import Quantity
from crossbal.questions.survival.tables import Curves
from crossbal.questions.survival.words import SurvivalWords
from crossbal.reports.balanced import Balanced
from crossbal.reports.result import Headline
from crossbal.reports.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Imputed(Balanced):
    """What all pooled results share."""

    fits: tuple[Any, ...]
    complete_df: float

    def __post_init__(self) -> None:
        """The first copy's serve for what the copies have in common."""
        vars(self).update(_question=self.fits[0]._question, _design=self.fits[0]._design)

    @property
    def _outcome(self) -> Any:
        return self.fits[0]._outcome

    @property
    def _means(self) -> PooledMeans:
        return pool_means([fit._means for fit in self.fits], self.complete_df)

    @property
    def _binary(self) -> bool:
        return all(fit._binary for fit in self.fits)

    @property
    def _contrasts(self) -> dict[str, Combined]:
        slopes = self._design.study.grouping.contrasts
        return {name: self._means.contrast(slope) for name, slope in slopes.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The distinct warnings of all the copies, and any about how they differ."""
        own = (text for fit in self.fits for text in fit.warnings)
        return tuple(dict.fromkeys([*own, *differences(self.fits)]))

    @property
    def weights(self) -> pd.Series:
        raise AttributeError("each imputed copy has weights of its own; see .fits[0].weights")

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """The mean of the copies' `balance()` tables.

        Differences of opposite signs cancel in a mean, so `smd_after_worst` is the largest in size.
        """
        tables = pd.concat([fit.balance(all_levels=True) for fit in self.fits])
        columns = tables.groupby(level=0, sort=False)
        table = columns.mean()
        # A copy that lacks a level has a share of 0 at it. Ratios of its variances are undefined.
        shares = table.columns[~table.columns.str.startswith("variance_ratio")]
        levels = table.index[table.index.str.endswith("]")]
        table.loc[levels, shares] *= columns.size()[levels].to_numpy()[:, None] / len(self.fits)
        if not all_levels:
            dictionaries = [fit._design.study.dictionary for fit in self.fits]
            table = table[table.index.isin([x for d in dictionaries for x in d.names[: d.width]])]
        worst = tables["smd_after"].abs().groupby(level=0, sort=False).max()
        table = table.assign(selected=table["selected"] > 0, smd_after_worst=worst)
        table.attrs = dict(tables.attrs)
        return self._named_balance(table)

    def _variables(self, extra: Any, denominator: str, with_quartiles: bool) -> pd.DataFrame:
        """The copies' means."""
        tables = [fit._variables(extra, denominator, with_quartiles) for fit in self.fits]
        groups = pd.concat(tables).groupby(level=[0, 1], sort=False)
        found = groups.mean(numeric_only=True)
        # A copy that lacks a level has a share of 0 at it, in every group.
        found.loc[:, found.columns != "missing"] *= groups.size().to_numpy()[:, None] / len(tables)
        lost = [table["missing"].groupby(level=0).first() for table in tables]
        variables = found.index.get_level_values(0)
        found["missing"] = pd.concat(lost, axis=1).mean(axis=1)[variables].to_numpy()
        found = found.assign(kind=groups["kind"].first())[tables[0].columns]
        return found.iloc[np.argsort(pd.factorize(variables)[0], kind="stable")]

    def _sizes(self) -> pd.DataFrame:
        return sum(fit._sizes() for fit in self.fits) / len(self.fits)

    def _methods(self) -> list[str]:
        return [*self.fits[0]._methods(), self._pooling_sentence()]

    def _pooling_sentence(self) -> str:
        return (
            f"All this was done in each of {len(self.fits)} imputed data sets, and the estimates "
            "were pooled by Rubin's rules (with the degrees of freedom of Barnard and Rubin, "
            "1999); the differences and effective sizes above are means over them, and the other "
            "figures are those of the first."
        )

    def _overlap(self) -> list[Any]:
        return ["In the first imputed copy:", *self.fits[0]._overlap()]

    def _described(self, heading: str, table: pd.DataFrame | None, first: Sequence[str]) -> Summary:
        worst, lines = self.balance(all_levels=True)["smd_after_worst"], list(first)
        if len(worst):
            lines.append(
                f"Largest standardised difference left in any copy: {worst.max():.3f} "
                f"({self._names.column(worst.round(9).idxmax())})"
            )
        heading += f", pooled over {len(self.fits)} imputations"
        return Summary(heading, table, lines, warnings=self.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Headline, Imputed):
    """The result of `pool` on fits.

    Attributes
    ----------
    fits : tuple of Fit
        One for each imputed copy.
    complete_df : float
        The degrees of freedom that complete data would have had.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> copies = [data.assign(x3=data.x3 + rng.normal(0, 0.3, len(data))) for _ in range(3)]
    >>> pooled = cb.pool([cb.cross_balance("y ~ x1 + x2 + x3 | treat", copy) for copy in copies])
    >>> len(pooled.fits), pooled.missing_information < 0.5, list(pooled.tidy().index)
    (3, True, ['effect', 'mean_y1', 'mean_y0'])
    """

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.tidy`. Ratios are pooled on the log scale."""
        return tidy_table(self, level)

    def _methods(self) -> list[str]:
        return [self._pooling_sentence()]

    @property
    def df(self) -> float:
        """Barnard and Rubin's degrees of freedom, for `estimate`."""
        return next(iter(self._contrasts.values())).degrees

    @property
    def missing_information(self) -> float:
        """The share of the information about `estimate` that the missing values took."""
        return next(iter(self._contrasts.values())).missing_information

    def _summary(self) -> Summary:
        first = f"Missing information: {self.missing_information:.1%}, with {self.df:.1f} df"
        title = self.fits[0]._question.title(self.fits[0]._analysis)
        return self._described(title, self.tidy(), [first])

    def _answer(self) -> str:
        return self.fits[0]._question.answer(self.fits[0]._analysis, self.tidy().iloc[0])


@dataclass(frozen=True, eq=False, repr=False)
class PooledArms(ArmTables, Imputed):
    """The result of `pool` on results of `multi_arm`, with their tables."""

    def _methods(self) -> list[str]:
        return [self._pooling_sentence(), self._joint_sentence()]

    @property
    def missing_information(self) -> pd.Series:
        """As `Pooled.missing_information`, for each pair of arms."""
        return pd.Series(
            {name: found.missing_information for name, found in self._contrasts.items()}
        )

    def _summary(self) -> Summary:
        first = [
            f"All means equal: {self.joint_test()}",
            f"Missing information: up to {self.missing_information.max():.1%}",
        ]
        return self._described(self._title(), self._table(), first)


@dataclass(frozen=True, eq=False, repr=False)
class PooledSurvival(SurvivalWords, Imputed):
    """The result of `pool` on results of `survival`, with their tables and plot."""

    _at: float | None = None  # the horizon of one report

    def _worked_out(self, analysis: Quantity) -> Means:
        return pool_means([fit._worked_out(analysis) for fit in self.fits], self.complete_df)

    @property
    def _designs(self) -> list[Design]:
        return [fit._design for fit in self.fits]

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
        return self._described(self._title(), self.tidy(), self._findings())


class ImputedModel(Imputed):
    @property
    def _model(self) -> Any:
        return self.fits[0]._model

    @property
    def missing_information(self) -> pd.Series:
        """As `Pooled.missing_information`, for each coefficient."""
        means, index = self._means, pd.Index(self._model.names, name="term")
        found = (means.contrast(unit).missing_information for unit in np.eye(len(index)))
        return pd.Series(found, index)

    @property
    def _information_lost(self) -> str:
        return f"Missing information: up to {self.missing_information.max():.1%}"


@dataclass(frozen=True, eq=False, repr=False)
class PooledRegression(RegressionTables, ImputedModel):
    """The result of `pool` on regressions, with their tables."""

    def _summary(self) -> Summary:
        return self._described(self._title(), self.tidy(), [self._information_lost])


@dataclass(frozen=True, eq=False, repr=False)
class PooledModifiers(ModifierTables, ImputedModel):
    """The result of `pool` on results of `effect_modifiers`, with their tables and plot."""

    @property
    def _profiles(self) -> Any:
        return self.fits[0]._profiles

    def _along(self, by: str) -> tuple[pd.Index, Estimates]:
        """The copies' own profiles are pooled, since each may have other knots."""
        values, own = self._profiles[by].values, [fit._profiles[by] for fit in self.fits]
        values = values[np.all([profile.reaches(values) for profile in own], axis=0)]
        each = [fit._means.turned(x.at(values)) for fit, x in zip(self.fits, own, strict=True)]
        return values, Estimates.of(pool_means(each, self.complete_df))

    def _summary(self) -> Summary:
        return self._described(
            self._title(), self.tidy(), [*self._findings(), self._information_lost]
        )


@dataclass(frozen=True, eq=False, repr=False)
class PooledCompliers(ComplierTables, Imputed):
    """The result of `pool` on results of `complier_effect`. The ratio is of the pooled effects."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the copies, and whether the instrument is weak after pooling."""
        with collect_warnings() as messages:
            check_strength(self._means, self._design)
        return tuple(dict.fromkeys([*super().warnings, *messages]))

    def _summary(self) -> Summary:
        return self._described(self._title(), self.tidy(), self._findings())


@dataclass(frozen=True, eq=False, repr=False)
class PooledStage(Imputed):
    """The mean diagnostics of one stage's weights."""

    def _answer(self) -> str:
        return self.fits[0]._answer()

    def _summary(self) -> Summary:
        return self._described(self._answer().rstrip("."), None, [])


def pooled_stages(fits: tuple[Staged, ...], complete_df: float) -> Staged:
    """A stage that a copy lacks, or whose groups differ, is shown as it is in the first."""
    stages = dict(fits[0]._stages)
    for key in [key for key in stages if all(key in fit._stages for fit in fits)]:
        own = tuple(fit._stages[key] for fit in fits)
        if len({stage._design.study.grouping.names for stage in own}) == 1:
            stages[key] = PooledStage(own, complete_df)
    warnings = dict.fromkeys([*(text for fit in fits for text in fit.warnings), *differences(fits)])
    pooled = fits[0]._pooled(fits, complete_df)
    return replace(pooled, _stages=stages, warnings=tuple(warnings), fits=fits)
