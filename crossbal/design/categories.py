"""The formula functions that make categories. They mean what they mean in R."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.errors import check_count
from crossbal.limits import check_size


def _labelled(codes: np.ndarray, labels: ArrayLike, count: int) -> pd.Categorical:
    """Levels that are given one label become one level."""
    names = np.atleast_1d(labels).tolist()
    if len(names) == 1 < count:
        names = [f"{names[0]}{position + 1}" for position in range(count)]
    if len(names) != count:
        raise ValueError(f"labels= has {len(names)} labels for {count} levels")
    merged, levels = pd.factorize(pd.Index(names))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], levels)


def factor(
    x: ArrayLike,
    levels: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    ordered: bool = False,
) -> pd.Categorical:
    """Categories; the first level is the reference. Ordered ones give the same dummies."""
    found = pd.Categorical(x)
    if levels is not None:
        found = found.set_categories(levels)
    elif found.categories.dtype.kind == "f" and (found.categories % 1 == 0).all():
        found = found.rename_categories(found.categories.astype(np.int64))
    if labels is not None:
        found = found.remove_unused_categories() if levels is None else found
        found = _labelled(found.codes, labels, len(found.categories))
    return found.as_ordered() if ordered else found


def ordered(
    x: ArrayLike, levels: ArrayLike | None = None, labels: ArrayLike | None = None
) -> pd.Categorical:
    return factor(x, levels, labels, ordered=True)


def relevel(x: ArrayLike, ref: Any) -> pd.Categorical:
    labels = factor(x)
    levels = sorted(labels.categories, key=lambda level: str(level) != str(ref))
    if str(levels[0]) != str(ref):
        raise ValueError(f"{ref!r} is not one of its levels")
    return labels.reorder_categories(levels)


def contrasts(x: ArrayLike, reference: Any = None, *, levels: ArrayLike | None = None) -> Any:
    """patsy's and formulaic's `C`, with treatment contrasts."""
    labels = factor(x, levels)
    return labels if reference is None else relevel(labels, reference)


def interaction(*variables: ArrayLike, sep: str = ".", drop: bool = True) -> pd.Categorical:
    """Each combination of levels; the first variable changes fastest. Unused ones never count."""
    factors = [factor(variable) for variable in variables]
    sizes = [len(found.categories) for found in factors]
    check_size(len(factors[0]), math.prod(sizes))
    combinations = itertools.product(*(found.categories for found in reversed(factors)))
    names = [sep.join(map(str, reversed(combination))) for combination in combinations]
    codes = np.ravel_multi_index([f.codes for f in factors], sizes, mode="clip", order="F")
    codes[np.any([found.codes < 0 for found in factors], axis=0)] = -1
    return _labelled(codes, names, len(names))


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
) -> Any:
    """Intervals between the `breaks`, or that many of equal width; `labels=FALSE` numbers them."""
    values = np.asarray(x, dtype=np.float64)
    if np.size(breaks) == 1:
        check_count("breaks", breaks, 2)
        check_size(len(values), breaks)
        low, high = np.nanmin(values), np.nanmax(values)
        edges = np.linspace(low, high, breaks + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    else:
        edges = np.sort(np.asarray(breaks, dtype=np.float64))
    if not (np.diff(edges) > 0).all():
        raise ValueError("the breaks are not distinct; use unique(), or fewer of them")
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes >= len(edges) - 1] = -1
    if outside := np.count_nonzero((codes < 0) & ~np.isnan(values)):
        raise ValueError(
            f"{outside} rows lie outside the breaks; widen them, as with -Inf and Inf, or write "
            "include.lowest=TRUE"
        )
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    names = _interval_names(edges, right, include_lowest, dig_lab) if labels is None else labels
    return _labelled(codes, names, len(edges) - 1)


def as_integer(x: Any) -> np.ndarray:
    """Numbers, also in text, cut to whole ones; other categories as their positions from 1."""
    if not isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return np.trunc(np.asarray(x, dtype=np.float64))
    found = pd.Categorical(x)
    values = pd.to_numeric(found.categories, errors="coerce").to_numpy(float)
    if found.categories.dtype.kind in "iuf" or np.isnan(values).any():
        values = np.arange(1, len(values) + 1)
    return np.append(np.trunc(values), np.nan)[found.codes]
