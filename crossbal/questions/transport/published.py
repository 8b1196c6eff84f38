"""A target that is known only by its published means."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import PublishedMeans
from crossbal.data.dictionary import Dictionary
from crossbal.data.groups import SOURCE
from crossbal.data.study import Note, Study
from crossbal.errors import DataError, check_count, is_number, listing, warn
from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import indicator_columns

ROUNDING, MOST_ROUNDING = 0.005, 0.04  # of a share in whole percent, and of a factor's together


def holds_means(target: Any) -> bool:
    """Whether it maps names to single values, and so is no table of rows."""
    if not isinstance(target, Mapping | pd.Series):
        return False
    return all(np.ndim(value) == 0 for _, value in target.items())


def _column(dictionary: Dictionary, label: str) -> int | None:
    columns = dictionary.columns_of(label)
    if columns == []:
        raise DataError(
            f"{label!r} is constant in the source, so no weights can move it; leave it out of the "
            "formula and the means if the target has the same value"
        )
    # A factor's own name would not say which level the number is the share of.
    named = columns and len(columns) == 1 and not dictionary.names[columns[0]].endswith("]")
    return columns[0] if columns and (named or label.endswith("]")) else None


def _other_level(study: Study, label: str) -> int | None:
    """If the label is the first of a factor's two levels, which has no column: the second's."""
    term, _, level = label.removesuffix("]").partition("[")
    for variable in (study.variables or {}).values():
        levels = list(map(str, getattr(variable.values, "categories", ())))
        if term in variable.terms and len(levels) == 2 and level in levels:
            levels.remove(level)
            return _column(study.dictionary, f"{term}[{levels[0]}]")
    return None


def _check_sum(term: str, shares: Floats) -> None:
    if abs(shares.sum() - 1) > min(ROUNDING * len(shares), MOST_ROUNDING) + 1e-9:
        raise DataError(
            f"the target's shares of {term!r} sum to {shares.sum():g}, not 1; correct them. If the "
            "rest are missing, or at a level that the source lacks, divide each by that sum"
        )


def to_published_means(study: Study, given: Any, size: int | None) -> Reweighting:
    if size is not None:
        size = check_count("target_size", size, 1)
    dictionary, unused, first_levels = study.dictionary, [], {}
    means = np.full(len(dictionary.names), np.nan)
    for label, value in given.items():
        if not is_number(value) or np.isinf(value):
            raise DataError(f"the target's mean of {label!r} must be a number, not {value!r}")
        if (column := _column(dictionary, str(label))) is not None:
            means[column] = value
        elif (column := _other_level(study, str(label))) is not None:
            first_levels[label] = column
        else:
            unused.append(label)
    for label, column in first_levels.items():
        means[column] = 1 - given[label] if np.isnan(means[column]) else means[column]
    for reference, others in dictionary.references.items():
        levels = np.append(others, reference)
        if (unknown := np.isnan(means[levels])).sum() == 1:
            means[levels[unknown]] = 1 - np.nansum(means[levels])
    if lacking := [dictionary.names[j] for j in range(dictionary.width) if np.isnan(means[j])]:
        raise DataError(
            f"the target has no mean for {listing(lacking)}; give one under each of those names, "
            "or leave the term out of the formula"
        )
    if unused:
        warn(f"the target's means of {listing(unused)} are not used: the formula lacks them")
    indicators = indicator_columns(dictionary.X)
    for name, indicator, mean in zip(dictionary.names, indicators, means, strict=True):
        if indicator and (mean < -1e-9 or mean > 1 + 1e-9):
            raise DataError(
                f"{name!r} is 0 or 1, but its mean in the target comes to {mean:g}; give shares, "
                "not percentages or counts"
            )
    for reference, others in dictionary.references.items():
        _check_sum(dictionary.terms[reference], means[[reference, *others]])
    for label, column in first_levels.items():
        _check_sum(dictionary.terms[column], np.array([given[label], means[column]]))
    known = np.flatnonzero(~np.isnan(means))
    note = "Target: published means, " + ("taken as exact" if size is None else f"of {size} rows")
    study = replace(study, dictionary=dictionary.columns(known)).noting(Note(note))
    target = PublishedMeans(np.zeros(len(study), bool), means[known], size)
    return Reweighting(study, SOURCE, target, study.outcomes)
