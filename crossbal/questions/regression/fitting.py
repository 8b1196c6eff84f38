"""Regression on a weighted design.

The coefficients solve `Σ w x (y - μ) = 0`. To first order their error is the weighted mean of
`H⁻¹ x (y - μ)`, with `H = Σ w V(μ) x x'`, and the design linearises that as it would an outcome's.
"""

import contextlib
import warnings
from dataclasses import replace

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.weighers.leave_out import MAX_LEVERAGE
from crossbal.diagnostics.outcome_checks import FEW_EVENTS
from crossbal.errors import DataError, FormulaError, OptionError, SolverError, listing, warn
from crossbal.inference.analysis import design_means
from crossbal.inference.means import Means
from crossbal.models.least_squares import (
    aliased_names,
    orthonormaliser,
)
from crossbal.models.regression import SATURATED
from crossbal.numerics.arrays import Floats
from crossbal.questions.regression.reading import Model

SEPARATED = 1e-4  # log odds, along a direction of unit length; the programme rounds to 1e-7
MOST_JUDGED = 100  # coefficients; of more, each does not get degrees of freedom of its own


def _check(model: Model, family: str, Z: Floats, weights: Floats) -> None:
    y, allowed = model.y, {"binomial": "between 0 and 1", "poisson": "zero or more"}
    if family != "gaussian" and (y.min() < 0 or (family == "binomial" and y.max() > 1)):
        raise DataError(
            f"family={family!r} needs {model.response!r} to be {allowed[family]}, but it runs from "
            f"{y.min():g} to {y.max():g}; recode it, or use family='gaussian'"
        )
    if family != "gaussian" and weights.min() < 0:
        raise OptionError(
            f"family={family!r} cannot use negative weights; fit with nonnegative=True"
        )
    if aliased := aliased_names(model.regressors.names, Z, np.abs(weights)):
        raise FormulaError(
            f"the columns {listing(aliased)} follow from earlier ones on the rows with weight, "
            "so they have no coefficient; leave them out"
        )


def _runaway(y: Floats, Z: Floats, family: str) -> Floats | None:
    """A direction along which the likelihood rises for ever, if there is one.

    Along it no row's fit gets worse, and some improve: `Z b` is at most 0 where `y` is 0, at least
    0 where a binomial `y` is 1, and 0 elsewhere. That is a linear programme, which no scale enters.
    """
    from scipy.optimize import linprog

    signs = (y == 1) * float(family == "binomial") - (y == 0)
    free, fixed = Z[signs != 0] * signs[signs != 0, None], Z[signs == 0]
    if not len(free):
        return None
    found = linprog(
        -free.sum(axis=0), -free, np.zeros(len(free)), fixed, np.zeros(len(fixed)), (-1, 1)
    )
    return found.x if found.success and (free @ found.x).max() > SEPARATED else None


