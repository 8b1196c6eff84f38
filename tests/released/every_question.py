"""A program written against the second release, 919f50a: every question, and all that it answers.

It imports only public names. Run with that release on the path, it writes the folder `second`:

    python tests/released/every_question.py
"""

import gzip
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import crossbal as cb

sys.path.append(str(Path(__file__).parent.parent))
from released import program

FOLDER = program.HERE / "second"
ROWS = 180
X = "x1 + x2 + x3 + group"
EFFECT, ARMS, TIMES = f"y ~ {X} | treat", f"y ~ {X} | arm", f"Surv(time, status) ~ {X} | treat"
BOTH = f"cbind(y, died) ~ {X} | treat"
SURVEY = {"sample_weight": "w", "strata": "stratum", "cluster": "psu", "fpc": "size"}
MEANS = {"x1": 0.2, "x2": -0.1}


def data(copy=0):
    frame, rng, row = program.data(ROWS), np.random.RandomState(1), np.arange(ROWS)
    event, end = rng.exponential(size=(2, ROWS)) * [np.exp(-frame.x1 / 2), np.full(ROWS, 2)]
    frame = frame.assign(
        arm=np.array(["a", "b", "c"])[np.digitize(frame.x1 + rng.logistic(size=ROWS), [-0.8, 0.8])],
        died=(frame.y > 1.5) * 1,
        rare=(frame.y + rng.normal(size=ROWS) > 6.5) * 1,
        cost=np.exp(frame.y),
        time=np.minimum(event, end).round(2) + 0.01,
        status=np.where(event < end, np.where(row % 5, "ill", "died"), "well"),
        lost=frame.y.where(rng.uniform(size=ROWS) > 0.2),
        stratum=row % 3,
        psu=row % 36,
        size=50,
        count=rng.randint(4, size=ROWS),
        clinic=row % 9,
    )
    frame.loc[frame.psu == 7, "w"] = 0
    if copy:
        frame["x3"] = frame.x3.where(row % 10 != 3, np.random.RandomState(copy).normal(size=ROWS))
    return frame


def _fit(formula=EFFECT, entry=cb.cross_balance, copy=0, **options):
    return entry(formula, data(copy), **{"features": "lasso"} | options)


def _survival(copy=0, **options):
    return _fit(TIMES, cb.survival, copy, **{"event": "ill", "censored": "well"} | options)


def _transport(formula="y ~ x1 + x2", target=None, **options):
    source, rows = (part for _, part in data().groupby("treat"))
    return cb.transport(formula, source, target or rows, **{"features": "lasso"} | options)


def _pooled(analysis):
    return cb.pool([analysis(copy) for copy in (1, 2, 3)])


def _sparse():
    frame = data(1)
    marks = pd.get_dummies(frame.site % 12).to_numpy(float)
    return cb.cross_balance_matrix(frame.y, sparse.csr_array(marks), frame.treat, features="all")


NAMED = {
    "att": _fit,
    "ate, forest": lambda: _fit(estimand="ate", features="forest", repeats=2),
    "ato": lambda: _fit(estimand="ato", features=["aic", cb.Learn("linear", "linear")]),
    "trimmed": lambda: _fit(trim=0.2, estimand="atc"),
    "sample": lambda: _fit(inference="sample", estimand="ate"),
    "risks": lambda: _fit(f"died ~ {X} | treat", cluster="site"),
    "rare": lambda: _fit(f"rare ~ {X} | treat"),
    "long tail": lambda: _fit(f"cost ~ {X} | treat", features="all", folds=1),
    "two of three": lambda: _fit(ARMS, treated="c", control="a"),
    "survey": lambda: _fit(**SURVEY),
    "frequencies": lambda: _fit(frequency="count", missing="indicator"),
    "lost outcomes": lambda: _fit(f"lost ~ {X} | treat", missing_outcome="weight"),
    "site effects": lambda: _fit("y ~ x1 + x2 + factor(clinic) | treat", cluster="clinic"),
    "sparse": _sparse,
    "aipw": lambda: _fit(entry=cb.aipw, features=cb.Learn("linear", "linear")),
    "aipw, ato": lambda: _fit(entry=cb.aipw, features=cb.Learn("lasso", "linear"), estimand="ato"),
    "transport": lambda: _transport(trim=0.1),
    "transport, two": lambda: _transport("cbind(y, died) ~ x1 + x2"),
    "published": lambda: _transport(target=MEANS, features="all", target_size=300),
    "arms": lambda: _fit(ARMS, cb.multi_arm),
    "arms, att": lambda: _fit(f"died ~ {X} | arm", cb.multi_arm, estimand="att", treated="b"),
    "arms, ato": lambda: _fit(ARMS, cb.multi_arm, estimand="ato", features="all"),
    "arms by half": lambda: _fit("y ~ x1 | arm", cb.multi_arm, by="half", features="all"),
    "arms, two outcomes": lambda: _fit(f"cbind(y, died) ~ {X} | arm", cb.multi_arm),
    "outcomes": lambda: _fit(BOTH, cb.multi_outcome, cluster="site"),
    "subgroups": lambda: _fit(entry=cb.subgroup_effects, by="half"),
    "subgroups, survey": lambda: _fit(entry=cb.subgroup_effects, by="half", **SURVEY),
    "design": lambda: _fit(f"treat ~ {X}", cb.design_weights, features="all"),
    "design, arms": lambda: _fit(f"arm ~ {X}", cb.design_weights, estimand="ate"),
    "analysed": lambda: NAMED["design"]().analyse("y", data()),
    "regression": lambda: _fit(estimand="ate").regress("y ~ treat * x1", data()),
    "logistic": lambda: NAMED["design"]().regress("died ~ treat", data(), "binomial"),
    "survival": lambda: _survival(censored=["well", "died"]),
    "competing": lambda: _survival(censoring="covariates", estimand="ate", cluster="site"),
    "bootstrap": lambda: NAMED["rare"]().bootstrap(4),
    "bootstrap, arms": lambda: NAMED["arms"]().bootstrap(3, refit=False),
    "sensitivity": lambda: _fit().sensitivity(benchmark=["x1"]),
    "pooled": lambda: _pooled(lambda copy: _fit(f"died ~ {X} | treat", copy=copy)),
    "pooled arms": lambda: _pooled(lambda copy: _fit(ARMS, cb.multi_arm, copy, features="all")),
    "pooled survival": lambda: _pooled(lambda copy: _survival(copy, features="all")),
    "pooled regression": lambda: _pooled(lambda k: _fit(copy=k).regress("y ~ treat", data(k))),
    "pooled outcomes": lambda: _pooled(lambda copy: _fit(BOTH, cb.multi_outcome, copy)),
    "pooled subgroups": lambda: _pooled(lambda k: _fit(EFFECT, cb.subgroup_effects, k, by="half")),
}
# The default may improve, so only what was stored with it must stay.
DEFAULT = {
    "auto": lambda: _fit(features="auto", estimand="ate"),
    "auto, two outcomes": lambda: _fit(BOTH, cb.multi_outcome, features="auto"),
    "auto, survival": lambda: _survival(features="auto"),
}

