"""Results that belong together: those of several subgroups, or of several outcomes."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.study import Study
from crossbal.diagnostics.balance import sizes_table
from crossbal.errors import DataError
from crossbal.inference.analysis import Estimate
from crossbal.inference.estimates import comparisons, linear_table, pairings
from crossbal.inference.joint import JointTest, joint_test, stacked
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats
from crossbal.reports.answers import verdict
from crossbal.reports.balanced import Balanced
from crossbal.reports.page import Picture, Section
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.result import Presented, Text
from crossbal.reports.sheets import as_sheet
from crossbal.reports.summary import Summary, population, summarise
from crossbal.storage.codec import stored


def _with_own_blocks(covariance: Floats, parts: list[Means]) -> Floats:
    """Each result keeps the variance that it reports alone."""
    at = 0
    for part in parts:
        own, at = slice(at, at + len(part.values)), at + len(part.values)
        covariance[own, own] = part.covariance
    return covariance


def across_subgroups(whole: Study, estimates: list[Estimate]) -> Means:
    """Subgroups' means covary if they share clusters or strata."""
    parts = [estimate.arms for estimate in estimates]
    covariance: Floats = np.zeros((sum(len(part.values) for part in parts),) * 2)
    if whole.sampling.clusters is not None or whole.sampling.strata is not None:
        influence = [
            np.bincount(np.searchsorted(whole.rows, found.plan.study.rows), row, len(whole))
            for found in estimates
            for row in found.influence
        ]
        covariance = whole.sampling.covariance(np.array(influence))
    return stacked(parts, _with_own_blocks(covariance, parts), whole.degrees, apart=True)


def across_outcomes(estimates: list[Estimate]) -> Means:
    study, parts = estimates[0].plan.study, [estimate.arms for estimate in estimates]
    covariance = study.sampling.covariance(np.vstack([found.influence for found in estimates]))
    return stacked(parts, covariance, study.degrees, apart=False)


