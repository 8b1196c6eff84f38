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
    "entry": lambda d, **o: cb.survival(
        f"Surv(entry, time, event) ~ {RIGHT} | arm", d, event=1, **o
    ),
    "survivors": lambda d, **o: cb.survival(
        f"Surv(time, event) ~ {RIGHT} | treat", d, event=1, by="half", **o
    ),
    "compliers": lambda d, **o: cb.complier_effect(
        f"y ~ {RIGHT} | took", d, instrument="treat", **o
    ),
    "modifiers": lambda d, **o: cb.effect_modifiers(f"y ~ {RIGHT} | treat", d, by="x2 + half", **o),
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
    {"strata": "lone", "cluster": "site", "lonely_cluster": "adjust"},
    {"replicate_weights": "^rep", "replicate_type": "bootstrap", "sample_weight": "w"},
    {"inference": "sample"},
    {"dispersion": "entropy"},
    {"repeats": 2},
    {"folds": "side"},
    {"tolerance_scale": "target"},
    {"keep": "x2"},
]
FEATURES = ["auto", "lasso", "lasso", "all", "all", cb.Learn("linear", "linear")]


# The options that an entry point refuses. All else must run, but for the pairs in the last test.
NO_TREATMENT = {"estimand", "missing_outcome"}
REFUSED = {
    "design": {"missing_outcome"},
    "survival": {"inference"},
    "entry": {"inference"},
    "survivors": {"inference"},
    "compliers": {"inference"},
    "modifiers": {"inference"},
    "transport": NO_TREATMENT | {"replicate_weights"},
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
    data = data.assign(lone=data.site.clip(upper=3), took=data.treat * (row % 5 > 0))
    data = data.assign(entry=(data.time / 2).clip(upper=0.3) * (row % 2))
    draws = np.random.default_rng(0).exponential(size=(420, 20)) * data[["w"]].to_numpy()
    data, lost = data.join(pd.DataFrame(draws).add_prefix("rep")), row % 13 == 0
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
    if isinstance(
        result,
        cb.DoseResponse | cb.Shift | cb.Did | cb.OverTime | cb.ComplierEffect | cb.EffectModifiers,
    ):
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
        if result._design.study.sampling.replicates:
            with pytest.raises(cb.OptionError, match="replicate_weights"):
                result.bootstrap(2)
        else:
            assert not any(result.bootstrap(2, refit).failures for refit in (False, True))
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
    if "replicate_weights" in options and (design := options.keys() & {"cluster", "strata", "fpc"}):
        with pytest.raises(cb.OptionError, match="already hold"):
            ENTRIES[entry](data, features=features, **options)
        options = {name: value for name, value in options.items() if name not in design}
    use(ENTRIES[entry](data, features=features, **options), data, tmp_path_factory.getbasetemp())


def test_censoring_weights_are_refused_with_delayed_entry():
    with pytest.raises(cb.OptionError, match="censoring='covariates'.*delayed entry"):
        ENTRIES["entry"](messy().dropna(), censoring="covariates")


@pytest.mark.slow
@may_warn
@pytest.mark.parametrize("entry", sorted(ENTRIES.keys() - {"transport"}))
def test_every_question_takes_its_variance_from_replicate_weights(entry):
    """Four times the scale is twice the standard error, but for a curve's allowance for bias."""
    given, errors = next(option for option in OPTIONS if "replicate_type" in option), []
    for scale in (1 / 19, 4 / 19):
        result = ENTRIES[entry](messy(), features="all", replicate_scale=scale, **given)
        errors.append(result.tidy().std_error.to_numpy())
    np.testing.assert_allclose(errors[1], 2 * errors[0], rtol=0.05 if entry == "curve" else 1e-6)