PROPERTIES = [
    "weights",
    "folds",
    "all_folds",
    "splits",
    "selected",
    "constraints",
    "effective_sample_size",
    "influence",
    "target_influence",
    "params",
    "draws",
    "elements",
    "benchmarks",
    "bounds",
    "df",
    "missing_information",
    "relaxed",
    "selection_agreement",
    "estimate",
    "std_error",
    "p_value",
    "robustness_value_ci",
]
CALLS = {
    **dict.fromkeys(["tidy", "means", "effects", "contrasts", "cov_params", "curves"], ()),
    **dict.fromkeys(["balance", "table1", "hazard_ratio", "conf_int"], ()),
    **dict.fromkeys(["risk", "rmst", "at_risk"], ([0.3, 0.8],)),
}


def _as_table(value):
    return value if isinstance(value, pd.DataFrame | pd.Series) else pd.Series(np.ravel(value))


def tables(result):
    """What the result holds, by name."""
    found = {name: getattr(result, name, None) for name in PROPERTIES}
    found |= {k: getattr(result, k)(*given) for k, given in CALLS.items() if hasattr(result, k)}
    if found["constraints"] is not None:  # conditions whose duals are zero come in any order
        keys = ["repeat", "source", "fold", "feature"]
        found["constraints"] = found["constraints"].sort_values(keys, ignore_index=True)
    if hasattr(result, "joint_test"):
        test = result.joint_test(*(["treat"] if hasattr(result, "params") else []))
        found["joint_test"] = [test.statistic, test.df, test.p_value]
    if hasattr(result, "to_frame") and found["weights"] is not None:
        found["to_frame"] = result.to_frame()[["weights"]].query("weights != 0")
    if isinstance(result, cb.MultiArm | cb.MultiOutcome):
        found["simultaneous"] = result.tidy(simultaneous=True)
    return {name: _as_table(value) for name, value in found.items() if value is not None}


def further(fit):
    """What is worked out anew from a fit's data, folds and options."""
    if not isinstance(fit, cb.Fit):
        return {}
    folds = [[x.share, x.X.sum(), np.nansum(x.training.outcome)] for x in fit.each_fold()]
    found = {"each_fold": pd.DataFrame(folds), "bias_scale": fit.sensitivity().bias_scale}
    found |= {f"refit={refit}": fit.bootstrap(2, refit).draws for refit in (True, False)}
    return {name: _as_table(value) for name, value in found.items()}


def digests(found):
    return {name: program.digest(table) for name, table in found.items()}


def record(results):
    return {
        case: {
            "tables": digests(tables(result)),
            "further": digests(further(result)) if case in NAMED else {},
            "warnings": list(getattr(result, "warnings", ())),
        }
        for case, result in results.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = {case: make() for case, make in (NAMED | DEFAULT).items()}
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "record.json.gz").write_bytes(gzip.compress(json.dumps(record(results)).encode()))
    (FOLDER / "results.pickle.gz").write_bytes(gzip.compress(pickle.dumps(results)))
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(FOLDER / "files.zip", "w", zipfile.ZIP_LZMA) as archive,
    ):
        for case, result in results.items():
            archive.write(result.save(Path(folder, case)), case)
