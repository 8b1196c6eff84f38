"""The result of `regress`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crossbal.data.formulas.reader import callers_scope
from crossbal.diagnostics.curvature import check_curvature
from crossbal.errors import (
    OptionError,
    check_choice,
    check_flag,
    collect_warnings,
    suggestion,
    warn,
)
from crossbal.inference.analysis import average
from crossbal.inference.estimates import linear_table
from crossbal.inference.joint import JointTest, joint_test
from crossbal.inference.means import Means
from crossbal.numerics.parallel import Workers, one_thread
from crossbal.questions.regression.fitting import FAMILIES, regress
from crossbal.questions.regression.reading import read_model
from crossbal.reports.answers import opening, with_interval
from crossbal.reports.page import Picture
from crossbal.reports.plots.forest import plot_estimates
from crossbal.reports.summary import Summary, population, summarise
from crossbal.reports.weighted import Weighted
from crossbal.storage.codec import stored

KINDS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


@stored("regression model")
@dataclass(frozen=True)
class Specification:
    formula: str
    family: str
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the formula term of each name


class RegressionTables:
    """The tables of one regression, or of pooled ones."""

    _estimate: Any
    _model: Any  # a Specification
    _coefficients: Any  # their Means

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        index = pd.Index(self._model.names, name="term")
        return pd.Series(self._coefficients.values, index, name="estimate", copy=True)

    def cov_params(self) -> pd.DataFrame:
        """Their covariance matrix."""
        index = self.params.index
        return pd.DataFrame(self._coefficients.covariance, index, index, copy=True)

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row for each coefficient. `exponentiate` gives odds ratios or rate ratios."""
        check_flag("exponentiate", exponentiate)
        slopes = dict(zip(self._model.names, np.eye(len(self._model.names)), strict=True))
        table = linear_table(self._coefficients, slopes, False, level, False)
        if exponentiate:
            limits = ["estimate", "conf_low", "conf_high"]
            table[limits] = np.exp(table[limits])
        return table

    def joint_test(self, *terms: str) -> JointTest:
        """Whether all the coefficients of these terms, such as `"t:factor(site)"`, are zero."""
        labels = list(zip(self._model.names, self._model.terms, strict=True))
        for term in terms or [""]:
            if not any(term in own for own in labels):
                hint = suggestion(str(term), dict.fromkeys(self._model.terms))
                raise OptionError(f"the regression has no term {term!r}; {hint}")
        chosen = [j for j, own in enumerate(labels) if set(own) & set(terms)]
        return joint_test(self._coefficients, list(np.eye(len(labels))[chosen]))

    def _answer(self) -> str:
        table, plan = self.tidy(exponentiate=self._model.family != "gaussian"), self._estimate.plan
        treatment, terms = plan.study.origin.treatment, self._model.terms
        row = table.iloc[terms.index(treatment) if treatment in terms else -1]
        kind = {"gaussian": "coefficient", "binomial": "odds ratio", "poisson": "ratio of means"}
        return (
            f"{opening(plan)} in the regression {self._model.formula}, the "
            f"{kind[self._model.family]} for {row.name} is an estimated {with_interval(row)}."
        )

    def _pictures(self) -> list[Picture]:
        slopes = self.tidy().iloc[1:]
        return [Picture("Coefficients", partial(plot_estimates, slopes))] if len(slopes) > 1 else []

    def _title(self) -> str:
        model, whom = self._model, population(self._estimate.plan)
        return f"Weighted {KINDS[model.family]} regression {model.formula}, {whom}"


@stored("regression")
@dataclass(frozen=True, eq=False, repr=False)
class Regression(RegressionTables, Weighted):
    """A regression with a fit's weights, whose diagnostics it keeps.

    Attributes
    ----------
    warnings : tuple of str
        Those of the fit, and of the regression.
    """

    _model: Specification
    _coefficients: Means

    def _summary(self) -> Summary:
        return summarise(self._estimate, self._title(), self.tidy(), [], self.warnings)

    def _analysis(self) -> list[str]:
        kind, formula = KINDS[self._model.family], self._model.formula
        return [f"With the weights we fitted the {kind} regression {formula}."]


class Regressable(Weighted):
    def regress(
        self, formula: str, data: Any, family: str = "gaussian", *, na_values: Any = None
    ) -> Regression:
        """Regress with these weights. The standard errors allow for the balance and the sampling.

        Parameters
        ----------
        formula : str
            Such as `"y ~ treat * sex"`. It always has an intercept.
        data : DataFrame
            With the rows of the fit's data, in the same order.
        family : {"gaussian", "binomial", "poisson"}
            Linear, logistic or log-linear. The last gives risk ratios for a 0/1 outcome.
        na_values : list or dict, optional
            As for `cross_balance`.
        """
        check_choice("family", family, FAMILIES)
        estimate, scope = self._estimate, callers_scope()
        if estimate.plan.settings.aipw:
            raise OptionError(
                "aipw's weights give its estimate only together with its outcome model; use "
                "cross_balance for a weighted regression"
            )
        if estimate.plan.settings.inference == "sample" and len(estimate.means) > 2:
            raise OptionError(
                "a regression on several arms needs inference='population'; fit again"
            )
        with collect_warnings() as messages, one_thread():
            model = read_model(estimate.plan.study, formula, data, scope, na_values)
            coefficients = regress(estimate, model, family)
            origin = estimate.plan.study.origin
            if not origin.outcome and set(model.terms[1:]) == {origin.treatment}:
                # That is the difference in means, by weights that never saw this outcome.
                design = estimate.design.for_outcome(model.response, model.y)
                check_curvature(average(design, Workers()))
        for message in messages:
            warn(message)
        specification = Specification(model.formula, family, model.names, model.terms)
        return Regression(estimate, (*self.warnings, *messages), specification, coefficients)
