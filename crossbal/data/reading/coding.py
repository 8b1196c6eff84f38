"""Which group each row is in, and the outcome as numbers."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crossbal.data.groups import Arms, Groups
from crossbal.data.reading.roles import Roles
from crossbal.data.study import Note
from crossbal.data.tables.columns import (
    MOST_CODES,
    Column,
    Text,
    level_counts,
    meanings,
    refuse_labelled_numbers,
    refuse_numbers_as_text,
    yes_no,
)
from crossbal.data.tables.single_precision import as_typed
from crossbal.data.tables.slips import warn_of_odd_levels
from crossbal.errors import DataError, OptionError, in_words, is_number, is_whole, listing
from crossbal.numerics.arrays import Floats, Ints

_CONTROL = re.compile(
    r"^0$|^(no[nt]?|never|none)\b|^non|^un(treat|expos|vacc|insur)|control|ctrl|placebo|sham"
    r"|usual|standard|compar|reference|baseline|wait"
)


class Coded(NamedTuple):
    codes: Ints  # of each row; negative for a row in no group
    grouping: Groups
    notes: tuple[Note, ...] = ()


Coder = Callable[[str, Column, Roles], Coded]  # from a treatment's name and its known values


def plain(level: Any) -> Any:
    """A level as the user would type it."""
    if is_number(level):
        return int(level) if is_whole(level) else as_typed(float(level))
    return level


def describe_levels(counts: dict[Any, int], most: int = 8) -> str:
    parts = [f"{level!r} ({count} rows)" for level, count in counts.items()]
    if len(parts) > most:
        parts[most:] = [f"{len(parts) - most} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _meaning(level: Any) -> int | None:
    return (meanings([level]) or {}).get(level)


def matching_levels(
    option: str, given: Any, name: str, counts: dict[Any, int], binary: bool
) -> list[Any]:
    """The levels that `treated=` or `control=` names."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    found: list[Any] = []
    for wanted in list(given) if several else [given]:
        if binary:
            matches = [level for level in counts if _meaning(level) == _meaning(str(wanted))]
        else:
            text = str(plain(wanted)).strip()
            matches = [level for level in counts if str(level) == text]
        if not matches:
            raise DataError(
                f"{option}={wanted!r} is not a level of {name!r}, which has "
                + describe_levels(counts)
            )
        found += matches
    if not found:
        raise OptionError(f"{option}= is empty; name at least one level of {name!r}")
    return list(dict.fromkeys(found))


def _sounds_like_control(level: Any) -> bool:
    """For advice only: the level is never chosen on the strength of its name."""
    return bool(_CONTROL.search(str(level).lower()))


def _refuse_continuous(name: str, counts: dict[Any, int]) -> None:
    if len(counts) > MOST_CODES and all(map(is_number, counts)):
        raise DataError(
            f"treatment {name!r} has {len(counts)} different values, so it looks continuous; "
            "use dose_response for its curve or shift for the effect of moving it, or divide it "
            f"into groups, as in I({name} > median({name}))"
        )


def code_groups(name: str, column: Column, roles: Roles) -> Coded:
    labels = column if isinstance(column, pd.Categorical) else pd.Categorical(column)
    levels = [plain(level) for level in labels.categories]
    counts = {plain(level): count for level, count in level_counts(labels).items()}
    binary = meanings(counts) is not None
    if not counts:
        raise DataError(f"treatment {name!r} is missing in every row")
    if len({_meaning(level) for level in counts} if binary else counts) == 1:
        raise DataError(
            f"treatment {name!r} has only {describe_levels(counts)}; both treated and control "
            "rows are needed"
        )
    if not binary:
        warn_of_odd_levels(name, labels)
    if roles.arms_from is not None and (2 if binary else len(counts)) >= roles.arms_from:
        if binary and len(counts) > 2:  # several spellings of yes and no
            raise DataError(
                f"treatment {name!r} has {describe_levels(counts)}; spell each arm one way"
            )
        return _arms(name, levels, labels.codes, counts, roles.treated)
    return _two_groups(name, levels, labels.codes, counts, roles.treated, roles.control)


def _arms(name: str, levels: list[Any], codes: Ints, counts: dict[Any, int], focal: Any) -> Coded:
    _refuse_continuous(name, counts)
    arms = tuple(counts)
    chosen = [arms[0]]
    if focal is not None:
        chosen = matching_levels("treated", focal, name, counts, meanings(counts) is not None)
    if len(chosen) > 1:
        raise OptionError(f"treated= names the one arm that is the target, not {listing(chosen)}")
    numbers = np.array([arms.index(level) if level in counts else -1 for level in levels])
    coding = f"Treatment {name}: arms {listing(arms, 20)}"
    grouping = Arms(tuple(map(str, arms)), name, coding, arms.index(chosen[0]), arms)
    return Coded(numbers[codes], grouping, (Note(coding),))


def _two_groups(
    name: str, levels: list[Any], codes: Ints, counts: dict[Any, int], treated: Any, control: Any
) -> Coded:
    binary = meanings(counts) is not None
    if binary and treated is None and control is None:
        treated = 1
    ones = [] if treated is None else matching_levels("treated", treated, name, counts, binary)
    zeros = [] if control is None else matching_levels("control", control, name, counts, binary)
    others = [level for level in counts if level not in ones + zeros]
    if (ones or zeros) and not (ones and zeros) and (binary or len(others) == 1):
        ones, zeros, others = ones or others, zeros or others, []
    if not (ones and zeros):
        _refuse_continuous(name, counts)
        others.sort(key=_sounds_like_control)
        first, *rest = (*ones, *others)
        second = (*zeros, *filter(_sounds_like_control, rest), *rest)[0]
        advice = (
            f"say which is treated with treated={first!r}"
            if len(counts) == 2
            else f"say which to compare, as in treated={first!r}, control={second!r}; or "
            "compare the means of all of them with multi_arm"
        )
        raise DataError(f"treatment {name!r} has levels {describe_levels(counts)}; {advice}")
    if shared := [level for level in ones if level in zeros]:
        raise OptionError(f"treated= and control= both name {listing(shared)}; choose one side")
    text = coding = f"Treatment {name}: treated = {listing(ones)}; control = {listing(zeros)}"
    sides = [", ".join(["{}"] * len(side)) for side in (ones, zeros)]
    sentence = f"We compared {{}} = {sides[0]} (treated) with {sides[1]} (control)."
    if others:
        text += f"; left out: {describe_levels({level: counts[level] for level in others})}"
        unused = in_words([f"{{}} ({counts[level]} rows)" for level in others])
        sentence += f" We left out its other levels: {unused}."
    numbers = np.array([1 if level in ones else 0 if level in zeros else -1 for level in levels])
    holding = tuple(map(str, zeros)), tuple(map(str, ones))
    grouping = Groups(("control", "treated"), name, coding, holding=holding)
    mentions = (name,), *((name, str(level)) for level in ones + zeros + others)
    return Coded(numbers[codes], grouping, (Note(text, sentence, mentions=mentions),))


def code_outcome(name: str, column: Column) -> Floats:
    if isinstance(column, pd.Categorical):
        if (numbers := yes_no(column)) is not None:
            return numbers
        if column.categories.dtype.kind not in "iuf":
            if not isinstance(column, Text):
                refuse_labelled_numbers(name, column)
            refuse_numbers_as_text(name, Text(column))
            raise DataError(
                f"outcome {name!r} has levels {describe_levels(level_counts(column))}; it must be "
                f"numbers or yes/no, for example I({name} == {column.categories[-1]!r})"
            )
    return np.asarray(column, dtype=np.float64)
