"""Each original variable's distribution in each group, before and after weighting.

A 0/1 variable, or a level, has the variance `p (1 - p)`. Any other has the unbiased weighted one.
Rows that lack a variable's value are left out of its statistics.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.study import Study
from crossbal.data.tables.columns import Column, is_missing
from crossbal.data.tables.sparse_columns import SparseColumn, in_full
from crossbal.data.variables import Variable
from crossbal.errors import check_choice
from crossbal.numerics.arrays import Floats, share, sums_by

STAGES = ("before", "after")
NUMBER, DATE, FLAG, LEVEL = "number", "date", "0/1", "level"  # the kinds of row
QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def group_shares(design: Design) -> Floats:
    """Each group's weights before and after weighting: (2, groups, rows), in the tables' order."""
    study = design.study
    stages = study.sampling.weights, design.weights
    return np.array([[w * x / w[x].sum() for x in study.members.values()] for w in stages])


def largest_ks(values: Floats, shares: Floats) -> Floats:
    """The largest gap between any two groups' distribution functions, at each stage."""
    order = np.argsort(values)
    steps = np.diff(values[order], append=np.inf) > 0  # tied values count together
    paths = np.cumsum((shares[:, 1:] - shares[:, :1])[..., order], axis=2)[..., steps]
    return (paths.max(axis=1, initial=0) - paths.min(axis=1, initial=0)).max(axis=1, initial=0)


def quartiles(values: Floats, weights: Floats) -> Floats:
    """R's and NumPy's for equal weights; otherwise where the weights' running sum passes each."""
    values, weights, shares = values[weights != 0], weights[weights != 0], list(QUARTILES.values())
    if len(values) == 0:
        return np.full(3, np.nan)
    if np.ptp(weights) <= 1e-12 * weights[0]:
        return np.quantile(values, shares)
    order = np.argsort(values)
    running = np.maximum.accumulate(np.cumsum(weights[order])) / weights.sum()
    places = [np.searchsorted(running, np.add(shares, slack)) for slack in (-1e-12, 1e-12)]
    return values[order][np.minimum(places, len(values) - 1)].mean(axis=0)


