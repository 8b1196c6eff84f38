"""The questions beyond two groups, against a plain fit or against their peers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from measure import Row, memory_row, peak_bytes, slower_row, timed

import crossbal as cb


def _dosed(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    risk = data.x0.abs() + data.x1 * data.x2 + data.x3
    data["dose"] = 0.4 * risk + rng.normal(size=rows)
    return data.assign(y=risk + np.tanh(data.dose) + rng.normal(size=rows))


def doses() -> Iterator[Row]:
    """The plain fit has the same rows, with the dose cut in two."""
    asked = {"A dose's curve": cb.dose_response, "A dose's shift": partial(cb.shift, by=0.3)}
    costs = {}
    for ask in (*asked.values(), lambda _, data: cb.cross_balance("y ~ . | I(dose > 0)", data)):
        ask("y ~ . | dose", _dosed(500))
    for rows in (10_000, 100_000):
        data = _dosed(rows)
        _, plain = timed(partial(cb.cross_balance, "y ~ . | I(dose > 0)", data))
        for work, ask in asked.items():
            fit = partial(ask, "y ~ . | dose", data)
            costs[work, rows] = timed(fit)[1], peak_bytes(fit)
            yield slower_row(f"{work}, {rows:,} × 10", "a plain fit", costs[work, rows][0], plain)
    for work in asked:
        (time, memory), (less_time, less_memory) = costs[work, 100_000], costs[work, 10_000]
        yield slower_row(f"{work}, ten times the rows", "10,000 rows", time, less_time)
        yield memory_row(f"{work}, its peak memory", "10,000 rows", memory, less_memory)
