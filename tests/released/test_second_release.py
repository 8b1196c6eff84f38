"""The second release's programs, saved files and pickles give what they gave."""

import gzip
import json
import pickle
import zipfile

import pandas as pd
import pytest
from helpers import may_warn
from released.every_question import DEFAULT, FOLDER, NAMED, digests, further, tables
from released.program import assert_as_recorded

import crossbal as cb
from benchmarks.processes import python, release

pytestmark = may_warn
RECORD = json.loads(gzip.decompress((FOLDER / "record.json.gz").read_bytes()))
# A digest sums a column, and another machine's arithmetic may differ in the last digits.
TOLERANCE = 1e-8
# The lasso's propensities come from single precision. The release's own results with them differ by
# 1e-7 between processors with and without AVX-512.
SINGLE_PRECISION, PROPENSITIES = 1e-6, {"ato", "aipw, ato", "arms, ato", "sensitivity"}
# A p-value from binomial limits has no statistic; the release gave Wald's beside it.
FEW_EVENTS = {"rare", "arms, att", "arms, two outcomes", "competing"}
FEW_EVENTS |= {"survival", "pooled survival", "auto, survival", "auto, two outcomes"}
# What a new fit has had corrected, and the tables that this leaves alone.
CORRECTED = {
    "long tail": ["estimate", "std_error", "weights", "influence"],  # limits allow for skew
    "competing": ["weights", "balance", "at_risk"],  # the censoring model is fitted on all rows
}
# Where the sites' indicators are collinear, the lasso has many equally good solutions, and the
# processor's rounding picks one. That moves a bootstrap draw, and a reason for balancing a site.
BY_PROCESSOR = {("site effects", "refit=True"), ("site effects", "selected")}


def assert_tables(result, case, names, tolerance=TOLERANCE):
    recorded = {name: RECORD[case]["tables"][name] for name in names}
    changed = ("statistic",) if case in FEW_EVENTS else ()
    assert_as_recorded(digests(tables(result)), recorded, tolerance, changed)


def portable(case, part):
    return {k: x for k, x in RECORD[case][part].items() if (case, k) not in BY_PROCESSOR}


def assert_whole(result, case):
    assert_tables(result, case, RECORD[case]["tables"])
    if not isinstance(result, cb.Subgroups):  # in the release, only its members had warnings
        assert list(getattr(result, "warnings", ())) == RECORD[case]["warnings"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with zipfile.ZipFile(FOLDER / "files.zip") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("second"))
    return folder


@pytest.fixture(scope="module")
def pickled():
    if int(pd.__version__[0]) < 3:
        pytest.skip("pandas 2 cannot read the text index of a pandas 3 pickle")
    return pickle.loads(gzip.decompress((FOLDER / "results.pickle.gz").read_bytes()))


@pytest.mark.parametrize("case", NAMED)
def test_a_program_gives_what_it_gave(case):
    names = CORRECTED.get(case) or portable(case, "tables")
    assert_tables(
        NAMED[case](), case, names, SINGLE_PRECISION if case in PROPENSITIES else TOLERANCE
    )


RECORDING = f"""
import json, sys
sys.path.append({str(FOLDER.parents[1])!r})
from released.every_question import NAMED, cb, digests, tables
print(json.dumps([cb.__file__, {{case: digests(tables(make())) for case, make in NAMED.items()}}]))
"""


@pytest.fixture(scope="module")
def recorded_here():
    with release("919f50a") as folder:
        if folder is None:
            pytest.skip("the release needs git and its history")
        source, record = json.loads(python("-c", RECORDING, package=folder))
        assert source.startswith(str(folder))
    return record


@pytest.mark.slow
def test_on_one_processor_every_program_agrees_with_the_release_to_ten_digits(recorded_here):
    for case, recorded in recorded_here.items():
        names, changed = CORRECTED.get(case, recorded), ("statistic",) * (case in FEW_EVENTS)
        found = digests(tables(NAMED[case]()))
        assert_as_recorded(found, {name: recorded[name] for name in names}, 1e-10, changed)


@pytest.mark.parametrize("case", NAMED | DEFAULT)
def test_a_file_opens_whole_and_can_be_analysed_further(files, case):
    result = cb.load(files / case)
    assert_whole(result, case)
    if case in NAMED:  # a sensitivity analysis always fits propensities
        assert_as_recorded(digests(further(result)), portable(case, "further"), SINGLE_PRECISION)


@pytest.mark.parametrize("case", NAMED | DEFAULT)
def test_a_pickle_opens_whole_and_can_be_stored_again(pickled, case, tmp_path):
    again = pickle.loads(pickle.dumps(pickled[case]))
    assert_whole(cb.load(again.save(tmp_path / "result")), case)
