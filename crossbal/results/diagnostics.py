"""Tables that show what the weights did: balance, constraints, selections and sample sizes."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crossbal.arrays import Floats, effective_size
from crossbal.estimation.estimate import Estimate
from crossbal.estimation.plan import Key, Plan
from crossbal.moments import mean_and_variance

DENOMINATOR = "pooled standard deviation before weighting, sqrt((variance₁ + variance₀) / 2)"


def fold_names(plan: Plan) -> pd.Index:
    own = plan.study.folds
    return pd.RangeIndex(plan.fold_count) if own is None else own.categories


def _place(plan: Plan, key: Key) -> tuple[Any, str, int]:
    repeat, arm, fold = key
    return fold_names(plan)[fold], plan.study.group_names[arm], repeat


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


def constraints_table(estimate: Estimate) -> pd.DataFrame:
    plan, rows = estimate.plan, []
    for key, found in estimate.constraints.items():
        for j, name in enumerate(plan.features[key].names(plan.study)):
            numbers = found.tolerance[j], found.imbalance[j], found.duals[j]
            rows.append((name, *_place(plan, key), *numbers, j in found.relaxed))
    columns = ["feature", "fold", "source", "repeat", "tolerance", "imbalance", "dual", "relaxed"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values("dual", key=abs, ascending=False, kind="stable", ignore_index=True)


def selection_agreement(plan: Plan) -> float:
    overlaps = []
    for arm in plan.sides:
        chosen = [set(f.columns.tolist()) for key, f in plan.features.items() if key[1] == arm]
        pairs = itertools.combinations(chosen, 2)
        overlaps += [len(a & b) / len(a | b) for a, b in pairs if a or b]
    return float(np.mean(overlaps)) if overlaps else np.nan


def sizes_table(estimate: Estimate) -> pd.DataFrame:
    study, table = estimate.plan.study, {}
    for name, rows in study.members.items():
        weights = estimate.weights[rows] * rows.sum()
        table[name] = {
            "rows": int(rows.sum()),
            **(
                {}
                if study.sampling.clusters is None
                else {"clusters": study.sampling.count_units(rows)}
            ),
            "effective size": effective_size(weights),
            "largest weight": weights.max(),
            "zero weights": int(np.count_nonzero(weights == 0)),
        }
    return pd.DataFrame.from_dict(table, orient="index")


def _ks(X: Floats, signed_weights: Floats) -> Floats:
    """The largest gap between two groups' distribution functions, for each row of weights."""
    gaps = np.empty((len(signed_weights), X.shape[1]))
    for j in range(X.shape[1]):
        order = np.argsort(X[:, j])
        steps = np.diff(X[order, j], append=np.inf) > 0  # tied values count together
        gaps[:, j] = np.abs(np.cumsum(signed_weights[:, order], axis=1)[:, steps]).max(axis=1)
    return gaps


def balance_table(estimate: Estimate, all_levels: bool = False) -> pd.DataFrame:
    plan = estimate.plan
    study, scale = plan.study, next(iter(plan.sides.values())).scale
    X, members = study.dictionary.X, study.members
    means, measures, signed = {}, {}, []
    for stage, weights in (("before", study.sampling.weights), ("after", estimate.weights)):
        shares = [weights * rows / weights[rows].sum() for rows in members.values()]
        (mean1, variance1), (mean0, variance0) = (mean_and_variance(X, share) for share in shares)
        for name, mean in zip(members, (mean1, mean0), strict=True):
            means[f"mean_{name}_{stage}"] = mean
        measures[f"smd_{stage}"] = (mean1 - mean0) / scale
        measures[f"variance_ratio_{stage}"] = variance1 / np.where(variance0 > 0, variance0, np.nan)
        signed.append(shares[0] - shares[1])
    measures["ks_before"], measures["ks_after"] = _ks(X, np.array(signed))

    times, duals = np.zeros((2, X.shape[1]))
    for key, features in plan.features.items():
        columns = features.columns
        times[columns] += 1
        for column, others in study.dictionary.references.items():
            times[column] += column not in columns and np.isin(others, columns).all()
        if key in estimate.constraints:
            duals[columns] += np.abs(estimate.constraints[key].duals[: len(columns)])
    order = [
        f"{k}_{stage}" for k in ("smd", "variance_ratio", "ks") for stage in ("before", "after")
    ]
    table = pd.DataFrame(
        {
            **means,
            "pooled_sd": scale,
            **{name: measures[name] for name in order},
            "selected": times > 0,
            "selected_share": times / len(plan.features),
            "dual": duals / len(plan.features),
        },
        index=pd.Index(study.dictionary.names, name="column"),
    )
    table = table if all_levels else table.iloc[: study.dictionary.width].copy()
    table.attrs["denominator"] = DENOMINATOR
    return table
