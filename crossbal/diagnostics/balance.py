"""Tables that show what the weights did: balance, constraints, selections and sample sizes."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.balancing.plan import Key, Plan
from crossbal.data.study import Study
from crossbal.diagnostics.description import group_shares, largest_ks
from crossbal.numerics.arrays import Floats
from crossbal.numerics.matrices import indicator_columns
from crossbal.numerics.moments import mean_and_variance

MUCH_IMBALANCE = 0.1  # in standard deviations: the usual rule of thumb
DENOMINATOR = "pooled standard deviation before weighting, sqrt((variance₁ + variance₀) / 2)"


def denominator(study: Study) -> str:
    if len(study.grouping.names) == 1:
        return "source's standard deviation before weighting"
    if len(study.grouping.names) > 2:
        return "pooled standard deviation before weighting, the root of the arms' mean variance"
    return DENOMINATOR


def fold_names(plan: Plan) -> pd.Index:
    own = plan.study.folds
    return pd.RangeIndex(plan.fold_count) if own is None else own.categories


def _place(plan: Plan, key: Key) -> tuple[Any, str, int]:
    repeat, arm, fold = key
    return fold_names(plan)[fold], plan.study.grouping.names[arm], repeat


def _reasons(plan: Plan, key: Key) -> Iterator[tuple[str, str]]:
    features, dictionary = plan.features[key], plan.study.dictionary
    for reason, columns in features.reasons.items():
        yield from ((dictionary.names[j], reason) for j in columns[columns < dictionary.width])
    yield from ((features.score_names[j], features.score_reasons[j]) for j in features.varying)


def selected_table(plan: Plan) -> pd.DataFrame:
    rows = [
        (name, reason, *_place(plan, key))
        for key in plan.features
        for name, reason in _reasons(plan, key)
    ]
    table = pd.DataFrame(rows, columns=["column", "reason", "fold", "source", "repeat"])
    return table[["column", "fold", "reason", "source", "repeat"]]


def constraints_table(design: Design) -> pd.DataFrame:
    plan, rows = design.plan, []
    for key, found in design.constraints.items():
        for j, name in enumerate(plan.features[key].names(plan.study)):
            numbers = found.tolerance[j], found.imbalance[j], found.duals[j]
            rows.append((name, *_place(plan, key), *numbers, j in found.relaxed))
    columns = ["feature", "fold", "source", "repeat", "tolerance", "imbalance", "dual", "relaxed"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values("dual", key=abs, ascending=False, kind="stable", ignore_index=True)


def relaxed_features(design: Design) -> dict[str, float]:
    """The largest imbalance, in any fold, of each feature that missed its tolerance."""
    worst: dict[str, float] = {}
    for key, constraints in design.constraints.items():
        for j in constraints.relaxed:
            name = design.plan.features[key].names(design.study)[j]
            worst[name] = max(worst.get(name, 0), abs(constraints.imbalance[j]))
    return dict(sorted(worst.items(), key=lambda item: -item[1]))


def selection_agreement(plan: Plan) -> float:
    overlaps = []
    for arm in plan.weighted:
        chosen = [set(f.columns.tolist()) for key, f in plan.features.items() if key[1] == arm]
        pairs = itertools.combinations(chosen, 2)
        overlaps += [len(a & b) / len(a | b) for a, b in pairs if a or b]
    return float(np.mean(overlaps)) if overlaps else np.nan


def group_means(design: Design) -> Floats:
    """After weighting, of shape (groups, columns); published means count as a group."""
    study = design.study
    weighted = (design.weights * rows for rows in study.members.values())
    means = [mean_and_variance(study.dictionary.X, weights)[0] for weights in weighted]
    return np.array([*design.plan.target.published.values(), *means])


def standardised_differences(design: Design) -> Floats:
    """Treated minus control after weighting, in pooled standard deviations, for each column.

    With several arms it is the largest difference between any two.
    """
    first, second = design.study.grouping.compared(group_means(design))
    return (first - second) / design.study.moments.scale


def sizes_table(design: Design) -> pd.DataFrame:
    study, table = design.study, []
    sampling, lacking = study.sampling, study.lost.any()
    for rows, seen in zip(study.members.values(), study.informative.values(), strict=True):
        weights = design.weights * rows * sampling.count_rows(rows)
        sizes: dict[str, float] = {"rows": sampling.count_rows(rows)}
        if lacking:
            sizes["with outcome"] = sampling.count_rows(seen)
        if sampling.clusters is not None:
            sizes["clusters"] = sampling.count_units(rows)
        sizes["effective size"] = sampling.effective_size(weights)
        sizes["largest weight"] = (weights / sampling.sizes).max()
        sizes["zero weights"] = sampling.count_rows(seen & (weights == 0))
        table.append(sizes)
    return pd.DataFrame(table, index=study.grouping.labels)


def _comparisons(design: Design) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The groups' means, and the measures of how they differ."""
    study, shares = design.study, group_shares(design)
    X, names = study.dictionary.X, list(study.members)
    means, measures = dict[str, Floats](), dict[str, Floats]()
    unknown = np.full(X.shape[1], np.nan)
    distances = np.array([unknown] * 2)
    published = design.plan.target.published
    if not published:  # for a 0/1 column it is the largest gap between the groups' shares
        distances = np.array([np.ptp(groups @ X, axis=0) for groups in shares])
        for j in np.flatnonzero(~indicator_columns(X)):
            distances[:, j] = largest_ks(X[:, j], shares)
    for stage, groups, ks in zip(("before", "after"), shares, distances, strict=True):
        moments = dict(zip(names, (mean_and_variance(X, share) for share in groups), strict=True))
        moments = {name: (own, unknown) for name, own in published.items()} | moments
        means |= {f"mean_{name}_{stage}": mean for name, (mean, _) in moments.items()}
        centres, variances = map(study.grouping.compared, np.swapaxes([*moments.values()], 0, 1))
        measures[f"smd_{stage}"] = (centres[0] - centres[1]) / study.moments.scale
        below = np.where(variances[1] > 0, variances[1], np.nan)
        measures[f"variance_ratio_{stage}"], measures[f"ks_{stage}"] = variances[0] / below, ks
    return means, measures


