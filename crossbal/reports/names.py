"""Words for people, in place of the names of variables, levels, groups, columns and terms."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import pandas as pd

from crossbal.data.groups import Groups
from crossbal.data.study import Mention, Study
from crossbal.data.tables.columns import NUMBER, meanings
from crossbal.data.tables.labels import given_labels, level_key
from crossbal.errors import in_words
from crossbal.reports.rounding import index_texts

# A ratio has the standard error of its log, and a log axis. A mean has no p-value worth printing.
# A standardised column keeps its decimals however small it is, and a weighted count has none.
Kind = Literal["", "ratio", "mean", "standardised", "count"]
ATTRIBUTE = "crossbal"  # of a table. It holds JSON, which is cheap to copy and any file can keep
TERM_AXES = ("term", "column", "outcome", "feature", "benchmark", None)  # others hold levels
_OF_THE_CALL: ContextVar[dict[str, str] | None] = ContextVar("labels", default=None)
_FACTOR = re.compile(r"((?:`[^`]*`|\(.*?\)|[^:\[])+)(?:\[(.*?)\](?=:|$))?")  # of a product
_AS_FACTOR = re.compile(r"(?:(?:relevel|as\.factor|factor|ordered|C)\()+`?([^(),`]+)`?[,)]")
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))""")


class Phrase(NamedTuple):
    """The words for a term, with a `{}` for each thing that it mentions."""

    template: str
    mentions: Sequence[Mention] = ()
    kind: Kind = ""


def effect_terms(difference: str = "Difference", mean: str = "Mean") -> dict[str, Phrase]:
    """For the rows of a comparison of two groups."""
    return {
        "effect": Phrase(difference),
        "mean_y1": Phrase(mean + ", {}", [("", "treated")], "mean"),
        "mean_y0": Phrase(mean + ", {}", [("", "control")], "mean"),
    }


TERMS = effect_terms() | {
    "mean": Phrase("Mean", kind="mean"),
    "risk_ratio": Phrase("Risk ratio", kind="ratio"),
    "odds_ratio": Phrase("Odds ratio", kind="ratio"),
    "hazard_ratio": Phrase("Hazard ratio", kind="ratio"),
}
LIMITS = {"conf_low": Phrase("Lower limit"), "conf_high": Phrase("Upper limit")}  # as headings


@contextmanager
def overriding(labels: Any, known: Sequence[str] = ()) -> Iterator[None]:
    """Around a call that has `labels=`: they go before those of any `Names` that is made within."""
    token = _OF_THE_CALL.set((_OF_THE_CALL.get() or {}) | given_labels(labels, known))
    try:
        yield
    finally:
        _OF_THE_CALL.reset(token)


