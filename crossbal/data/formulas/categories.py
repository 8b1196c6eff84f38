"""The formula functions that make categories. They mean what they mean in R."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.data.formulas.vectors import TermError, as_text, combine
from crossbal.errors import check_count, is_whole, warn
from crossbal.numerics.limits import check_size

MISSING = "<NA>"  # the level of the missing values, where they have one


def _labelled(codes: np.ndarray, labels: ArrayLike, count: int) -> pd.Categorical:
    """Levels that are given one label become one level."""
    names = np.atleast_1d(labels).tolist()
    if len(names) == 1 < count:
        names = [f"{names[0]}{position + 1}" for position in range(count)]
    if len(names) != count:
        raise TermError(f"labels= has {len(names)} labels for {count} levels")
    merged, levels = pd.factorize(pd.Index(names))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], levels)


def _levels(x: ArrayLike) -> pd.Categorical:
    """As R's: whole numbers have no decimal point, and others are one if 15 digits agree."""
    found = pd.Categorical(x)
    if (values := found.categories).dtype.kind != "f":
        return found
    if (values % 1 == 0).all() and (np.abs(values) < 2**63).all():
        return found.rename_categories(values.astype(np.int64))
    merged = _labelled(found.codes, as_text(values).astype(float), len(values))
    return merged.as_ordered() if found.ordered else merged


def factor(
    x: ArrayLike,
    levels: Any = None,
    labels: ArrayLike | None = None,
    exclude: Any = np.nan,
    ordered: bool | None = None,
) -> pd.Categorical:
    """Categories; the first level is the reference. Ordered ones give the same dummies.

    Unless `exclude` has NA, a missing value is a level of its own, the last.
    """
    found = _levels(x)
    given = found.remove_unused_categories().categories if levels is None else combine(levels)
    names = pd.Index(given).tolist()
    if levels is None and found.isna().any():
        names.append(None)
    excluded = set(as_text(combine(exclude)))
    places = dict(zip(as_text(names), names, strict=True))
    if len(places) < len(names):
        raise TermError("levels= names a level twice")
    places = {text: name for text, name in places.items() if text not in excluded}
    position = {text: code for code, text in enumerate(places)}
    codes = np.array([position.get(text, -1) for text in (*as_text(found.categories), None)])
    if labels is None:
        labels = [text or MISSING for text in places] if None in places else list(places.values())
    result = _labelled(codes[found.codes], labels, len(places))
    return result.as_ordered() if (found.ordered if ordered is None else ordered) else result


def ordered(
    x: ArrayLike, levels: Any = None, labels: Any = None, exclude: Any = np.nan
) -> pd.Categorical:
    return factor(x, levels, labels, exclude, ordered=True)


def _with_first(labels: pd.Categorical, first: Any) -> pd.Categorical:
    texts, wanted = list(as_text(labels.categories)), as_text(first).item()
    if wanted not in texts:
        raise TermError(f"{first!r} is not one of its levels")
    order = sorted(range(len(texts)), key=lambda code: texts[code] != wanted)
    return labels.reorder_categories(labels.categories[order])


def relevel(x: ArrayLike, ref: Any) -> pd.Categorical:
    """In R a number is a position. Here it is one only if no level is that number."""
    labels = _levels(x)
    texts, wanted = list(as_text(labels.categories)), as_text(ref).item()
    if is_whole(ref) and 1 <= ref <= len(texts) and (at := texts[int(ref) - 1]) != wanted:
        if wanted not in texts:
            return _with_first(labels, at)
        warn(
            f"relevel takes ref={wanted} for the level {wanted!r}, where R would take the level in "
            f"that position, {at!r}; put the level in quotes"
        )
    return _with_first(labels, ref)


def contrasts(x: ArrayLike, reference: Any = None, *, levels: ArrayLike | None = None) -> Any:
    """patsy's and formulaic's `C`, with treatment contrasts."""
    labels = factor(x, levels)
    return labels if reference is None else _with_first(labels, reference)


def interaction(*variables: ArrayLike, sep: str = ".", drop: bool = False) -> pd.Categorical:
    """Each combination of levels; the first variable changes fastest."""
    factors = [_levels(variable) for variable in variables]
    sizes = [len(found.categories) for found in factors]
    check_size(len(factors[0]), math.prod(sizes))
    combinations = itertools.product(*(found.categories for found in reversed(factors)))
    names = [sep.join(map(str, reversed(combination))) for combination in combinations]
    codes = np.ravel_multi_index([f.codes for f in factors], sizes, mode="clip", order="F")
    codes[np.any([found.codes < 0 for found in factors], axis=0)] = -1
    result = _labelled(codes, names, len(names))
    return result.remove_unused_categories() if drop else result


def _interval_names(edges: np.ndarray, right: bool, closed: bool, digits: int) -> list[str]:
    for precision in range(digits, 13):
        texts = [f"{edge:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(texts)]
    if closed:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def cut(
    x: ArrayLike,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    """Intervals between the `breaks`, or that many of equal width; `labels=FALSE` numbers them."""
    values = np.asarray(x, dtype=np.float64)
    if np.size(breaks) == 1:
        breaks = check_count("breaks", np.asarray(breaks).item(), 2)
        check_size(len(values), breaks)
        low, high = np.nanmin(values), np.nanmax(values)
        edges = np.linspace(low, high, breaks + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
        if low == high:
            edges = low + np.linspace(-1, 1, breaks + 1) * (abs(low) or 1) / 1000
    else:
        edges = np.sort(np.asarray(breaks, dtype=np.float64))
    if not (np.diff(edges) > 0).all():
        raise TermError("the breaks are not distinct; use unique(), or fewer of them")
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes >= len(edges) - 1] = -1
    if outside := np.count_nonzero((codes < 0) & ~np.isnan(values)):
        raise TermError(
            f"{outside} rows lie outside the breaks; widen them, as with -Inf and Inf, or write "
            "include.lowest=TRUE"
        )
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    if labels is None:
        labels = _interval_names(edges, right, include_lowest, int(dig_lab))
    result = _labelled(codes, labels, len(edges) - 1)
    return result.as_ordered() if ordered_result else result


FACTORS: dict[str, Callable[..., Any]] = {
    "factor": factor,
    "as.factor": _levels,
    "ordered": ordered,
    "as.ordered": lambda x: ordered(x),
    "addNA": lambda x: factor(x, [*_levels(x).categories, None], exclude=None),
    "droplevels": lambda x: factor(x),
    "relevel": relevel,
    "interaction": interaction,
    "cut": cut,
    "C": contrasts,
    "Treatment": lambda reference: reference,
    "contr.treatment": lambda base: base,
}
