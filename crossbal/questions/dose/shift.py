"""The effect of moving every row's dose: the target is the same rows, with their new doses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.balancing.design import Design, weigh
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import Target
from crossbal.balancing.weighers.outcome_model import mean_influence
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.frame import on_input
from crossbal.data.groups import SOURCE, TARGET, Samples
from crossbal.data.outcomes import Outcomes, is_binary
from crossbal.data.study import Study
from crossbal.data.variables import Variable
from crossbal.diagnostics.duplicates import check_duplicates
from crossbal.diagnostics.outcome_checks import check_reproduction
from crossbal.diagnostics.review import review_outcome, review_weights
from crossbal.errors import DataError, OptionError, is_number
from crossbal.inference.analysis import analyse_outcomes
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.inference.small_samples import with_shared_skew
from crossbal.inference.variance import variance_of
from crossbal.numerics.arrays import Floats, as_vector, share, weighted_mean
from crossbal.numerics.matrices import dense
from crossbal.options import Data, ToleranceScale
from crossbal.questions.common.options import WeightOptions
from crossbal.questions.common.request import Request
from crossbal.questions.common.staged import HEADINGS, Purpose, Stage, Staged, stage_sizes
from crossbal.questions.dose import support
from crossbal.questions.dose.basis import NATURAL, spline
from crossbal.questions.dose.features import dose_score
from crossbal.questions.dose.reading import REFUSED, Dosed, read_doses
from crossbal.reports.answers import change, doubt
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import feature_sentences, weight_sentences
from crossbal.reports.names import Names, Phrase
from crossbal.reports.result import Headline
from crossbal.reports.rounding import index_texts
from crossbal.reports.summary import Summary

BENDS = 3
OFFER = "; try a smaller shift"
SLOPES = {"effect": [1, -1], "mean_shifted": [1, 0], "mean_observed": [0, 1]}


class Moved(Target):
    def predicted(self, by_fold: Floats, own: Floats) -> Floats:
        """As for the row's observed self, so that its model's error cancels between the two."""
        return own


@dataclass(frozen=True, eq=False, repr=False)
class Shift(Headline, Staged):
    """The effect of changing every row's dose by a rule, with its weights and diagnostics.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    fits : tuple
        After `pool`, each imputed copy's result.

    Examples
    --------
    >>> capped = cb.shift("y ~ x1 + x2 | x4", data, to=lambda dose: dose.clip(upper=2))
    >>> list(capped.tidy().index)
    ['effect', 'mean_shifted', 'mean_observed']
    """

    _by: float | None  # None for a rule of the user's own
    _moved: tuple[float, float]  # the share of rows whose dose changes, and the mean change

    @property
    def _binary(self) -> bool:
        return is_binary(*self._sample.outcomes.values.values())

    @property
    def _identity(self) -> dict[str, Any]:
        sample = self._sample
        return {
            "outcome": sample.outcomes.label,
            "dose": sample.grouping.treatment,
            "shift": self._by,
        }

    @property
    def _doses(self) -> Floats:
        """The rows' own, and then their new ones."""
        dictionary = self._first._design.study.dictionary
        return dense(dictionary.X[:, [self._sample.dictionary.width]]).reshape(2, -1)

    def _unlike(self, other: Self) -> str | None:
        (old, new), (other_old, other_new) = self._doses, other._doses
        return (
            None if np.allclose(new[alike := old == other_old], other_new[alike]) else "new doses"
        )

    @property
    def _names(self) -> Names:
        mean, effect = ("Risk", "Risk difference") if self._binary else ("Mean", "Difference")
        terms = {
            f"mean_{x}": Phrase(f"{mean}, with the {x} doses", kind="mean")
            for x in ("shifted", "observed")
        }
        return super()._names.with_terms(terms | {"effect": Phrase(effect)})

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The rows `effect`, `mean_shifted` and `mean_observed`, with `Fit.tidy`'s columns."""
        found = Estimates.of(self._means).linear(SLOPES, risks=self._binary)
        return self._names.on(found.tidy(level), level)

    @property
    def weights(self) -> pd.Series:
        """On the input's index, of mean 1. With these, the outcome's mean is `mean_shifted`."""
        self._refuse_if_pooled("weights")
        weights = self._first._design.row_weights[: len(self._sample)]
        return on_input(self._sample, weights, "weight", total=True)

    def _support(self) -> pd.DataFrame:
        table = pd.DataFrame([stage_sizes(self._first._design, SOURCE)])
        return self._names.with_terms(HEADINGS).on(table)

    @property
    def _rule(self) -> str:
        dose = self._names.variable(str(self._sample.grouping.treatment))
        if self._by is None:
            return f"changing {dose} by the given rule"
        return (
            f"{'lowering' if self._by < 0 else 'raising'} {dose} by "
            f"{index_texts([abs(self._by)])[0]}"
        )

    @property
    def _what(self) -> str:
        return f"effect on {self._names.quantity(self._sample.outcomes.label)} of {self._rule}"

    @property
    def _framing(self) -> Framing:
        whom = "in the whole population"
        assumed = "no unmeasured confounding, and that observations like each one had its new dose"
        return Framing(f"We estimated the {self._what} {whom}", whom, whom, assumed)

    @property
    def _extent(self) -> str:
        return (
            f"The shift changes {self._moved[0]:.0%} of the doses, and their mean by "
            f"{self._moved[1]:.3g}"
        )

    def _summary(self) -> Summary:
        sizes = self._support().iloc[0]
        findings = [
            self._extent,
            f"Largest standardised difference left: {sizes['smd_after']:.3f}; effective size "
            f"{sizes['effective_size']:,.1f} of {sizes['rows']:,.0f} rows",
        ]
        return self._summarised(f"Cross-balanced {self._what}", self.tidy(), findings)

    def _answer(self) -> str:
        row, outcome = self.tidy().iloc[0], self._names.quantity(self._sample.outcomes.label)
        rule = self._rule[0].upper() + self._rule[1:]
        return f"{rule} for everyone changes {change(row, outcome, self._binary)}.{doubt(row)}"

    def _methods(self) -> tuple[list[str], list[str]]:
        design, sizes = self._first._design, self._support().iloc[0]
        return [
            f"The analysis had {sizes['rows']:,.0f} observations, and balanced "
            f"{self._covariates()}.",
            f"The target was the same observations with their new doses. {self._extent}.",
            *feature_sentences(design.plan, "the dose being a new one"),
            *weight_sentences(design),
            f"The effective sample size was {sizes['effective_size']:,.0f}.",
        ], []


