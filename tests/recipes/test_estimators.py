"""scikit-learn's composite estimators and global settings, and joblib's back ends."""

import subprocess
import sys

import joblib
import pytest
import sklearn
from helpers import FORMULA, assert_same, may_warn, study
from sklearn import ensemble
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, RepeatedKFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import crossbal as cb

pytestmark = may_warn
DATA = study(200)
MEMBERS = [("ridge", Ridge()), ("tree", DecisionTreeRegressor(max_depth=3))]


def fit(outcome, treatment=None, **options):
    return cb.cross_balance(FORMULA, DATA, features=cb.Learn(outcome, treatment), **options)


@pytest.mark.parametrize(
    "model",
    [
        LassoCV(cv=RepeatedKFold(n_splits=2, n_repeats=1)),
        LassoCV(cv=ShuffleSplit(2)),
        GridSearchCV(Pipeline([("m", Ridge())]), {"m": [ensemble.RandomForestRegressor(3)]}, cv=2),
    ],
)
def test_one_seed_gives_one_result(model):
    before = repr(model)
    assert_same(fit([model, "linear"]), fit([model, "linear"]), 0)
    assert repr(model) == before


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", [ensemble.StackingRegressor, ensemble.VotingRegressor])
def test_ensembles_take_sampling_weights(kind, routing):
    treatment = ensemble.StackingClassifier([("logistic", LogisticRegression())])
    with sklearn.config_context(enable_metadata_routing=routing):
        found = fit(kind(MEMBERS), treatment, sample_weight="w")
    assert abs(found.estimate - 2) < 3 * found.std_error < 1.5


def test_a_pipeline_takes_sampling_weights_with_routing_on():
    model = make_pipeline(StandardScaler(), Ridge())
    with sklearn.config_context(enable_metadata_routing=True):
        routed = fit(model, sample_weight="w")
    assert_same(routed, fit(model, sample_weight="w"), 0)


def test_workers_get_the_callers_pandas_output():
    model = make_pipeline(StandardScaler(), FunctionTransformer(lambda X: X[["x0", "x1"]]), Ridge())
    with sklearn.config_context(transform_output="pandas"):
        assert_same(fit(model), fit(model, n_jobs=2), 0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_back_end_works():
    with joblib.parallel_config(backend="multiprocessing"):
        forked = fit("linear", n_jobs=2)
    assert_same(forked, fit("linear"), 0)


@pytest.mark.slow
def test_libraries_that_load_during_a_fit_are_held_to_one_thread():
    script = """
import threadpoolctl, crossbal as cb

class Spy:
    def build(self, training):
        print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
        return cb.Features({"all": range(6)})

data = cb.datasets.simulate("lowdim-2", 100).data
cb.cross_balance("y ~ . | treat", data, features=[cb.Learn("boosting", None), Spy()])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1"], done.stderr
