"""What each level of a status column means: the event, censoring, or a competing event.

A reading that custom makes plain is taken quietly. One that is ordinary but not plain is taken with
a warning that offers the other. Where neither reading is safe, the user is asked.
"""

import re
from collections.abc import Iterable
from typing import Any

from crossbal.data.reading.coding import describe_levels, matching_levels
from crossbal.data.tables.columns import MOST_CODES, meanings
from crossbal.errors import DataError, OptionError, is_number, listing, warn

Counts = dict[Any, int]  # the rows at each level

_CENSORED = {"0", "censored", "censor", "cens", "alive", "living", "no event", "lost"}
_EVENT = {"event", "dead", "death", "died", "deceased"}
_DYING = re.compile(r"\b(dead|death|died|deceased)\b")
# These probably mean censoring too, but a withdrawal may really compete.
_LEAVING = re.compile(
    r"censor|\balive|\bliving|\blos[st]\b|\bl?tfu?\b|\blfu\b|follow|withdr|drop|discontinu|moved"
    r"|migrat|transfer|\bleft\b|consent|refus|end of|study end|complete|ongoing|administrat|free\b"
    r"|^no\b|^none$|unknown"
)
# Words of a column's name by which 1 means that the event was not seen.
_NAMES_CENSORING = re.compile(r"(?<!not )(?<!non )\b(cnsr|cens|censor\w*|alive|survived|living)\b")


def _words(text: Any) -> str:
    """`OS_isCensored2` becomes `os is censored 2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", str(text))
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def _is_censoring(level: Any) -> bool:
    return str(level).lower() in _CENSORED


def _is_leaving(level: Any) -> bool:
    return bool(_LEAVING.search(_words(level))) and not _DYING.search(_words(level))


def _by_custom(counts: Counts) -> tuple[list[Any], list[Any]]:
    """The levels that mean an event, and censoring, as far as custom says."""
    if (flags := meanings(counts)) is not None:
        return [k for k in counts if flags[k]], [k for k in counts if not flags[k]]
    texts = {str(level): level for level in counts}
    if texts.keys() == {"1", "2"}:  # as in R
        return [texts["2"]], [texts["1"]]
    censored = list(filter(_is_censoring, counts))
    others = [level for level in counts if level not in censored]
    plain = len(others) == 1 and (str(others[0]).lower() in _EVENT or bool(censored))
    return others if plain else [], censored


def _refuse_censoring_flag(name: str, counts: Counts) -> None:
    """CDISC's CNSR is 0 for an event, but some data sets use such a name for the event itself."""
    bare = re.fullmatch(r"(?:[\w.]+\()*([^()=!<>+*-]*)\)*", name)  # not `CNSR == 0`
    flags = meanings(counts)
    coded = flags is not None or all(str(level).isdigit() for level in counts)
    if bare and coded and _NAMES_CENSORING.search(_words(bare[1])):
        first, *rest = sorted(counts, key=flags.get if flags else int)  # type: ignore[arg-type]
        first, rest = (first, rest) if rest else (0, [1])
        raise DataError(
            f"the name {name!r} suggests that it marks censoring, not the event, and it has "
            f"{describe_levels(counts)}. If so, pass event={first!r}, censored={rest!r}; if "
            f"{rest[0]!r} is the event, pass event={rest[0]!r}, censored={first!r}"
        )


def _censored_levels(name: str, counts: Counts, censored: Any) -> list[Any]:
    """A standard's list of codes may have some that these data lack."""
    several = isinstance(censored, Iterable) and not isinstance(censored, str)
    if not (given := list(censored) if several else [censored]):
        return []
    present = {str(level) for level in counts}
    absent = [x for x in given if is_number(x) and x != 0 and f"{x:g}" not in present]
    if meanings(counts) is not None:
        absent = [x for x in absent if x != 1]
    wanted = [x for x in given if x not in absent] or given
    return matching_levels("censored", wanted, name, counts, meanings(counts) is not None)


def _only_other_level(name: str, counts: Counts, level: Any) -> list[Any]:
    """The censored levels, where all rows have the event or this one level."""
    if meanings(counts) is not None or _is_censoring(level) or _is_leaving(level):
        return [level]
    rows = f"{name!r} is {level!r} in {counts[level]} rows, which are taken"
    if _DYING.search(_words(level)):
        warn(f"{rows} for a competing event; to censor them instead, pass censored={level!r}")
        return []
    warn(
        f"{rows} to be censored; pass censored={level!r} to confirm that, or censored=[] if it is "
        "a competing event and nobody was censored"
    )
    return [level]


def _warn_of_leaving(name: str, competing: list[Any], censored: list[Any]) -> None:
    if leaving := list(filter(_is_leaving, competing)):
        warn(
            f"the levels {listing(competing)} of {name!r} are taken to compete with the event, "
            f"which then cannot happen. If {listing(leaving)} only ended follow-up, pass "
            f"censored={censored + leaving!r}; to confirm this reading, pass censored={censored!r}"
        )


def endings(name: str, counts: Counts, event: Any, censored: Any) -> tuple[list[Any], list[Any]]:
    """The levels that mean the event, and censoring. Any others are competing events."""
    if len(counts) > MOST_CODES:
        raise DataError(
            f"the event {name!r} has {len(counts)} different values; write Surv(time, event), with "
            "the time first"
        )
    if event is None and censored is None:
        _refuse_censoring_flag(name, counts)
    binary, (events, others) = meanings(counts) is not None, _by_custom(counts)
    if event is not None:
        events = matching_levels("event", event, name, counts, binary)
    rest = [level for level in counts if level not in events]
    if censored is not None:
        others = _censored_levels(name, counts, censored)
        if event is None:
            rest = [level for level in counts if level not in others]
            events = rest if len(rest) == 1 else []
    elif event is not None:
        others = [level for level in others if level in rest]
        others = _only_other_level(name, counts, *rest) if len(rest) == 1 else others
    if shared := [level for level in events if level in others]:
        raise OptionError(f"event= and censored= both name {listing(shared)}; choose one")
    if not events and (binary or list(counts) == others):
        raise DataError(f"{name!r} marks no event in any row, so there is no risk to compare")
    if not events or (not others and censored is None and len(rest) > 1):
        raise DataError(
            f"the event {name!r} has levels {describe_levels(counts)}; name the one of interest "
            "with event=, and any that mean censoring with censored= ([] for none). All others "
            "count as competing events"
        )
    if censored is None:
        _warn_of_leaving(name, [level for level in rest if level not in others], others)
    return events, others
