"""The warning of rows that the data hold more than once."""

import numpy as np
import pandas as pd
import pytest
from helpers import expit, may_warn
from hypothesis import given, settings
from hypothesis import strategies as st

import crossbal as cb

pytestmark = may_warn


def persons(seed, rows, digits, binary):
    """With few `digits`, many persons are alike."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 2)).round(digits), columns=["a", "b"])
    y = 1 * (rng.random(rows) < expit(2 * data.a)) if binary else data.a + rng.normal(size=rows)
    return data.assign(t=rng.integers(0, 2, rows), y=y, id=range(rows))


def warned(data, **options):
    fit = cb.cross_balance("y ~ a + b | t", data, features="all", **options)
    return [message for message in fit.warnings if "duplicates" in message]


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([100, 2000]), st.integers(0, 2), st.booleans())
def test_persons_who_are_merely_alike_are_no_duplicates(seed, rows, digits, binary):
    assert not warned(persons(seed, rows, digits, binary))


@pytest.mark.parametrize(("digits", "binary"), [(0, False), (6, False), (6, True)])
@pytest.mark.parametrize(("again", "share"), [(200, "25%"), (600, "50%")])
def test_it_gives_the_share_of_copies(digits, binary, again, share):
    data = persons(0, 600, digits, binary)
    (message,) = warned(pd.concat([data, data.head(again)], ignore_index=True))
    found, expected = (int(x.split("%")[0][-2:]) for x in (message, share))
    assert found == pytest.approx(expected, abs=2)


def test_both_remedies_end_it():
    twice = pd.concat([persons(0, 400, 6, False)] * 2, ignore_index=True)
    assert warned(twice)
    assert not warned(twice, cluster="id") and not warned(twice.drop_duplicates())


@pytest.mark.parametrize("count", [3, 3000])
def test_rows_that_stand_for_several_persons_are_no_duplicates(count):
    assert not warned(persons(0, 400, 6, False).assign(n=count), frequency="n")
