"""Check an entry point's options, and run the stages: read, weigh, analyse and review."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from crossbal.balancing.design import Design, weigh
from crossbal.balancing.settings import Settings
from crossbal.balancing.solvers.weights import Weighting
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Study
from crossbal.diagnostics.review import Check, review_design, review_outcome
from crossbal.errors import OptionError, collect_warnings, warn
from crossbal.inference.analysis import Analysis, analyse_outcomes
from crossbal.numerics.parallel import Workers, one_thread
from crossbal.numerics.threads import threads
from crossbal.questions.common.advice import unknown_option
from crossbal.questions.common.comparison import Comparison
from crossbal.questions.common.options import Options
from crossbal.recipes.builders import as_builders
from crossbal.recipes.protocols import FeatureBuilder
from crossbal.recipes.select import AllColumns

Answer = TypeVar("Answer")
Kind = Callable[[Comparison, Design, tuple[str, ...], Analysis], Answer]  # a class of result
Read = Callable[[Roles], Study]
# The other options' defaults are those of the classes that take them.
DEFAULTS = {"features": "auto", "on_infeasible": "relax", "folds": None, "progress": None}


@contextmanager
def told() -> Iterator[list[str]]:
    """Collect the warnings, and give them even after an error, which they often explain."""
    messages: list[str] = []
    try:
        with collect_warnings() as messages, one_thread():
            yield messages
    finally:
        for message in messages:
            warn(message)


@dataclass(frozen=True)
class Request:
    """The options, checked and sorted by the stage that uses them."""

    question: Comparison
    roles: Roles
    settings: Settings
    workers: Workers

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        caller: str,
        refused: Mapping[str, str] | None = None,
        question: type[Comparison] = Comparison,
    ) -> "Request":
        """`refused` has the reason for each option that has no meaning for the caller."""
        for name in given:
            if refused and name in refused:
                raise OptionError(f"{name}= has no meaning for {caller}: {refused[name]}")
            if name not in Options.__annotations__:
                raise unknown_option(caller, name, Options.__annotations__)
        options: dict[str, Any] = {**DEFAULTS, **given}

        def of_class(kind: type) -> dict[str, Any]:
            return {x.name: options[x.name] for x in fields(kind) if x.name in options}

        asked = question(**of_class(question))
        # folds= is a count, which is a setting, or labels, which come with the data.
        counted = options["folds"] is None or isinstance(options["folds"], numbers.Number)
        method, data = of_class(Settings), of_class(Roles)
        del (data if counted else method)["folds"]
        weighting = Weighting(**of_class(Weighting))
        settings = Settings(as_builders(options["features"]), weighting, **method)
        return cls(
            asked,
            Roles(**data, refused=tuple(refused or ())),
            settings,
            Workers(**of_class(Workers)),
        )

    def changed(self, **settings: Any) -> "Request":
        return replace(self, settings=replace(self.settings, **settings))

    def with_roles(self, **roles: Any) -> "Request":
        return replace(self, roles=replace(self.roles, **roles))

    def with_builders(self, builders: tuple[FeatureBuilder, ...]) -> "Request":
        """If they only take every column, there is nothing to split the rows for."""
        settings = self.settings
        unasked = settings.folds is None and self.roles.folds is None and settings.repeats == 1
        whole = unasked and all(builder == AllColumns() for builder in builders)
        return self.changed(builders=builders, folds=1 if whole else settings.folds)

    @contextmanager
    def running(self) -> Iterator[list[str]]:
        """Around all the work; it gives the warnings so far."""
        with told() as messages, threads(self.workers.cores):
            yield messages

    def design(self, study: Study) -> Design:
        reweightings = self.question.reweightings(study, self.settings.seed)
        design = weigh(reweightings, self.settings, self.workers)
        review_design(design, self.question.offer)
        return design

    def fit_each(self, read: Read, kind: Kind[Answer]) -> dict[str, Answer]:
        """A result for each outcome, by name, with the design's warnings and its own."""
        with self.running() as messages:
            design, found = self.design(read(self.roles)), {}
            analyses = analyse_outcomes(design, self.workers)
            earlier = tuple(messages)
            for analysis in analyses:
                warnings = tuple(dict.fromkeys([*earlier, *review(self.question, analysis)]))
                found[analysis.name] = kind(self.question, design, warnings, analysis)
            return found

    def fit(self, read: Read, kind: Kind[Answer]) -> Answer:
        (found,) = self.fit_each(read, kind).values()
        return found


def review(question: Comparison, analysis: Analysis, without: Sequence[Check] = ()) -> list[str]:
    """Give the warnings about one outcome, and return them."""
    with collect_warnings() as messages:
        review_outcome(analysis, question.offer, (*question.unchecked, *without))
    if analysis.design.study.outcomes.several:
        messages = [f"for {analysis.name}: {message}" for message in messages]
    for message in messages:
        warn(message)
    return messages
