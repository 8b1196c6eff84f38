"""Whether the rows can speak for every dose, and how well the weights made them."""

import numpy as np
import pandas as pd

from crossbal.data.study import Study
from crossbal.diagnostics.balance import MUCH_IMBALANCE
from crossbal.diagnostics.review import check_clusters
from crossbal.errors import listing, warn
from crossbal.numerics.arrays import Floats, Ints, Mask, share
from crossbal.numerics.matrices import Matrix
from crossbal.numerics.moments import mean_and_variance
from crossbal.questions.dose.weights import Weighed

UNMATCHED = 0.25  # the share of all rows that may be unlike any in a band, beyond chance
GAP = 0.25  # of the range that is shown: a longer stretch without rows is pointed out
FEW_DOSES = 12  # distinct ones; with no more, a table shows each
FEW_EFFECTIVE_ROWS, FEW_EVENTS = 10, 10
OUTSIDE = 0.03  # the share of shifted doses that may be unlike any that was observed


def correlations(X: Matrix, doses: Floats, weights: Floats) -> Floats:
    """Of each column with the dose."""
    mass = weights / weights.sum()
    gaps, (means, variances) = doses - mass @ doses, mean_and_variance(X, mass)
    spread = np.sqrt(np.maximum(variances * (1 - mass @ mass) * (mass @ gaps**2), 0))
    return share((mass * gaps) @ (X - means), spread)


def band_table(study: Study, weights: Floats, score: Floats) -> pd.DataFrame:
    """For each band of doses, how it compares with all the rows."""
    sampling, X, table = study.sampling, study.dictionary.X, []
    everyone, variances = mean_and_variance(X, sampling.weights)
    for rows in study.informative.values():
        used = weights[rows].any()  # a band without weight is shown as it was
        stages = sampling.weights, weights if used else sampling.weights
        gaps = (mean_and_variance(X, x * rows)[0] - everyone for x in stages)
        unlike = (score < score[rows].min()) | (score > score[rows].max())
        before, after = (np.abs(share(gap, np.sqrt(variances))).max(initial=0) for gap in gaps)
        size = sampling.effective_size(weights * rows) if used else 0.0
        table.append(
            (
                sampling.count_rows(rows),
                size,
                before,
                after,
                np.average(unlike, 0, sampling.weights),
            )
        )
    columns = ["rows", "effective_size", "smd_before", "smd_after", "unmatched"]
    return pd.DataFrame(table, pd.Index(study.grouping.names, name="band"), columns)


def usual_doses(doses: Floats, count: int) -> Floats:
    """Up to about this many round ones, from the 5th percentile to the 95th; or all of a few."""
    if len(distinct := np.unique(doses)) <= FEW_DOSES:
        return distinct
    low, high = np.quantile(doses, [0.05, 0.95], method="nearest")
    low, high = (low, high) if high > low else distinct[[0, -1]]
    least = max((high - low) / count, float(not (distinct % 1).any()))
    unit = 10.0 ** np.floor(np.log10(least))
    step = unit * next(x for x in (1, 2, 5, 10) if x * unit >= least * (1 - 1e-9))
    points = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return np.array([float(f"{x:.12g}") for x in points]) + 0.0


def _gaps(doses: Floats) -> Floats:
    """The long stretches without rows, of shape (gaps, 2)."""
    distinct, width = np.unique(doses), np.ptp(np.quantile(doses, [0.05, 0.95]))
    ends = np.column_stack([distinct[:-1], distinct[1:]])
    return ends[np.diff(distinct) > GAP * (width or np.ptp(distinct))]


def _in_gaps(doses: Floats, at: Floats) -> Mask:
    low, high = _gaps(doses).T[:, :, None]
    return (np.abs(at - (low + high) / 2) < 0.49 * (high - low)).any(axis=0)


def check_asked(name: str, doses: Floats, at: Floats) -> None:
    """The `doses` are those of the rows that have an outcome."""
    inside = _in_gaps(doses, at)
    if (beyond := (at < doses.min()) | (at > doses.max())).any():
        warn(
            f"no support: outcomes are known for {name!r} from {doses.min():g} to {doses.max():g}, "
            f"so the curve at {at[beyond][0]:g} only continues them"
        )
    elif inside.any():
        warn(f"no support: no row has a dose near {at[inside][0]:g}, so the curve there is a guess")


