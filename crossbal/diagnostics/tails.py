"""Find a tail of the target, on one variable, that hardly any source row shares.

The means can be balanced, and the weights even, while such a tail goes unmatched. The estimate then
extrapolates into it, and no residual of the source shows how far off that is. The tail's own
outcomes give a hint. The influence values `ψ` of its rows sum to

    T(tail) (apparent effect in the tail - effect),

and the part `1 - W(tail) / T(tail)` of that is bias, if the cause is the variable rather than the
treatment. The data cannot tell which.

A target without outcomes gives no hint. Then a tail counts only if it is large, and all but empty.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crossbal.balancing.reweighting import Reweighting
from crossbal.data.sampling import Sampling
from crossbal.data.tables.sparse_columns import SparseColumn, in_full
from crossbal.diagnostics.imbalance import CLEAR_BIAS, NOTICEABLE_BIAS
from crossbal.inference.analysis import Analysis
from crossbal.numerics.arrays import Floats, Ints, Mask
from crossbal.numerics.matrices import indicator_columns

# A tail is this share of the target, or a half of that, a quarter and so on. But it is so large
# that, if the groups were alike, each would have this many units in it.
TAIL, TAIL_UNITS = 0.05, 15
# The tail is unmatched if the source's share in it is smaller by these factors.
BEFORE_WEIGHTING, AFTER_WEIGHTING = 10, 2
EMPTY = 50  # the first factor, for a target without outcomes
MOST_COLUMNS = 50  # of the dictionary: those whose means differ most
QUANTILE_ROWS = 5000  # of the target, which say where a tail begins


class Tail(NamedTuple):
    variable: str
    edge: float  # its innermost value
    direction: int  # 1 if it runs upwards from there, -1 if downwards, 0 if it has no other value
    target_share: float
    weighted_share: float
    rows: Ints  # of all groups
    values: Floats  # the variable, on all rows


def _variables(reweighting: Reweighting) -> Iterator[tuple[str, Floats]]:
    """The user's numbers before any transform, and the indicators of levels."""
    study = reweighting.study
    X, names = study.dictionary.X, study.dictionary.names
    variables = {name: own.values for name, own in (study.variables or {}).items() if own.terms}
    for name, values in variables.items():
        if isinstance(values, np.ndarray):
            yield name, values
        elif (
            isinstance(values, SparseColumn)
            and len(values.rows) >= TAIL * reweighting.target.rows.sum()
        ):
            yield name, in_full(values)
    plain = np.array([variables.get(name, ()) is None for name in names], bool)
    columns = np.flatnonzero(plain | indicator_columns(X))
    for column in reweighting.furthest_from_balance(columns, MOST_COLUMNS):
        yield names[column], np.ascontiguousarray(X[:, column])


def _tail_sizes(reweighting: Reweighting) -> list[float]:
    """Shares of the target, the largest first. A small tail hides in a larger, well-matched one."""
    sampling = reweighting.study.sampling
    count = sampling.count_rows if sampling.clusters is None else sampling.count_units
    least = TAIL_UNITS * (1 / count(reweighting.source) + 1 / count(reweighting.target.rows))
    sizes = [max(TAIL, least)]
    while sizes[-1] / 2 >= max(least, TAIL_UNITS / QUANTILE_ROWS):
        sizes.append(sizes[-1] / 2)
    return sizes


def _nested(values: Floats, edges: Floats, direction: int) -> Iterator[tuple[float, Ints]]:
    """The rows at or beyond each edge. Each tail is sought within the last, to save time."""
    rows, beyond = None, np.greater_equal if direction > 0 else np.less_equal
    for edge in dict.fromkeys(map(float, edges)):
        inside = beyond(values if rows is None else values[rows], edge)
        rows = np.flatnonzero(inside) if rows is None else rows[inside]
        yield edge, rows


