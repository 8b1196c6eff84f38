"""The formula functions that make splines, polynomials and scaled columns.

Those with R's names mean what they mean in R.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.data.formulas.vectors import NotFiniteError, TermError
from crossbal.errors import check_count
from crossbal.numerics.arrays import Floats
from crossbal.numerics.limits import check_size

SELF_NAMED = "self_named"  # marks a frame whose column names are clear without the term's


def _finite(x: ArrayLike) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise NotFiniteError(f"its argument is infinite or undefined in {bad} rows")
    return values


def _knot_sequence(
    x: Floats, count: int, knots: ArrayLike | None, boundary: ArrayLike | None, degree: int
) -> Floats:
    """All knots: those given, or `count` at quantiles, between the repeated boundary knots."""
    check_size(len(x), count + degree)
    low, high = (x.min(), x.max()) if boundary is None else np.sort(_finite(boundary))
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    inner = np.sort(np.atleast_1d(_finite(knots)))
    if ((inner < low) | (inner > high)).any():
        raise TermError(f"knots= gives positions, which must lie between {low:g} and {high:g}")
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def _basis(x: Floats, knots: Floats, degree: int, derivative: int = 0) -> Floats:
    """Beyond the boundary knots the outer pieces go on."""
    from scipy.interpolate import BSpline

    count = len(knots) - degree - 1
    if not len(pieces := np.flatnonzero(np.diff(knots))):
        return np.zeros((len(x), count))
    # An inner knot on the boundary makes an empty outer piece, where SciPy would give only zeros.
    first, end = pieces[0] - degree, pieces[-1] + 1
    return BSpline(knots[first : end + degree + 1], np.eye(count)[first:end], degree)(x, derivative)


def bs(
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
    *,
    include_intercept: bool = False,
) -> Floats:
    """B-splines, as R's `splines::bs`. `include_intercept` is patsy's name for `intercept`."""
    values, intercept = _finite(x), bool(intercept or include_intercept)
    degree = check_count("degree", degree, 1)
    count = 0 if df is None else check_count("df", df, degree + intercept) - degree - intercept
    sequence = _knot_sequence(values, count, knots, Boundary_knots, degree)
    return _basis(values, sequence, degree)[:, 0 if intercept else 1 :]


def ns(
    x: ArrayLike,
    df: int | None = None,
    knots: ArrayLike | None = None,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
) -> Floats:
    """Natural cubic splines, as R's `splines::ns`: linear beyond the boundary knots."""
    values, first = _finite(x), 0 if intercept else 1
    df = check_count("df", 2 - first if df is None else df, 2 - first)
    sequence = _knot_sequence(values, df - 2 + first, knots, Boundary_knots, 3)
    inside = np.clip(values, sequence[0], sequence[-1])
    slopes = _basis(inside, sequence, 3, 1)
    basis = _basis(inside, sequence, 3) + (values - inside)[:, None] * slopes
    curvature = _basis(sequence[[0, -1]], sequence, 3, 2)[:, first:]
    return basis[:, first:] @ np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]


def spline(x: ArrayLike, knots: int = 10) -> Floats:
    """Cubic B-splines with `knots` equally spaced interior knots: `knots + 3` columns."""
    knots = check_count("knots", knots, 0)
    values = _finite(x)
    check_size(len(values), knots + 3)
    return bs(values, knots=np.linspace(values.min(), values.max(), knots + 2)[1:-1])


def rcs(x: ArrayLike, parms: Any = 5, *, nk: int | None = None) -> Floats:
    """Harrell's restricted cubic spline: `parms` knots at his quantiles, or at these positions."""
    values, parms = _finite(x), parms if nk is None else nk
    if np.size(parms) == 1:
        parms = check_count("the number of knots", np.asarray(parms).item(), 3)
        outer = 0.1 if parms == 3 else 0.05 if parms < 7 else 0.025
        parms = np.quantile(values, np.linspace(outer, 1 - outer, parms))
    knots = np.unique(_finite(parms))
    if len(knots) < 3:
        raise TermError("it needs three distinct knots; give their positions, as in c(20, 40, 60)")
    check_size(len(values), len(knots))
    cubes = np.maximum(values[:, None] - knots, 0) ** 3 / (knots[-1] - knots[0]) ** 2
    # The last two cubes cancel each other one's square and cube beyond the last knot.
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    return np.column_stack(
        [values, cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]]
    )


