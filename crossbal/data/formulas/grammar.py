"""Parse one factor of a formula, such as `I(age %/% 10)`, by R's grammar and precedence.

What only Python can write (`x // 10`, `0 < x < 5`, lists, methods, lambdas) is part of the same
grammar, at Python's precedence, so the two can be mixed. The result is a Python syntax tree in
which, as in R, an operator is a call of the function of that name.
"""

import ast
import re
from collections.abc import Callable

from crossbal.errors import FormulaError

_TOKEN = re.compile(
    r"""\s+|`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
    r"|(?:0[xX][\da-fA-F]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L?"
    r"|(?:[^\W\d][\w.]*:::?(?=[\w.]+\s*\())?[^\W\d][\w.]*"
    r"|%(?:[A-Za-z.]+|[/*>])?%|\*\*|//|[=!<>]=|&&|\|\||\|>|.",
    re.DOTALL,
)
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "not": "!", "~": "!"}
_PYTHON_CONSTANTS = {"True": True, "False": False, "None": None}
_RESERVED = ("if", "else", "for", "in", "is", "lambda", "function", "while", "repeat")

# From the loosest to the tightest.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SPECIAL, RANGE, SIGN, POWER = range(11)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in", "not in")
_INFIX = {
    "|": OR,
    "&": AND,
    **dict.fromkeys(COMPARISONS, COMPARISON),
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", "//", "%", "@"), PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), SPECIAL),
    ":": RANGE,
    "^": POWER,
}
_PREFIX = {"!": ("!", NOT), "-": ("negative", SIGN), "+": ("positive", SIGN)}


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(text)


def is_name(token: str) -> bool:
    return token[0].isalpha() or token[0] == "_" or (token[0] == "`" and len(token) > 1)


class Operator(ast.Name):
    """The name of an operator, which no variable can hide."""


def operation(symbol: str, *operands: ast.expr) -> ast.Call:
    return ast.Call(Operator(symbol, ast.Load()), list(operands), [])


def _number(token: str) -> int | float:
    text = token.removesuffix("L")
    if text[:2] in ("0x", "0X"):
        return int(text, 16)
    return int(text) if text.isdigit() else float(text)


class _Parser:
    """Precedence climbing: `expression(level)` takes every operator at that level or tighter."""

    def __init__(self, text: str, columns: Callable[[str], bool]) -> None:
        self.text = text
        # A column may have the name of a keyword, such as `lambda`.
        self.left = [
            f"`{token}`" if token.isalpha() and columns(token) else token
            for token in reversed(tokens(text))
            if not token.isspace()
        ]
        self.colon_is_range = True  # not directly within square or curly brackets

    def peek(self, ahead: int = 0) -> str:
        token = self.left[-1 - ahead] if ahead < len(self.left) else ""
        return _SYNONYMS.get(token, token)

    def accept(self, token: str) -> bool:
        if found := self.peek() == token:
            self.left.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.refusal()

    def refusal(self) -> FormulaError:
        what = f"{self.left[-1]!r} is not supported there" if self.left else "it ends too soon"
        advice = {
            "$": "name the column itself",
            "if": "use ifelse(test, yes, no)",
            "=": "to compare, write ==",
        }.get(self.peek(), "correct it, or make it a column of the data first")
        return FormulaError(f"the term {self.text!r} cannot be read: {what}; {advice}")

    def expression(self, level: int = CHOICE) -> ast.expr:
        if self.accept("lambda"):
            return self.function()
        if self.peek() in _PREFIX:
            name, own = _PREFIX[self.peek()]
            self.left.pop()
            node: ast.expr = operation(name, self.expression(own))
        else:
            node = self.suffixed(self.atom())
        while (symbol := self.infix(level)) is not None:
            if symbol in COMPARISONS:
                node = self.comparisons(node, symbol)
            else:  # only powers group from the right
                node = operation(symbol, node, self.expression(min(_INFIX[symbol] + 1, POWER)))
        if level == CHOICE and self.accept("if"):
            test = self.expression(OR)
            self.expect("else")
            node = ast.IfExp(test, node, self.expression())
        return node

    def infix(self, level: int) -> str | None:
        """Take the next operator, if it binds at least as tightly as `level`."""
        symbol = "not in" if (self.peek(), self.peek(1)) == ("!", "in") else self.peek()
        if _INFIX.get(symbol, -1) < level or (symbol == ":" and not self.colon_is_range):
            return None
        del self.left[-len(symbol.split()) :]
        return symbol

    def comparisons(self, left: ast.expr, symbol: str) -> ast.expr:
        """R has no chains; Python's `a < b < c` is `a < b & b < c`."""
        right = self.expression(SUM)
        node = operation(symbol, left, right)
        if (following := self.infix(COMPARISON)) is None:
            return node
        return operation("&", node, self.comparisons(right, following))

    def name(self) -> str:
        if not (self.peek() and is_name(self.peek())) or self.peek() in _RESERVED:
            raise self.refusal()
        return self.left.pop()

    def atom(self) -> ast.expr:
        token = self.peek()
        if re.match(r"\.?\d", token):
            return ast.Constant(_number(self.left.pop()))
        if len(token) > 1 and token[0] in "'\"":
            return ast.Constant(ast.literal_eval(self.left.pop()))
        if token in _PYTHON_CONSTANTS:
            return ast.Constant(_PYTHON_CONSTANTS[self.left.pop()])
        if self.accept("("):
            items, commas = self.listed(")", self.item)
            return items[0] if len(items) == 1 and not commas else ast.Tuple(items, ast.Load())
        if self.accept("["):
            items = self.listed("]", self.item)[0]
            if len(items) == 1 and isinstance(items[0], ast.GeneratorExp):
                return ast.ListComp(items[0].elt, items[0].generators)
            return ast.List(items, ast.Load())
        if self.accept("{"):
            entries = self.listed("}", self.entry)[0]
            if all(len(entry) == 2 for entry in entries):
                return ast.Dict([key for key, _ in entries], [value for _, value in entries])
            return ast.Set([item for entry in entries for item in entry])
        return ast.Name(self.name(), ast.Load())

    def suffixed(self, node: ast.expr) -> ast.expr:
        """With the calls, subscripts and attributes that follow it."""
        while True:
            if self.accept("("):
                given = self.listed(")", self.argument)[0]
                named = [item for item in given if isinstance(item, ast.keyword)]
                node = ast.Call(node, [item for item in given if item not in named], named)
            elif self.accept("["):
                items, commas = self.listed("]", self.subscript)
                index = items[0] if items and not commas else ast.Tuple(items, ast.Load())
                node = ast.Subscript(node, index, ast.Load())
            elif self.accept("."):
                for attribute in self.name().strip("`").split("."):
                    node = ast.Attribute(node, attribute, ast.Load())
            else:
                return node

    def listed(self, closing: str, read: Callable[[], object]) -> tuple[list, bool]:
        """The items up to the closing bracket, and whether there was a comma."""
        outer, self.colon_is_range = self.colon_is_range, closing == ")"
        items, commas = [], False
        while not self.accept(closing):
            items.append(read())
            if self.peek() != closing:
                self.expect(",")
                commas = True
        self.colon_is_range = outer
        return items, commas

    def argument(self) -> ast.expr | ast.keyword:
        if self.peek(1) == "=":
            name = self.left.pop().strip("`'\"")
            self.left.pop()
            return ast.keyword(name, self.expression())
        return ast.keyword(None, self.expression()) if self.accept("^") else self.item()

    # The rest is Python's alone.

    def item(self) -> ast.expr:
        if self.accept("*"):
            return ast.Starred(self.expression(), ast.Load())
        node, loops = self.expression(), []
        while self.accept("for"):
            names: list[ast.expr] = [ast.Name(name, ast.Store()) for name in self.names("in")]
            target = names[0] if len(names) == 1 else ast.Tuple(names, ast.Store())
            loops.append(ast.comprehension(target, self.expression(OR), [], 0))
            while self.accept("if"):
                loops[-1].ifs.append(self.expression(OR))
        return ast.GeneratorExp(node, loops) if loops else node

    def entry(self) -> list[ast.expr]:
        key = self.expression()
        return [key, self.expression()] if self.accept(":") else [key]

    def subscript(self) -> ast.expr:
        parts = [None if self.peek() == ":" else self.expression()]
        while self.accept(":"):
            parts.append(None if self.peek() in (":", ",", "]") else self.expression())
        return parts[0] if len(parts) == 1 and parts[0] else ast.Slice(*parts[:3])

    def names(self, closing: str) -> list[str]:
        return [name.strip("`") for name in self.listed(closing, self.name)[0]]

    def function(self) -> ast.expr:
        parameters = [ast.arg(name) for name in self.names(":")]
        return ast.Lambda(ast.arguments([], parameters, None, [], [], None, []), self.expression())


def parse(text: str, is_column: Callable[[str], bool]) -> ast.expr:
    """Names stay as they are written, with any backticks and dots."""
    keywords = {*_RESERVED, *_SYNONYMS, *_PYTHON_CONSTANTS}
    parser = _Parser(text, lambda token: token in keywords and is_column(token))
    node = parser.expression()
    if parser.left:
        raise parser.refusal()
    return node
