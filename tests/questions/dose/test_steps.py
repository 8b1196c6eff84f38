"""A jump in a dose's curve is pointed out, against least squares with each step in turn."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import expit

import crossbal as cb
from crossbal.data.sampling import Sampling
from crossbal.questions.dose.steps import missed_step

FORMULA = "y ~ x1 + x2 | dose"


def jumping(size, n=1500, seed=0):
    """The curve is `dose / 2`, and `size` more above a dose of 0.5."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    data["dose"] = 0.4 * data.x1 + rng.normal(size=n)
    mean = data.dose / 2 + size * (data.dose > 0.5) + data.x1**2 / 2 + data.x2
    return data.assign(y=mean + rng.normal(size=n), ill=rng.random(n) < expit(mean - size / 2))


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(1500) // 5}, {"features": "all"}])
def test_a_jump_is_named_and_the_advice_recovers_it(options):
    data = jumping(2.5)
    with pytest.warns(cb.CrossbalWarning, match="changes abruptly") as caught:
        cb.dose_response(FORMULA, data, **options)
    advice, place = re.search(r"curve='(.* > (.*)\))'", str(caught[0].message)).groups()
    assert abs(float(place) - 0.5) < 0.05
    table = cb.dose_response(FORMULA, data, advice, **options).curve([0.4, 0.6])
    assert (abs(table.estimate - [0.7, 3.3]) < 3.5 * table.std_error).all()


def test_a_jump_in_a_risk_is_named():
    with pytest.warns(cb.CrossbalWarning, match=r"passes 0\.[45]"):
        cb.dose_response("ill ~ x1 + x2 | dose", jumping(4, 3000))


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_curve_or_the_users_own_has_no_warning(seed):
    assert cb.dose_response(FORMULA, jumping(0, 600, seed)).warnings == ()
    assert cb.dose_response(FORMULA, jumping(2.5, 600, seed), "dose").warnings == ()


@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_the_one_that_least_squares_prefers(seed):
    rng = np.random.default_rng(seed)
    doses, weights = rng.integers(0, 20, 800).astype(float), rng.dirichlet(np.full(800, 5))
    L, y = np.vander(doses / 20, 4), rng.normal(size=800) + 2 * (doses > rng.integers(3, 16))
    errors = [sm.WLS(y, np.column_stack([L, doses > t]), weights).fit().ssr for t in range(19)]
    assert missed_step(doses, L, weights, y, Sampling(np.ones(800))) == np.argmin(errors)
