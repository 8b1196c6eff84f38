"""Percentile intervals from bootstrap draws."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from crossbal.data.groups import Arms, Groups
from crossbal.errors import DataError, OptionError, check_count, check_flag, warn
from crossbal.inference.analysis import Analysis
from crossbal.inference.bootstrap import one_draw
from crossbal.inference.estimates import Estimates, tail_of
from crossbal.inference.intervals import Row, wald_statistic
from crossbal.inference.means import AMPLE_DEGREES, Means
from crossbal.numerics.arrays import Floats
from crossbal.numerics.limits import check_draws
from crossbal.numerics.parallel import Workers
from crossbal.questions.common.comparison import quantities, with_quantities
from crossbal.reports.answers import with_interval
from crossbal.reports.names import Names
from crossbal.reports.result import Headline, Result
from crossbal.reports.summary import Summary
from crossbal.storage.unsaved import refuse_unsaved


def _percentile_row(value: float, drawn: Floats, tail: float) -> Row:
    if len(drawn := drawn[np.isfinite(drawn)]) < 2:
        return Row(value, *[np.nan] * 5)
    error, beyond = drawn.std(ddof=1), min(np.sum(drawn <= 0), np.sum(drawn >= 0))
    p_value = min(1, 2 * (beyond + 1) / (len(drawn) + 1))
    limits = np.quantile(drawn, [tail, 1 - tail])
    return Row(value, error, wald_statistic(value, error), p_value, *limits)


def _widened(row: Row, other: Row) -> Row:
    return row._replace(
        p_value=np.fmax(row.p_value, other.p_value),
        conf_low=np.fmin(row.conf_low, other.conf_low),
        conf_high=np.fmax(row.conf_high, other.conf_high),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Headline, Result):
    """The result of `Fit.bootstrap`.

    Attributes
    ----------
    refit : bool
        Whether folds and features were made anew in each draw.
    failures : tuple of (int, str)
        Each draw that failed, with the reason. They are NaN in `draws`.
    relaxed_draws : int
        How many draws relaxed a tolerance.

    Examples
    --------
    >>> low, high = fit.bootstrap(50, refit=False).conf_int()
    >>> low < fit.estimate < high
    True
    """

    _means: Means  # the fit's
    _drawn: Floats
    _grouping: Groups
    _binary: bool
    _few: bool  # whether the means rest on few rows, few events or a long tail
    refit: bool
    failures: tuple[tuple[int, str], ...]
    relaxed_draws: int
    _labels: dict[str, str] = field(default_factory=dict)

    @property
    def _names(self) -> Names:
        names = Names.of_groups(self._grouping, self._labels)
        return with_quantities(names, self._grouping, self._binary)

    @property
    def _estimates(self) -> Estimates:
        return quantities(self._means, self._grouping, self._binary)

    @property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, and one column for each row of `tidy`."""
        return self._estimates.at(self._drawn).rename_axis("draw")

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """As `Fit.tidy`: the fit's estimates, with the draws' spread, percentiles and p-values.

        Resamples of a few rows, few events or a long tail vary too little, so then each interval is
        widened to include the fit's own.
        """
        tail, estimates = tail_of(level), self._estimates
        rows = {
            name: _percentile_row(float(term.at(self._means.values)), term.at(self._drawn.T), tail)
            for name, term in estimates.terms.items()
        }
        if self._few:
            rows = {name: _widened(rows[name], own) for name, own in estimates.rows(tail).items()}
        return self._names.on(estimates.table(rows), level)

    def _summary(self) -> Summary:
        what = "the whole procedure" if self.refit else "the weights alone"
        line = (
            f"{len(self._drawn)} draws, of which {len(self.failures)} failed and "
            f"{self.relaxed_draws} were relaxed; percentile intervals"
        )
        if self._few:
            line += ", widened to include the fit's own"
        return Summary(f"Bootstrap of {what}", self.tidy(), [line])

    def _answer(self) -> str:
        row = self.tidy().iloc[0]
        arms = isinstance(self._grouping, Arms)
        name = f"difference {self._names.term(row.name)}" if arms else row.name
        return f"By the bootstrap, the {name} is an estimated {with_interval(row)}."


def run_bootstrap(
    analysis: Analysis, draws: int, refit: bool, seed: int | None, workers: Workers
) -> Bootstrap:
    check_draws(draws := check_count("draws", draws, 2))
    check_flag("refit", refit)
    plan = analysis.design.plan
    if plan.study.sampling.replicates:
        raise OptionError(
            "bootstrap needs the clusters, which replicate_weights= do not reveal; the fit's own "
            "intervals allow for the design, so use those"
        )
    seed = check_count("seed", plan.settings.seed if seed is None else seed, 0)
    refuse_unsaved([plan.settings.weighting.solver])
    if refit:
        refuse_unsaved(plan.settings.builders, "use refit=False, or fit again from the data")
    if plan.settings.inference == "sample":
        warn("resampling gives intervals for the population, though the fit has inference='sample'")
    outcomes = workers.run(
        one_draw, (analysis.design, analysis.values, refit, seed), range(draws), "bootstrap"
    )
    failures = tuple((draw, why) for draw, (_, _, why) in enumerate(outcomes) if why is not None)
    if failures:
        reason = Counter(why for _, why in failures).most_common(1)[0][0]
        message = f"{len(failures)} of {draws} bootstrap draws failed, for example because {reason}"
        if len(failures) > draws - 2:
            raise DataError(message)
        warn(f"{message}. The intervals rest on the others, and may be too narrow")
    drawn = np.array([means for means, _, _ in outcomes])
    relaxed = sum(was_relaxed for _, was_relaxed, _ in outcomes)
    arms = replace(analysis.means, influence=None, rows=None)  # nothing of single rows is kept
    degrees = min(analysis.effects.degrees)
    few = bool(arms.rare.any() or arms.cumulants is not None or degrees < AMPLE_DEGREES)
    fitted = arms, drawn, plan.study.grouping, analysis.binary, few
    result = Bootstrap(*fitted, refit, failures, relaxed, plan.study.origin.labels)
    if undefined := int(result.draws.isna().any(axis=1).sum()) - len(failures):
        warn(
            f"a ratio is undefined in {undefined} of {draws} draws; its interval rests on the rest"
        )
    return result
