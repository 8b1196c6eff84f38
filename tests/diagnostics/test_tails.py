"""The warning about a tail of the target that hardly any source row shares."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study, three_arms
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb
from crossbal.diagnostics.tails import unmatched_tails

pytestmark = may_warn
EDGE = 1.9
QUICK = {"features": "all", "folds": 1}


def island(jump=4.0, n=3000, seed=0):
    """Everyone with a high x4 is treated, and has a higher outcome either way."""
    data = study(n, seed)
    beyond = data.x4 > EDGE
    data["y"] += beyond * (jump + 2 * (1 - data.treat))
    return data.assign(treat=data.treat | beyond)


def told(fit):
    return [message for message in fit.warnings if "their outcomes stand out" in message]


@pytest.mark.parametrize("inference", ["population", "sample"])
@pytest.mark.parametrize("options", [{}, QUICK, QUICK | {"repeats": 2, "folds": 2}])
def test_the_warning_counts_the_rows_and_gives_the_bias(options, inference):
    data = island()
    fit = cb.cross_balance(FORMULA, data, inference=inference, **options)
    (message,) = told(fit)
    edge = float(message.split("'x4' at ")[1].split(" or more")[0])
    assert f"{(data.x4 > edge - 1e-5).sum()} of the treated rows" in message
    assert "beside 0 of the control rows" in message
    stated = float(message.split("by about ")[1].split(";")[0])
    assert fit.estimate - 2 > 2 * fit.std_error
    named = (data.x4[data.treat == 1] > edge).mean()
    assert stated == pytest.approx(4 * named, rel=0.2)


def test_a_tail_that_follows_the_rest_is_quiet():
    assert not cb.cross_balance(FORMULA, island(jump=0)).warnings


def test_a_tail_without_any_of_the_rare_events_is_quiet():
    for seed in range(20):
        data = island(seed=seed)
        data["y"] = np.random.default_rng([1, seed]).random(len(data)) < 0.02
        assert not told(cb.cross_balance(FORMULA, data, **QUICK))


def test_outcomes_that_stand_out_are_quiet_where_the_groups_overlap():
    data = study(3000)
    data["y"] += 4 * (data.x4 > EDGE) * data.treat
    assert not cb.cross_balance(FORMULA, data).warnings


@pytest.mark.slow
def test_a_trim_that_leaves_part_of_the_tail_says_so():
    formula = "y ~ x1 + x2 + x3 + bs(x4, df=8) | treat"
    plain, biased = (cb.cross_balance(formula, island(jump), trim=0.05) for jump in (0, 4))
    stated, remedy = told(biased)[0].split("by about ")[1].split(";")
    assert float(stated) == pytest.approx(biased.estimate - plain.estimate, rel=0.3)
    assert "a larger trim=" in remedy


@pytest.mark.slow
@pytest.mark.parametrize("remedy", [{"estimand": "ato"}, {"trim": 0.1}])
def test_the_remedies_that_it_offers_work(remedy):
    formula = "y ~ x1 + x2 + x3 + bs(x4, df=8) | treat"
    assert told(cb.cross_balance(formula, island(), features="lasso"))
    fit = cb.cross_balance(formula, island(), **remedy)
    assert not told(fit)
    assert abs(fit.estimate - 2) < 3 * fit.std_error


@pytest.mark.parametrize(
    ("change", "term", "where"),
    [
        (lambda x: -x, "x4", "or less"),
        (np.exp, "log(x4)", "'x4' at 7."),
        (lambda x: pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * x, "D"), "x4", "at 2020-01-2"),
        (lambda x: pd.arrays.SparseArray(np.maximum(x, 0), fill_value=0), "sqrt(x4)", "or more"),
    ],
)
def test_it_speaks_of_the_variable_as_it_was_given(change, term, where):
    data = island().assign(x4=lambda d: change(d.x4))
    (message,) = told(cb.cross_balance(f"y ~ x1 + x2 + x3 + {term} | treat", data, **QUICK))
    assert where in message


def test_a_level_that_the_weights_leave_out_is_a_tail():
    data = island().assign(kind=lambda d: np.where(d.x4 > EDGE, "rare", d.group))
    data.loc[data.index[data.treat == 0][0], "kind"] = "rare"
    fit = cb.cross_balance("y ~ x1 + x2 + x3 + kind | treat", data, features="all", tolerance=0.4)
    assert "'kind[rare]' at 1, beside 1 of the control rows" in told(fit)[0]


def test_other_estimands_arms_and_outcomes():
    data = island().assign(plain=island(jump=0).y)
    mirrored = data.assign(treat=1 - data.treat)
    (message,) = told(cb.cross_balance(FORMULA, mirrored, estimand="atc", **QUICK))
    assert "of the treated rows, and" in message and "by about -0." in message
    both = cb.multi_outcome("cbind(y, plain) ~ x1 + x2 + x3 + x4 | treat", data, **QUICK)
    assert told(both["y"])[0].startswith("for y: ") and not told(both["plain"])
    arms = three_arms(4000)
    arms.loc[arms.x3 > 1.5, "arm"] = "C"
    arms.loc[arms.x3 > 1.5, "y"] += 10
    messages = told(cb.multi_arm("y ~ x1 + x2 + x3 | arm", arms, **QUICK))
    assert [m.split("beside 0 of the ")[1][:5] for m in messages] == ["arm=A", "arm=B"]


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(1.2, 1.8))
def test_a_tail_has_the_shares_that_plain_sums_give(seed, edge):
    data = study(1500, seed).assign(x4=lambda d: d.x4.round(1))
    data["treat"] |= data.x4 > edge
    fit = cb.cross_balance("y ~ x1 + x4 | treat", data, sample_weight="w", **QUICK)
    design, treated = fit._design, data[data.treat == 1]
    tails = unmatched_tails(design.plan.weighted[0], design.weights)
    (tail,) = (tail for tail in tails if tail.variable == "x4")
    inside, beyond = (
        np.average(rows, weights=treated.w)
        for rows in (treated.x4 >= tail.edge, treated.x4 > tail.edge)
    )
    assert beyond < 0.05 <= inside == pytest.approx(tail.target_share)
    carried = np.average((data.x4 >= tail.edge), weights=fit.weights * (1 - data.treat))
    assert tail.weighted_share == pytest.approx(carried)


@pytest.mark.parametrize(("rows", "edge"), [(4000, 1.8), (40_000, 2.4)])
def test_a_larger_study_finds_a_smaller_tail(rows, edge):
    data = study(rows)
    beyond = data.x4 > edge
    data = data.assign(y=data.y + beyond * 2 * (1 - data.treat), treat=data.treat | beyond)
    plain, biased = (
        cb.cross_balance(FORMULA, data.assign(y=data.y + jump * beyond), estimand="ate", **QUICK)
        for jump in (0, 8)
    )
    assert beyond.mean() < 0.04 and biased.estimate - plain.estimate > 2 * biased.std_error
    assert not plain.warnings
    assert "'x4' at " in told(biased)[0]


def aged(seed, rows, older=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(60 + older, 10, rows).round()})
    return data.assign(b=rng.normal(size=rows), y=0.02 * data.age + rng.normal(size=rows))


@pytest.mark.parametrize(("sign", "strays"), [(1, 0), (-1, 0), (1, 2)])
def test_a_transport_names_all_of_the_target_that_a_trial_left_out(sign, strays):
    source, target = aged(0, 1500), aged(1, 3000).drop(columns="y")
    source = pd.concat([source.query("age <= 70"), source.query("age == 84").head(strays)])
    beyond, where = (target.age > 70).sum(), "71 or more" if sign > 0 else "-71 or less"
    samples = (x.assign(age=sign * x.age) for x in (source, target))
    (message,) = cb.transport("y ~ age + b", *samples, features="all").warnings
    assert f"{beyond} of the target rows have 'age' at {where}, beside {strays} of" in message
    assert f"for {beyond / 3000:.0%} of the target" in message


@pytest.mark.parametrize("rows", [300, 3000])
def test_a_target_that_is_merely_older_is_quiet(rows):
    target = aged(1, rows, older=8).drop(columns="y")
    assert not cb.transport("y ~ age + b", aged(0, rows), target, features="all").warnings


def test_a_few_heavy_target_rows_are_no_empty_tail():
    source, target = aged(0, 1500).query("age <= 70"), aged(1, 1500).query("age <= 70")
    target = pd.concat([target.assign(w=1), target.head(3).assign(age=75, w=40)]).drop(columns="y")
    fit = cb.transport("y ~ age + b", source, target, features="all", sample_weight=(None, "w"))
    assert "continues the trends" not in " ".join(fit.warnings)