def unmatched_tails(reweighting: Reweighting, weights: Floats) -> Iterator[Tail]:
    """The largest at each end of each variable. The `weights` sum to 1 over the source."""
    if not reweighting.target.rows.any() or (sizes := np.array(_tail_sizes(reweighting)))[0] >= 1:
        return
    target, source = reweighting.target_mass, reweighting.source_mass
    some, weights = np.flatnonzero(target), weights * reweighting.source
    if len(some) > QUANTILE_ROWS:
        some = np.random.default_rng(0).choice(some, QUANTILE_ROWS, replace=False)
    for name, values in _variables(reweighting):
        ordered = some[np.argsort(values[some])]
        ordered = ordered[~np.isnan(values[ordered])]
        for direction, inwards in ((1, ordered[::-1]), (-1, ordered)):
            depths = np.cumsum(target[inwards]).searchsorted((sizes - 1e-9) * target[some].sum())
            edges = values[inwards[depths[depths < len(inwards)]]]
            for edge, rows in _nested(values, edges, direction):
                share, carried = target[rows].sum(), weights[rows].sum()
                if share > max(BEFORE_WEIGHTING * source[rows].sum(), AFTER_WEIGHTING * carried):
                    varies = bool(np.ptp(values[rows]))
                    yield Tail(name, edge, direction * varies, share, carried, rows, values)
                    break


def _widened(tail: Tail, reweighting: Reweighting, weights: Floats) -> Tail:
    """Or narrowed: to where the target's share most exceeds `EMPTY` times the source's."""
    if not tail.direction:
        return tail
    target, known = reweighting.target_mass, np.flatnonzero(~np.isnan(tail.values))
    distinct, places = np.unique(-tail.direction * tail.values[known], return_inverse=True)
    excess = np.bincount(places, (target - EMPTY * reweighting.source_mass)[known]).cumsum()
    rows, edge = known[places <= excess.argmax()], -tail.direction * distinct[excess.argmax()]
    carried = float(weights[rows] @ reweighting.source[rows])
    return tail._replace(
        edge=float(edge) + 0, target_share=target[rows].sum(), weighted_share=carried, rows=rows
    )


def empty_tail(reweighting: Reweighting, weights: Floats) -> Tail | None:
    """The largest. It must be large by its rows too, since a few rows can have a large mass."""
    sizes, found = reweighting.study.sampling.sizes * reweighting.target.rows, []
    for unmatched in unmatched_tails(reweighting, weights):
        tail = _widened(unmatched, reweighting, weights)
        share = min(tail.target_share, sizes[tail.rows].sum() / sizes.sum())
        least = max(_tail_sizes(reweighting)[0], EMPTY * reweighting.source_mass[tail.rows].sum())
        if share >= least - 1e-9:
            found.append(tail)
    return max(found, key=lambda tail: tail.target_share, default=None)


def _population_influence(analysis: Analysis) -> Floats:
    """Of the arms' means. Those for the rows at hand leave out how the effect varies."""
    plan = analysis.design.plan
    if plan.settings.inference == "population":
        return analysis.means.influence
    plan = replace(plan, settings=replace(plan.settings, inference="population"))
    return replace(analysis.design, plan=plan).influence(analysis.values)


def _stands_out(sampling: Sampling, influence: Floats, others: Mask, rows: Ints) -> bool:
    """Whether the influence values of those `rows` that are among the `others` sum beyond chance.

    They count as no less noisy than the others: with rare events, a tail may well have none.
    """
    inside = np.zeros(len(others), bool)
    inside[rows] = others[rows]
    own, everyone = np.diag(sampling.products(influence * np.array([inside, others])))
    variance = max(own, everyone * sampling.shares(others)[inside].sum())
    return bool(abs(influence[inside].sum()) > CLEAR_BIAS * np.sqrt(variance))


def harmful_tail(analysis: Analysis, arm: int) -> tuple[Tail, float] | None:
    """Of the unmatched tails whose outcomes stand out, that of the largest bias; and the bias."""
    plan, effects = analysis.design.plan, analysis.effects
    study, reweighting = plan.study, plan.weighted[arm]
    if not (tails := list(unmatched_tails(reweighting, analysis.design.weights))):
        return None
    arms, others, found = _population_influence(analysis), reweighting.others, []
    for slope, error in zip(effects.gradients, effects.errors, strict=True):
        if not slope[plan.arms.index(arm)]:
            continue
        least = NOTICEABLE_BIAS * error
        influence = slope @ arms * others
        for tail in tails:
            bias = influence[tail.rows].sum() * (1 - tail.weighted_share / tail.target_share)
            if abs(bias) > least and _stands_out(study.sampling, influence, others, tail.rows):
                found.append((tail, float(bias)))
    return max(found, key=lambda pair: abs(pair[1]), default=None)
