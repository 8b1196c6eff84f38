"""The entry point for effect modifiers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from crossbal.balancing.design import Design
from crossbal.data.formulas.evaluation import encoded_terms
from crossbal.data.formulas.reader import Reader, callers_scope
from crossbal.data.reading import inputs
from crossbal.data.study import Study
from crossbal.data.tables.table import Table
from crossbal.diagnostics.review import review_design
from crossbal.errors import DataError, OptionError, listing
from crossbal.inference.analysis import analyse_outcomes
from crossbal.inference.means import Means
from crossbal.models.least_squares import aliased_names
from crossbal.options import Data
from crossbal.questions.common.options import Options
from crossbal.questions.common.request import Request, review
from crossbal.questions.modifiers.profiles import profiles_of
from crossbal.questions.modifiers.result import EffectModifiers, Projected
from crossbal.questions.modifiers.weights import weigh_modified
from crossbal.questions.regression.fitting import regress
from crossbal.questions.regression.reading import Model, Regressors, read_regressors, read_terms
from crossbal.questions.regression.result import Specification

REFUSED = {"inference": "its intervals are always for the population"}
IMPUTE = "a modifier cannot be filled in, so impute it and pool the results, or use missing='drop'"


def _as_terms(by: Any, table: Table) -> str:
    items = list(by) if isinstance(by, list | tuple) else [by]
    items = [x.strip().removeprefix("~") if isinstance(x, str) else x for x in items]
    if not items or not all(isinstance(item, str) and item.strip() for item in items):
        raise OptionError(f"by= takes formula terms, such as 'age + sex', not {by!r:.60}")
    odd = [x in table and not x.isidentifier() for x in items]
    return " + ".join(f"`{x}`" if quoted else x for x, quoted in zip(items, odd, strict=True))


def _check_groups(study: Study, modifiers: Regressors) -> None:
    """Each group must be able to fit its own regression on them."""
    V = np.column_stack([np.ones(len(study)), modifiers.X - modifiers.X.mean(axis=0)])
    for group, rows in {"": study.observed, **study.informative}.items():
        if aliased := aliased_names(modifiers.names, V, 1.0 * rows):
            raise DataError(
                f"the modifiers {listing(aliased, 5)} are constant, or follow from earlier ones, "
                f"among the {group or 'analysed'} rows, so their effects cannot be told apart; "
                "merge rare levels, or leave them out"
            )


def _coefficients(design: Design, modifiers: Regressors) -> Means:
    """Of `y ~ modifiers * treatment`, those that have the treatment."""
    study = design.study
    (outcome, y), seen = *study.outcomes.values.items(), study.observed
    V, treated, name = modifiers.X[seen], study.groups[seen, None] * 1.0, study.grouping.treatment
    names = (*modifiers.names, str(name), *(f"{name}:{x}" for x in modifiers.names[1:]))
    both = Regressors(np.hstack([V, treated, treated * V]), names, names)
    found, _ = regress(design, Model("", outcome, y[seen], both, ()), "gaussian")
    return found.take(np.arange(len(modifiers.names), len(names)))


def effect_modifiers(
    formula: str, data: Data, *, by: str | Sequence[str], **options: Unpack[Options]
) -> EffectModifiers:
    """Estimate how an effect varies: the regression of the rows' effects on some covariates.

    That is the effect's best linear projection. It has a meaning even if the effect is not linear.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`.
    by : str or list of str
        The modifiers, as formula terms such as `"age + sex"`. They are always adjusted for.
    **options
        As for `cross_balance`, without `inference`. The projection is among everyone by default.

    Examples
    --------
    >>> list(cb.effect_modifiers("y ~ x1 + x2 + x3 | treat", data, by="x1 + x6").tidy().index)
    ['Intercept', 'x1', 'x6']
    """
    scope, table = callers_scope(), Table.of(data)
    request = Request.of({"estimand": "ate", **options}, "effect_modifiers", REFUSED, Projected)
    text, roles = _as_terms(by, table), request.roles
    with request.running() as messages:
        terms = read_terms(Reader(table, scope), text, table.names)
        if not terms.terms:
            raise OptionError(f"by={by!r} names no modifier; for the mean effect use cross_balance")
        roles = replace(roles, keep=[*inputs.keep_items(roles.keep), text])
        whole = inputs.from_formula(formula, data, roles, scope)
        reweightings = request.question.reweightings(whole, request.settings.seed)
        study = reweightings[0].study
        modifiers = read_regressors(table, terms, study.rows, roles.na_values, IMPUTE)
        _check_groups(study, modifiers)
        design = weigh_modified(
            reweightings, modifiers.X, modifiers.names[1:], request.settings, request.workers
        )
        review_design(design, request.question.offer)
        (plain,) = analyse_outcomes(design)
        review(request.question, plain, without=["events"])  # the regression counts those
        means = _coefficients(design, modifiers)
        columns = table.take(terms.columns, study.rows)
        profiles = profiles_of(design, encoded_terms(terms, columns, len(study)))
    written = f"{study.outcomes.label} ~ {' '.join(text.split())}"
    model = Specification(
        written, "gaussian", modifiers.names, modifiers.terms, marks=modifiers.marks
    )
    return EffectModifiers(request.question, design, tuple(messages), model, means, profiles)
