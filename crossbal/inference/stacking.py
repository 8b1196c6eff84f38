"""Several results' means as one. Those that share sampling units covary through them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crossbal.inference.means import Means
from crossbal.inference.variance import Variance
from crossbal.numerics.arrays import Floats, Ints


def _placed(means: Means, everyone: Ints) -> Any:
    """Its influence values on all rows. Each copy of a collapsed row has a place of its own."""
    from scipy.sparse import csr_array

    own, rows = csr_array(means.influence), means.rows
    assert rows is not None
    places = np.searchsorted(everyone, rows) + np.arange(len(rows)) - np.searchsorted(rows, rows)
    return csr_array((own.data, places[own.indices], own.indptr), (own.shape[0], len(everyone)))


def _events(means: Means) -> Floats:
    return np.full((3, len(means.values)), np.nan) if means.events is None else means.events


def _cumulants(means: Means) -> Floats:
    """On the outcome's scale, so that they can stand beside another result's."""
    if means.cumulants is None or means.carriers is not None:  # a stack has no shared tails
        return np.outer([1, 0], np.diag(means.covariance))
    variance = np.trace(means.covariance) / means.cumulants[0].sum()
    return means.cumulants * np.array([[variance], [variance**1.5]])


def _with_parts(joined: Means, parts: Sequence[Means], places: Sequence[slice]) -> Means:
    """Results on the same rows have the same groups; otherwise each brings its own."""
    blocks, degrees = [], []
    for part, own in zip(parts, places, strict=True):
        if part.parts is None or part.group_degrees is None:
            return joined
        blocks.append(np.zeros((*part.parts.shape[:2], *joined.covariance.shape)))
        blocks[-1][..., own, own] = part.parts
        degrees.append(part.group_degrees)
    if all(part.rows is parts[0].rows for part in parts):
        return replace(joined, parts=np.sum(blocks, axis=0), group_degrees=degrees[0])
    return replace(joined, parts=np.concatenate(blocks, 1), group_degrees=np.hstack(degrees))


def _with_common_biases(joined: Means, parts: Sequence[Means]) -> Means:
    """A bias that two results share cancels in their difference, and opposite ones add.

    So for biases `a` and `b`, the covariance gains `a b'`. Each result's own has `a a'` already.
    """
    known = [part.biases for part in parts if part.biases is not None]
    if len(known) < len(parts):
        return joined
    biases, owners = np.vstack(known), np.repeat(range(len(parts)), list(map(len, known)))
    between = biases @ biases.T * np.not_equal.outer(owners, owners)
    return replace(joined, covariance=joined.covariance + between)


def stack_means(parts: Sequence[Means], variance: Variance | None) -> Means:
    """`variance` is that of a study which holds all their rows; None if they are independent."""
    from scipy.sparse import vstack

    values = np.concatenate([part.values for part in parts])
    joined = Means(values, np.zeros((len(values), len(values))))
    if variance is not None:
        rows = variance.study.rows
        influence = vstack([_placed(part, rows) for part in parts], "csr")
        joined = Means(values, variance.covariance(influence), variance.degrees, influence, rows)
    ends = np.cumsum([len(part.values) for part in parts])
    places = [slice(end - len(part.values), end) for part, end in zip(parts, ends, strict=True)]
    for part, own in zip(parts, places, strict=True):
        joined.covariance[own, own] = part.covariance  # each keeps what it reports alone
    events, cumulants = (np.hstack(list(map(get, parts))) for get in (_events, _cumulants))
    return _with_parts(replace(joined, events=events, cumulants=cumulants), parts, places)


def stack_subgroups(parts: Sequence[Means], variance: Variance) -> Means:
    """One quantity on separate rows. Results on the same rows share biases through their values."""
    return _with_common_biases(stack_means(parts, variance), parts)
