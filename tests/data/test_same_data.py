"""Later data, pooled copies and frames that are handed over keep to their rows and values."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, follow_up, may_warn, study, survey

import crossbal as cb
import r_bridge
from r_bridge.session import RFunction

EXACT = {"features": "all", "folds": 1}
DATA = study(400).sort_values("treat", ignore_index=True)
SORTED = DATA.sort_values(["treat", "w"], ignore_index=True)


def fit(data=DATA, formula=FORMULA, **options):
    return cb.cross_balance(formula, data, **EXACT | options)


@may_warn
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("right", ["x1 + x2", "group + I(x1 > 0)", "gappy"])
def test_data_that_were_sorted_again_within_each_arm_are_refused(tmp_path, right, saved):
    first, again = (d.assign(gappy=d.x1.mask(d.site < 9)) for d in (DATA, SORTED))
    design = cb.design_weights(f"treat ~ {right}", first)
    design = cb.load(design.save(tmp_path / "design")) if saved else design
    for use in (
        lambda data: design.analyse("y", data),
        lambda data: design.regress("y ~ treat", data),
        lambda data: design.table1(data),
    ):
        use(first)
        with pytest.raises(cb.DataError, match="another order"):
            use(again)


def test_the_callers_other_columns_tell_too():
    with pytest.raises(cb.DataError, match="values of 'y' are on other rows"):
        cb.design_weights("treat ~ x1", DATA).analyse("y", SORTED[["y", "treat"]])


def test_columns_that_were_rescaled_recoded_or_shuffled_on_purpose_are_the_same_rows():
    found = fit(formula="y ~ x1 + group | treat")
    expected = found.regress("y ~ treat", DATA).params
    changed = DATA.assign(x1=10 * DATA.x1, group=DATA.group.map({"a": "b", "b": "a", "c": "c"}))
    assert found.regress("y ~ treat", changed).params.equals(expected)
    assert not found.regress("y ~ treat", DATA.assign(y=SORTED.y)).params.equals(expected)
    with pytest.warns(cb.CrossbalWarning, match="are not those that the weights were made for"):
        found.regress("y ~ treat", SORTED[["y", "x1", "treat"]].round(1))


def imputed(seed):
    drawn = np.random.default_rng(seed).normal(size=len(DATA))
    return DATA.assign(x1=DATA.x1.mask(DATA.site < 12, drawn))


def test_pool_refuses_another_formula_but_not_another_spelling():
    with pytest.raises(cb.OptionError, match=r"formula's terms: \['x4'\] in the first"):
        cb.pool([fit(imputed(1)), fit(imputed(2), "y ~ x1 + x2 + x3 | treat")])
    cb.pool([fit(imputed(1), "y ~ x1*x2 | treat"), fit(imputed(2), "y~x2+x1+x2:x1|treat")])


@may_warn
@pytest.mark.parametrize(
    ("other", "what"),
    [
        (lambda: fit(DATA.assign(x1=DATA.x1.mask(DATA.site < 12))), r"rows \(400 and 3"),
        (
            lambda: fit(DATA.assign(x1=DATA.x1.mask(DATA.site < 12)), missing="indicator"),
            "covariates",
        ),
        (lambda: fit(imputed(2), sample_weight="w"), "sampling weights"),
        (lambda: fit(imputed(2), cluster="site"), "clusters"),
        (lambda: fit(study(400, 5)), "rows, which have other values"),
    ],
)
def test_pool_names_how_the_data_differ(other, what):
    fits = [fit(imputed(1)), other()]
    with pytest.warns(cb.CrossbalWarning, match=f"fits 1 and 2 differ in their .*{what}"):
        pooled = cb.pool(fits)
    assert "differ in their" in pooled.summary()


@may_warn
@pytest.mark.parametrize("level", ["d", "A"])
def test_a_level_that_one_copy_lacks_has_a_share_of_zero_there(level):
    copies = [DATA, DATA.assign(group=DATA.group.mask(DATA.site < 12, level))]
    pooled = cb.pool([fit(copy, "y ~ group + x1 | treat") for copy in copies])
    table, treated = pooled.table1(formatted=False), pd.concat(copies).query("treat == 1")
    shares = treated.group.value_counts(normalize=True)
    np.testing.assert_allclose(table.mean_treated_before["group"][shares.index], shares)
    assert list(table.index.get_level_values(0)) == [*["group"] * 4, "x1"]
    found = pooled.balance(all_levels=True).mean_treated_before[f"group[{level}]"]
    assert found == pytest.approx(shares[level])


def test_a_label_that_nearly_names_a_variable_warns():
    found = fit(DATA.rename(columns={"x2": "age"}), "y ~ x1 + age | treat")
    for use in (found.table1, found.plot_balance):
        with pytest.warns(
            cb.CrossbalWarning, match="'agee', which is not used; did you mean 'age'"
        ):
            use(labels={"agee": "Age"})
        use(labels={"age": "Age", "ages": "Ages", "x10": "Other", "income": "Income"})


@pytest.mark.parametrize("levels", [[1, 2], ["alive", "dead"]])
def test_a_status_keeps_its_values(tmp_path, levels):
    data = follow_up(300).assign(status=lambda d: np.array(levels)[d.event])
    found = cb.survival("Surv(time, status) ~ x1 | treat", data, **EXACT)
    assert list(cb.load(found.save(tmp_path / "fit")).to_frame().status) == list(data.status)


def test_times_keep_their_zone_and_the_last_date_is_written(tmp_path):
    local = pd.Timestamp("2020-03-01", tz="Asia/Tokyo") + pd.to_timedelta(DATA.site * 7, "h")
    ends = [
        datetime.date(9999, 12, 31) if k < 20 else datetime.date(2020, 1, k) for k in DATA.site % 29
    ]
    data = DATA.assign(local=local, end=ends)
    found = fit(data, "y ~ x1 + local | treat")
    frame = found.to_frame("end")
    assert (frame.local == local).all() and str(frame.local.dt.tz) == "Asia/Tokyo"
    back = r_bridge.read_rds(r_bridge.write_rds(found, tmp_path / "a.rds", extra="end"))
    assert list(back.end.dt.date) == ends
    assert list(back.local) == list(local.dt.tz_convert(None))


REBUILT = RFunction(
    "svyglm",
    """function(d) {
      design <- survey::svydesign(ids = ~psu, strata = ~stratum, weights = ~weights,
                                  nest = TRUE, data = d)
      fit <- suppressWarnings(survey::svyglm(y ~ treat, design))
      c(coef(fit)[[2]], length(unique(design$cluster[[1]])))
    }""",
    ("survey",),
)


@pytest.mark.slow
@pytest.mark.r("survey")
@pytest.mark.parametrize("how", ["zero weight", "missing", "subgroup"])
@may_warn
def test_r_rebuilds_the_design_of_a_subpopulation(tmp_path, how):
    data, design = survey(), {"strata": "stratum", "cluster": "psu", "sample_weight": "w"}
    out = (data.stratum == 0) & (data.psu > 0)
    if how == "subgroup":
        half = ~out & (data.x4 < 1)
        found = cb.subgroup_effects(FORMULA, data, by=half, **design, **EXACT)[True]
    else:
        change = {"w": data.w * ~out} if how == "zero weight" else {"x1": data.x1.mask(out)}
        found = fit(data.assign(**change), **design)
    frame = found.to_frame()
    pd.testing.assert_frame_equal(cb.load(found.save(tmp_path / "fit")).to_frame(), frame)
    assert frame.y.equals(data.y[frame.index]) and (frame.weights[out] == 0).all()
    assert REBUILT(d=r_bridge.to_r(found)) == pytest.approx([found.estimate, 48])
