"""Read `outcome ~ covariates | treatment`. formulaic expands the operators between the factors."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from crossbal.data.formulas.expressions import Expression
from crossbal.data.formulas.grammar import is_name, tokens
from crossbal.data.formulas.reader import Reader
from crossbal.data.tables.sparse_columns import as_sparse
from crossbal.errors import FormulaError, warn
from crossbal.numerics.limits import check_size

EFFECT_FORM = "outcome ~ covariates | treatment"
TRANSPORT_FORM = "outcome ~ covariates"
DESIGN_FORM = "treatment ~ covariates"
MAX_EXPANSION = 1_000_000  # the products that formulaic may try for one power such as (a + b)^2
_OPENING, _CLOSING = "({[", ")}]"
_SYMBOL = re.compile(r"f\d+")  # what stands for a factor in the text that formulaic sees
_ADDEND = r"(?:f\d+|\(f\d+(?: \+ f\d+)*\))"  # a symbol, or all that "." stands for
_PLAIN_SUM = re.compile(rf"{_ADDEND}(?: \+ {_ADDEND})*(?: - f\d+)*")
_LONG_SUM = re.compile(r"(?<=\d )\+ (f\d+(?: \+ f\d+){63}) (?=\+)")

Term = tuple[Expression, ...]


@dataclass
class Covariates:
    """The terms of a dictionary, in order."""

    terms: list[Term]
    kept: list[Term] = field(default_factory=list)
    from_dot: set[str] = field(default_factory=set)  # columns that only `.` brought in

    def copy(self) -> "Covariates":
        """Reading a study may add terms to it."""
        return Covariates(list(self.terms), list(self.kept), self.from_dot)

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def _pieces(text: str, separators: str) -> tuple[list[str], str]:
    """Split at the separators that are outside brackets and quotes; also return those met."""
    pieces, met, depth = [""], "", 0
    for token in tokens(text):
        if token in ("`", "'", '"'):
            raise FormulaError(f"a {token} is never closed in {text!r}")
        depth += (token in _OPENING) - (token in _CLOSING)
        if depth < 0:
            break
        if depth == 0 and token in separators:
            pieces.append("")
            met += token
        else:
            pieces[-1] += token
    if depth:
        raise FormulaError(f"the brackets do not match in {text!r}")
    return [piece.strip() for piece in pieces], met


def split_formula(formula: str, form: str) -> list[str]:
    """The parts of a formula that must look like `form`."""
    if not isinstance(formula, str):
        raise FormulaError(f"the formula must be text of the form {form!r}, not {formula!r:.60}")
    parts, met = _pieces(formula, "~|")
    if met != _pieces(form, "~|")[1] or not all(parts):
        arms = form == TRANSPORT_FORM and "|" in met
        advice = "; to carry an effect over, transport each arm's rows in turn" if arms else ""
        raise FormulaError(
            f"the formula must have the form {form!r}, but it is {formula!r}{advice}"
        )
    return parts


def single(text: str, role: str, form: str) -> str:
    """The text of an outcome or a treatment, which must be one expression."""
    if arguments(text, "Surv") is not None:
        raise FormulaError(f"{text!r} is a censored time; analyse it with survival")
    if _pieces(text, "+-*/:,")[1] or text.startswith("cbind("):
        several = "use multi_outcome with cbind(a, b)" if role == "outcome" else "fit each in turn"
        raise FormulaError(
            f"the formula {form!r} takes one {role}, but it has {text!r}; {several}, or write "
            "arithmetic inside I(), and odd names in backticks"
        )
    return text


def arguments(text: str, function: str) -> list[str] | None:
    """Those of a call of `function`, or None if the text is something else."""
    call = re.fullmatch(rf"(?s)(?:\w+::)?{function}\s*\((.*)\)", text)
    if call is None or _pieces(text, "+-*/:,")[1].strip(":"):
        return None
    found = _pieces(call[1], ",")[0]
    if not all(found):
        raise FormulaError(f"{text!r} has an empty argument; name a column there")
    return found


def _operand_end(symbols: list[str], start: int, step: int) -> int:
    """Walk over factors and brackets that are joined by `:` or a power, and return the last."""
    at, depth = start, 0
    while 0 <= at < len(symbols):
        depth += step * ((symbols[at] == "(") - (symbols[at] == ")"))
        if depth < 0 or (depth == 0 and symbols[at] in ("+", "-", "*", "/", "%in%")):
            break
        at += step
    return at - step


def _nested(symbols: list[str]) -> list[str]:
    """Write out R's `a %in% b`: each term of `a` times all the factors of `b`.

    It binds more tightly than `*` and `/`. formulaic's operator differs on both counts.
    """
    symbols = list(symbols)
    while "%in%" in symbols:
        at = len(symbols) - 1 - symbols[::-1].index("%in%")
        first, last = _operand_end(symbols, at - 1, -1), _operand_end(symbols, at + 1, 1)
        factors = ":".join(_SYMBOL.findall(" ".join(symbols[at + 1 : last + 1])))
        symbols[first : last + 1] = ["(", "(", *symbols[first:at], ")", ":", factors, ")"]
    return symbols


class TermReader:
    """Reads right-hand sides. A factor that is written twice is one object."""

    def __init__(self, reader: Reader, reserved: Collection[str]) -> None:
        self.reader = reader
        self.others = [name for name in reader.table.names if name not in reserved]
        self._factors: dict[str, Expression] = {}  # by symbol: f0, f1 and so on
        self._symbols: dict[tuple[str, ...], str] = {}
        self._written: set[str] = set()

    def _symbol(self, factor: Expression) -> str:
        key = (*factor.columns, *(token for token in tokens(factor.label) if not token.isspace()))
        symbol = self._symbols.setdefault(key, f"f{len(self._symbols)}")
        self._factors.setdefault(symbol, factor)
        return symbol

    def _skeleton(self, text: str) -> str:
        """The text with a symbol in place of each factor."""
        _pieces(text, "")  # refuses unmatched brackets and quotes
        parts = tokens(text)
        out: list[str] = []
        at = 0
        while at < len(parts):
            token, end = parts[at], at + 1
            following = next((i for i in range(end, len(parts)) if not parts[i].isspace()), at)
            if token == "{" or (is_name(token) and parts[following] == "("):
                end, depth = (at if token == "{" else following) + 1, 1
                while depth:
                    depth += (parts[end] in _OPENING) - (parts[end] in _CLOSING)
                    end += 1
            if token == "{" or is_name(token):
                source = "".join(parts[at:end])
                factor = self.reader.read(f"I({source[1:-1]})" if token == "{" else source)
                self._written.update(factor.columns)
                out.append(self._symbol(factor))
            elif token == ".":
                if not self.others:
                    raise FormulaError("'.' stands for the other columns, but the data have none")
                symbols = [self._symbol(Expression.column(name)) for name in self.others]
                out.append(f"({' + '.join(symbols)})")
            elif token in ("^", "**"):
                self._check_power(out, parts[following])
                out.append("**")
            elif token in (*"+-*/:()", "%in%", "0", "1") or out[-1:] == ["**"]:
                out += [] if token.isspace() else [token]
            elif token == "#":
                raise FormulaError(f"{text!r} has Stata's #; write a:b for a#b, and a * b for a##b")
            elif token == "[":
                raise FormulaError(
                    f"{text!r} names one column of a term; write the whole term, or for one level "
                    "I(group == 'b')"
                )
            elif not token.isspace():
                raise FormulaError(
                    f"{token!r} has no meaning between the terms of {text!r}; write arithmetic "
                    "inside I(), and odd names in backticks"
                )
            at = end
        return " ".join(_nested(out))

    def _check_power(self, before: list[str], power: str) -> None:
        if not before or not power.isdigit():
            raise FormulaError("between terms, ^ needs a whole number; for a power write I(x^0.5)")
        if before[-1] in self._factors:
            label = self._factors[before[-1]].label
            warn(
                f"in a formula {label}^{power} means just {label}; for the power write "
                f"I({label}^{power})"
            )
        factors, depth = list[Expression](), 0
        for piece in reversed(before):
            factors += [self._factors[symbol] for symbol in _SYMBOL.findall(piece)]
            depth += (piece == ")") - (piece == "(")
            if depth <= 0:
                break
        table, count, order = self.reader.table, len(factors), min(int(power), 64)
        # How many entries sparse products have is known only later, when they are checked again.
        check_size(len(table), math.comb(count, min(order, count // 2)), 0)
        dense = sum(not any(as_sparse(table.raw(name)) for name in f.columns) for f in factors)
        check_size(len(table), math.comb(dense, min(order, dense // 2)))
        if count**order > MAX_EXPANSION:
            raise FormulaError(
                f"{count} factors to the power {power} are too many to expand; use a lower power, "
                "fewer factors, or monomials()"
            )

    def _parsed(self, text: str) -> list[list[str]]:
        """The symbols of each term. The intercept's is "1"."""
        skeleton = self._skeleton(text)
        if _PLAIN_SUM.fullmatch(skeleton):
            added, *removed = (_SYMBOL.findall(part) for part in skeleton.split("-"))
            gone = {symbol for (symbol,) in removed}
            return [[symbol] for symbol in dict.fromkeys(["1", *added]) if symbol not in gone]
        import formulaic

        try:
            # The time that formulaic takes over a sum grows with the square of its length.
            parsed = formulaic.Formula(_LONG_SUM.sub(r"+ (\1) ", skeleton))
        except Exception as error:
            raise FormulaError(
                f"the covariates {text!r} cannot be read; join terms with +, as in 'age + bs(bmi)'"
            ) from error
        return [[str(factor.expr) for factor in term.factors] for term in parsed]

    def has_intercept(self, text: str) -> bool:
        return ["1"] in self._parsed(text)

    def terms(self, text: str) -> list[Term]:
        terms = [[symbol for symbol in term if symbol[0] == "f"] for term in self._parsed(text)]
        return [tuple(self._factors[symbol] for symbol in term) for term in terms if term]

    def covariates(self, text: str, keep: list[str]) -> Covariates:
        """The formula's terms, and those of `keep` whether or not the formula has them."""
        terms = {frozenset(term): term for term in self.terms(text)}
        kept = []
        for item in keep:
            self._written.add(item)
            if item in self.reader.table.names:
                own: list[Term] = [(self._factors[self._symbol(Expression.column(item))],)]
            else:
                own = self.terms(item)
            kept += [terms.setdefault(frozenset(term), term) for term in own]
        return Covariates(list(terms.values()), kept, set(self.others) - self._written)
