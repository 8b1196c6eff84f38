"""What each strategy would give each person in each period."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crossbal.data.formulas.evaluation import evaluate_column
from crossbal.data.formulas.reader import Reader
from crossbal.data.reading.long import Layout
from crossbal.data.reading.missing import known_rows
from crossbal.data.tables.columns import yes_no
from crossbal.errors import DataError, OptionError, listing
from crossbal.numerics.arrays import Floats, Mask

Strategy: TypeAlias = int | Sequence[int] | str
USUAL: Mapping[str, Strategy] = {"never": 0, "always": 1}
EXAMPLE = "{'never': 0, 'late': [0, 0, 1, 1], 'when high': 'bp > 140'}"


def check_strategies(strategies: Any) -> None:
    if not (isinstance(strategies, Mapping) and strategies) or not all(
        isinstance(name, str) and name for name in strategies
    ):
        raise OptionError(f"strategies= takes a dict by name, such as {EXAMPLE}")


def _rule(
    name: str, text: str, layout: Layout, reader: Reader, adjusted: Collection[str]
) -> Floats:
    rule, table = reader.read(text), layout.table
    if others := [column for column in rule.columns if column not in adjusted]:
        raise OptionError(
            f"the strategy {name!r} uses {listing(others)}; a rule may use only the formula's "
            "covariates, since those who follow it are selected on them"
        )
    known = known_rows(table, [rule])
    found = evaluate_column(rule, table.take(rule.columns, known), int(known.sum()))
    flags = yes_no(found) if isinstance(found, pd.Categorical) else found
    if flags is None or not np.isin(flags, (0, 1)).all():
        raise OptionError(
            f"the strategy {name!r} must say yes or no in each row, as 'bp > 140' does"
        )
    values = np.full(len(table), np.nan)
    values[known] = flags
    return layout.spread(values)


def assignments(
    name: str,
    strategy: Any,
    layout: Layout,
    present: Mask,
    reader: Reader,
    adjusted: Collection[str],
) -> Floats:
    """Of the shape of `present`: persons by the periods that have a treatment."""
    periods = present.shape[1]
    if isinstance(strategy, str):
        values = _rule(name, strategy, layout, reader, adjusted)[:, :periods]
        if (unknown := present & np.isnan(values)).any():
            raise DataError(
                f"the strategy {name!r} lacks a value that it needs in {unknown.sum():,} rows, "
                f"such as {layout.place(*np.argwhere(unknown)[0])}; fill those in, or use "
                "missing='drop'"
            )
        return values
    given = np.asarray(strategy, object)
    if given.shape not in ((), (periods,)) or not all(x in (0, 1) for x in given.ravel()):
        raise OptionError(
            f"the strategy {name!r} is {strategy!r:.60}; give 0 or 1, one of those for each of "
            f"the {periods} periods, or a rule such as 'bp > 140'"
        )
    return np.broadcast_to(given.astype(np.float64), present.shape)


def as_plain(strategy: Strategy) -> Strategy:
    """In a form that can be saved and compared."""
    return strategy if isinstance(strategy, str) else np.ravel(strategy).astype(int).tolist()


def in_a_sentence(strategy: Strategy) -> str:
    """With a `{}` for a rule."""
    if isinstance(strategy, str):
        return "treat whenever {}"
    if len(set(each := np.ravel(strategy).astype(int).tolist())) == 1:
        return "always treat" if each[0] else "never treat"
    return f"treat in the pattern {', '.join(map(str, each))}"
