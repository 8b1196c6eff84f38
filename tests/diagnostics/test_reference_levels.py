"""A factor's reference level has no column, and must count like any other."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn, study
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

pytestmark = may_warn


def with_a_level_of_the_treated(name, seed=0):
    data = study(1000, seed)
    data["group"] = data.group.map({"a": "k", "b": "l", "c": "m"})
    data.loc[data.index[data.treat == 1][:14], "group"] = name
    return data


def overlap_warnings(fit):
    return [message for message in fit.warnings if message.startswith("lack of overlap")]


@pytest.mark.parametrize("features", ["auto", "lasso", "all", "forest"])
def test_a_reference_level_that_no_control_has_warns_and_is_shown(features):
    data = with_a_level_of_the_treated("first")
    fit = cb.cross_balance("y ~ x1 + x2 + group | treat", data, features=features)
    assert "'group[first]'" in overlap_warnings(fit)[0]
    share = 14 / data.treat.sum()
    difference = share / np.sqrt((data.group[data.treat == 1] == "first").var() / 2)
    assert fit.balance(all_levels=True).smd_after["group[first]"] == pytest.approx(difference)
    assert f"left: {difference:.3f} (group[first])" in str(fit)
    labels = [
        label.get_text()
        for ax in fit.plot_balance(view="columns").axes
        for label in ax.get_yticklabels()
    ]
    assert "group[first]" in labels
    assert "group[first]" not in fit.balance().index


@pytest.mark.parametrize("tolerance", [0.01, 0.05, {"level": 0.05}])
@pytest.mark.parametrize("features", ["all", "auto"])
def test_the_reference_level_is_held_to_the_tolerance(features, tolerance):
    rng = np.random.default_rng(0)
    level = rng.choice(list("abcdef"), 4000)
    treat = rng.random(4000) < np.where(level == "a", 0.7, 0.3)
    data = pd.DataFrame({"level": level, "treat": treat, "y": rng.normal(size=4000)})
    fit = cb.cross_balance("y ~ level | treat", data, features=features, tolerance=tolerance)
    means = pd.get_dummies(level).a.mul(fit.weights).groupby(treat).mean()
    pooled = np.sqrt(pd.get_dummies(level).a.groupby(treat).var().mean())
    allowed = tolerance["level"] if isinstance(tolerance, dict) else tolerance
    assert abs(means.diff().iloc[1]) / pooled < allowed * 1.001


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    levels=st.permutations(list("abcd")),
    sexes=st.permutations(["f", "m"]),
    terms=st.permutations(["x1", "x2", "group", "sex", "group:sex"]),
    fault=st.sampled_from(["none", "level", "cell"]),
    features=st.sampled_from(["lasso", "all", "aic"]),
)
def test_names_and_order_do_not_decide_whether_overlap_warns(
    seed, levels, sexes, terms, fault, features
):
    data = study(800, seed)
    group, sex = data.site % 4, (data.w > 1.2) * 1
    lonely = {"none": group < 0, "level": group == 0, "cell": (group == 0) & (sex == 0)}[fault]
    data = data.assign(group=np.array(levels)[group], sex=np.array(sexes)[sex])
    data = data[~(lonely & ((data.treat == 0) | (data.index > 300)))]
    fit = cb.cross_balance(f"y ~ {' + '.join(terms)} | treat", data, features=features)
    assert bool(overlap_warnings(fit)) == (fault != "none")
