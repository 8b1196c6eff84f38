"""`save` and `load`: all comes back, a bad file says why, and a failed write harms nothing."""

import datetime
import decimal
import gzip
import io
import json
import pickle
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study
from hypothesis import given
from hypothesis import strategies as st
from released import program
from sklearn.linear_model import Ridge

import crossbal as cb
from crossbal.balancing.solvers.dual_newton import DualNewton

pytestmark = may_warn
QUICK = {"features": "all", "folds": 1}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    fit = cb.cross_balance(FORMULA, study(60), features="all")
    return fit, fit.save(tmp_path_factory.mktemp("saved") / "fit.crossbal")


def assert_alike(loaded, original):
    assert type(loaded) is type(original)
    assert repr(loaded) == repr(original)
    for name, table in program.tables(original).items():
        pd.testing.assert_frame_equal(
            pd.DataFrame(program.tables(loaded)[name]), pd.DataFrame(table), check_exact=True
        )


@pytest.mark.slow
def test_every_kind_of_result_comes_back(tmp_path):
    for result in program.results(90, program.RECIPES | {"auto": "auto"}).values():
        assert_alike(cb.load(result.save(tmp_path / "result")), result)
    assert [file.name for file in tmp_path.iterdir()] == ["result"]


@pytest.mark.slow
def test_a_loaded_fit_can_be_analysed_further(tmp_path):
    fit = cb.cross_balance(FORMULA, study(200), estimand="ate", cluster="site", inference="sample")
    loaded = cb.load(str(fit.save(tmp_path / "fit")))
    for refit in (True, False):
        assert_alike(loaded.bootstrap(2, refit), fit.bootstrap(2, refit))
    assert_alike(loaded.sensitivity(), fit.sensitivity())
    pd.testing.assert_series_equal(loaded.influence, fit.influence)
    reports = [
        f.report(tmp_path / f"{i}.html").read_text("utf-8") for i, f in enumerate((fit, loaded))
    ]
    assert reports[0] == reports[1]


def test_files_of_format_1_open():
    """Written under pandas 3, from `program.data(90)`, which has a text index."""
    folder = Path(__file__).parent / "format_1"
    recorded = json.loads((folder / "digests.json").read_text())
    found = program.digests({case: cb.load(folder / f"{case}.crossbal") for case in recorded})
    for case, tables in recorded.items():
        for name, table in tables.items():
            assert found[case][name]["index"] == table["index"]
            for column, value in table["columns"].items():
                assert found[case][name]["columns"][column] == pytest.approx(value, abs=1e-9)


def test_files_of_format_2_open():
    folder = Path(__file__).parent / "format_2"
    for case, recorded in json.loads((folder / "tables.json").read_text()).items():
        found = cb.load(folder / f"{case}.crossbal")
        np.testing.assert_allclose(found.tidy()[["estimate", "conf_low", "conf_high"]], recorded)
        assert "e estimated" in found.methods() and len(found.balance())


def test_the_folds_of_an_earlier_default_still_give_its_weights():
    fit = cb.load(Path(__file__).parent / "format_1" / "auto.crossbal")
    assert "Gaussian processes" in fit.methods()
    for fold in fit.each_fold():
        stored = fit.weights.to_numpy()[fold.rows[fold.in_source]]
        found = DualNewton().solve(fold.problem).multipliers
        np.testing.assert_allclose(found, stored / stored.mean(), atol=1e-5)


def test_a_migrated_pickle_can_be_saved(tmp_path):

    results, _ = pickle.loads(gzip.decompress((program.HERE / "pandas2.pickle.gz").read_bytes()))
    for case in ("auto, ate", "transport", "own folds", "subgroups"):
        assert repr(cb.load(results[case].save(tmp_path / "old"))) == repr(results[case])


