"""What was written against the released crossbal still runs, and what it pickled still opens."""

import gzip
import json
import pickle

import pandas as pd
import pytest
import sklearn
from helpers import may_warn
from released import program
from released.program import assert_as_recorded

import crossbal as cb

pytestmark = [may_warn, pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")]
RECORD = json.loads(gzip.decompress((program.HERE / "record.json.gz").read_bytes()))
NEW_DEFAULTS = {("crossbal.cross_balance", "features"), ("crossbal.cross_balance", "folds")}
INTERVALS = ("std_error", "statistic", "p_value", "conf_low", "conf_high")
CORRECTED = {
    "repeats": INTERVALS,  # their variance is that of the averaged weights
    "aipw": INTERVALS[2:],  # a few rows carry its weight, so its reference is Student's t
    "sensitivity": ("0",),  # the bounds use the true weights' mean square
}


def test_every_public_name_and_argument_is_still_there():
    present = program.interface()
    for name, parameters in RECORD["interface"].items():
        now = {parameter[0]: parameter for parameter in present[name]}
        for position, (parameter, kind, default) in enumerate(parameters):
            assert now[parameter][1] == kind, (name, parameter)
            assert kind != "POSITIONAL_OR_KEYWORD" or present[name][position][0] == parameter
            assert now.pop(parameter)[2] == default or (name, parameter) in NEW_DEFAULTS
        assert not [new for new, _, default in now.values() if "_empty" in default], name


@pytest.fixture(scope="module")
def fresh():
    return program.digests(program.results(400, program.RECIPES))


@pytest.mark.parametrize("case", RECORD["results"])
def test_the_named_recipes_give_the_released_tables(fresh, case):
    changed = CORRECTED.get(case, ())
    assert_as_recorded(fresh[case], RECORD["results"][case], 1e-5, changed)


@pytest.fixture(scope="module", params=[2, 3])
def pickled(request):
    if request.param > int(pd.__version__[0]):
        pytest.skip("pandas 2 cannot read the text index of a pandas 3 pickle")
    return pickle.loads(
        gzip.decompress((program.HERE / f"pandas{request.param}.pickle.gz").read_bytes())
    )


def test_released_pickles_open_whole(pickled):
    results, record = pickled
    for case, found in program.digests(results).items():
        assert_as_recorded(found, record["stored"][case], 1e-9)
    for case, messages in record["warnings"].items():
        assert results[case].warnings == messages
    assert results["cv_lasso"].predict([[1, 0, 0]]) > results["cv_lasso"].predict([[0, 0, 0]])


@pytest.mark.slow
def test_released_fits_can_be_analysed_further(pickled, tmp_path):
    results, _ = pickled
    # scikit-learn cannot print an estimator that a later version of it pickled.
    older = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    for case, fit in results.items():
        if isinstance(fit, cb.Fit) and not (older and "estimators" in case):
            assert f"{fit.estimate:.2f}"[:3] in str(fit)
            assert fit.sensitivity().bias_scale > 0
            assert fit.bootstrap(4, refit=case.endswith("lasso, att")).std_error > 0
    again = results["lasso, att"].bootstrap(5)
    pd.testing.assert_frame_equal(again.draws, results["bootstrap"].draws, rtol=1e-6)
    assert results["auto, ate"].report(tmp_path / "report.html").stat().st_size > 10_000


@pytest.mark.filterwarnings("ignore::crossbal.CrossbalWarning")
def test_a_splines_tail_that_falls_in_one_fold_moves_no_estimate(nhanes):
    formula = f"bpSystolic ~ {cb.datasets.NHANES_DICTIONARIES['ii']} | AlcGroup"
    fit = cb.cross_balance(formula, nhanes, treated="B", control="P", features="lasso")
    assert fit.estimate == pytest.approx(9.86696, abs=1e-5)  # the released commit's
