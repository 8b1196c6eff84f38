"""The entry point for a dose's curve."""

import itertools
from typing import Unpack

import numpy as np

from crossbal.balancing.design import Design, suited_workers
from crossbal.balancing.folds import outer_folds
from crossbal.balancing.plan import Plan
from crossbal.balancing.reweighting import Reweighting
from crossbal.balancing.targets import Target
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.outcomes import is_binary
from crossbal.data.study import Study
from crossbal.diagnostics.review import OF_BIAS, review_outcome
from crossbal.errors import OptionError, warn
from crossbal.inference.analysis import Analysis, analysis_of
from crossbal.numerics.arrays import Floats, share, sums_by
from crossbal.options import Data, MissingOutcome
from crossbal.questions.common.options import WeightOptions
from crossbal.questions.common.request import Request
from crossbal.questions.common.staged import Purpose, Stage
from crossbal.questions.dose import support
from crossbal.questions.dose.basis import Basis, from_formula, spline
from crossbal.questions.dose.curve import Curve, Fitter
from crossbal.questions.dose.features import Chooser, dose_score
from crossbal.questions.dose.reading import REFUSED, Dosed, in_bands, read_doses
from crossbal.questions.dose.result import DoseResponse, Shape
from crossbal.questions.dose.steps import check_step, missed_step
from crossbal.questions.dose.weights import Pairs, Weighed

LARGE_BIAS = 0.7  # of a standard error that includes it: the bias then exceeds the noise


def _weighed(request: Request, pairs: Pairs, chooser: Chooser) -> list[Weighed]:
    labels, workers = chooser.labels, suited_workers(request.workers, pairs.study, request.settings)
    count = int(labels.max()) + 1
    tasks = list(itertools.product(range(len(labels)), range(count)))
    chosen = workers.run(Chooser.choose, chooser, tasks, "features")
    if len({found.loose for found in chosen}) > 1:
        raise OptionError("a builder must return loose=True for every fold, or for none")
    return [
        pairs.weigh(r, split, chosen[r * count : (r + 1) * count]) for r, split in enumerate(labels)
    ]


def _described(banded: Study, chooser: Chooser, weights: Floats) -> Design:
    """The bands as groups that were each weighted to all the rows, for the tables of balance."""
    everyone, totals = Target(np.ones(len(banded), bool)), sums_by(banded.groups, weights)
    each = tuple(Reweighting(banded, k, everyone, banded.outcomes) for k in range(len(totals)))
    within = share(weights, totals[banded.groups])
    for band in np.flatnonzero(totals <= 0):  # it has no weight, so it is shown as it was
        within += banded.sampling.shares(banded.groups == band)
    return Design(Plan(each, chooser.settings, chooser.labels, {}), within, {})


def _band_means(design: Design) -> Analysis:
    """Without a model of the outcome, for the checks of its values."""
    study, ((name, y),) = design.study, design.study.outcomes.values.items()
    weights = design.weights * (np.equal.outer(design.plan.arms, study.groups) & study.observed)
    means = weights @ (known := np.nan_to_num(y))
    return analysis_of(design, name, y, means[None], weights * (known - means[:, None]))


def _check_bias(dosed: Dosed, basis: Basis, curve: Curve) -> None:
    B = basis(at := support.usual_doses(dosed.doses, 40))
    sizes = share(
        np.abs(B @ curve.bias), np.sqrt(np.abs(np.diag(B @ curve.means.covariance @ B.T)))
    )
    if sizes.max() > LARGE_BIAS and np.ptp(dosed.outcome[1][dosed.study.observed]):
        warn(
            f"poor overlap: at a dose of {at[sizes.argmax()]:g} the weights leave more bias than "
            "there is noise, by the models of the outcome. The intervals allow for that; keep= "
            "insists on balance"
        )


def dose_response(
    formula: str,
    data: Data,
    curve: str | None = None,
    *,
    missing_outcome: MissingOutcome = "drop",
    **options: Unpack[WeightOptions],
) -> DoseResponse:
    """Estimate the mean outcome that everyone would have at each dose of a treatment.

    Parameters
    ----------
    formula : str
        `"outcome ~ covariates | dose"`. The dose is a number.
    data : DataFrame
        As for `cross_balance`.
    curve : str, optional
        The curve's terms, such as `"dose + I(dose^2)"`. By default it is a penalised spline that
        bends as much as the data call for, with a jump if many rows have the least dose. For a 0/1
        outcome it is a curve of the log odds.
    missing_outcome : {"drop", "weight"}
        As for `cross_balance`.
    **options
        Those of `cross_balance` that do not concern groups. A tolerance is a correlation.

    Examples
    --------
    >>> curve = cb.dose_response("y ~ x1 + x2 | x4", data, curve="x4", features="all")
    >>> curve.tidy()["estimate"].round(1).to_dict()
    {'Intercept': 2.0, 'x4': 0.9}
    """
    scope, given = callers_scope(), {**options, "missing_outcome": missing_outcome}
    scale = "a tolerance is a correlation with the dose"
    request = Request.of(given, "dose_response", REFUSED | {"tolerance_scale": scale})
    request = request.with_builders(request.settings.builders)
    with request.running() as messages:
        dosed = read_doses(formula, data, request.roles, scope)
        study, doses, (_, y), banded = dosed.study, dosed.doses, dosed.outcome, in_bands(dosed)
        request.settings.column_tolerances(study)  # a misspelt term is refused before the long work
        if (binary := is_binary(y)) and not request.settings.weighting.nonnegative:
            raise OptionError(
                "a 0/1 outcome's curve cannot use negative weights; leave nonnegative= out"
            )
        mass = study.sampling.shares(study.observed)
        if curve is None:
            basis = spline(dosed.name, doses, mass)
        else:
            basis = from_formula(curve, dosed, scope)
        (L, turn), score = basis.orthonormal(doses, mass), dose_score(dosed, request.settings.seed)
        pairs = Pairs(study, request.settings, L, basis.simple, doses, score)
        chooser = Chooser(dosed, request.settings, outer_folds(banded, request.settings))
        splits = _weighed(request, pairs, chooser)
        fitter = Fitter(pairs, turn, splits, chooser.hats, banded.groups, np.nan_to_num(y), binary)
        found = fitter.curve(basis.simple if curve is None else len(basis))
        weights = fitter.weights

        bands = support.band_table(banded, weights, score)
        described = _described(banded, chooser, weights)
        review_outcome(_band_means(described), "", without=[*OF_BIAS, "events"])
        support.check_weights(study, splits)
        if study.lost.any():
            ends = np.quantile(doses, [0.05, 0.95], method="nearest")
            support.check_asked(dosed.name, doses[study.observed], ends)
        support.check_bands(dosed.name, doses[study.observed], bands)
        _check_bias(dosed, basis.first(len(found.bias)), found)
        if curve is None:
            check_step(dosed.name, missed_step(doses, L, weights, found.residuals, study.sampling))
        support.check_information(banded, y, binary)
    stage = Stage(Purpose("all doses"), described, ())
    conditions = (names for split in splits for names, _ in split.conditions)
    balanced = tuple(dict.fromkeys(name for names in conditions for name, _ in names if name))
    shape = Shape(basis, curve, binary, found.flatness)
    return DoseResponse(
        study, {"": stage}, found.means, tuple(messages), shape, doses, weights, bands, balanced
    )