def _fitted(model: Model, family: str, Z: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, `μ` and `V(μ)`."""
    y, offset = model.y, model.offset + np.zeros(len(model.y))
    if family == "gaussian":
        rest = y - offset
        slopes = np.linalg.solve((Z.T * weights) @ Z, (weights * (rest - rest[0])) @ Z)
        slopes[0] += rest[0]
        return slopes, Z @ slopes + offset, np.ones(len(y))
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    kind, used = families.Binomial() if family == "binomial" else families.Poisson(), weights > 0
    share = weights[used] / weights[used].mean()
    turn = orthonormaliser(Z[used].T, share / len(share))[1].T  # year and its square are near twins
    axes, slopes, settled = Z[used] @ turn, np.zeros(Z.shape[1]), False
    with warnings.catch_warnings(), contextlib.suppress(ValueError):  # judged below
        warnings.simplefilter("ignore")
        glm = GLM(y[used], axes, kind, offset[used], var_weights=share)
        fit = glm.fit(tol=1e-9, tol_criterion="params")
        slopes, settled = turn @ fit.params, fit.converged
    # Only a fit that has run far out can be on its way to infinity.
    if not settled or np.abs(Z[used] @ slopes).max() > SATURATED:
        if (direction := _runaway(y[used], axes, family)) is not None:
            along = np.abs(turn @ direction)[1:]
            worst = model.regressors.names[1 + int(np.argmax(along)) if len(along) else 0]
            raise DataError(
                f"a coefficient is infinite, probably that of {worst!r}: on one side of it "
                f"{model.response!r} never varies; merge levels, leave the term out, or use "
                "family='gaussian'"
            )
        if not settled:
            raise SolverError(
                f"the regression of {model.response!r} did not converge; transform covariates "
                "that have extreme values, as with log(), or use family='gaussian'"
            )
    with np.errstate(over="ignore"):
        mean = kind.link.inverse(Z @ slopes + offset)
    return slopes, mean, kind.variance(mean)


def _check_offset(model: Model, weights: Floats) -> None:
    """A time given in place of its log is an easy slip. Each row's share of the events tells it."""
    from scipy.special import logsumexp

    offset, events = np.asarray(model.offset), weights * model.y
    if not offset.ndim or offset.min() <= 0 or "log" in model.offset_name.lower():
        return
    given, logged = (events @ (x - logsumexp(x, b=weights)) for x in (offset, np.log(offset)))
    if logged > given:
        warn(
            f"the offset {model.offset_name!r} is added to the log of the mean, but its own log "
            f"fits better; if it is a time or a size, write offset='log({model.offset_name})'"
        )


def _warn_of_few_events(design: Design, model: Model) -> None:
    study = design.study
    if np.isin(model.y, (0, 1)).all():
        counts = np.bincount(
            2 * study.groups[study.observed] + (model.y > 0),
            study.sampling.sizes[study.observed],
            2 * len(design.plan.arms),
        )
        if counts.min() < FEW_EVENTS:
            warn(
                f"there are few events: a group has only {counts.min():.0f} rows with one value of "
                f"{model.response!r}, and a regression's intervals do not allow for that"
            )


def _with_own_degrees(means: Means, design: Design, loadings: Floats) -> Means:
    """A coefficient may rest on a handful of rows though its groups are large.

    With `l` the rows' loadings in it, equally noisy rows leave `(Σl²)² / Σl⁴ - 1` degrees.
    """
    assert means.parts is not None and means.group_degrees is not None
    study, count = design.study, len(means.values)
    if count > MOST_JUDGED:
        return means
    copies = study.sampling.sizes[study.observed, None]
    squares = loadings**2 / copies
    squares /= squares.sum(axis=0)
    degrees = np.maximum(1 / (squares**2 / copies).sum(axis=0) - 1, 1)
    own = np.zeros((2, count, count, count))
    own[1, range(count), range(count), range(count)] = 1
    parts = np.concatenate([means.parts, own], axis=1)
    return replace(means, parts=parts, group_degrees=np.append(means.group_degrees, degrees))


def _uncorrelating(pulls: Floats) -> Floats:
    """Orthonormal combinations of the columns, each as near to one column as can be."""
    norms = np.linalg.norm(pulls, axis=0)
    _, spread, axes = np.linalg.svd(pulls / norms, full_matrices=False)
    return (axes.T / spread) @ axes / norms


def _influence(design: Design, parts: Floats, turn: Floats) -> Floats:
    """Of the weighted means of the `parts`' columns, through their combinations in `turn`'s rows.

    The design fits a model to whatever it linearises, so a sum's influence is only nearly the sum
    of its parts'. Where the coefficients' errors all but cancel, as a spline's do, what is left
    would swamp a contrast. Uncorrelated combinations do not cancel.
    """
    study = design.study
    values, influence = np.full(len(study), np.nan), np.empty((len(turn), len(study)))
    for row, combination in zip(influence, turn, strict=True):
        values[study.observed] = parts @ combination
        row[:] = design.total_influence(values).values
    return np.linalg.solve(turn, influence)


def regress(design: Design, model: Model, family: str) -> tuple[Means, Floats]:
    """The coefficients, and the residuals `y - μ`."""
    study = design.study
    seen, centre = study.observed, model.regressors.X.mean(axis=0)
    weights, scale = (
        (design.weights * study.group_shares[study.groups])[seen],
        model.regressors.X.std(axis=0),
    )
    Z = np.column_stack([np.ones(len(model.y)), (model.regressors.X - centre) / scale])
    to_units = np.diag(np.append(1, 1 / scale))
    to_units[0, 1:] = -centre / scale
    _check(model, family, Z, weights)
    _warn_of_few_events(design, model)
    if family == "poisson":
        _check_offset(model, weights)
    slopes, mean, variance = _fitted(model, family, Z, weights)
    solved = np.linalg.solve((Z.T * (weights * variance)) @ Z, Z.T).T

    # Residuals are too small by their leverage. The design allows for that of a group's mean.
    copies = study.sampling.sizes[seen]
    leverage = np.minimum(weights * variance * np.sum(solved * Z, axis=1) / copies, MAX_LEVERAGE)
    stretch = np.sqrt(np.maximum((1 - design.weights[seen] / copies) / (1 - leverage), 1))
    # For the rows at hand the variance is a bound, which is to be tight for each coefficient.
    bounded = design.plan.settings.inference == "sample"
    turn = to_units if bounded else _uncorrelating(solved * (weights / np.sqrt(copies))[:, None])
    influence = to_units @ _influence(design, solved * ((model.y - mean) * stretch)[:, None], turn)
    means = design_means(design, to_units @ slopes, influence, of_arms=False)
    return _with_own_degrees(means, design, solved @ to_units.T * weights[:, None]), model.y - mean
