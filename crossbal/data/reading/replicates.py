"""Read a survey's replicate weights.

With `T_r` a total under the r-th of them, its variance is `Σ_r c_r (T_r - centre)²`. The multiples
`c` follow from the way in which the replicates were made.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from crossbal.data.reading.roles import Roles
from crossbal.data.reading.survey import read_numbers
from crossbal.data.sampling import Replicates
from crossbal.data.study import Note
from crossbal.data.tables.table import StackedTable, Table, as_frame
from crossbal.errors import DataError, OptionError, listing, warn
from crossbal.numerics.arrays import Floats, Mask
from crossbal.options import ReplicateType

NAMES = {
    "jackknife": "the jackknife",
    "brr": "balanced repeated replication",
    "fay": "Fay's method",
    "bootstrap": "the bootstrap",
    "sdr": "successive differences",
}
# Whatever the method, one row's own total gets a variance of its square. Calibration adds a little
# to that multiple of 1, and a finite population takes some away.
PLAUSIBLE = (2 / 3, 1.4)
ROWS_TO_TELL = 2000


def _matching(table: Table, pattern: str, weight: Any) -> list[str]:
    try:
        found = [name for name in table.names if re.search(pattern, name)]
    except re.error as error:
        raise OptionError(
            f"replicate_weights={pattern!r} is not a regular expression ({error}); give one such "
            "as 'repwt[0-9]+', or a list of column names"
        ) from None
    found = [name for name in found if not (isinstance(weight, str) and name == weight)]
    kinds = {re.sub(r"\d+", "0", name): name for name in found}
    if len(kinds) > 1:
        raise OptionError(
            f"replicate_weights={pattern!r} finds columns of several kinds, such as "
            f"{listing(kinds.values(), 3)}; narrow the pattern, or list the columns"
        )
    return found


def _columns(given: Any) -> list[Any]:
    """Only the first keeps its index, so that rows in another order give one warning."""
    if hasattr(given, "columns") or isinstance(given, Mapping):
        columns = [column for _, column in as_frame(given, "replicate_weights=").items()]
        return [*columns[:1], *(column.array for column in columns[1:])]
    try:
        return list(np.asarray(given).T) if np.ndim(given) == 2 else []
    except ValueError:  # its rows differ in length
        return []


def replicate_columns(table: Table, roles: Roles) -> list[str]:
    """Those that the option names, or that its values become."""
    given = roles.replicate_weights
    if given is None:
        return []
    if isinstance(table, StackedTable):
        raise OptionError(
            "replicate_weights= describe one survey, and a transport has two samples; describe "
            "their designs with cluster= and strata=, or give the target's published means"
        )
    listed = isinstance(given, list | tuple) or getattr(given, "ndim", None) == 1
    if isinstance(given, str):
        names = _matching(table, given, roles.sample_weight)
    elif listed and all(isinstance(name, str) for name in given):
        names = list(given)
    else:
        names = [table.add(f"replicate weight {r}", x) for r, x in enumerate(_columns(given), 1)]
    if len(set(names)) < max(len(names), 2):
        raise OptionError(
            f"replicate_weights= must give at least two different columns, but {given!r:.60} does "
            "not; give their names, a pattern such as 'repwt[0-9]+', or a table of them"
        )
    if isinstance(roles.sample_weight, str) and roles.sample_weight in names:
        raise OptionError(
            f"{roles.sample_weight!r} is the sampling weight, and not one of its replicates; take "
            "it out of replicate_weights="
        )
    return names


def _ratios(table: Table, names: Sequence[str], rows: Mask, weight: str | None) -> Floats:
    """To the sampling weights, of shape (replicates, rows)."""
    values = np.array([read_numbers(table, repr(name), name, rows) for name in names])
    weights = 1 if weight is None else read_numbers(table, "sample_weight", weight, rows)
    means = values.mean(axis=0)
    apart = np.median(np.abs(means / weights - 1))
    if apart > 2 * np.median(np.abs(means - 1)) + 1e-9:
        raise DataError(
            "the replicate weights have a mean of about 1 in each row, so they do not include the "
            "sampling weights; multiply each by those"
        )
    if apart > 0.4:
        raise DataError(
            f"a row's replicate weights should average to its sampling weight, but they are "
            f"{np.median(means / weights):.3g} times it; give the weight that they replicate, on "
            "the same scale, as sample_weight="
        )
    return values / weights


def _fay_scale(ratios: Floats) -> float:
    """A half-sample's weights are multiplied by Fay's `ρ`, and the other's by `2 - ρ`."""
    moves = np.abs(ratios - 1)
    moves = moves[moves > 1e-6]
    exact = np.ptp(np.quantile(moves, [0.1, 0.9])) < 1e-3
    rho = round(1 - np.median(moves), 3) if exact else round(20 * (1 - np.median(moves))) / 20
    if not exact or rho >= 1:
        warn(
            f"Fay's coefficient is taken to be {(rho := min(rho, 0.95)):g}, as the replicate "
            "weights suggest. Check the survey's documentation, and confirm it with "
            f"replicate_scale=1 / ({len(ratios)} * (1 - {rho:g})**2)"
        )
    return 1 / (len(ratios) * (1 - rho) ** 2)