@dataclass(frozen=True, eq=False)
class Names:
    """What has no label keeps its name."""

    labels: Mapping[str, str] = field(default_factory=dict)
    treatment: str = ""
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the treatment's levels
    variables: Sequence[str] = ()  # a column called "control" or "effect" is no group and no term
    terms: Mapping[str, Phrase] = field(default_factory=dict)  # beyond `TERMS`
    axes: Mapping[str, str] = field(default_factory=dict)  # the variable behind an index's name
    kind: Kind = ""  # of the rows that have no phrase
    measure: str = ""  # what all the rows are, if their words do not say: "Odds ratio"
    confidence: float | None = None  # of a table's intervals

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", {**self.labels, **(_OF_THE_CALL.get() or {})})

    @classmethod
    def of(cls, study: Study) -> "Names":
        variables = (*(study.variables or ()), *study.outcomes.columns)
        return cls.of_groups(study.grouping, study.origin.labels, variables)

    @classmethod
    def of_groups(
        cls, grouping: Groups, labels: Mapping[str, str], variables: Sequence[str] = ()
    ) -> "Names":
        treatment = grouping.treatment or ""
        return cls(labels, treatment, grouping.levels_by_name, (treatment, *variables))

    def with_terms(self, terms: Mapping[str, Phrase]) -> "Names":
        return replace(self, terms={**self.terms, **terms})

    def variable(self, name: str) -> str:
        """Or an expression of variables, such as `log(income)`."""
        if name in self.labels or (name in self.variables and "(" not in name):
            return self.labels.get(name, name)
        if (lacking := re.fullmatch(r"missing\((.*)\)", name)) and lacking[1] in self.labels:
            return f"{self.labels[lacking[1]]}, missing"
        inner = name[2:-1] if re.fullmatch(r"I\([^()]*\)", name) else name
        words = _NAME.sub(lambda found: self.labels.get(found[1] or found[2], found[0]), inner)
        return name if words == inner else words

    def level(self, variable: str, level: Any) -> str:
        return self.labels.get(level_key(variable, level), str(level))

    def at_level(self, variable: str, level: Any) -> str:
        """Such as "Sex: Female"."""
        return f"{self.variable(variable)}: {self.level(variable, level)}"

    @cached_property
    def _many_levels(self) -> set[str]:
        keys = (key.partition("[") for key in self.labels)
        return {variable for variable, _, level in keys if level not in ("", "0]", "1]")}

    def quantity(self, name: str) -> str:
        """A variable that is used as a number. One of 0s and 1s says what 1 is, unless "yes"."""
        one = self.labels.get(level_key(name, 1))
        if one is None or name in self._many_levels or meanings([one]) == {one: 1}:
            return self.variable(name)
        return self.at_level(name, 1)

    def _factor(self, head: str, level: str) -> str:
        # With its own labels=, a factor's levels are no longer the variable's.
        if (wrapped := _AS_FACTOR.match(head)) and "labels" not in head:
            return self.at_level(wrapped[1], level) if level else self.variable(wrapped[1])
        return self.at_level(head.strip("`"), level) if level else self.quantity(head.strip("`"))

    def column(self, name: str) -> str:
        """Of a dictionary or a regression, such as `factor(school)[2]:age`; or a formula's term."""
        if name in self.variables or (name in self.labels and not name.endswith("]")):
            return self.quantity(name)
        parts = _FACTOR.findall(name)
        words, plain = ([own._factor(*x) for x in parts] for own in (self, _UNLABELLED))
        return name if words == plain else " × ".join(words)

    def group(self, name: str, default: str | None = None) -> str:
        """By its own label, or by its levels of the treatment if those say enough."""
        levels, treatment = self.groups.get(name, ()), self.treatment
        own_level = list(levels) == [name]
        if name in self.labels and name not in self.variables:
            return self.labels[name]
        words = [self.level(treatment, level) for level in levels]
        numbers = all(NUMBER.fullmatch(word) for word in words)
        labelled = treatment in self.labels or words != list(levels)
        if not labelled or (numbers and not own_level):
            usual = f"{treatment}={name}" if numbers and own_level else name
            return usual if default is None else default
        text = " or ".join(words)
        return f"{self.variable(treatment)}: {text}" if numbers or meanings(words) else text

    def said(self, template: str, mentions: Sequence[Mention]) -> str:
        def words(variable: str, level: str | None = None) -> str:
            if level is None:
                return self.variable(variable) if variable in self.labels else self.column(variable)
            return self.level(variable, level) if variable else self.group(level)

        return template.format(*(words(*x) for x in mentions)) if mentions else template

    def listed(self, variables: Sequence[str]) -> str:
        """For a sentence; with semicolons, if the labels have commas."""
        *first, last = words = list(map(self.variable, variables))
        if len(words) > 2 and any(", " in word for word in words):
            return f"{'; '.join(first)}; and {last}"
        return in_words(words)

    def phrase(self, term: Any) -> Phrase | None:
        return self.terms.get(term) or (None if term in self.variables else TERMS.get(term))

    def term(self, name: str) -> str:
        """A row of a table of estimates."""
        if (phrase := self.phrase(name)) is None:
            return self.column(name)
        if name in self.labels and name not in self.variables:
            return self.labels[name]
        return self.said(phrase.template, phrase.mentions)

    def kinds(self, table: pd.DataFrame) -> list[Kind]:
        """Of each row."""
        if "term" not in table and table.index.names[-1] not in TERM_AXES:
            return [self.kind] * len(table)
        terms = table["term"] if "term" in table else table.index.get_level_values(-1)
        return [(own.kind if own else "") or self.kind for own in map(self.phrase, terms)]

    def heading(self, axis: Any) -> str:
        """For an index's name."""
        return "" if axis in (*TERM_AXES, "fit") else self.variable(self.axes.get(axis, str(axis)))

    def entries(self, axis: Any, values: Sequence[Any]) -> list[str]:
        """For the values of an index or a column of this name."""
        pairs = zip(values, index_texts(values), strict=True)
        if axis in TERM_AXES:
            return [self.term(x) if isinstance(x, str) else text for x, text in pairs]
        if axis == "group" and axis != self.treatment and set(values) <= set(self.groups):
            return [self.group(x, x.capitalize()) for x in values]
        variable = self.axes.get(axis, str(axis))
        return [self.labels.get(level_key(variable, x), text) for x, text in pairs]

    def rows(self, index: pd.Index) -> list[list[str]]:
        """The words for each row, by level of the index. An outer one names its variable too."""
        levels = []
        for depth, axis in enumerate(index.names, 1):
            words = self.entries(axis, list(index.get_level_values(depth - 1)))
            heading = self.heading(axis) if depth < index.nlevels else ""
            levels.append([f"{heading}: {word}" for word in words] if heading else words)
        return list(map(list, zip(*levels, strict=True)))

    def on(self, table: pd.DataFrame, confidence: float | None = None, **own: Any) -> pd.DataFrame:
        """The table, which now carries these names; `own` replaces fields, such as `kind`.

        It carries only what it can use, since pandas keeps attrs in `concat` only if all agree.
        """
        names = replace(self, confidence=confidence and float(confidence), **own)
        keys = [table.index.get_level_values(j) for j in range(table.index.nlevels)]
        keys += [table[axis] for axis in TERM_AXES if axis in table]
        shown = {str(x) for part in (*keys, table.columns, table.index.names) for x in part}
        # Table 1's index is in words already; these are the variables behind it.
        shown |= {x for row in json.loads(table.attrs.get("rows", "[]")) for x in row}
        terms = {key: phrase for key, phrase in names.terms.items() if key in shown}
        shown |= {names.treatment, *names.groups, *names.axes.values()}
        shown |= {mention[0] for phrase in terms.values() for mention in phrase.mentions}
        if names.labels:
            shown |= {x for text in shown for found in _NAME.findall(text) for x in found}
            shown |= {head for text in shown for head, _ in _FACTOR.findall(text)}
        labels = {k: x for k, x in names.labels.items() if {k, k.partition("[")[0]} & shown}
        variables = [x for x in names.variables if x in shown]
        fields = {name: getattr(names, name) for name in names.__dataclass_fields__}
        fields |= {"labels": labels, "terms": terms, "variables": variables}
        table.attrs[ATTRIBUTE] = json.dumps(fields, sort_keys=True)
        return table

    @classmethod
    def carried_by(cls, table: pd.DataFrame) -> "Names":
        if ATTRIBUTE not in table.attrs:
            return cls()
        fields = json.loads(table.attrs[ATTRIBUTE])
        return cls(**fields | {"terms": {k: Phrase(*x) for k, x in fields["terms"].items()}})


_UNLABELLED = Names()
