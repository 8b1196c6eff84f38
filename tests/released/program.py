"""A program written against the released crossbal. It imports nothing but public names.

Run with that release on the path, it writes the files that the tests beside it compare with:

    python tests/released/program.py
"""

import gzip
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import crossbal as cb
import r_bridge

HERE = Path(__file__).parent
FORMULA = "y ~ x1 + bs(x2) + x3 + group | treat"
RECIPES = {
    **{name: name for name in ("lasso", "aic", "lm", "forest", "all")},
    "linear weights": cb.Select("lm", treatment_model="linear"),
    "linear weights, lasso": cb.Select("lasso", "treatment", treatment_model="linear"),
    "candidates": cb.Select("lasso", "outcome", candidates=cb.Learn("linear", "linear")),
    "a list": ["lasso", cb.Learn("lasso", "lasso")],
    "boosting": cb.Learn("boosting", "boosting"),
    "estimators": cb.Learn(LinearRegression(), LogisticRegression()),
}
OPTIONS = {
    "atc": {"estimand": "atc"},
    "survey": {"sample_weight": "w", "cluster": "site", "estimand": "ate"},
    "repeats": {"repeats": 2, "folds": 3, "seed": 5},
    "own folds": {"folds": "half", "keep": "x3"},
    "tuned": {"tolerance": "tune", "dispersion": "entropy"},
    "by term": {"tolerance": {"x1": 0.02}, "tolerance_scale": "source", "nonnegative": False},
}


def data(n):
    rng = np.random.RandomState(0)  # its stream is frozen, unlike a Generator's
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    frame["treat"] = (rng.logistic(size=n) < 0.8 * frame.x1 - 0.5 * frame.x2) * 1
    frame["y"] = frame.treat + 2 * frame.x1 + frame.x2**2 + rng.normal(size=n)
    frame["group"], frame["site"] = rng.choice(["a", "b", "c"], n), rng.randint(n // 3, size=n)
    frame["w"], frame["half"] = rng.uniform(0.5, 2, n), np.where(frame.site % 2, "odd", "even")
    frame.loc[3, "x3"] = np.nan
    return frame.set_axis([f"row {i}" for i in range(n)])


def results(n, recipes):
    """One of each kind of result, and a fit for each recipe and estimand."""
    frame, found = data(n), {}
    for name, features in recipes.items():
        for estimand in ("att", "ate"):
            fit = cb.cross_balance(FORMULA, frame, features=features, estimand=estimand)
            found[f"{name}, {estimand}"] = fit
    for name, options in OPTIONS.items():
        found[name] = cb.cross_balance(FORMULA, frame, features="lasso", **options)
    arms, complete = [frame[frame.treat == arm] for arm in (0, 1)], frame.dropna()
    X = complete[["x1", "x2", "x3"]].to_numpy()
    return found | {
        "risks": cb.cross_balance(FORMULA, frame.assign(y=frame.y > 1), features="aic"),
        "matrix": cb.cross_balance_matrix(complete.y, X, complete.treat, features="lm"),
        "transport": cb.transport("y ~ x1 + x2", *arms, features="lasso"),
        "aipw": cb.aipw(FORMULA, frame, features=cb.Learn("linear", "linear"), estimand="ate"),
        "subgroups": cb.subgroup_effects("y ~ x1 + x2 | treat", frame, by="half", features="all"),
        "bootstrap": found["lasso, att"].bootstrap(5),
        "sensitivity": found["lasso, ate"].sensitivity(0.1, 0.05),
        "cv_lasso": cb.cv_lasso(X, complete.y),
        "balancing_weights": cb.balancing_weights(X, [0.2, 0.1, 0], 0.01),
    }


def tables(result):
    """All that a result can say, by name."""
    if isinstance(result, cb.Fit):
        names = [
            "weights",
            "folds",
            "all_folds",
            "splits",
            "selected",
            "constraints",
            "effective_sample_size",
        ]
        found = {name: getattr(result, name) for name in names}
        found |= {"tidy": result.tidy(), "balance": result.balance()}
        return found | {"compare": cb.compare({"fit": result})}
    if isinstance(result, cb.Subgroups):
        return {"tidy": result.tidy(), "weights": result.weights}
    if isinstance(result, cb.Bootstrap):
        return {"tidy": result.tidy(), "draws": result.draws}
    if isinstance(result, cb.Sensitivity):
        numbers = [*result.bounds, *result.conf_int(), result.robustness_value_ci]
        return {"elements": result.elements, "bounds": pd.Series(numbers)}
    return {name: pd.Series(np.ravel(value)) for name, value in vars(result).items()}


def digest(table):
    """A table's shape and labels, and for each column a checksum that is sensitive to order."""
    table, columns = pd.DataFrame(table), {}
    for name, column in table.items():
        if column.dtype.kind not in "fiub":
            column = column.map(lambda value: 0 if pd.isna(value) else sum(map(ord, str(value))))
        values = np.nan_to_num(column.to_numpy(float), posinf=1, neginf=-1)
        columns[str(name)] = float(values @ np.cos(np.arange(len(values))))
    return {"rows": len(table), "index": [str(x) for x in table.index[:4]], "columns": columns}


def digests(found):
    def ordered(name, table):  # conditions whose duals are zero come in any order
        keys = ["repeat", "source", "fold", "feature"]
        return table.sort_values(keys, ignore_index=True) if name == "constraints" else table

    return {
        case: {name: digest(ordered(name, table)) for name, table in tables(result).items()}
        for case, result in found.items()
    }


def assert_as_recorded(found, recorded, tolerance, changed=()):
    """Columns may be added to a table, but those that it had must hold what they held."""
    for name, table in recorded.items():
        assert (found[name]["rows"], found[name]["index"]) == (table["rows"], table["index"]), name
        assert list(found[name]["columns"])[: len(table["columns"])] == list(table["columns"])
        for column, value in table["columns"].items():
            if column not in changed:
                expected = pytest.approx(value, rel=tolerance, abs=tolerance)
                assert found[name]["columns"][column] == expected, (name, column)


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters if p.name[0] != "_"]


def interface():
    """Every public name, with its parameters and their defaults."""
    found = {}
    for module in (cb, cb.datasets, r_bridge):
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(thing)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for member in (m for m in dir(thing) if m[0] != "_"):
                    found[f"{module.__name__}.{name}.{member}"] = _parameters(
                        getattr(thing, member)
                    )
    return found


def write(name, content):
    (HERE / name).write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = results(90, RECIPES | {"auto": "auto"})
    record = {"stored": digests(stored)}
    record["warnings"] = {k: fit.warnings for k, fit in stored.items() if isinstance(fit, cb.Fit)}
    write(f"pandas{pd.__version__[0]}.pickle.gz", pickle.dumps((stored, record)))
    fresh = {"interface": interface(), "results": digests(results(400, RECIPES))}
    write("record.json.gz", json.dumps(fresh).encode())
