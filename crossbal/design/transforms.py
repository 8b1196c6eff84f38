"""The functions that formulas can call. Those with R's names mean what they mean in R."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crossbal.arrays import Floats
from crossbal.design import categories
from crossbal.errors import check_count
from crossbal.limits import check_size

SELF_NAMED = "self_named"  # marks a frame whose column names are clear without the term's


def _numbers(x: ArrayLike) -> Floats:
    values = np.asarray(x, dtype=np.float64)
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(f"its argument is infinite or undefined in {bad} rows")
    return values


def _knot_sequence(
    x: Floats, count: int, knots: ArrayLike | None, boundary: ArrayLike | None, degree: int
) -> Floats:
    """All knots: those given, or `count` at quantiles, between the repeated boundary knots."""
    check_size(len(x), count + degree)
    low, high = (x.min(), x.max()) if boundary is None else np.sort(_numbers(boundary))
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    inner = np.sort(np.atleast_1d(_numbers(knots)))
    if ((inner < low) | (inner > high)).any():
        raise ValueError(f"knots= gives positions, which must lie between {low:g} and {high:g}")
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def _basis(x: Floats, knots: Floats, degree: int, derivative: int = 0) -> Floats:
    """By Cox and de Boor's recursion; importing SciPy's takes longer than a small fit.

    With `t` the knots and `q_i = B_i / (t_{i+d} - t_i)` of degree `d - 1`, those of degree `d` are

        B_i = (x - t_i) q_i + (t_{i+d+1} - x) q_{i+1},        B_i' = d (q_i - q_{i+1}).

    Beyond the boundary knots the outer pieces go on.
    """
    basis = np.zeros((len(x), len(knots) - degree - 1))
    if not len(pieces := np.flatnonzero(np.diff(knots))):
        return basis
    piece = np.clip(np.searchsorted(knots, x, "right") - 1, pieces[0], pieces[-1])
    values: list[Any] = [1.0]  # of the functions that are not zero on each row's piece
    for d in range(1, degree + 1):
        lower, values = values, [0.0] * (d + 1)
        for j, value in enumerate(lower):
            left, right = knots[piece + j + 1 - d], knots[piece + j + 1]
            falling, rising = (-d, d) if d > degree - derivative else (right - x, x - left)
            values[j] = values[j] + falling * value / (right - left)
            values[j + 1] = rising * value / (right - left)
    for j, value in enumerate(values):
        basis[np.arange(len(x)), piece + j - degree] = value
    return basis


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
    values, intercept = _numbers(x), bool(intercept or include_intercept)
    check_count("degree", degree, 1)
    if df is not None:
        check_count("df", df, degree + intercept)
    count = 0 if df is None else df - degree - intercept
    sequence = _knot_sequence(values, count, knots, Boundary_knots, degree)
    return _basis(values, sequence, degree)[:, 0 if intercept else 1 :]


def ns(
    x: ArrayLike,
    df: int = 1,
    knots: ArrayLike | None = None,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
) -> Floats:
    """Natural cubic splines, as R's `splines::ns`: linear beyond the boundary knots."""
    values, first = _numbers(x), 0 if intercept else 1
    check_count("df", df, 2 - first)
    sequence = _knot_sequence(values, df - 2 + first, knots, Boundary_knots, 3)
    inside = np.clip(values, sequence[0], sequence[-1])
    basis = _basis(inside, sequence, 3) + (values - inside)[:, None] * _basis(
        inside, sequence, 3, 1
    )
    curvature = _basis(sequence[[0, -1]], sequence, 3, 2)[:, first:]
    return basis[:, first:] @ np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]


def spline(x: ArrayLike, knots: int = 10) -> Floats:
    """Cubic B-splines with `knots` equally spaced interior knots: `knots + 3` columns."""
    check_count("knots", knots, 0)
    values = _numbers(x)
    check_size(len(values), knots + 3)
    return bs(values, knots=np.linspace(values.min(), values.max(), knots + 2)[1:-1])


