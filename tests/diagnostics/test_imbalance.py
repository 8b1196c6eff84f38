"""The bias that the warning of imbalance reports."""

import numpy as np
import pandas as pd
import pytest
from helpers import may_warn

import crossbal as cb
from crossbal.diagnostics.imbalance import harmful_imbalance


@may_warn
@pytest.mark.parametrize("seed", range(3))
def test_a_columns_bias_is_net_of_a_years_nearly_dependent_powers(seed):
    """Without noise the bias is the gap times the true slope, if the cube is allowed for."""
    rng = np.random.default_rng(seed)
    since = np.tile(np.linspace(-9, 9, 200), 2)  # the same in both groups
    treat = np.repeat([0, 1], 200)
    x = 0.6 * treat + rng.normal(size=400)
    data = pd.DataFrame({"year": 2000 + since, "x": x, "treat": treat, "y": x + since**3 / 300})
    formula = "y ~ x + year + I(year^2) + I(year^3) | treat"
    fit = cb.cross_balance(formula, data, features="all", folds=1, tolerance=2)
    _, bias = harmful_imbalance(fit._analysis)["x"]
    assert bias == pytest.approx(x[200:].mean() - x[:200].mean(), rel=1e-3)