class Family(Mapping[Any, Any], Presented):
    """Results by their labels, with the joint distribution of all their means."""

    _joint: Means | None = None  # subgroups that were stored without it

    def __init__(self, fits: Mapping[Any, Any], joint: Means | None = None) -> None:
        self._fits, self._joint = dict(fits), joint

    def __getitem__(self, label: Any) -> Any:
        return self._fits[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def _first(self) -> Any:
        return next(iter(self._fits.values()))

    @property
    def _means(self) -> Means:
        if self._joint is not None:
            return self._joint
        estimates = [fit._estimate for fit in self.values()]
        if estimates[0].plan.study.sampling.clusters is not None:
            raise DataError(
                "these subgroups were stored without the covariance that their clusters bring; "
                "run subgroup_effects again"
            )
        return across_subgroups(estimates[0].plan.study, estimates)

    def _gradients(self) -> list[dict[str, Floats]]:
        """For each member, those of its effects among all the means."""
        own = comparisons(self._first._estimate)
        return [{k: np.kron(unit, slope) for k, slope in own.items()} for unit in np.eye(len(self))]

    def _effects(self, level: float, simultaneous: bool, name: str) -> pd.DataFrame:
        """One row for each member; with several arms, for each member and pair of arms."""
        members = dict(zip(self, self._gradients(), strict=True))
        slopes = {(label, k): slope for label, own in members.items() for k, slope in own.items()}
        binary = all(fit._estimate.plan.study.binary for fit in self.values())
        table = linear_table(self._means, slopes, binary, level, simultaneous)
        if self._first._estimate.plan.study.origin.levels:
            return table.set_axis(pd.MultiIndex.from_tuples(list(slopes), names=[name, "term"]))
        return table.set_axis(pd.Index(list(self), name=name, tupleize_cols=False))

    def _pictures(self) -> list[Picture]:
        table = self._effects(0.95, False, "")
        return [Picture("The effects", partial(plot_estimates, table))]


def _fields(family: Family) -> dict[str, Any]:
    return {"fits": dict(family), "joint": family._joint}


@stored("subgroups", lambda found: _fields(found) | {"by": found._by})
class Subgroups(Family):
    """The result of `subgroup_effects`: each subgroup's own `Fit`, by its label."""

    _by = "subgroup"

    def __init__(
        self, fits: Mapping[Any, Any], joint: Means | None = None, by: str = "subgroup"
    ) -> None:
        super().__init__(fits, joint)
        self._by = by

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """All subgroups' `tidy()` tables in one, indexed by subgroup and term."""
        return pd.concat(
            {k: fit.tidy(level) for k, fit in self.items()}, names=["subgroup", "term"]
        )

    def effects(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Each subgroup's effect; with `simultaneous`, all the intervals hold together."""
        return self._effects(level, simultaneous, "subgroup")

    def _differences(self, reference: Any = None) -> dict[str, Floats]:
        if len(self) < 2:
            raise DataError(f"{self._by!r} has only one subgroup, so there is nothing to compare")
        labels, members, found = list(self), self._gradients(), dict[str, Floats]()
        for one, zero in pairings(labels, reference):
            for term, slope in members[one].items():
                name = f"{labels[one]} - {labels[zero]}"
                found[name if term == "effect" else f"{name}: {term}"] = slope - members[zero][term]
        return found

    def contrasts(
        self, level: float = 0.95, *, reference: Any = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The differences between the subgroups' effects, in rows such as `"b - a"`.

        The options are those of `MultiArm.tidy`.
        """
        return linear_table(self._means, self._differences(reference), False, level, simultaneous)

    def joint_test(self) -> JointTest:
        """Whether the effects, as differences in means, are the same in all subgroups."""
        return joint_test(self._means, list(self._differences().values()))

    @property
    def weights(self) -> pd.Series:
        """On the input's index, of mean 1 in each group of each subgroup."""
        parts = [fit.weights for fit in self.values()]
        total = pd.DataFrame([part.to_numpy() for part in parts]).sum(min_count=1)
        return total.set_axis(parts[0].index).rename("weight")

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """All subgroups' `balance()` tables in one, indexed by subgroup and column."""
        tables = {k: fit.balance(all_levels=all_levels) for k, fit in self.items()}
        return pd.concat(tables, names=["subgroup", "column"])

    def table1(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """All subgroups' `table1()` tables in one, with the subgroup as the outer index."""
        tables = {k: fit.table1(*arguments, **options) for k, fit in self.items()}
        table = pd.concat(tables, names=["subgroup"])
        table.attrs = next(iter(tables.values())).attrs
        return table

    def methods(self) -> str:
        """One paragraph for each subgroup, after one on how they were compared."""
        first = f"Each subgroup of {self._by} was analysed separately."
        if self._comparable:
            first += f" Equality of their effects was tested jointly ({self.joint_test().method})."
        own = (f"Subgroup {label}: {fit.methods()}" for label, fit in self.items())
        return Text("\n\n".join([first, *own]))

    @property
    def _has_joint(self) -> bool:
        return self._joint is not None or self._first._estimate.plan.study.sampling.clusters is None

    @property
    def _comparable(self) -> bool:
        return self._has_joint and len(self) > 1

    def _answer(self) -> str:
        if not self._comparable:
            return " ".join(f"In the subgroup {k}: {fit._answer()}" for k, fit in self.items())
        return verdict(self.joint_test().p_value, f"the effect differs by {self._by}")

    def _pictures(self) -> list[Picture]:
        return super()._pictures() if self._has_joint else []

    def _sections(self, summary: Summary) -> Iterator[Section]:
        yield from super()._sections(summary)
        if self._comparable:
            yield Section("Differences between subgroups", [as_sheet(self.contrasts(), "95% CI")])
        for label, fit in self.items():
            yield Section(f"{self._by}: {label}", [fit._answer(), *fit._sections(fit._summary())])

    def _summary(self) -> Summary:
        plan, findings = self._first._estimate.plan, []
        study = plan.study
        if self._has_joint:
            effects = self.effects()
            findings = [f"All effects equal: {self.joint_test()}"] if len(self) > 1 else []
        else:
            effects = pd.DataFrame([fit.tidy().iloc[0] for fit in self.values()], list(self))
        sizes = {k: sizes_table(fit._estimate)["rows"] for k, fit in self.items()}
        heading = (
            f"Effects by subgroup of {self._by}: of {study.origin.treatment or 'the treatment'} on "
            f"{study.origin.outcome}, {population(plan)}"
        )
        return Summary(
            heading,
            effects,
            findings,
            pd.DataFrame(list(sizes.values()), list(sizes)).add_suffix(" rows"),
            warnings=[f"{k!r}: {text}" for k, fit in self.items() for text in fit.warnings],
        )


@stored("multi outcome", _fields)
class MultiOutcome(Family, Balanced):
    """The result of `multi_outcome`: each outcome's `Fit`, by name, with the same weights."""

    def tidy(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Each outcome's effect; with `simultaneous`, all the intervals hold together."""
        return self._effects(level, simultaneous, "outcome")

    def joint_test(self) -> JointTest:
        """Whether there is an effect on any of the outcomes."""
        return joint_test(self._means, [x for own in self._gradients() for x in own.values()])

    @property
    def weights(self) -> pd.Series:
        """As `Fit.weights`."""
        return self._first.weights

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of all the outcomes."""
        return tuple(dict.fromkeys(text for fit in self.values() for text in fit.warnings))

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """As `Fit.balance`."""
        return self._first.balance(all_levels=all_levels)

    @property
    def _estimate(self) -> Estimate:
        return self._first._estimate

    def _variables(self, extra: Any, denominator: str, with_quartiles: bool) -> pd.DataFrame:
        return self._first._variables(extra, denominator, with_quartiles)

    def _sizes(self) -> pd.DataFrame:
        return self._first._sizes()

    def _answer(self) -> str:
        return " ".join(fit._answer() for fit in self.values())

    def _analysis(self) -> list[str]:
        own = {name: fit._analysis() for name, fit in self.items()}
        shared = [text for text in self._first._analysis() if all(text in x for x in own.values())]
        apart = [
            f"For {name}: {text}"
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
        parts = ((name, fit._confounding()) for name, fit in self.items())
        return [Section(name, blocks) for name, blocks in parts if blocks]

    def to_frame(self, extra: Any = None, *, base_weights: bool = False) -> pd.DataFrame:
        """As `Fit.to_frame`, with every outcome."""
        return self._first.to_frame(extra, base_weights=base_weights)

    def _summary(self) -> Summary:
        estimate = self._estimate
        treatment, first = estimate.plan.study.origin.treatment, []
        what = f"effects of {treatment}" if treatment else "means"
        if treatment:
            first = [f"No effect on any outcome: {self.joint_test()}"]
        heading = f"Cross-balanced {what} with one set of weights, {population(estimate.plan)}"
        return summarise(estimate, heading, self.tidy(), first, self.warnings)