def _scales(roles: Roles, ratios: Floats) -> Floats:
    count, given = len(ratios), roles.replicate_scale
    if given is None:
        usual = {"jackknife": 1 - 1 / count, "bootstrap": 1 / (count - 1), "sdr": 4 / count}
        kind = str(roles.replicate_type)
        return np.full(count, _fay_scale(ratios) if kind == "fay" else usual.get(kind, 1 / count))
    scales = np.asarray(given)
    numbers = scales.dtype.kind in "iuf" and scales.shape in ((), (count,))
    if not (numbers and np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
        raise OptionError(
            f"replicate_scale= takes a positive number, or one for each of the {count} replicates, "
            f"not {given!r:.60}"
        )
    return np.broadcast_to(scales * 1.0, count)


def _check_size(deviations: Floats, roles: Roles) -> None:
    """A wrong type or scale would change every standard error, and nothing else would show it."""
    squares = np.sum(deviations**2, axis=0)
    size, (least, most) = squares[squares > 1e-9].mean(), PLAUSIBLE
    # A scale of the user's own may hold a finite population's correction.
    if not least * (1 if roles.replicate_scale is None else 0.4) <= size <= most:
        advice = "check the type in the survey's documentation, or give its multiplier"
        if roles.replicate_type == "jackknife":
            advice = "within strata of n clusters, give each replicate's (n - 1) / n"
        if roles.replicate_scale is not None:
            advice = "give the multiplier of the squared deviations, and not Fay's coefficient,"
        if roles.sample_weight is None:
            advice = f"name the weight that they replicate in sample_weight=; or {advice}"
        warn(
            f"the replicate weights vary {size:.2g} times as much as those of "
            f"{NAMES[str(roles.replicate_type)]} should, so standard errors may be "
            f"{size**0.5:.2g} times what is right; {advice} as replicate_scale="
        )


def _check_options(roles: Roles) -> None:
    if roles.replicate_type not in get_args(ReplicateType):
        raise OptionError(
            f"replicate_weights= needs replicate_type=, one of {listing(NAMES)}, which the "
            f"survey's documentation states; it is {roles.replicate_type!r:.60}"
        )
    for option in ("cluster", "strata", "fpc"):
        if getattr(roles, option) is not None:
            raise OptionError(
                f"replicate_weights= already hold the survey's design; leave {option}= out, or "
                "describe the design in place of them"
            )


def read_replicates(
    table: Table, roles: Roles, rows: Mask, weight: str | None, notes: list[Note]
) -> Replicates | None:
    """Of these rows of the table, whose sampling weights are in the column `weight`."""
    if not (names := replicate_columns(table, roles)):
        return None
    _check_options(roles)
    ratios = _ratios(table, names, rows, weight)
    if not (varying := np.ptp(ratios, axis=0) > 1e-6).any():
        raise DataError(
            "the replicate weights are all the same, which would leave no error at all; give the "
            "columns that the survey's documentation names"
        )
    some = np.flatnonzero(varying)[:: varying.sum() // ROWS_TO_TELL + 1]
    scales, kind = _scales(roles, ratios[:, some]), NAMES[str(roles.replicate_type)]
    # The Census Bureau centres on the full sample's total; R's survey does so only for its weights.
    ratios -= 1 if roles.replicate_type == "sdr" else ratios[scales > 0].mean(axis=0)
    ratios *= np.sqrt(scales)[:, None]
    _check_size(ratios[:, some], roles)
    scale = " to ".join(dict.fromkeys(f"{x:.4g}" for x in (scales.min(), scales.max())))
    notes.append(Note(f"Replicate weights: {len(names)} by {kind}, with a scale of {scale}"))
    found = Replicates(ratios.T, kind)
    notes.append(Note(f"The design has {found.degrees:.0f} degrees of freedom"))
    return found