def _powers(values: Floats, degree: int, raw: bool) -> Floats:
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    if degree >= len(np.unique(values)):
        raise TermError("the degree must be less than the number of distinct values")
    Q, R = np.linalg.qr(((values - values.mean()) / values.std())[:, None] ** np.arange(degree + 1))
    return (Q * np.sign(np.diag(R)))[:, 1:]


def poly(x: ArrayLike, *more: Any, degree: int = 1, raw: bool = False) -> Floats:
    """Orthonormal polynomials, or with `raw` the plain powers, as R's `poly`.

    Of several variables it gives their products up to that total degree. A number among `more` is
    the degree.
    """
    variables = [_finite(x), *(_finite(item) for item in more if np.ndim(item))]
    options = [item for item in more if not np.ndim(item)]
    degree, raw = options[0] if options else degree, options[1] if len(options) > 1 else raw
    degree = check_count("degree", degree, 1)
    check_size(len(variables[0]), math.comb(len(variables) + degree, degree) - 1)
    products = [(0, np.ones(len(variables[0])))]  # with their total degrees
    for values in variables:
        powers = [1, *_powers(values, degree, raw).T]
        products = [
            (total + own, product * power)
            for own, power in enumerate(powers)
            for total, product in products
            if total + own <= degree
        ]
    return np.column_stack([product for _, product in products[1:]])


def monomials(*variables: ArrayLike, degree: int = 3) -> pd.DataFrame:
    """Every product of the variables up to a total degree, named like `age^2*bmi`."""
    degree = check_count("degree", degree, 1)
    columns = [_finite(variable) for variable in variables]
    if not columns or any(column.ndim != 1 for column in columns):
        raise TermError("it takes single numeric columns, and the degree by name: degree=2")
    check_size(len(columns[0]), math.comb(len(columns) + degree, degree) - 1)
    names = [str(getattr(variable, "name", None) or "") for variable in variables]
    if "" in names or len(set(names)) < len(names):
        names = [f"#{position + 1}" for position in range(len(names))]
    products = {}
    for order in range(1, degree + 1):
        for chosen in itertools.combinations_with_replacement(range(len(columns)), order):
            powers = Counter(chosen).items()
            label = "*".join(f"{names[j]}^{n}" if n > 1 else f"{names[j]}" for j, n in powers)
            products[label] = math.prod(columns[j] for j in chosen)
    frame = pd.DataFrame(products, copy=False)
    frame.attrs[SELF_NAMED] = not names[0].startswith("#")
    return frame


def _scale(x: ArrayLike, center: Any = True, scale: Any = True) -> Floats:
    values = _finite(x)
    values = values - (values.mean(axis=0) if center is True else center)
    if scale is True:
        scale = np.sqrt(np.sum(values**2, axis=0) / (len(values) - 1))
    return values if scale is False else values / scale


def _formulaic_basis(name: str, x: ArrayLike, *arguments: Any, **options: Any) -> Floats:
    from formulaic.transforms import TRANSFORMS

    return np.column_stack(list(TRANSFORMS[name](_finite(x), *arguments, **options).values()))


def _passing_missing(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """As in R, a missing value gives a missing row, and takes no part in knots or means."""

    @functools.wraps(function)
    def on_known_rows(x: ArrayLike, *arguments: Any, **options: Any) -> Floats:
        values = np.asarray(x, dtype=np.float64)
        if values.ndim != 1 or (known := ~np.isnan(values)).all() or not known.any():
            return function(x, *arguments, **options)
        found = function(values[known], *arguments, **options)
        result = np.full((len(values), *found.shape[1:]), np.nan)
        result[known] = found
        return result

    return on_known_rows


BASES: dict[str, Callable[..., Any]] = {
    **{basis.__name__: _passing_missing(basis) for basis in (bs, ns, spline, rcs)},
    "scale": _passing_missing(_scale),
    "center": lambda x: x - np.mean(x, axis=0),
    "cr": functools.partial(_formulaic_basis, "cr"),
    "cc": functools.partial(_formulaic_basis, "cc"),
    "poly": poly,
    "monomials": monomials,
}
