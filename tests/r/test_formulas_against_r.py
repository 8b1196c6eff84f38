"""Formulas give the columns of R's `model.matrix`, live."""

import numpy as np
import pytest
from helpers import study

from crossbal.data.reading.inputs import from_formula
from crossbal.data.reading.roles import Roles
from r_bridge.session import RFunction

pytestmark = pytest.mark.r()
DATA = study(200).assign(age=lambda d: (50 + 12 * d.x3).round(), k=lambda d: d.site % 3)
MODEL_MATRIX = RFunction(
    "stats",
    """function(X, text) {
      options(contrasts = c("contr.treatment", "contr.treatment"))
      on.exit(options(contrasts = c("contr.treatment", "contr.poly")))
      frame <- setNames(as.data.frame(X), c("x1", "x2", "x4", "age", "k"))
      model.matrix(as.formula(text), frame)[, -1, drop = FALSE]
    }""",
)


def ours(right):
    found = from_formula(f"y ~ {right} | treat", DATA, Roles(), {}).dictionary
    return found.X[:, : found.width]


def theirs(right):
    return MODEL_MATRIX(X=DATA[["x1", "x2", "x4", "age", "k"]].to_numpy(float), text=f"~ {right}")


@pytest.mark.parametrize(
    "right",
    [
        "x1 * x2 %in% x4",
        "x1 %in% x2 * x4",
        "x1 + (x2 + x4) %in% age:k",
        "x1 / x2 %in% x4 %in% age",
        "cut(age, 4)",
        "cut(age, c(-Inf, 40, 50, Inf), right=FALSE)",
        "cut(age, quantile(age, 0:4/4), include.lowest=TRUE)",
        "cut(age, unique(quantile(age, seq(from=0, to=1, by=0.2))), FALSE, TRUE)",
        "I(age > quantile(age, 0.9)) + I(age %in% 20:45) + I(k - 1 > 0) + I((k - 1) %in% -1:0)",
        "interaction(k, x1 > 0)",
        "ordered(k) + as.integer(3 * x1) + as.integer(cut(x2, 3))",
        "factor(k, levels=c(2, 0, 1), labels=c('c', 'a', 'a'))",
        "scale(x1, scale=FALSE) + scale(x2, center=FALSE) + scale(age, 50, 10)",
        "poly(x1, x2, degree=3) + poly(age, 2, raw=TRUE)",
        "poly(x1, x2, age, degree=2, raw=TRUE)",
    ],
)
def test_the_columns_are_rs(right):
    mix = np.linspace(1, 2, len(DATA))
    found, expected = (X[:, np.argsort(mix @ X + mix @ X**2)] for X in (ours(right), theirs(right)))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("term", "knots"),
    [
        ("rcs(age, 4)", "quantile(age, c(.05, .35, .65, .95))"),
        ("rcs(age, c(35, 50, 60))", "c(35, 50, 60)"),
    ],
)
def test_rcs_spans_the_natural_splines_on_its_knots(term, knots):
    inner, outer = f"head({knots}[-1], -1)", f"range({knots})"
    found, natural = ours(term), theirs(f"splines::ns(age, knots={inner}, Boundary.knots={outer})")
    assert found.shape == natural.shape
    design = np.column_stack([np.ones(len(found)), found])
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, natural)[0], natural, atol=1e-8)
