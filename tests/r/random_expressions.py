"""Random R expressions, written with few brackets so that precedence decides their meaning."""

import re

import pandas as pd

ROWS = 40
ARITHMETIC = ["+", "-", "*", "+", "-", "*", "/", "%%", "%/%"]
RELATIONS = ["==", "!=", "<", "<=", ">", ">="]
# In a template N is a number, B a truth value, F a factor, T text, and K a small constant.
NUMBERS = [
    *("(N)", "(B)", "-N", "+N", "N^2", "(N)^3L", "2^-K * N", "abs(N)^0.5", "N * -1"),
    *("abs(N)", "sign(N)", "floor(N)", "ceiling(N)", "trunc(N)", "round(N)", "round(N, 1)"),
    *("round(digits = 2, N)", "sqrt(abs(N))", "log(abs(N) + 1)", "log(base = 2, abs(N) + K)"),
    *("log1p(abs(N))", "log10(abs(N) + K)", "exp(-abs(N))", "base::abs(N)"),
    *("pmin(N, N)", "pmax(N, N, K)", "pmin(N, N, N, na.rm = TRUE)", "pmax(N, K, na.rm = T)"),
    *("ifelse(B, N, N)", "ifelse(is.na(x), K, x)", "ifelse(no = K, B, N)", "ifelse(B, NA, N)"),
    *("as.integer(N)", "as.numeric(B)", "as.numeric(F)", "as.integer(F)"),
    *("as.numeric(as.character(factor(k)))", "cut(N, c(-Inf, 0, K, Inf), labels = FALSE)"),
    *("N - median(N, na.rm = TRUE)", "N + max(N, K, na.rm = TRUE)", "N * sum(B, na.rm = TRUE)"),
    *("N - quantile(N, 0.3, na.rm = TRUE)", "N - min(x[B], K, na.rm = TRUE)"),
]
# Results that differ in the last bit would be told apart by what rounds or compares them.
OUTERMOST = [
    *("N", "N", "N", "B", "B", "sin(N)", "cos(N)", "asinh(N)", "atan(N)", "tanh(N)"),
    *("N - mean(N, na.rm = TRUE)", "N + sd(N, na.rm = TRUE)", "N + var(N, na.rm = TRUE)"),
]
TRUTHS = [
    *("(B)", "!B", "!N", "B & B", "B | B", "B & B | B", "B | !B & B", "xor(B, B)", "is.na(N)"),
    *("N %in% 1:3", "N %in% -1:K", "k %in% c(1, 3, NA)", "N %in% (2 * 0:K)", "N %in% seq(0, 9, K)"),
    *("N + k %in% 3:4", "N %in% (c(1, 2) + K)", "(T) == 'b'", "T != 'a'", "T %in% c('a', 'c')"),
    *("o >= 'mid'", "'high' > o", "f == g", "is.na(T)", "as.logical(N)", "factor(k) == '2'"),
]
FACTORS = [
    *("f", "o", "factor(k)", "factor(g)", "factor(k, levels = c('3', '1', '2', '4', '0'))"),
    *("factor(k, exclude = NULL)", "addNA(f)", "relevel(f, 'b')", "relevel(f, ref = 3)"),
    *("cut(N, c(-Inf, -1, K, Inf))", "cut(N, breaks = c(-Inf, 0, Inf), right = FALSE)"),
    *("interaction(f, o)", "factor(f, labels = c('u', 'v', 'u'))", "ordered(k, 4:0)"),
]
TEXTS = ["f", "g", "as.character(f)", "ifelse(B, 'a', 'b')", "ifelse(B, g, 'c')"]


def frame(rng):
    """Halves and quarters are exact in floats, so ties are real. Each column has missing values."""
    data = pd.DataFrame(
        {
            "x": rng.integers(-20, 20, ROWS) / 4,
            "z": rng.normal(size=ROWS).round(2),
            "k": rng.permutation(ROWS) % 5,
            "b": rng.integers(2, size=ROWS),
            "f": pd.Categorical.from_codes(rng.permutation(ROWS) % 3, ["c", "a", "b"]),
            "o": pd.Categorical.from_codes(rng.permutation(ROWS) % 3, ["low", "mid", "high"], True),
            "g": rng.choice(["a", "b", "c"], ROWS),
        }
    )
    return data.mask(rng.random(data.shape) < 0.06)


def expression(rng, kind="top", depth=4):
    def pick(options):
        return options[rng.integers(len(options))]

    if kind == "K":
        return pick(["1", "2", "3L", "2.5", "0.5", "4e0"])
    if kind == "top":
        template = pick(OUTERMOST)
    elif kind in "FT":
        template = pick(FACTORS if kind == "F" else TEXTS)
    elif depth <= 0 or rng.random() < 0.15:
        return pick(["x", "z", "k", "x", "b"] if kind == "N" else ["b", "(x > 0)", "(k == 2)"])
    elif rng.random() < 0.45 and kind == "N":
        symbol = pick(ARITHMETIC)
        template = f"N {symbol} {'K' if symbol in ('/', '%%', '%/%') else pick('NNK')}"
    elif rng.random() < 0.3 and kind == "B":
        template = f"(N) {pick(RELATIONS)} {pick('NK')}"
    else:
        template = pick(NUMBERS if kind == "N" else TRUTHS)
    parts = re.split(r"(?<![\w.])(?<!rm = )([NBFTK])\b", template)
    parts[1::2] = [expression(rng, own, depth - 1) for own in parts[1::2]]
    return "".join(parts)
