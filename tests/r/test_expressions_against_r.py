"""An expression has R's value or is refused by name."""

import numpy as np
import pytest
from helpers import may_warn
from r import random_expressions

import crossbal as cb
from crossbal.data.formulas.reader import Reader
from crossbal.data.reading.inputs import from_formula
from crossbal.data.reading.roles import Roles
from crossbal.data.tables.table import Table
from r_bridge.session import RFunction

pytestmark = [pytest.mark.r(), may_warn]
COUNT = 2000
EVALUATE = RFunction(
    "base",
    """function(X, texts) {
      X[is.nan(X)] <- NA
      d <- setNames(as.data.frame(X), c("x", "z", "k", "b", "f", "o", "g"))
      d <- transform(d, b = b == 1, f = factor(f, 0:2, c("c", "a", "b")),
                     o = ordered(o, 0:2, c("low", "mid", "high")), g = c("a", "b", "c")[g + 1])
      lapply(strsplit(texts, "\n")[[1]], function(text) tryCatch(
        as.numeric(suppressWarnings(eval(str2lang(text), d, asNamespace("stats")))),
        error = function(e) NULL
      ))
    }""",
)


def in_r(data, texts):
    coded = data.astype({"g": "category"}).apply(
        lambda x: x.cat.codes.where(x.notna()) if x.dtype == "category" else x
    )
    return EVALUATE(X=coded.to_numpy(float), texts="\n".join(texts))


@pytest.fixture(scope="module")
def cases():
    """Those that R can evaluate: a chain of comparisons, for one, is no R."""
    rng = np.random.default_rng(0)
    data = random_expressions.frame(rng)
    texts = list(dict.fromkeys(random_expressions.expression(rng) for _ in range(2 * COUNT)))
    found = [pair for pair in zip(texts, in_r(data, texts), strict=True) if pair[1] is not None]
    assert len(found) >= COUNT
    return data, found[:COUNT]


def agree(ours, theirs):
    return np.allclose(ours, theirs, rtol=1e-9, atol=1e-9, equal_nan=True)


def test_on_columns_with_missing_values(cases):
    data, found = cases
    table, differing, refused = Table.of(data), [], []
    for text, expected in found:
        try:
            value = Reader(table, {}).read(f"I({text})").evaluate({k: table[k] for k in data})
        except cb.CrossbalError as error:
            assert text in str(error)
            refused.append(str(error))
        else:
            differing += [] if agree(value, expected) else [text]
    print(f"{len(refused)} of {len(found)} were refused", *refused[:10], sep="\n")
    assert sorted(differing, key=len) == []
    assert len(refused) <= 0.05 * COUNT


@pytest.mark.slow
def test_in_a_study_which_leaves_out_the_rows_that_lack_a_value(cases):
    data, found = cases
    data = data.assign(t=np.arange(len(data)) % 2, other=np.arange(len(data)) % 7)
    differing, refused = [], []
    for text, expected in found:
        try:
            study = from_formula(f"I({text}) ~ other | t", data, Roles(), {})
        except cb.CrossbalError as error:
            refused.append(str(error))
            continue
        complete = np.flatnonzero(data.notna().all(axis=1) & ~np.isnan(expected))
        (outcome,) = study.outcomes.values.values()
        same = agree(outcome, expected[study.rows]) and set(complete) <= set(study.rows)
        differing += [] if same else [text]
    print(f"{len(refused)} of {len(found)} were refused", *refused[:10], sep="\n")
    assert sorted(differing, key=len) == []
    assert len(refused) <= 0.05 * COUNT