def _check_order(moved: pd.Index, given: pd.Index) -> None:
    """pandas may reorder the rows. Labels 0, 1, 2... are positions, unless the doses have them."""
    numbers = pd.RangeIndex(len(moved))
    renumbered = moved.equals(numbers) and not numbers.isin(given).all()
    if len(moved) == len(given) and not moved.equals(given) and not renumbered:
        raise OptionError(
            "the result of to= has other row labels than the doses, or another order of them, so "
            "its values could go to the wrong rows; keep their index, or return an array"
        )


def _new_doses(dosed: Dosed, by: Any, to: Any) -> Floats:
    if by is not None:
        return dosed.doses + by
    study = dosed.study
    doses = pd.Series(dosed.doses, study.origin.index[study.rows], name=dosed.name, copy=True)
    try:
        moved = to(doses)
    except Exception as error:
        raise OptionError(
            f"to= failed ({type(error).__name__}: {error}); it is given all the doses as one "
            "Series, as in to=lambda dose: dose.clip(upper=20)"
        ) from error
    if isinstance(moved, pd.Series):
        _check_order(moved.index, doses.index)
    return as_vector(
        "the result of to=", np.full(len(doses), moved) if is_number(moved) else moved, len(doses)
    )


def _beside_moved(dosed: Dosed, moved: Floats, score: Floats) -> Study:
    """The rows, and then the same rows with their new doses. Each pair stays in one fold.

    The dictionary gains the dose, which is always balanced, a few of its bends, and its score.
    """
    study, count, name = dosed.study, len(moved), dosed.name
    both = study.take(np.tile(np.arange(count), 2), copies_together=True)
    basis = spline(name, dosed.doses, study.sampling.shares(study.observed), NATURAL)
    basis, doses = basis.first(basis.simple + BENDS), np.append(dosed.doses, moved)
    columns = dict(zip(basis.names[1:], basis(doses).T[1:], strict=True)) | {name: doses}
    columns |= {"dose score": np.tile(score, 2)} if np.ptp(score) else {}
    dictionary = both.dictionary.with_columns(columns)
    dictionary.kept[study.dictionary.width] = True
    (outcome, y), groups = dosed.outcome, np.repeat([SOURCE, TARGET], count)
    return replace(
        both,
        dictionary=dictionary,
        outcomes=Outcomes({outcome: np.append(y, np.full(count, np.nan))}),
        observed=groups == SOURCE,
        groups=groups,
        grouping=Samples(("observed", "shifted")),
        rows=both.rows + groups * len(study.origin.index),
        origin=replace(study.origin, target_index=study.origin.index, outside=()),
        variables={name: Variable(None, (name,)), **(both.variables or {})},
    )


