"""Labelled estimates and their arithmetic. Every interval and test is taken from these."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.errors import check_flag, check_fraction
from crossbal.inference.intervals import Row
from crossbal.inference.joint import JointTest, joint_test, simultaneous_rows
from crossbal.inference.means import Means
from crossbal.inference.stacking import stack_means
from crossbal.inference.terms import Linear, LogRatio, Smooth, Term
from crossbal.inference.variance import Variance
from crossbal.numerics.arrays import Floats


def tail_of(level: float) -> float:
    check_fraction("level", level)
    return (1 - level) / 2


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each is a function of the same means, whose influence values are on the sampling units."""

    means: Means
    terms: Mapping[Any, Term]

    @classmethod
    def of(cls, means: Means, labels: Iterable[Any] | None = None) -> "Estimates":
        """The means themselves; by default they are numbered."""
        units = np.eye(len(means.values))
        names = range(len(units)) if labels is None else labels
        return cls(means, {name: Linear(unit) for name, unit in zip(names, units, strict=True)})

    @classmethod
    def stack(cls, parts: Mapping[Any, "Estimates"], variance: Variance | None) -> "Estimates":
        """Several results' as one, labelled `(part, label)`. `stack_means` explains `variance`."""
        means = stack_means([part.means for part in parts.values()], variance)
        return cls.within(means, parts)

    @classmethod
    def within(cls, means: Means, parts: Mapping[Any, "Estimates"]) -> "Estimates":
        """As `stack`, for parts whose means have been stacked already."""
        terms, before = dict[Any, Term](), 0
        for name, part in parts.items():
            after = len(means.values) - before - len(part.means.values)
            terms |= {(name, k): term.padded(before, after) for k, term in part.terms.items()}
            before += len(part.means.values)
        return cls(means, terms)

    def __or__(self, other: "Estimates") -> "Estimates":
        """These, and then others from the same means."""
        return Estimates(self.means, {**self.terms, **other.terms})

    def linear(
        self, slopes: Mapping[Any, ArrayLike], *, risks: bool = False, logged: bool = False
    ) -> "Estimates":
        """Weighted sums of these, which are of `risks` or are the logs of what tables show."""
        terms, gradients = list(self.terms.values()), self.gradients
        plain = all(isinstance(term, Linear) for term in terms)

        def term(own: Floats) -> Term:
            if plain:
                return Linear(own @ gradients, risks, logged)
            return Smooth(lambda *values: own @ np.array(values), terms, logged)

        return Estimates(self.means, {k: term(np.asarray(x, float)) for k, x in slopes.items()})

    def ratio(self, pairs: Mapping[Any, tuple[int, int]], *, odds: bool = False) -> "Estimates":
        """Of pairs of the means, by position, or of their odds. Intervals are on the log scale."""
        return Estimates(self.means, {k: LogRatio(*pair, odds) for k, pair in pairs.items()})

    def apply(self, functions: Mapping[Any, Callable[..., Floats]]) -> "Estimates":
        """Smooth functions, each of which takes all these estimates as its arguments."""
        terms = list(self.terms.values())
        return Estimates(self.means, {k: Smooth(own, terms) for k, own in functions.items()})

    @property
    def gradients(self) -> Floats:
        """Of shape (estimates, means)."""
        return np.array([term.gradient(self.means) for term in self.terms.values()])

    @property
    def covariance(self) -> Floats:
        """An estimate that is undefined has none."""
        gradients = np.nan_to_num(self.gradients)
        return gradients @ self.means.covariance @ gradients.T

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.fmax(np.diag(self.covariance), 0))

    @property
    def influence(self) -> Floats:
        """Of shape (estimates, rows)."""
        return self.gradients @ self.means.influence

    @property
    def degrees(self) -> list[float]:
        """Of freedom, of each."""
        return [self.means.degrees_of(gradient) for gradient in self.gradients]

    def at(self, draws: Floats) -> pd.DataFrame:
        """As tables show them, for each row of means, such as repeats or bootstrap draws."""
        columns = ((k, term.at(draws.T), term.logged) for k, term in self.terms.items())
        return pd.DataFrame({k: np.exp(x) if logged else x for k, x, logged in columns})

    def rows(self, tail: float) -> dict[Any, Row]:
        return {label: term.row(self.means, tail) for label, term in self.terms.items()}

    def table(self, rows: Mapping[Any, Row]) -> pd.DataFrame:
        """Estimates and limits of ratios come as logs, and go out as ratios."""
        values = np.array(list(rows.values()), dtype=np.float64)
        logs = np.ix_([self.terms[label].logged for label in rows], [0, 4, 5])
        with np.errstate(over="ignore"):
            values[logs] = np.exp(values[logs])
        values[np.isnan(values[:, 0]), 1] = np.nan  # an undefined estimate has no error
        index = pd.Index(list(rows), name="term", tupleize_cols=False)
        return pd.DataFrame(values, index, list(Row._fields))

    def tidy(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        check_flag("simultaneous", simultaneous)
        if simultaneous:
            return self.table(simultaneous_rows(self.rows, self.covariance, tail_of(level)))
        return self.table(self.rows(tail_of(level)))

    def with_band(self, level: float = 0.95, over: "Estimates | None" = None) -> pd.DataFrame:
        """`tidy`, and limits that hold for all of these at once; or for all of `over`."""
        table, covariance = self.tidy(level), (over or self).covariance
        band = self.table(simultaneous_rows(self.rows, covariance, tail_of(level)))
        return table.assign(band_low=band["conf_low"], band_high=band["conf_high"])

    def joint_test(self) -> JointTest:
        """Whether all are zero."""
        if all(isinstance(term, Linear) for term in self.terms.values()):
            return joint_test(self.means, self.gradients)
        values = np.array([term.at(self.means.values) for term in self.terms.values()])
        return joint_test(Means(values, self.covariance, min(self.degrees)), np.eye(len(values)))