def _moments(values: Column, weights: Floats, copies: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each of a variable's rows in the table."""
    if weights.sum() <= 0:
        count = len(values.categories) if isinstance(values, pd.Categorical) else 1
        return np.full(count, np.nan), np.full(count, np.nan)
    weights = weights / weights.sum()
    if isinstance(values, pd.Categorical):
        means = sums_by(values.codes.astype(np.intp), weights, len(values.categories))
        means = means / means.sum()  # so that a level which every row has is exactly 1
        return means, means * (1 - means)
    origin = values[np.argmax(weights)]
    mean = weights @ (values - origin)
    variance = share(weights @ (values - origin - mean) ** 2, 1 - weights @ (weights / copies))
    return np.array([origin + mean]), np.array([variance])


class Describer:
    def __init__(self, design: Design, denominator: str, with_quartiles: bool) -> None:
        self.study, self.shares = design.study, group_shares(design)
        self.groups, self.with_quartiles = list(self.study.members), with_quartiles
        self.sizes = list(map(self.study.sampling.count_rows, self.study.members.values()))
        self.totals = self.shares.sum(axis=2), self.study.sampling.weights.sum()
        self.published = design.plan.target.published
        self.denominator = str(denominator)
        check_choice("denominator", self.denominator, ("pooled", "all", *self.groups))

    def _cases(self, column: Any) -> tuple[Column, Floats, Floats, Floats, int]:
        """The known values, their shares, weights and copies; and how many are missing."""
        sampling = self.study.sampling
        if isinstance(column, SparseColumn) and (column.values == 1).all():
            # The rows with a 0 count as one case, and so do those with a 1.
            ones = self.shares[..., column.rows].sum(axis=2), sampling.weights[column.rows].sum()
            shares, weights = (
                np.stack([np.maximum(x - one, 0), one], -1)
                for x, one in zip(self.totals, ones, strict=True)
            )
            return np.arange(2.0), shares, weights, np.ones(2), 0
        known = ~is_missing(column := in_full(column))
        return (
            column[known], self.shares[..., known], sampling.weights[known], sampling.sizes[known],
            sampling.count_rows(~known),
        )  # fmt: skip

    def _scale(self, everyone: Callable[[], Any], variances: Floats, means: Floats) -> Floats:
        """From before weighting. Where it is zero the pooled one serves, and then the gap."""
        own = pooled = variances.mean(axis=0)
        if self.denominator in self.groups:
            own = variances[self.groups.index(self.denominator)]
        elif self.denominator == "all":
            own = everyone()[1]
        scale = np.sqrt(np.maximum(np.where(own > 1e-15 * pooled, own, pooled), 0))
        return np.where(scale > 0, scale, np.where((gap := np.ptp(means, axis=0)) > 0, gap, 1))

    def _published(self, of_columns: Floats, name: str, levels: list[str]) -> Floats:
        given = dict(zip(self.study.dictionary.names, of_columns, strict=True))
        labels = [(f"{name}[{x}]", f"factor({name})[{x}]") if x else (name,) for x in levels]
        means = np.array([next((given[k] for k in own if k in given), np.nan) for own in labels])
        if len(levels) > 1 and np.isnan(means).sum() == 1:
            means[np.isnan(means)] = 1 - np.nansum(means)
        return means

    def rows(self, name: str, variable: Variable) -> dict[str, Any]:
        """The table's columns, for one variable."""
        values, shares, weights, copies, missing = self._cases(variable.values)
        kind, levels, shown = DATE if variable.dates else NUMBER, [""], slice(None)
        if isinstance(values, pd.Categorical):
            kind, levels = LEVEL, [str(level) for level in values.categories]
        elif len(values) and np.isin(values, (0, 1)).all():
            kind, shown = FLAG, slice(1, 2)
            values = pd.Categorical.from_codes(values.astype(np.int8), [0, 1])
        # Of shape (stages, groups, 2, rows of the table).
        found = np.array([[_moments(values, w, copies) for w in s] for s in shares])
        everyone = partial(_moments, values, weights, copies)
        scale = self._scale(everyone, found[0, :, 1], found[0, :, 0])[shown]
        table = {"variable": name, "level": levels, "kind": kind, "missing": missing}
        published = {k: self._published(x, name, levels) for k, x in self.published.items()}
        distances = None
        if isinstance(values, np.ndarray):
            distances = largest_ks(values, share(shares, shares.sum(axis=2, keepdims=True)))
        for at, stage in enumerate(STAGES):
            means, variances = found[at, :, 0, shown], found[at, :, 1, shown]
            table |= {f"mean_{group}_{stage}": own for group, own in published.items()}
            for j, group in enumerate(self.groups):
                size = self.sizes[j] * shares[at, j].sum()
                table[f"mean_{group}_{stage}"] = means[j]
                table[f"sd_{group}_{stage}"] = np.sqrt(np.maximum(variances[j], 0))
                table[f"count_{group}_{stage}"] = size * (means[j] if distances is None else 1)
                if self.with_quartiles and isinstance(values, np.ndarray):
                    own = zip(QUARTILES, quartiles(values, shares[at, j]), strict=True)
                    table |= {f"{key}_{group}_{stage}": value for key, value in own}
            ks = np.ptp(means, axis=0) if distances is None else distances[at]
            if published:
                means, ks = np.array([*published.values(), *means]), np.nan
                variances = np.full(means.shape, np.nan)
            means, variances = map(self.study.grouping.compared, (means, variances))
            comparable = distances is not None and variances[1, 0] > 0
            table[f"smd_{stage}"], table[f"ks_{stage}"] = (means[0] - means[1]) / scale, ks
            table[f"variance_ratio_{stage}"] = variances[0] / variances[1] if comparable else np.nan
        return table


def covariates(study: Study) -> dict[str, Variable]:
    """With their values. A result that was stored without them has its dictionary's columns."""
    names, X = study.dictionary.names, study.dictionary.X
    if study.variables is None:
        return {k: Variable(X[:, j], (study.dictionary.terms[j],)) for j, k in enumerate(names)}
    return {name: own for name, own in study.filled_variables().items() if own.terms}


def describe(
    design: Design,
    extra: Mapping[str, Variable],
    denominator: str = "pooled",
    with_quartiles: bool = False,
) -> pd.DataFrame:
    """One row for each number, and for each level of a factor."""
    describer, records = Describer(design, denominator, with_quartiles), []
    variables = covariates(design.study) | dict(extra)
    for name, variable in (variables or {"": Variable(np.zeros(len(design.weights)))}).items():
        table = describer.rows(name, variable)
        for j in range(len(table["level"])):
            records.append({k: x[j] if np.ndim(x) else x for k, x in table.items()})
    return pd.DataFrame(records).set_index(["variable", "level"]).iloc[: None if variables else 0]
