"""Any entry point with any options gives a result whose every member works, or a listed refusal."""

import numpy as np
import pandas as pd
import pytest
from helpers import follow_up, may_warn
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

RIGHT = "x1 + ns(x2, df=2) + group"
ENTRIES = {
    "fit": lambda d, **o: cb.cross_balance(f"y ~ {RIGHT} | treat", d, **o),
    "risk": lambda d, **o: cb.cross_balance(f"I(y > 1) ~ {RIGHT} | treat", d, **o),
    "arms": lambda d, **o: cb.multi_arm(f"y ~ {RIGHT} | arm", d, **o),
    "outcomes": lambda d, **o: cb.multi_outcome(f"cbind(y, x3) ~ {RIGHT} | treat", d, **o)["x3"],
    "subgroups": lambda d, **o: cb.subgroup_effects(f"y ~ {RIGHT} | treat", d, by="half", **o),
    "design": lambda d, **o: cb.design_weights(f"treat ~ {RIGHT}", d, **o).analyse("x3", d),
    "survival": lambda d, **o: cb.survival(
        f"Surv(time, event) ~ {RIGHT} | treat", d, event=1, censoring="covariates", **o
    ),
    "transport": lambda d, **o: cb.transport(f"y ~ {RIGHT}", d, d[d.treat == 1], **o),
    "published": lambda d, **o: cb.transport("y ~ x2", d, {"x2": 0.2}, target_size=90, **o),
    "aipw": lambda d, **o: cb.aipw(
        f"y ~ {RIGHT} | treat", d, **o | {"features": cb.Learn("linear", "linear")}
    ),
    "curve": lambda d, **o: cb.dose_response(f"y ~ {RIGHT} | x4", d, **o),
    "shift": lambda d, **o: cb.shift(f"y ~ {RIGHT} | x4", d, by=0.2, **o),
    "did": lambda d, **o: cb.did(f"y ~ {RIGHT} | start", two_periods(d), "index", "year", **o),
    "history": lambda d, **o: cb.over_time(
        f"y ~ {RIGHT} | treat", two_periods(d), "index", "year", **o
    ),
}
OPTIONS = [
    {"estimand": "ato"},
    {"estimand": "ate"},
    {"trim": 0.15},
    {"missing_outcome": "weight"},
    {"missing": "indicator"},
    {"sample_weight": "w"},
    {"frequency": "n"},
    {"cluster": "site"},
    {"strata": "stratum"},
    {"strata": "stratum", "fpc": "fraction"},
    {"inference": "sample"},
    {"dispersion": "entropy"},
    {"repeats": 2},
    {"folds": "side"},
    {"tolerance_scale": "target"},
    {"keep": "x2"},
]
FEATURES = ["auto", "lasso", "lasso", "all", "all", cb.Learn("linear", "linear")]


# The options that an entry point refuses. All else must run, but for two pairs in the last test.
NO_TREATMENT = {"estimand", "missing_outcome"}
REFUSED = {
    "design": {"missing_outcome"},
    "survival": {"inference"},
    "transport": NO_TREATMENT,
    "published": NO_TREATMENT | {"trim", "inference", "tolerance_scale"},
    "aipw": {"keep", "dispersion", "tolerance_scale"},
    "curve": {"estimand", "trim", "inference", "tolerance_scale"},
    "shift": NO_TREATMENT | {"trim", "inference"},
    "did": NO_TREATMENT | {"trim", "inference", "frequency"},
    "history": NO_TREATMENT | {"trim", "inference", "frequency", "repeats"},
}


def messy():
    data, row = follow_up(420, competing=0.05), np.arange(420)
    data = data.assign(arm=row % 3, half=data.x4 > 0, n=row % 4, fraction=0.2)
    data = data.assign(stratum=data.site % 5, side=data.site // 5 % 2)
    lost = row % 13 == 0
    return data.assign(
        y=data.y.mask(lost), time=data.time.mask(lost), x1=data.x1.mask(row % 41 == 1)
    )


def two_periods(data):
    both = pd.concat([data.assign(year=1, y=data.x3), data.assign(year=2)])
    both = both.assign(start=2 * both.treat).reset_index()
    return both.assign(treat=both.treat.mask(both.index % 11 == 0, 1 - both.treat))


def use(result, data, folder):
    loaded = cb.load(result.save(folder / "result"))
    assert repr(loaded) == repr(result) and "nan" not in result.methods()
    pd.testing.assert_frame_equal(loaded.table1(), result.table1())
    assert np.isfinite(result.balance().filter(regex="^(smd|correlation)_after")).all(axis=None)
    if isinstance(result, cb.DoseResponse | cb.Shift | cb.Did | cb.OverTime):
        table = result.tidy()
        assert ((table.conf_low < table.estimate) & (table.estimate < table.conf_high)).all()
        return
    if isinstance(result, cb.Subgroups):
        assert 0 <= result.joint_test().p_value <= 1
        return
    assert result.to_frame().weights.sum() > 0 and list(result.each_fold())
    if isinstance(result, cb.Survival):
        assert result.curves().survival.between(0, 1).all()
        table = pd.concat([result.risk(2), result.rmst(2), result.hazard_ratio()])
    else:
        table = result.tidy()
        assert not result.bootstrap(2, refit=False).failures and not result.bootstrap(2).failures
        pair = (1, 0) if isinstance(result, cb.MultiArm) else ()
        assert np.isfinite(result.sensitivity(*pair).conf_int()).all()
        if result._design.plan.settings.weigher or (pair and "rows at hand" in repr(result)):
            with pytest.raises(cb.OptionError, match="outcome model|several arms"):
                result.regress("x3 ~ treat + x4", data)
        else:
            assert np.isfinite(result.regress("x3 ~ treat + x4", data).tidy()).all(axis=None)
    assert ((table.conf_low <= table.estimate) & (table.estimate <= table.conf_high)).all()


@pytest.mark.parametrize(("entry", "name"), [(k, x) for k in REFUSED for x in sorted(REFUSED[k])])
def test_the_listed_options_are_refused_by_name(entry, name):
    option = next(option for option in OPTIONS if name in option)
    with pytest.raises(cb.OptionError, match=name):
        ENTRIES[entry](messy(), **option)


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES)
@settings(max_examples=7)
@given(st.sampled_from(FEATURES), st.data())
def test_all_other_options_combine(tmp_path_factory, entry, features, draws):
    allowed = [option for option in OPTIONS if not option.keys() & REFUSED.get(entry, set())]
    chosen = draws.draw(st.lists(st.sampled_from(allowed), min_size=2, max_size=6))
    data, options = messy(), {k: value for option in chosen for k, value in option.items()}
    if entry == "published" and isinstance(features, cb.Learn):
        with pytest.raises(cb.OptionError, match="learned score|repeats"):
            ENTRIES[entry](data, features=features, **options)
        return
    if entry == "history" and isinstance(features, cb.Learn):
        with pytest.raises(cb.OptionError, match="predictions for everyone"):
            ENTRIES[entry](data, features=features, **options)
        return
    if "folds" in options and "repeats" in options:  # given folds cannot be drawn again
        with pytest.raises(cb.OptionError, match="repeats"):
            ENTRIES[entry](data, features=features, **options)
        del options["repeats"]
    use(ENTRIES[entry](data, features=features, **options), data, tmp_path_factory.getbasetemp())
