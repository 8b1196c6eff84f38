"""One period's study: its covariates, with those of earlier periods and the earlier treatments."""

from dataclasses import replace

import numpy as np

from crossbal.data.study import Study
from crossbal.data.variables import Variable
from crossbal.numerics.arrays import Floats, Ints
from crossbal.numerics.matrices import dense
from crossbal.questions.history.reading import Histories


def _earlier(histories: Histories, persons: Ints, period: int, apart: int) -> dict[str, Floats]:
    """The last few periods stand `apart`; the others are averaged, so that the width is bounded."""
    visits, rows, first = histories.visits, histories.rows[persons], max(period - apart, 0)
    dictionary = visits.dictionary
    names = (*dictionary.names[: dictionary.width], visits.grouping.treatment)

    def values(at: int) -> Floats:
        X = dense(dictionary.X[rows[:, at]], "over_time")[:, : dictionary.width]
        return np.column_stack([X, visits.groups[rows[:, at]]])

    blocks = {histories.period(at): values(at) for at in range(first, period)}
    if first:
        when = histories.period(0) if first == 1 else f"mean to {histories.period(first - 1)}"
        blocks[when] = sum(map(values, range(1, first)), values(0)) / first
    now = values(period)
    now[:, -1] = np.nan  # an earlier treatment counts even if it never changes
    return {
        f"{name}, earlier ({when})": block[:, j]
        for when, block in blocks.items()
        for j, name in enumerate(names)
        if not np.allclose(block[:, j], now[:, j], rtol=1e-12, atol=0)
    }


def study_at(
    histories: Histories, persons: Ints, period: int, apart: int, further: dict[str, Floats]
) -> Study:
    """Of these persons, who are all followed then. The `further` columns are for every person."""
    own = histories.visits.take(histories.rows[persons, period])
    columns = _earlier(histories, persons, period, apart)
    columns |= {name: values[persons] for name, values in further.items()}
    dictionary = (own.dictionary.with_columns(columns) if columns else own.dictionary).pruned()
    variables = own.filled_variables(staying=set(dictionary.names))
    variables |= {name: Variable(None, (name,)) for name in columns if name in dictionary.names}
    study = replace(histories.sample.take(persons), dictionary=dictionary, variables=variables)
    return study.with_origin(notes=(), filled=own.origin.filled)