def balance_table(design: Design, all_levels: bool, with_target: bool) -> pd.DataFrame:
    plan, study = design.plan, design.study
    means, measures = _comparisons(design)
    if with_target:
        means["mean_target"] = next(iter(plan.weighted.values())).target_means
    times, duals = np.zeros((2, len(study.moments.scale)))
    for key, features in plan.features.items():
        columns = features.columns
        times[columns] += 1
        for column, others in study.dictionary.references.items():
            times[column] += column not in columns and np.isin(others, columns).all()
        if key in design.constraints:
            duals[columns] += np.abs(design.constraints[key].duals[: len(columns)])
    folds = max(len(plan.features), 1)
    order = [
        f"{k}_{stage}" for k in ("smd", "variance_ratio", "ks") for stage in ("before", "after")
    ]
    table = pd.DataFrame(
        {
            **means,
            "pooled_sd": study.moments.scale,
            **{name: measures[name] for name in order},
            "selected": times > 0,
            "selected_share": times / folds,
            "dual": duals / folds,
        },
        index=pd.Index(study.dictionary.names, name="column"),
    )
    table = table if all_levels else table.iloc[: study.dictionary.width].copy()
    table.attrs["denominator"] = denominator(study)
    return table


def table1_sizes(design: Design) -> pd.DataFrame:
    """Each group's rows and effective size, before and after weighting."""
    study, table = design.study, {}
    for stage, shares in zip(("before", "after"), group_shares(design), strict=True):
        for (name, rows), share in zip(study.members.items(), shares, strict=True):
            sizes = study.sampling.count_rows(rows), study.sampling.effective_size(share)
            table[f"{name}_{stage}"] = sizes
    return pd.DataFrame(table, ["N", "Effective N"])
