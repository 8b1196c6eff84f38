"""The effect within each subgroup, and how those differ."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.frame import with_lost_units
from crossbal.data.groups import Arms, pairings
from crossbal.data.reading import inputs
from crossbal.data.reading.coding import plain
from crossbal.data.reading.roles import names_columns
from crossbal.data.study import Note, Study
from crossbal.diagnostics.balance import sizes_table
from crossbal.errors import DataError, InfeasibleError, OptionError, collect_warnings, warn
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.inference.rubin import pool_means
from crossbal.inference.stacking import stack_subgroups
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.parallel import Workers
from crossbal.options import ByRow, Data, Labels, Levels
from crossbal.questions.common.comparison import (
    treatment_of,
)
from crossbal.questions.common.family import Family, Member, joint_means
from crossbal.questions.common.options import Options
from crossbal.questions.common.request import Kind, Read, Request
from crossbal.questions.effect.result import Fit
from crossbal.reports.answers import verdict
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture, Section
from crossbal.reports.result import Text
from crossbal.reports.summary import Summary

Ask = Callable[[Request, Read], Member]


class Subgroups(Family[Member]):
    """The result of `subgroup_effects`: each subgroup's own `Fit`, by its label.

    Examples
    --------
    >>> groups = cb.subgroup_effects("y ~ x1 + x2 + x3 | treat", data, by="x6", features="all")
    >>> round(groups[1].estimate, 2), list(groups.contrasts().index), groups.joint_test().df
    (0.35, ['1 - 0'], 1)
    """

    _axis = "subgroup"
    _compared = "effect"  # in a sentence

    def __init__(
        self, fits: Mapping[Any, Member], joint: Means | None = None, by: str = "subgroup"
    ) -> None:
        super().__init__(fits, joint)
        self._by = by

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of all the subgroups, each after its subgroup's label."""
        return tuple(f"{k!r}: {text}" for k, fit in self._fits.items() for text in fit.warnings)

    @property
    def _names(self) -> Names:
        names = super()._names
        return replace(names, axes={self._axis: self._by}, variables=(*names.variables, self._by))

    def _stacked(self, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
        """With the subgroup as the outer index."""
        table, first = pd.concat(tables, names=[self._axis]), next(iter(tables.values()))
        table.attrs, own, names = first.attrs, Names.carried_by(first), self._names
        labels = {**names.labels, **own.labels}
        return names.on(table, own.confidence, terms=own.terms, labels=labels)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """All subgroups' `tidy()` tables in one, indexed by subgroup and term."""
        return self._stacked({k: fit.tidy(level) for k, fit in self._fits.items()})

    def _pooled(
        self, members: Mapping[Any, Any], copies: Sequence[Any], given: float | None
    ) -> Any:
        degrees = min(self._means.degrees, sum(own.complete_df for own in members.values()))
        joint = pool_means([copy._means for copy in copies], given or degrees)
        return Subgroups(members, joint, self._by)

    @property
    def _measure(self) -> str:
        """What the effects are, if they are not differences in means."""
        return "Risk difference" if all(fit._binary for fit in self._fits.values()) else ""

    @property
    def _outcome_in_words(self) -> str:
        return self._names.quantity(self._first._design.study.outcomes.label)

    def _effects(self, level: float, simultaneous: bool) -> pd.DataFrame:
        return self._names.on(super()._effects(level, simultaneous), level, measure=self._measure)

    def effects(self, level: float = 0.95, *, simultaneous: bool = False) -> pd.DataFrame:
        """Each subgroup's effect; with `simultaneous`, all the intervals hold together."""
        return self._effects(level, simultaneous)

    def _differences(self, reference: Any = None) -> tuple[Estimates, dict[str, Phrase]]:
        if len(self) < 2:
            raise DataError(f"{self._by!r} has only one subgroup, so there is nothing to compare")
        effects, labels, slopes = self._estimates, list(self), dict[str, Floats]()
        names, phrases = self._names, {}
        units = dict(zip(effects.terms, np.eye(len(effects.terms)), strict=True))
        terms = [term for label, term in units if label == labels[0]]
        logged = effects.terms[labels[0], terms[0]].logged  # then it is a ratio of ratios
        sign, words = ("/", "{} / {}") if logged else ("-", "{} − {}")
        for one, zero in ((labels[a], labels[b]) for a, b in pairings(labels, reference)):
            for term in terms:
                name = f"{one} {sign} {zero}"
                phrase = Phrase(words, [(self._by, str(one)), (self._by, str(zero))])
                if isinstance(self._first._design.study.grouping, Arms):
                    name, arms = f"{name}: {term}", names.terms[term]
                    phrase = Phrase(f"{words}: {arms.template}", [*phrase.mentions, *arms.mentions])
                slopes[name] = units[one, term] - units[zero, term]
                phrases[name] = phrase._replace(kind="ratio" if logged else "")
        return effects.linear(slopes, logged=logged), phrases

    def contrasts(
        self, level: float = 0.95, *, reference: Levels | None = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The differences between the subgroups' effects, in rows such as `"b - a"`.

        The options are those of `MultiArm.tidy`.
        """
        found, phrases = self._differences(reference)
        return self._names.with_terms(phrases).on(found.tidy(level, simultaneous), level)

    def joint_test(self) -> JointTest:
        """Whether the effects, as differences in means, are the same in all subgroups."""
        return self._differences()[0].joint_test()

    @property
    def weights(self) -> pd.Series:
        """On the input's index, of mean 1 in each group of each subgroup."""
        parts = [fit.weights for fit in self._fits.values()]
        total = pd.DataFrame([part.to_numpy() for part in parts]).sum(min_count=1)
        return total.set_axis(parts[0].index).rename("weight")

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """All subgroups' `balance()` tables in one, indexed by subgroup and column."""
        tables = {k: fit.balance(all_levels=all_levels) for k, fit in self._fits.items()}
        return self._stacked(tables)

    def table1(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """All subgroups' `table1()` tables in one, with the subgroup as the outer index."""
        tables = {k: fit.table1(*arguments, **options) for k, fit in self._fits.items()}
        return self._stacked(tables)

    def methods(self, labels: Labels | None = None) -> str:
        """One paragraph for each subgroup, after one on how they were compared."""
        with self._labelled(labels):
            names = self._names
            own = [
                f"Subgroup {names.level(self._by, k)}: {x.methods()}" for k, x in self._fits.items()
            ]
        first = f"Each subgroup of {names.variable(self._by)} was analysed separately."
        if self._comparable and not np.isnan((test := self.joint_test()).p_value):
            first += f" Equality of their effects was tested jointly ({test.method})."
        return Text("\n\n".join([first, *own]))

    @property
    def _comparable(self) -> bool:
        return self._has_joint and len(self) > 1

    def _answer(self) -> str:
        names, by = self._names, self._by
        if self._comparable:
            return verdict(
                self.joint_test().p_value, f"the {self._compared} differs by {names.variable(by)}"
            )
        return " ".join(
            f"In the subgroup {names.level(by, k)}: {fit._answer()}"
            for k, fit in self._fits.items()
        )

    def _pictures(self) -> list[Picture]:
        return super()._pictures() if self._has_joint else []

    def _sections(self, summary: Summary) -> Iterator[Section]:
        yield from super()._sections(summary)
        if self._comparable:
            yield Section("Differences between subgroups", [self.contrasts()])
        for label, fit in self._fits.items():
            blocks = [fit._answer(), *fit._sections(fit._named_summary())]
            yield Section(self._names.at_level(self._by, label), blocks)

    def _summary(self) -> Summary:
        first, findings, names = self._first, [], self._names
        if self._has_joint:
            effects = self.effects()
            findings = [f"All effects equal: {self.joint_test()}"] if len(self) > 1 else []
        else:
            effects = pd.DataFrame([fit.tidy().iloc[0] for fit in self._fits.values()], list(self))
            effects = names.on(effects.rename_axis(self._axis), 0.95)
        sizes = {k: sizes_table(fit._design)["rows"] for k, fit in self._fits.items()}
        outcome = self._outcome_in_words
        heading = (
            f"Effects of {treatment_of(first._design)} on {outcome} in each subgroup of "
            f"{names.variable(self._by)}, {first._framing.population}"
        )
        if copies := len(getattr(first, "fits", ())):
            heading += f", pooled over {copies} imputations"
        return Summary(
            heading,
            effects,
            findings,
            pd.DataFrame(list(sizes.values()), names.entries(self._axis, list(sizes))).rename(
                columns=lambda group: f"{names.group(str(group), str(group))} rows"
            ),
            warnings=self.warnings,
        )


def _subgroup(whole: Study, rows: Ints, label: object, by: str) -> Study:
    """The given rows as a study of their own."""
    present = [whole.called(k) for k, members in whole.informative.items() if members[rows].any()]
    if len(present) < len(whole.grouping.names):
        raise DataError(
            f"the subgroup {label!r} has only {' and '.join(present)} rows ({len(rows)}); "
            "merge it with another, or leave it out"
        )
    sentence, mentions = "We then kept only the subgroup {} of {}.", ((by, str(label)), (by,))
    note = Note(f"Subgroup: {label} of {by}", sentence, "subgroup", mentions)
    return with_lost_units(whole.narrowed(rows).noting(note), whole)


def _one_subgroup(job: tuple[Request, Study, str, Ask[Any]], task: tuple[Any, Ints]) -> Any:
    (request, whole, by, ask), (label, rows) = job, task
    part = _subgroup(whole, rows, label, by)
    try:
        with collect_warnings():
            fit = ask(request, lambda _: part)
    except (DataError, InfeasibleError) as error:
        raise type(error)(f"in the subgroup {label!r}: {error}") from error
    for message in fit.warnings:
        warn(f"in the subgroup {label!r}: {message}")
    return fit


def each_subgroup(
    request: Request, read: Read, by: Any, ask: Ask[Member]
) -> tuple[dict[Any, Member], Study, str]:
    """The results by their labels, the study that holds them all, and what divides it."""
    whole = read(replace(request.roles, by=by))
    assert whole.subgroups is not None
    labels, codes = list(map(plain, whole.subgroups.categories.tolist())), whole.subgroups.codes
    tasks = [(label, np.flatnonzero(codes == code)) for code, label in enumerate(labels)]
    name = by if isinstance(by, str) else getattr(by, "name", None)
    name = ", ".join(by) if names_columns(by, len(whole.origin.index)) else name
    name = name if isinstance(name, str) else "by"
    alone = replace(request, workers=Workers())  # the processes go to the subgroups
    found = request.workers.run(_one_subgroup, (alone, whole, name, ask), tasks, "subgroups")
    for fit in found:  # the caller's data do not travel to other processes
        fit._design.study.origin.data.table = whole.origin.data.table
    return dict(zip(labels, found, strict=True)), whole, name


def by_subgroup(request: Request, read: Read, by: Any, kind: Kind[Member]) -> Subgroups[Member]:
    fits, whole, name = each_subgroup(request, read, by, partial(Request.fit, kind=kind))
    return Subgroups(fits, joint_means(fits, whole, stack_subgroups), name)


def subgroup_effects(
    formula: str, data: Data, *, by: ByRow, **options: Unpack[Options]
) -> Subgroups[Fit]:
    """Estimate the effect within each subgroup, with its own folds, features and weights.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`. All subgroups share the dictionary's levels and knots.
    by : column name, list of column names, or array
        The subgroup of each row. Several columns give a subgroup for each combination.
    **options
        As for `cross_balance`.

    Examples
    --------
    >>> groups = cb.subgroup_effects("y ~ x1 + x2 + x3 | treat", data, by="x6", features="all")
    >>> groups.effects()["estimate"].round(2).to_dict()
    {0: 0.21, 1: 0.35}
    """
    request = Request.of(options, "subgroup_effects")
    if by is None:
        raise OptionError("by= must name the column that holds the subgroups")
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    return by_subgroup(request, read, by, Fit)