def check_bands(name: str, doses: Floats, bands: pd.DataFrame) -> None:
    shown = usual_doses(doses, 40)
    for low, high in _gaps(doses) if len(np.unique(doses)) > FEW_DOSES else ():
        if shown[0] < high and low < shown[-1]:
            warn(
                f"no support: no row has {name!r} between {low:g} and {high:g}, so the curve "
                "there is a guess"
            )
    unmatched = bands["unmatched"] > UNMATCHED + 4 / bands["rows"]
    if unmatched.any():
        warn(
            f"no support: up to {bands['unmatched'][unmatched].max():.0%} of the rows are unlike "
            f"any with {name!r} in {listing(bands.index[unmatched])}, so the curve there leans on "
            "the models of the outcome; see support(), and consider a small shift()"
        )
    elif (
        thin := bands["effective_size"] < np.minimum(FEW_EFFECTIVE_ROWS, bands["rows"] / 4)
    ).any():
        warn(
            f"poor overlap: the rows with {name!r} in {listing(bands.index[thin])} have an "
            f"effective size of only {bands['effective_size'].min():.1f}; see support()"
        )


def check_weights(study: Study, splits: list[Weighed]) -> None:
    folds = [found for split in splits for found in split.folds]
    if len(splits[0].folds) == 1 and folds[0].uses_outcome:
        warn(
            "with folds=1 the outcomes shaped the features of their own rows, so the intervals are "
            "not valid; use folds=2 or more"
        )
    empty = sum(not (x.loose or x.scores or len(x.columns)) for x in folds)
    if empty and study.dictionary.width:
        warn(
            f"no feature was selected in {empty} of {len(folds)} folds, so those are unadjusted; "
            "name known confounders in keep=, or use features='all'"
        )
    worst: dict[str, float] = {}
    for names, found in (pair for split in splits for pair in split.conditions):
        for j in found.relaxed:
            name = names[j][0] or "the dose"
            worst[name] = max(worst.get(name, 0), abs(found.imbalance[j]))
    if worst:
        largest = max(worst.values())
        warn(
            f"no weights meet the tolerance on {listing(worst, 5)}, so it was relaxed: the largest "
            f"correlation left in a fold is {largest:.2g}"
            + ("; use a simpler curve=, or features='auto'" if largest > MUCH_IMBALANCE else "")
        )


def check_information(study: Study, y: Floats, binary: bool) -> None:
    sampling = study.sampling
    check_clusters(study)
    for name, rows in study.informative.items() if binary else ():
        if (least := min(sampling.count_rows(rows & (y == x)) for x in (0, 1))) < FEW_EVENTS:
            warn(
                f"there are few events: only {least} of the {study.called(name)} rows have the "
                "rarer outcome, so the intervals are only approximate"
            )
            return


def tenths(values: Floats) -> Ints:
    """Which tenth of the rows each is in."""
    return np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)


def check_shift(name: str, doses: Floats, moved: Floats, score: Floats, mass: Floats) -> None:
    beyond = (moved < doses.min()) | (moved > doses.max())
    alike = pd.Series(doses).groupby(tenths(score))
    unlike = (moved < alike.transform("min")) | (moved > alike.transform("max"))
    if (part := mass @ beyond) > OUTSIDE:
        warn(
            f"no support: the shift takes {part:.0%} of the rows beyond the doses that were "
            f"observed, {doses.min():g} to {doses.max():g}, where nothing is known; stop it there, "
            "as in to=lambda dose: (dose - 5).clip(lower=0)"
        )
    elif (part := mass @ (inside := _in_gaps(doses, moved))) > OUTSIDE:
        warn(
            f"no support: the shift gives {part:.0%} of the rows a dose such as "
            f"{moved[inside][0]:g}, near which no row has {name!r}, so the estimate is a guess"
        )
    elif (part := mass @ unlike) > 2 * OUTSIDE + 40 / len(doses):  # the last is for chance
        warn(
            f"no support: the shift gives {part:.0%} of the rows a dose of {name!r} that no row "
            "like them has, so the estimate leans on the models of the outcome; try a smaller one"
        )
