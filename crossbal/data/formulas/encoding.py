"""Turn evaluated factors into the dictionary's columns: dummies and products."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.formula import Term
from crossbal.data.tables.sparse_columns import DENSE_FROM, SparseColumn, levels_of, product
from crossbal.numerics.arrays import Floats

Numbers: TypeAlias = Floats | SparseColumn
Factor: TypeAlias = pd.Categorical | dict[str, Numbers]  # labels, or numeric columns by name
Places: TypeAlias = tuple[int, ...]  # a product: which level or column of each of a term's factors

MANY_LEVELS = 100


def _density(factor: Factor) -> float:
    """The number of values that its columns hold in an average row."""
    if not isinstance(factor, dict):
        return 1.0
    return sum(len(x.rows) / len(x) if isinstance(x, SparseColumn) else 1 for x in factor.values())


class Encoder:
    """R's treatment coding of the terms, which leaves out what earlier terms span."""

    def __init__(self, terms: list[Term], factors: Mapping[Expression, Factor]) -> None:
        self.terms, self.factors = terms, factors
        self.names = {
            key: list(own)
            if isinstance(own, dict)
            else [f"{key.label}[{x}]" for x in own.categories]
            for key, own in factors.items()
        }

    def _levels(self, term: Term) -> list[int]:
        return [len(self.names[key]) for key in term if not isinstance(self.factors[key], dict)]

    @property
    def count(self) -> int:
        """Of the columns, coded or implied, before any is made."""
        return sum(math.prod(len(self.names[key]) for key in term) for term in self.terms)

    def sparse_row(self) -> float | None:
        """How many values a row holds on average, if the dictionary is to be sparse."""
        numbers = (
            x for own in self.factors.values() if isinstance(own, dict) for x in own.values()
        )
        given = any(isinstance(column, SparseColumn) for column in numbers)
        if not given and all(math.prod(self._levels(term)) <= MANY_LEVELS for term in self.terms):
            return None
        held = sum(math.prod(_density(self.factors[key]) for key in term) for term in self.terms)
        return held if held < DENSE_FROM * self.count else None

    def _interactions(self) -> dict[Term, list[Places]]:
        """formulaic decides which products there are. It sees only symbols and one row."""
        involved = dict.fromkeys(key for term in self.terms if len(term) > 1 for key in term)
        if not involved:
            return {}
        import formulaic

        symbols, context = {key: f"f{position}" for position, key in enumerate(involved)}, {}
        for key, symbol in symbols.items():
            places = range(len(self.names[key]))
            context[symbol] = pd.Series(pd.Categorical([0], places))
            if isinstance(self.factors[key], dict):
                context[symbol] = dict.fromkeys(places, np.ones(1))
        terms = {frozenset(map(symbols.get, t)): t for t in self.terms if t[0] in symbols}
        formula = " + ".join(":".join(symbols[key] for key in term) for term in terms.values())
        matrix = formulaic.model_matrix(
            formula, pd.DataFrame(index=[0]), context=context, na_action="ignore", output="numpy"
        )
        found = {}
        for parsed, _, names in matrix.model_spec.structure:
            if term := terms.get(frozenset(factor.expr for factor in parsed.factors)):
                parts = (name.replace("T.", "").replace("]", "").split(":") for name in names)
                found[term] = [dict(part.split("[") for part in own) for own in parts]
        return {
            term: [tuple(int(own.get(symbols[key], -1)) for key in term) for own in products]
            for term, products in found.items()
        }

    def _coded(self) -> Iterator[tuple[Term, Places]]:
        """A place is -1 for a factor that the product lacks."""
        interactions = self._interactions()
        for term in sorted(self.terms, key=len):
            alone = [(j,) for j in range(len(self._levels(term)), len(self.names[term[0]]))]
            yield from ((term, places) for places in interactions.get(term, alone))

    def _implied(self, coded: set[str]) -> Iterator[tuple[Term, Places]]:
        """The products that involve a reference level, and so are not among the `coded`."""
        for term in self.terms:
            levels = self._levels(term)
            if levels and not (len(term) == 1 and levels == [2]):  # one level mirrors the other
                every = itertools.product(*(range(len(self.names[key])) for key in term))
                yield from ((term, own) for own in every if self._name(term, own) not in coded)

    def _name(self, term: Term, places: Places) -> str:
        return ":".join(self.names[key][j] for key, j in zip(term, places, strict=True) if j >= 0)

    @cached_property
    def _values(self) -> dict[Expression, list[Any]]:
        return {
            key: list(own.values()) if isinstance(own, dict) else levels_of(own)
            for key, own in self.factors.items()
        }

    def _multiplied(self, term: Term, places: Places) -> dict[Expression, Numbers]:
        return {key: self._values[key][j] for key, j in zip(term, places, strict=True) if j >= 0}

    def columns(self) -> tuple[list[tuple[Term, str, Numbers]], int]:
        """Each with its term and name; and how many of them, the last ones, are implied."""
        coded = list(self._coded())
        implied = list(self._implied({self._name(*found) for found in coded}))
        found = [
            (term, self._name(term, places), product(list(self._multiplied(term, places).values())))
            for term, places in coded + implied
        ]
        return found, len(implied)

    def parts(self) -> list[dict[Expression, Numbers]]:
        """For each coded column, the factors' columns whose product it is."""
        return [self._multiplied(*found) for found in self._coded()]