def rcs(x: ArrayLike, parms: Any = 5, *, nk: int | None = None) -> Floats:
    """Harrell's restricted cubic spline: `parms` knots at his quantiles, or at these positions."""
    values, parms = _numbers(x), parms if nk is None else nk
    if np.size(parms) == 1:
        check_count("the number of knots", parms, 3)
        outer = 0.1 if parms == 3 else 0.05 if parms < 7 else 0.025
        parms = np.quantile(values, np.linspace(outer, 1 - outer, parms))
    knots = np.unique(_numbers(parms))
    if len(knots) < 3:
        raise ValueError("it needs three distinct knots; give their positions, as in c(20, 40, 60)")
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
        raise ValueError("the degree must be less than the number of distinct values")
    Q, R = np.linalg.qr(((values - values.mean()) / values.std())[:, None] ** np.arange(degree + 1))
    return (Q * np.sign(np.diag(R)))[:, 1:]


def poly(x: ArrayLike, *more: Any, degree: int = 1, raw: bool = False) -> Floats:
    """Orthonormal polynomials, or with `raw` the plain powers, as R's `poly`.

    Of several variables it gives their products up to that total degree. A number among `more` is
    the degree.
    """
    variables = [_numbers(x), *(_numbers(item) for item in more if np.ndim(item))]
    options = [item for item in more if not np.ndim(item)]
    degree, raw = options[0] if options else degree, options[1] if len(options) > 1 else raw
    check_count("degree", degree, 1)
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
    check_count("degree", degree, 1)
    columns = [_numbers(variable) for variable in variables]
    if not columns or any(column.ndim != 1 for column in columns):
        raise ValueError("it takes single numeric columns, and the degree by name: degree=2")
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


def _number(x: ArrayLike) -> Floats:
    return np.asarray(x, dtype=np.float64)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _scale(x: ArrayLike, center: Any = True, scale: Any = True) -> Floats:
    values = _numbers(x)
    values = values - (values.mean(axis=0) if center is True else center)
    if scale is True:
        scale = np.sqrt(np.sum(values**2, axis=0) / (len(values) - 1))
    return values if scale is False else values / scale


def _quantile(x: ArrayLike, probs: ArrayLike = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.nanquantile(_number(x), _number(probs))


def _seq(from_: float, to: float, by: float | None = None, length_out: int | None = None) -> Any:
    if length_out is not None:
        return np.linspace(from_, to, length_out)
    step = by or (1 if to >= from_ else -1)
    count = math.floor((to - from_) / step + 1e-10) + 1
    check_size(count, 1)
    return np.clip(from_ + step * np.arange(count), min(from_, to), max(from_, to))


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (list(value) if np.ndim(value) else [value])]


def _formulaics(name: str, x: ArrayLike, *arguments: Any, **options: Any) -> Floats:
    from formulaic.transforms import TRANSFORMS

    return np.column_stack(list(TRANSFORMS[name](_numbers(x), *arguments, **options).values()))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "c": _combine,
    "bs": bs,
    "ns": ns,
    "splines::bs": bs,
    "splines::ns": ns,
    "spline": spline,
    "cr": functools.partial(_formulaics, "cr"),
    "cc": functools.partial(_formulaics, "cc"),
    "rcs": rcs,
    "poly": poly,
    "monomials": monomials,
    "C": categories.contrasts,
    "Treatment": lambda reference: reference,
    "contr.treatment": lambda base: base,
    "factor": categories.factor,
    "as.factor": categories.factor,
    "ordered": categories.ordered,
    "as.ordered": categories.ordered,
    "interaction": categories.interaction,
    "cut": categories.cut,
    "as.integer": categories.as_integer,
    "is.na": lambda x: pd.isna(x) * 1.0,
    "quantile": _quantile,
    "seq": _seq,
    "unique": lambda x: pd.unique(np.asarray(x)),
    "relevel": categories.relevel,
    "as.numeric": _number,
    "ifelse": np.where,
    "pmin": lambda a, b: np.minimum(a, b),
    "pmax": lambda a, b: np.maximum(a, b),
    "log": _log,
    "scale": _scale,
    "center": lambda x: x - np.mean(x, axis=0),
    "sd": lambda x: np.std(x, ddof=1),
    "ceiling": np.ceil,
    **{
        name: getattr(np, name) for name in ("exp", "log2", "log10", "log1p", "sin", "cos", "asinh")
    },
    **{name: getattr(np, name) for name in ("abs", "sqrt", "floor", "sign", "mean", "median")},
}
