"""Respell the Python in a message, so that its advice can be typed in R."""

import re

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
_WORDS = {
    r"\bTrue\b": "TRUE",
    r"\bFalse\b": "FALSE",
    r"\bNone\b": "NULL",
    r"\(\[\] for none\)": "(list() for none)",
    r"\.fits\[0\]\.": "$fits[[1]]$",
    r"\bfit\.(?=[a-z])": "fit$",
    r"\ba dict\b": "a named list",
    r"\ba pair such as \(": "a pair such as list(",
    r"\blambda data:": "function(data)",
    r"lambda dose: \(dose - 5\)\.clip\(lower=0\)": "function(dose) pmax(dose - 5, 0)",
    r"lambda dose: dose\.clip\(upper=20\)": "function(dose) pmin(dose, 20)",
    r"\bone Series\b": "one vector",
    r"\bshift(?=\(\)| for the effect)": "cb_shift",
    r"\bdid(?= needs| follows| takes| has no|\(\))": "cb_did",
    r"\b(with|use) survival\b": r"\1 cb_survival()",
    r"^(with analysis=, )?pool (?=needs|takes)": r"\1cb_pool ",
    r"\bload opens\b": "cb_load opens",
    r"give it the category dtype": "make it a factor",
    r"has the category dtype": "is a factor",
    r"has decimal=, thousands= and na_values=": "has dec= and na.strings=",
    r"keep_default_na=FALSE, na_values=": "na.strings=",
    r"\(dtype=str in": "(colClasses='character' in",
    r"na_values= in pandas\.read_csv": "na.strings= in read.csv",
    r"skip it when reading \(skiprows=\[1\] in pandas\.read_csv\)": (
        "drop it, as in type.convert(data[-1, ], as.is = TRUE)"
    ),
    r"read a Stata file with convert_categoricals=FALSE": "use haven::zap_labels()",
    r"pandas\.to_datetime": "as.Date",
    r"pandas\.read_csv": "read.csv",
    r"pandas\.read_table": "read.delim",
    r"pandas\.read_(stata|spss|sas)": r"haven::read_\1",
    r"pandas\.read_excel": "readxl::read_excel",
    r"pandas\.read_(parquet|feather)": r"arrow::read_\1",
    r"r_bridge\.read_rds": "readRDS",
    r"call r_bridge\.load_itos\(": "call data(package = 'iTOS', ",
    r"\bnhanes_binge\(path\)": "cb_data('nhanes_binge', path)",
    r"\bdata\[\[(.*?)\]\]": r"data[\1]",
}


def _dict(match: re.Match[str]) -> str:
    """`{'age': [999]}` becomes `list('age' = [999])`."""
    return f"{match[1]}list({match[2].replace(':', ' =')})"


def spelt_for_r(message: str) -> str:
    """Quoted text, which is the user's own, stays as it is."""
    quoted = iter(re.findall(_QUOTED, message))
    text = re.sub(_QUOTED, "\0", message)
    for python, r in _WORDS.items():
        text = re.sub(python, r, text)
    text = re.sub(r"(=|such as )\{([^{}]*)\}", _dict, text)
    text = re.sub(r"(= ?)\[\]", r"\1list()", text)
    text = re.sub(r"(= ?)\[([^][]*)\]", r"\1c(\2)", text)
    return re.sub("\0", lambda _: next(quoted), text)