def _means(dosed: Dosed, design: Design) -> Means:
    """The shifted one and the observed one. A row's influence is the sum of its two selves'."""
    study, y, (both,) = dosed.study, dosed.outcome[1], design.study.outcomes.values.values()
    shifted, allowance, repeats = np.zeros(len(both)), 0.0, len(design.splits)
    residuals = np.zeros(len(y))
    for repeat, weights in enumerate(design.splits):
        parts = design.linearised(repeat, SOURCE, both)
        shifted += (parts.target + weights * parts.residuals) / repeats
        residuals += parts.residuals[: len(y)] / repeats
        allowance += parts.allowance / repeats
    mass, variance = study.sampling.shares(study.observed), variance_of(study)
    influence = np.array(
        [shifted.reshape(2, -1).sum(axis=0), mean_influence(y, mass, study.sampling.sizes)]
    )
    values = np.array([design.means(both).mean(), weighted_mean(y, mass, study.observed)])
    covariance = variance.covariance(influence) + np.diag([allowance, 0])
    # The part of the error that goes with the observed mean's has that mean's degrees of freedom.
    common = share(np.outer(covariance[1], covariance[1]), covariance[1, 1])
    each = np.array([design.weights[: len(y)], mass])
    degrees = np.array([max(study.sampling.variance_degrees(x), 1) for x in each])
    both_parts = np.array([[covariance - common, common]] * 2)
    means = Means(values, covariance, variance.degrees, None, None, both_parts, degrees)
    return with_shared_skew(
        means, y, residuals, each, support.tenths(share(*each)), study.sampling.sizes
    )


def shift(
    formula: str,
    data: Data,
    *,
    by: float | None = None,
    to: Callable[[pd.Series], ArrayLike] | None = None,
    tolerance_scale: ToleranceScale = "pooled",
    **options: Unpack[WeightOptions],
) -> Shift:
    """Estimate how the mean outcome would change if every row's dose were moved.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | dose"`. The dose is a number.
    data : DataFrame
        As for `cross_balance`.
    by : float, optional
        What to add to every dose.
    to : callable, optional
        In place of `by`: from the doses, as a Series, to the new ones.
    tolerance_scale : str
        As for `cross_balance`.
    **options
        Those of `cross_balance` that do not concern groups.

    Examples
    --------
    >>> round(cb.shift("y ~ x1 + x2 | x4", data, by=0.1).estimate, 1)
    0.1
    """
    scope, given = callers_scope(), {**options, "tolerance_scale": tolerance_scale}
    lost = "the observed mean needs every outcome; impute them and pool"
    request = Request.of(given, "shift", REFUSED | {"missing_outcome": lost})
    if not (
        (is_number(by) and np.isfinite(by or 0) and to is None) or (by is None and callable(to))
    ):
        raise OptionError(
            "say how the doses move with either a number, as in by=-5, or a function, as in "
            "to=lambda dose: dose.clip(upper=20)"
        )
    with request.running() as messages:
        dosed = read_doses(formula, data, request.roles, scope)
        study, doses, moved = dosed.study, dosed.doses, _new_doses(dosed, by, to)
        if np.array_equal(moved, doses):
            raise DataError(
                f"the shift changes no dose of {dosed.name!r}, which runs from {doses.min():g} to "
                f"{doses.max():g}, so it has no effect; check by= or to="
            )
        score, mass = (
            dose_score(dosed, request.settings.seed),
            study.sampling.shares(study.observed),
        )
        support.check_shift(dosed.name, doses, moved, score, mass)
        both = _beside_moved(dosed, moved, score)
        reweighting = Reweighting(both, SOURCE, Moved(both.groups == TARGET), both.outcomes)
        design = weigh([reweighting], request.settings, request.workers)
        review_weights(design, OFFER)
        (shifted,) = analyse_outcomes(design, request.workers)
        # These are made on the rows as they were given, without their moved selves.
        review_outcome(shifted, OFFER, without=["tails", "copies", "duplicates", "events"])
        check_reproduction(study, dosed.outcome[1])
        check_duplicates(study, dosed.outcome[1])
        support.check_information(study, dosed.outcome[1], is_binary(dosed.outcome[1]))
        means = _means(dosed, design)
    stage = Stage(Purpose("the new doses"), design, ())
    extent = float(mass @ (moved != doses)), float(mass @ (moved - doses))
    return Shift(
        study, {"": stage}, means, tuple(messages), None if by is None else float(by), extent
    )
