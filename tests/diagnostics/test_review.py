"""The warnings about what the weights leave, and the summary that shows it."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study

import crossbal as cb


class Only:
    def __init__(self, *columns):
        self.columns = columns

    def build(self, training):
        return cb.Features({"mine": self.columns}, uses_outcome=False)


@pytest.mark.parametrize("features", ["auto", "lasso", "aic", "lm", "forest", "all"])
def test_imbalance_on_a_confounder_warns_whatever_the_recipe(features):
    with pytest.warns(cb.CrossbalWarning, match="imbalance is left on 'x1'"):
        cb.cross_balance(FORMULA, study(), features=features, tolerance=0.4)


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_warning_gives_the_bias(estimand):
    data = study(20_000)
    with pytest.warns(cb.CrossbalWarning, match="left on 'x2', which predicts") as caught:
        fit = cb.cross_balance(FORMULA, data, features=Only(0, 2), estimand=estimand)
    stated = float(str(caught[0].message).split("by about ")[1].split(";")[0])
    assert stated == pytest.approx(fit.estimate - 2, abs=3 * fit.std_error)
    assert stated < -0.3


def test_imbalance_on_columns_that_predict_nothing_is_quiet():
    for seed in range(10):
        data = study(seed=seed).assign(x4=lambda d: d.x4 + d.x1 + 0.7 * d.treat)
        fit = cb.cross_balance(FORMULA, data, features=Only(0, 1, 2))
        assert fit.balance().smd_after["x4"] > 0.2
        assert not fit.warnings


@may_warn
@pytest.mark.parametrize(
    ("controls", "like_the_treated", "warns"),
    [(364, 18, True), (364, 60, False), (5000, 200, False), (5000, 40, True)],
)
def test_a_sliver_of_a_group_warns_unless_it_is_ample(controls, like_the_treated, warns):
    rng = np.random.default_rng(0)
    x = np.r_[np.ones(150 + like_the_treated), np.zeros(controls - like_the_treated)]
    data = pd.DataFrame({"x": x, "t": np.arange(len(x)) < 150, "y": rng.normal(size=len(x))})
    fit = cb.cross_balance("y ~ x | t", data, features="all", folds=1, tolerance=0)
    assert fit.effective_sample_size["control"] == pytest.approx(like_the_treated)
    assert any(f"only {like_the_treated}.0 of {controls}" in m for m in fit.warnings) == warns


@pytest.mark.parametrize(("holders", "warns"), [(1, False), (10, True)])
def test_a_level_that_no_control_has_warns_unless_hardly_anyone_has_it(holders, warns, recwarn):
    data = study().assign(rare=lambda d: (d.treat.cumsum() <= holders) * d.treat)
    fit = cb.cross_balance("y ~ x1 + x2 + x3 + rare | treat", data)
    assert any("lack of overlap" in message for message in fit.warnings) == warns


@may_warn
def test_the_summary_names_the_question_and_what_is_left():
    data = study().rename(columns={"y": "gain", "treat": "quit"})
    fit = cb.cross_balance("gain ~ x1 + x2 + x3 + x4 | quit", data, features=Only(0, 2, 3))
    unadjusted, left = (
        data.groupby("quit").gain.mean().diff().iloc[1],
        fit.balance().smd_after["x2"],
    )
    for text in (str(fit), fit._repr_html_()):
        assert "the effect of quit on gain" in text
        assert re.search(rf"Unadjusted difference: {unadjusted:.2f}\b", text)
        assert f"difference left: {abs(left):.3f} (x2); 1 of 4 exceed 0.1" in text