DAYS = pd.date_range("2021-03-01", periods=60, name="day")
INDEXES = {
    "range": pd.RangeIndex(200, 20, -3, name=7),
    "repeated": pd.Index(np.arange(60, dtype=np.uint8) // 2),
    "floats": pd.Index([np.nan, *np.linspace(0, 1, 59)]),
    "text": pd.Index([None, *(f"ü{i}" for i in range(59))], dtype=object),
    "inferred text": pd.Index([f"r{i}" for i in range(60)]),
    "string": pd.Index([pd.NA, *map(str, range(59))], dtype="string"),
    "nullable": pd.Index([pd.NA, *range(2**60, 2**60 + 59)], dtype="Int64"),
    "arrow": pd.Index(range(60), dtype="int64[pyarrow]"),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    "durations": pd.to_timedelta(np.arange(60) ** 2, unit="s"),
    "months": pd.period_range("2020-01", periods=60, freq="M"),
    "intervals": pd.interval_range(0, 60),
    "categories": pd.CategoricalIndex(pd.cut(np.arange(60), 3)),
    "levels": pd.MultiIndex.from_arrays([DAYS, ["a", None] * 30], names=["day", ("x", 1)]),
    "mixed": pd.Index(
        [
            *(1, "1", 1.5, True, None, pd.NaT, (1, "a"), b"\x00", 10**30, DAYS[0]),
            *(datetime.date(2020, 1, 2), decimal.Decimal("1.10"), uuid.UUID(int=5)),
            *(datetime.time(3), pd.Timedelta("1h")),
        ]
        * 4,
        tupleize_cols=False,
    ),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_any_index_comes_back(index, tmp_path):
    fit = cb.cross_balance(FORMULA, study(60).set_axis(index), **QUICK)
    pd.testing.assert_series_equal(cb.load(fit.save(tmp_path / "fit")).weights, fit.weights)


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels", [[True, False], [0.5, 2], DAYS[:2], pd.cut([1, 2], 2), ["a", "b"]], ids=str
)
def test_any_labels_of_subgroups_and_folds_come_back(labels, tmp_path):
    data, labels = study(200), pd.Series(labels)
    data["by"], data["fold"] = (labels.take(np.arange(200) // k % 2).array for k in (1, 2))
    found = cb.subgroup_effects(FORMULA, data, by="by", folds="fold", features="all")
    loaded = cb.load(found.save(tmp_path / "groups"))
    assert list(loaded) == list(found)
    for label in found:
        assert_alike(loaded[label], found[label])


def test_the_users_own_code_is_left_out_and_what_needs_it_says_so(tmp_path):
    fit = cb.cross_balance(FORMULA, study(200), features=["lasso", cb.Learn(Ridge(), None)])
    loaded = cb.load(fit.save(tmp_path / "fit"))
    assert_alike(loaded, fit)
    assert_alike(loaded.bootstrap(3, refit=False), fit.bootstrap(3, refit=False))
    with pytest.raises(cb.OptionError, match=r"Ridge\(\).*not saved.*refit=False"):
        loaded.bootstrap(3)
    assert_alike(cb.load(loaded.save(tmp_path / "again")), fit)
    solved = cb.cross_balance(FORMULA, study(200), features="all", solver=DualNewton())
    with pytest.raises(cb.OptionError, match="DualNewton.*not saved"):
        cb.load(solved.save(tmp_path / "solved")).bootstrap(3, refit=False)


def test_the_file_holds_only_json_and_plain_arrays(saved):
    with zipfile.ZipFile(saved[1]) as archive:
        first, *others = archive.namelist()
        assert "crossbal." not in json.dumps(json.loads(archive.read(first)))
        for name in others:
            assert np.load(io.BytesIO(archive.read(name)), allow_pickle=False).dtype != object


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_a_pickled_array_in_the_file_is_not_run(saved, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(pickled := io.BytesIO(), np.array([Marker()]), allow_pickle=True)
    file = rewritten(
        saved[1], tmp_path / "f", lambda n, x: pickled.getvalue() if n == "0.npy" else x
    )
    with pytest.raises(cb.DataError, match="damaged"):
        cb.load(file)
    assert not (tmp_path / "ran").exists()


def test_foreign_missing_and_newer_files_say_what_they_are(saved, tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps(saved[0]))
    (tmp_path / "table").write_text("y,x\n1,2\n")
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "arrays.npz", x=[1])
    rewritten(
        saved[1], tmp_path / "newer", lambda _, x: x.replace(b'"version": 2', b'"version": 3')
    )
    for name, message in {
        "pickle": "is a pickle.*pickle.load",
        "table": "not a crossbal result",
        "empty": "not a crossbal result",
        "arrays.npz": "not a crossbal result",
        "newer": "newer format.*upgrade",
        "absent": "No such file",
        ".": "cannot be read",
    }.items():
        with pytest.raises(cb.DataError, match=message):
            cb.load(tmp_path / name)
    with pytest.raises(cb.OptionError, match="must be a file name"):
        cb.load(saved[0])


@pytest.mark.slow
@given(st.floats(0.01, 0.9999), st.integers(1, 255))
def test_a_cut_or_changed_file_is_refused_or_harmless(saved, place, flip):
    fit, file = saved
    whole, other = bytearray(file.read_bytes()), file.with_name("damaged")
    at = int(place * len(whole))
    other.write_bytes(whole[:at])
    with pytest.raises(cb.DataError, match="cut short"):
        cb.load(other)
    whole[at] ^= flip
    other.write_bytes(whole)
    try:
        loaded = cb.load(other)
    except cb.DataError:
        return
    assert_alike(loaded, fit)  # the byte was one that the archive does not use


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, tmp_path, monkeypatch):
    fit, file = saved[0], tmp_path / "fit"
    file.write_text("before")
    odd = cb.cross_balance(FORMULA, study(60).set_axis([object()] * 60), **QUICK)
    with pytest.raises(cb.DataError, match="type object, which cannot be saved"):
        odd.save(file)
    for path in (tmp_path / "absent" / "fit", tmp_path):
        with pytest.raises(cb.OptionError, match="cannot be written"):
            fit.save(path)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(cb.OptionError, match="No space left"):
        fit.save(file)
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("fit", "before")]


def test_saving_again_keeps_a_files_permissions_and_a_link_to_it(saved, tmp_path):
    file, link = tmp_path / "private", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    saved[0].save(link)
    assert (link.is_symlink(), file.stat().st_mode & 0o777) == (True, 0o600)
    assert cb.load(file).estimate == saved[0].estimate


def test_a_file_of_another_kind_than_was_asked_for_is_refused(saved):
    assert cb.load(saved[1], cb.Fit).estimate == saved[0].estimate
    with pytest.raises(cb.DataError, match="holds a Fit"):
        cb.load(saved[1], cb.Survival)
    with pytest.raises(cb.OptionError, match="class of result"):
        cb.load(saved[1], "fit")
