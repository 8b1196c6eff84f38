"""The result of `dose_response`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.data.frame import on_input
from crossbal.errors import DataError, OptionError
from crossbal.inference.estimates import Estimates
from crossbal.inference.joint import JointTest
from crossbal.inference.means import Means
from crossbal.inference.rubin import pool_means
from crossbal.models.regression import probability
from crossbal.numerics.arrays import Floats, as_floats
from crossbal.options import Labels
from crossbal.questions.common.staged import HEADINGS, Staged
from crossbal.questions.dose import support
from crossbal.questions.dose.basis import Basis
from crossbal.recipes.default.auto import Auto
from crossbal.reports.answers import change, doubt, verdict
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import features_in_words, kind_of_weights
from crossbal.reports.names import Names, Phrase
from crossbal.reports.page import Picture
from crossbal.reports.rounding import index_texts
from crossbal.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

IN_TABLE, IN_SUMMARY, MOST_ASKED = 50, 7, 2000  # doses
ASSUMPTION = (
    "no unmeasured confounding, and that every kind of observation could have had every dose"
)
LIMITS = ["estimate", "conf_low", "conf_high", "band_low", "band_high"]
COLUMNS = HEADINGS | {
    "unmatched": Phrase("Share of rows without their like", kind="standardised"),
    "correlation_before": Phrase("Correlation before", kind="standardised"),
    "correlation_after": Phrase("Correlation after", kind="standardised"),
}


@dataclass(frozen=True, eq=False)
class Shape:
    basis: Basis  # the curve may use only its first functions
    formula: str | None  # the user's own
    logistic: bool
    tested: Means  # the coefficients that the test of flatness uses


def _as_doses(option: str, given: Any) -> Floats:
    try:
        doses = np.atleast_1d(as_floats(option, given))
    except DataError:
        doses = np.full(1, np.nan)
    if doses.ndim > 1 or not 0 < len(doses) <= MOST_ASKED or not np.isfinite(doses).all():
        raise OptionError(
            f"{option} takes from 1 to {MOST_ASKED} doses as numbers, not {given!r:.60}"
        )
    return doses


@dataclass(frozen=True, eq=False, repr=False)
class DoseResponse(Staged):
    """The curve of the mean outcome over the doses, with its weights and diagnostics.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    fits : tuple
        After `pool`, each imputed copy's result.

    Examples
    --------
    >>> fit = cb.dose_response("y ~ x1 + x2 | x4", data)
    >>> list(fit.curve(at=[0, 1]).columns[-2:]), list(fit.contrast(1, 0).index)
    (['band_low', 'band_high'], ['effect'])
    >>> fit.joint_test().p_value < 0.05, int(fit.support()["rows"].sum())
    (True, 300)
    """

    _shape: Shape
    _doses: Floats
    _weights: Floats
    _bands: pd.DataFrame
    _balanced: tuple[str, ...]  # the columns and scores that any fold balanced

    @property
    def _dose(self) -> str:
        return str(self._sample.grouping.treatment)

    @property
    def _names(self) -> Names:
        return replace(super()._names, axes={"dose": self._dose, "band": self._dose})

    @property
    def _identity(self) -> dict[str, Any]:
        outcome = self._sample.outcomes.label, self._shape.logistic
        return {"outcome": outcome, "dose": self._dose, "curve": self._shape.formula}

    def _pooled(self, copies: Sequence[Self], degrees: float) -> Self:
        """Each copy's curve is first written in one basis, which has a jump if any copy's has."""
        basis = max((copy._shape.basis for copy in copies), key=lambda own: own.simple)
        doses = np.concatenate([copy._doses for copy in copies])
        spare = [basis.simple - copy._shape.basis.simple for copy in copies]

        def pooled(each: Sequence[Means]) -> Means:
            count = max(len(means.values) + x for means, x in zip(each, spare, strict=True))
            own, turned = basis.first(count)(doses), []
            for copy, means in zip(copies, each, strict=True):
                theirs = copy._shape.basis.first(len(means.values))(doses)
                turned.append(means.turned(np.linalg.lstsq(own, theirs)[0]))
            return pool_means(turned, degrees)

        tested = pooled([copy._shape.tested for copy in copies])
        shape = replace(self._shape, basis=basis, tested=tested)
        return replace(self, _means=pooled([copy._means for copy in copies]), _shape=shape)

    def _asked(self, option: str, given: Any) -> Floats:
        doses = _as_doses(option, given)
        support.check_asked(self._dose, self._doses[self._sample.observed], doses)
        return doses

    @property
    def _size(self) -> int:
        """How many functions the curve has. The others only widen its intervals."""
        used = len(np.trim_zeros(self._means.values, "b"))
        return (
            len(self._means.values) if self._shape.formula else max(used, self._shape.basis.simple)
        )

    def _at(self, doses: Floats) -> Estimates:
        """On the scale of the regression."""
        B = self._shape.basis.first(len(self._means.values))(doses)
        return Estimates.of(self._means).linear(dict(enumerate(B)))

    def _curve(self, doses: Floats, level: float) -> pd.DataFrame:
        over = self._at(np.union1d(support.usual_doses(self._doses, IN_TABLE), doses))
        table = self._at(doses).with_band(level, over).set_axis(pd.Index(doses, name="dose"))
        if self._shape.logistic:
            table[LIMITS] = probability(table[LIMITS].to_numpy())
            table["std_error"] *= table["estimate"] * (1 - table["estimate"])
            table[["statistic", "p_value"]] = np.nan
        return self._names.on(table, level, kind="mean")

    def curve(self, at: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The mean outcome if everyone had each dose.

        `conf_low` and `conf_high` hold at one dose. `band_low` and `band_high` hold at all these
        doses, and from the 5th percentile to the 95th, at once.

        Parameters
        ----------
        at : number or list of numbers, optional
            By default, round doses from the 5th percentile to the 95th.
        level : float
            Of the intervals and the band.
        """
        if at is None:
            return self._curve(support.usual_doses(self._doses, IN_TABLE), level)
        return self._curve(self._asked("at=", at), level)

    def _contrast(self, doses: Floats, level: float) -> pd.DataFrame:
        both, (one, zero) = self._at(doses), index_texts(list(doses))
        found = both.linear({"effect": [1, -1]})
        if self._shape.logistic:
            found = both.apply({"effect": lambda a, b: probability(a) - probability(b)})
            logs = both.apply({"log": lambda a, b: np.log(probability(a) / probability(b))})
            found |= logs.linear({"risk_ratio": [1]}, logged=True)
            found |= both.linear({"odds_ratio": [1, -1]}, logged=True)
        what = "Risk difference" if self._shape.logistic else "Difference"
        names = self._names.with_terms({"effect": Phrase(f"{what}, {one} against {zero}")})
        return names.on(found.tidy(level), level)

    def contrast(self, dose: float, reference: float, level: float = 0.95) -> pd.DataFrame:
        """The row `effect`: the mean at `dose` less that at `reference`.

        A 0/1 outcome also has `risk_ratio` and `odds_ratio`.
        """
        if np.ndim(dose) or np.ndim(reference):
            raise OptionError("contrast takes two single doses; call it once for each pair")
        return self._contrast(self._asked("contrast", [dose, reference]), level)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The curve's coefficients, in log odds for a 0/1 outcome. A spline's line is its trend."""
        terms = self._shape.basis.names[: len(self._means.values)]
        return self._names.on(Estimates.of(self._means, terms).tidy(level)[: self._size], level)

    def joint_test(self) -> JointTest:
        """Whether the curve is flat. A spline is tested with three bends, whatever it has."""
        slopes = np.eye(len(self._shape.tested.values))[1:]
        return Estimates.of(self._shape.tested).linear(dict(enumerate(slopes))).joint_test()

    @property
    def weights(self) -> pd.Series:
        """On the input's index, of mean 1. The curve is a regression on the dose with these."""
        self._refuse_if_pooled("weights")
        weights = self._weights * self._sample.sampling.count_rows()
        return on_input(self._sample, weights, "weight", total=True)

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """Each column's correlation with the dose, and its `Fit.balance` among bands of doses."""
        table, found = super().balance(all_levels=all_levels), []
        for fit in self.fits or [self]:
            study = fit._sample
            stages = {
                "correlation_before": study.sampling.weights,
                "correlation_after": fit._weights,
            }
            own = {
                k: support.correlations(study.dictionary.X, fit._doses, x)
                for k, x in stages.items()
            }
            found.append(pd.DataFrame(own, study.dictionary.names))
        first = pd.concat(found).groupby(level=0).mean().reindex(table.index)
        names = Names.carried_by(table)
        table = first.join(table.drop(columns=["selected_share", "dual"]))
        table["selected"] = table.index.isin(self._balanced)
        return names.with_terms({k: COLUMNS[k] for k in first}).on(table)

    def support(self) -> pd.DataFrame:
        """For each band of doses: its rows, their effective number, and how they stand out.

        `smd_*` is the largest gap between its mean of a column and everyone's, in standard
        deviations. `unmatched` is the share of all rows whose covariates predict a dose that is
        higher, or lower, than they do for any row in the band.
        """
        return self._names.with_terms(COLUMNS).on(self._bands.copy())

    _support = support

    def plot(
        self, ax: "Axes | None" = None, *, level: float = 0.95, labels: Labels | None = None
    ) -> "Figure":
        """The curve with its intervals and its band, above a histogram of the doses."""
        from crossbal.questions.dose.plot import plot_curve

        with self._labelled(labels):
            names, outcome = self._names, self._sample.outcomes.label
            mean = f"{'Risk' if self._shape.logistic else 'Mean'} of {names.quantity(outcome)}"
            return plot_curve(
                lambda at: self._curve(at, level), self._doses, self._sample.sampling.sizes,
                (names.variable(self._dose), mean), level, ax,
            )  # fmt: skip

    @property
    def _what(self) -> str:
        names = self._names
        return (
            f"{names.quantity(self._sample.outcomes.label)} at each level of "
            f"{names.variable(self._dose)}"
        )

    @property
    def _framing(self) -> Framing:
        whom = "in the whole population"
        return Framing(f"We estimated the mean of {self._what} {whom}", whom, whom, ASSUMPTION)

    def _summary(self) -> Summary:
        findings, bands = [f"The curve is flat: {self.joint_test()}"], self._bands
        if len(left := self.balance(all_levels=True)["correlation_after"].abs()):
            findings.append(
                f"Largest correlation with the dose left: {left.max():.3f} "
                f"({self._names.column(left.round(9).idxmax())})"
            )
        table = self._curve(support.usual_doses(self._doses, IN_SUMMARY), 0.95)
        found = self._summarised(f"Cross-balanced mean of {self._what}", table, findings)
        sizes = bands[["rows", "effective_size"]].rename(
            columns={"effective_size": "effective size"}
        )
        return replace(found, sizes=sizes.rename_axis(None))

    def _answer(self) -> str:
        doses, names = support.usual_doses(self._doses, IN_SUMMARY)[[-1, 0]], self._names
        row, (high, low) = self._contrast(doses, 0.95).iloc[0], index_texts(list(doses))
        what = change(row, names.quantity(self._sample.outcomes.label), self._shape.logistic)
        test = verdict(self.joint_test().p_value, "the outcome depends on the dose")
        return (
            f"Raising {names.variable(self._dose)} from {low} to {high} changes "
            f"{what}.{doubt(row)} {test}"
        )

    def _pictures(self) -> list[Picture]:
        return [Picture("The curve, and where the doses lie", self.plot)]

    def _methods(self) -> tuple[list[str], list[str]]:
        plan, sampling, shape = self._first._design.plan, self._sample.sampling, self._shape
        features = features_in_words(plan, "the dose")
        if Auto() in plan.settings.builders:
            features = f"predictions of the outcome and of the dose, and {features}"
        origin = (
            f"In each of {plan.fold_count} folds, with any outcome model fitted on the others, we"
        )
        before = [
            f"The analysis had {sampling.count_rows():,} observations, and the covariates were "
            f"{self._covariates()}.",
            f"{origin if plan.fold_count > 1 else 'We'} found {kind_of_weights(plan.settings)} "
            f"that made functions of the dose uncorrelated with {features}, as far as the data "
            "allowed.",
            "This extension to a dose is the package's own.",
            f"The effective sample size was {sampling.effective_size(self._weights):,.0f}.",
        ]
        if not plan.study.dictionary.width:
            before = [
                f"The analysis had {sampling.count_rows():,} observations, and no covariates."
            ]
        if lost := sampling.count_rows(self._sample.lost):
            before.append(
                f"The {lost:,} observations without an outcome had no weight, but counted in the "
                "population; this assumes that outcomes are missing at random."
            )
        terms = f"a penalised spline with {self._size + 1 - shape.basis.simple} terms"
        terms = "the dose" if self._size == shape.basis.simple else terms
        terms = shape.formula or terms + " and a jump at the least dose" * (shape.basis.simple > 2)
        chosen = "Its flexibility was chosen from the data, and the intervals allow for that."
        kind = "logistic" if shape.logistic else "linear"
        return before, [
            f"The curve came from a weighted {kind} regression on {terms}, and its band holds at "
            "all doses from the 5th percentile to the 95th at once.",
            "" if shape.formula else chosen,
        ]
